"""Bounding boxes and great-circle distances. Coordinates are WGS 84 degrees."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcs_hybrid.arrays import Bools, Floats
from mcs_hybrid.errors import InputError

EARTH_RADIUS_M = 6_371_008.8
METRES_PER_DEGREE = EARTH_RADIUS_M * np.pi / 180


@dataclass(frozen=True)
class Box:
    """A bounding box. It includes its west and south edges, but not its east and north edges."""

    west: float
    south: float
    east: float
    north: float

    def __post_init__(self) -> None:
        if not (-90 <= self.south < self.north <= 90):
            raise InputError(
                f"The box {self} needs SOUTH below NORTH, both from -90 to 90. "
                "The order is WEST,SOUTH,EAST,NORTH: longitude first."
            )
        if not (-180 <= self.west < self.east <= 180):
            raise InputError(
                f"The box {self} needs WEST below EAST, both from -180 to 180. "
                "The order is WEST,SOUTH,EAST,NORTH, and a box can't cross longitude 180."
            )

    @classmethod
    def parse(cls, text: str) -> "Box":
        """Parse `WEST,SOUTH,EAST,NORTH`."""
        try:
            west, south, east, north = (float(part) for part in text.split(","))
        except ValueError:
            raise InputError(
                f"The box {text!r} isn't four numbers. Give WEST,SOUTH,EAST,NORTH in degrees, "
                "such as 12.4,41.85,12.6,41.95."
            ) from None
        return cls(west, south, east, north)

    def contains(self, lat: Floats, lon: Floats) -> Bools:
        """Whether each point is inside the box. A point with a NaN coordinate is outside."""
        return (lat >= self.south) & (lat < self.north) & (lon >= self.west) & (lon < self.east)

    def __str__(self) -> str:
        return ",".join(f"{edge:.12g}" for edge in (self.west, self.south, self.east, self.north))


def distance_m(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Floats:
    """Great-circle distance in metres, by the haversine formula. Arguments broadcast."""
    phi1, phi2 = np.radians(lat1), np.radians(lat2)
    half_lon = np.radians(np.subtract(lon2, lon1)) / 2
    haversine = np.sin((phi2 - phi1) / 2) ** 2 + np.cos(phi1) * np.cos(phi2) * np.sin(half_lon) ** 2
    half_angle = np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))
    return np.asarray(2 * EARTH_RADIUS_M * half_angle, np.float64)
