"""The readers of the supported file formats."""
