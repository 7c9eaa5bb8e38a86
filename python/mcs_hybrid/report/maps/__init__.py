"""The map viewer, and the data that it draws."""
