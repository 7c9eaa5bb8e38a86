"""What the service answers over HTTP, and to whom."""
