"""Which area a fleet covers."""

import logging

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.traces.fixes import Traces

logger = logging.getLogger(__name__)

ROME = Box(12.4, 41.85, 12.6, 41.95)
WIDTH_M, HEIGHT_M = 16_600, 11_100

SAMPLE = 200_000
_MOVED_DEGREES = 5e-4  # About 50 m: more than a parked receiver drifts.
_BINS = 20  # Along each side of the box, in the search for where to put it.


def default_box(traces: Traces) -> Box:
    """The paper's box for a fleet in Rome; elsewhere, the busiest area of the same size."""
    lat, lon = _moving_sample(traces)
    if ROME.contains(lat, lon).mean() >= 0.25:
        return ROME
    height = HEIGHT_M / METRES_PER_DEGREE
    north, east = centre(lat, lon)
    width = WIDTH_M / METRES_PER_DEGREE / max(np.cos(np.radians(north)), 0.01)
    if ((np.abs(lon - east) > 360 - width) & (np.abs(lat - north) < height)).any():
        logger.warning("The fleet crosses longitude 180, which a box can't: it takes one side.")
    near = (np.abs(lat - north) < 1) & (np.abs(lon - east) < 1)
    lat, lon = lat[near], lon[near]
    busy = _busiest(lat, lon, height, width, bins=_BINS)
    south, north = _edges(lat[busy], height, 90)
    west, east = _edges(lon[busy], width, 180)
    return Box(west, south, east, north)


def centre(lat: Floats, lon: Floats) -> tuple[float, float]:
    """A point amid the busiest degree square: unlike a mean, it is where the fleet really is."""
    step = max(1, len(lat) // SAMPLE)
    lat, lon = lat[::step], lon[::step]
    busy = _busiest(lat, lon, 1.0, 1.0, bins=2)
    return float(np.median(lat[busy])), float(np.median(lon[busy]))


def check_box(traces: Traces, box: Box) -> None:
    """Refuse a box with no fix in it."""
    lat, lon = traces.fixes["lat"].to_numpy(), traces.fixes["lon"].to_numpy()
    if box.contains(lat, lon).any():
        return
    problem = f"No fix of {traces.label} is inside the box {box}."
    if box.contains(lon, lat).any():
        turned = ",".join(f"{edge:.12g}" for edge in (box.south, box.west, box.north, box.east))
        raise InputError(
            f"{problem} Latitude and longitude look swapped. If the box is at fault, use "
            f"--box {turned} (WEST,SOUTH,EAST,NORTH); if the traces are, name their columns "
            "with --columns lat=...,lon=..."
        )
    raise InputError(f"{problem} The busiest area is --box {default_box(traces)}")


def _moving_sample(traces: Traces) -> tuple[Floats, Floats]:
    """Evenly spaced fixes, without those of vehicles that are standing still."""
    lat, lon = traces.fixes["lat"].to_numpy(), traces.fixes["lon"].to_numpy()
    users = traces.fixes["user"].to_physical().to_numpy()
    rows = np.arange(0, len(lat), max(1, len(lat) // SAMPLE))
    lat, lon, users = lat[rows], lon[rows], users[rows]
    moved = (np.hypot(np.diff(lat), np.diff(lon)) > _MOVED_DEGREES) & (users[1:] == users[:-1])
    # Both ends of a move must be under way, or the jump to a stray fix would count as traffic.
    under_way = np.flatnonzero(moved[1:] & moved[:-1]) + 1
    return (lat[under_way], lon[under_way]) if len(under_way) >= _BINS else (lat, lon)


def _busiest(lat: Floats, lon: Floats, height: float, width: float, bins: int) -> Ints:
    """The points in the fullest window of this size, moved in steps of 1/`bins` of its sides."""
    row = np.floor(lat * (bins / height)).astype(np.int64)
    col = np.floor(lon * (bins / width)).astype(np.int64)
    row, col = row - row.min(), col - col.min()
    counts = np.zeros((row.max() + bins + 1, col.max() + bins + 1), dtype=np.int64)
    np.add.at(counts, (row + 1, col + 1), 1)
    total = counts.cumsum(axis=0).cumsum(axis=1)
    held = total[bins:, bins:] - total[:-bins, bins:] - total[bins:, :-bins] + total[:-bins, :-bins]
    south, west = np.unravel_index(held.argmax(), held.shape)
    return np.flatnonzero(
        (row >= south) & (row < south + bins) & (col >= west) & (col < west + bins)
    )


def _edges(degrees: Floats, size: float, limit: float) -> tuple[float, float]:
    """An interval of this size around the points, moved back where it would pass the limit."""
    low = (degrees.min() + degrees.max() - size) / 2
    low = float(np.clip(low, -limit, limit - size))
    return round(low, 3), round(low + size, 3)
