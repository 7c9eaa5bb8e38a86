"""The summary, the folder and the report of `coverage`."""
