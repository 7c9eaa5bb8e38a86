"""A synthetic town with streets, districts and a fleet, for trying things out with no data."""

from mcs_hybrid.streets.synthetic_town.town import Town, synthetic_town

__all__ = ["Town", "synthetic_town"]
