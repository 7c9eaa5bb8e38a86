"""Random tasks for a demo, at places where the fleet has driven."""

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces import Traces

_MAX_LINES = 50  # Tasks that are lines.
_MAX_POINTS = 30  # Tasks that are points.
_LINE_RADIUS_M = 150
_POINT_RADIUS_M = 200
_SPACING_M = 700  # The least distance between two tasks' first points.
_MINUTE = 60 * SECOND


def random_tasks(past: Traces, box: Box, start: int, end: int) -> pl.DataFrame:
    """Draw tasks that are lines and points, with windows between `start` and `end`.

    A line is the leg between two consecutive fixes. The next leg must continue in the same
    direction, so that the line follows a street and doesn't cut a corner.
    """
    rng = np.random.default_rng(0)
    lat, lon = past.fixes["lat"].to_numpy(), past.fixes["lon"].to_numpy()
    vehicle = past.fixes["user"].to_physical().to_numpy()
    # Positions are complex numbers, x + iy, in metres.
    xy = (lon * np.cos(np.radians(box.south)) + 1j * lat) * METRES_PER_DEGREE
    legs, inside = np.diff(xy), box.contains(lat, lon)
    straight = np.abs(np.angle(legs[1:] * legs[:-1].conj())) < 0.03
    good_length = (np.abs(legs) > 350) & (np.abs(legs) < 1400)
    usable = straight & good_length[1:] & good_length[:-1] & (vehicle[2:] == vehicle[:-2])
    usable &= inside[:-2] & inside[1:-1]
    taken: list[complex] = []

    def sample_apart(rows: Ints, limit: int) -> list[int]:
        chosen: list[int] = []
        for row in rng.permutation(rows)[: 10 * limit].tolist():
            if len(chosen) < limit and all(abs(xy[row] - other) > _SPACING_M for other in taken):
                chosen.append(row)
                taken.append(xy[row])
        return chosen

    def wkt(row: int) -> str:
        return f"{lon[row]:.6f} {lat[row]:.6f}"

    lines = sample_apart(np.flatnonzero(usable), _MAX_LINES)
    points = sample_apart(np.flatnonzero(inside), _MAX_POINTS)
    rows = [
        (f"street {number}", f"LINESTRING ({wkt(row)}, {wkt(row + 1)})", _LINE_RADIUS_M, 2)
        for number, row in enumerate(lines, 1)
    ] + [
        (f"spot {number}", f"POINT ({wkt(row)})", _POINT_RADIUS_M, 1)
        for number, row in enumerate(points, 1)
    ]
    # Clipping opens many tasks at the start, so that there is something to see at once.
    minutes = rng.permutation(np.linspace(-40, (end - start) / _MINUTE - 30, len(rows))).clip(0)
    opens = start + (minutes - minutes.min()).astype(np.int64) // 5 * 5 * _MINUTE
    closes = (opens + rng.integers(4, 10, len(rows)) * 5 * _MINUTE).clip(max=end)
    return pl.DataFrame(rows, ["id", "geometry", "radius_m", "value"], orient="row").with_columns(
        pl.Series(name, times).cast(pl.Datetime("us", "UTC"))
        for name, times in (("start", opens), ("end", closes))
    )
