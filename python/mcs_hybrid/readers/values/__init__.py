"""Parsers for the values in cells: text, numbers, lengths, coordinates and geometries."""
