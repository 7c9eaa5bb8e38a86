"""Live campaigns: the `Campaign` class, and the SQLite file that holds all of its data."""
