"""Stints, and what vehicles on the road are likely to pass during them."""
