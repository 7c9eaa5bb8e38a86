"""Formats that hold nothing but fixes, as receivers, apps and feeds record them."""
