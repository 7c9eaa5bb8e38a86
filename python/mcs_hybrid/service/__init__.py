"""The service: HTTP, a clock and a page in front of a live campaign."""
