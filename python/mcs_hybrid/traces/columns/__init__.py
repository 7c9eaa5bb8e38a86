"""Detects which columns hold a fix's vehicle, time and position, by names or else by values."""
