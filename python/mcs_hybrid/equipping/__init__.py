"""Chooses which vehicles carry sensors, and judges the choice on days that it never saw."""
