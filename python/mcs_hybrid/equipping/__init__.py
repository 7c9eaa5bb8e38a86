"""Chooses which vehicles carry sensors, and evaluates the choice on held-out test days."""
