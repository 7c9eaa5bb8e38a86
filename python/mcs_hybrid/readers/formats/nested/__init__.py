"""Finds the records in nested JSON or XML, wherever they lie, and converts them to rows."""
