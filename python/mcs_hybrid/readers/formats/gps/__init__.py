"""Formats that contain only GPS fixes, as receivers, apps and transit feeds record them."""
