"""The one dynamic loop, delivery and the hindsight optimum. No files and no SQL."""
