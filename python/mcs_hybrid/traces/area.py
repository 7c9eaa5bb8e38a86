"""Finds the area in which a fleet drives: its centre and its default box."""

import logging

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.traces.fixes import Traces

logger = logging.getLogger(__name__)

ROME = Box(12.4, 41.85, 12.6, 41.95)  # The paper's box.
_BOX_WIDTH_M = 16_600  # The width of the paper's box.
_BOX_HEIGHT_M = 11_100  # The height of the paper's box.

SAMPLE_FIXES = 200_000  # About this many fixes are used to find the centre and the box.
_MOVED_DEGREES = 5e-4  # About 50 m: more than a parked receiver drifts.
_BINS = 20  # The search moves the box in steps of 1/20 of its sides.


def default_box(traces: Traces) -> Box:
    """The paper's box for a fleet in Rome; elsewhere, the busiest area of the same size."""
    lat, lon = _moving_sample(traces)
    if ROME.contains(lat, lon).mean() >= 0.25:
        return ROME
    height = _BOX_HEIGHT_M / METRES_PER_DEGREE
    north, east = centre(lat, lon)
    width = _BOX_WIDTH_M / METRES_PER_DEGREE / max(np.cos(np.radians(north)), 0.01)
    if ((np.abs(lon - east) > 360 - width) & (np.abs(lat - north) < height)).any():
        logger.warning("The fleet crosses longitude 180, which a box can't: it takes one side.")
    near = (np.abs(lat - north) < 1) & (np.abs(lon - east) < 1)
    lat, lon = lat[near], lon[near]
    busy = _busiest(lat, lon, height, width, bins=_BINS)
    south, north = _edges(lat[busy], height, 90)
    west, east = _edges(lon[busy], width, 180)
    return Box(west, south, east, north)


def centre(lat: Floats, lon: Floats) -> tuple[float, float]:
    """The median position in the busiest one-degree square, which outliers can't move."""
    step = max(1, len(lat) // SAMPLE_FIXES)
    lat, lon = lat[::step], lon[::step]
    busy = _busiest(lat, lon, 1.0, 1.0, bins=2)
    return float(np.median(lat[busy])), float(np.median(lon[busy]))


def check_box(traces: Traces, box: Box) -> None:
    """Raise an error, with a suggested box, if no fix is inside `box`."""
    lat, lon = traces.fixes["lat"].to_numpy(), traces.fixes["lon"].to_numpy()
    if box.contains(lat, lon).any():
        return
    problem = f"No fix of {traces.label} is inside the box {box}."
    if box.contains(lon, lat).any():
        swapped = ",".join(f"{edge:.12g}" for edge in (box.south, box.west, box.north, box.east))
        raise InputError(
            f"{problem} Latitude and longitude look swapped. If the box is at fault, use "
            f"--box {swapped} (WEST,SOUTH,EAST,NORTH); if the traces are, name their columns "
            "with --columns lat=...,lon=..."
        )
    raise InputError(f"{problem} The busiest area is --box {default_box(traces)}")


def _moving_sample(traces: Traces) -> tuple[Floats, Floats]:
    """Evenly spaced fixes, without those of vehicles that are standing still."""
    lat, lon = traces.fixes["lat"].to_numpy(), traces.fixes["lon"].to_numpy()
    users = traces.fixes["user"].to_physical().to_numpy()
    rows = np.arange(0, len(lat), max(1, len(lat) // SAMPLE_FIXES))
    lat, lon, users = lat[rows], lon[rows], users[rows]
    moved = (np.hypot(np.diff(lat), np.diff(lon)) > _MOVED_DEGREES) & (users[1:] == users[:-1])
    # A fix needs a move both before and after it, or the jump to a stray fix would count.
    moving = np.flatnonzero(moved[1:] & moved[:-1]) + 1
    return (lat[moving], lon[moving]) if len(moving) >= _BINS else (lat, lon)


def _busiest(lat: Floats, lon: Floats, height: float, width: float, bins: int) -> Ints:
    """The indexes of the points in the window of this size that holds the most.

    The window is moved in steps of 1/`bins` of its sides.
    """
    row = np.floor(lat * (bins / height)).astype(np.int64)
    col = np.floor(lon * (bins / width)).astype(np.int64)
    row, col = row - row.min(), col - col.min()
    counts = np.zeros((row.max() + bins + 1, col.max() + bins + 1), dtype=np.int64)
    np.add.at(counts, (row + 1, col + 1), 1)
    total = counts.cumsum(axis=0).cumsum(axis=1)
    strips = total[bins:] - total[:-bins]
    windows = strips[:, bins:] - strips[:, :-bins]
    south, west = np.unravel_index(windows.argmax(), windows.shape)
    inside = (row >= south) & (row < south + bins) & (col >= west) & (col < west + bins)
    return np.flatnonzero(inside)


def _edges(degrees: Floats, size: float, limit: float) -> tuple[float, float]:
    """An interval of `size` centred on the points, shifted if needed to stay within ±`limit`."""
    low = (degrees.min() + degrees.max() - size) / 2
    low = float(np.clip(low, -limit, limit - size))
    return round(low, 3), round(low + size, 3)
