"""Made-up tasks for a demo, on ground that the fleet has driven."""

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces import Traces

_STREETS, _SPOTS = 50, 30
_STREET_RADIUS_M, _SPOT_RADIUS_M = 150, 200
_APART_M = 700
_MINUTE = 60 * SECOND


def draw_errands(past: Traces, box: Box, start: int, end: int) -> pl.DataFrame:
    """Streets and spots, with windows between `start` and `end`.

    A street is a leg between two fixes that the next leg carries straight on, so it cuts no corner.
    """
    rng = np.random.default_rng(0)
    user, lat, lon = (past.fixes[name].to_physical().to_numpy() for name in ("user", "lat", "lon"))
    place = (lon * np.cos(np.radians(box.south)) + 1j * lat) * METRES_PER_DEGREE
    legs, inside = np.diff(place), box.contains(lat, lon)
    straight = np.abs(np.angle(legs[1:] * legs[:-1].conj())) < 0.03
    long = (np.abs(legs) > 350) & (np.abs(legs) < 1400)
    fit = straight & long[1:] & long[:-1] & (user[2:] == user[:-2]) & inside[:-2] & inside[1:-1]
    taken: list[complex] = []

    def spread(rows: Ints, most: int) -> list[int]:
        chosen: list[int] = []
        for row in rng.permutation(rows)[: 10 * most].tolist():
            if len(chosen) < most and all(abs(place[row] - other) > _APART_M for other in taken):
                chosen.append(row)
                taken.append(place[row])
        return chosen

    def at(row: int) -> str:
        return f"{lon[row]:.6f} {lat[row]:.6f}"

    streets = spread(np.flatnonzero(fit), _STREETS)
    spots = spread(np.flatnonzero(inside), _SPOTS)
    rows = [
        (f"street {number}", f"LINESTRING ({at(row)}, {at(row + 1)})", _STREET_RADIUS_M, 2)
        for number, row in enumerate(streets, 1)
    ] + [
        (f"spot {number}", f"POINT ({at(row)})", _SPOT_RADIUS_M, 1)
        for number, row in enumerate(spots, 1)
    ]
    # A good many are open from the first, so there is something to see at once.
    minutes = rng.permutation(np.linspace(-40, (end - start) / _MINUTE - 30, len(rows))).clip(0)
    opens = start + (minutes - minutes.min()).astype(np.int64) // 5 * 5 * _MINUTE
    closes = (opens + rng.integers(4, 10, len(rows)) * 5 * _MINUTE).clip(max=end)
    return pl.DataFrame(rows, ["id", "geometry", "radius_m", "value"], orient="row").with_columns(
        pl.Series(name, times).cast(pl.Datetime("us", "UTC"))
        for name, times in (("start", opens), ("end", closes))
    )
