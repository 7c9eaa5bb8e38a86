"""Parsers for dates, times and time zones, in any common format."""
