"""Counts which streets or cells a fleet drives, and how often."""
