"""A parser for each format in which fleets send positions, and the validation that they share."""
