"""What the ways of cutting have in common."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mcs_hybrid.arrays import Floats

Shapes: TypeAlias = NDArray[np.object_]
"""An array of shapely's geometries, in degrees, longitude first."""

_SLACK = 1.01
"""A kilometre that a GIS measured on the ellipsoid is a little more on our sphere."""


def count_parts(length: Floats, side: Floats) -> Floats:
    """Into how many equal parts a length goes, if none is to be longer than `side`."""
    return np.maximum(np.ceil(length / (side * _SLACK)), 1)
