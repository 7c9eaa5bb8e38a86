"""A replay as text, as a page and as a folder."""
