"""A synthetic grid of streets over the synthetic city, and a fleet that drives on it."""

import numpy as np
import polars as pl

_ORIGIN = np.array([29.955, -40.08])
_BLOCK = np.array([0.0018, 0.002])  # Degrees north and east: about 200 m.
_JUNCTIONS = 51, 81
_SIDE, _BLOCK_SECONDS = 8, 24  # A vehicle drives round a square of 8 blocks, at 30 km/h.
_CORNERS = _SIDE * np.array([[0, 0, 1, 1, 0], [0, 1, 1, 0, 0]])
_NOISE_DEGREES = 3e-5  # About 3 m.


def grid_streets() -> pl.DataFrame:
    """A street from each junction to the next, as id and geometry."""
    lines = []
    for start in np.ndindex(_JUNCTIONS):
        for end in start + np.eye(2, dtype=int):
            if (end < _JUNCTIONS).all():
                points = (f"{lon} {lat}" for lat, lon in _ORIGIN + _BLOCK * [start, end])
                lines.append(f"LINESTRING({','.join(points)})")
    return pl.DataFrame({"id": [f"s{n}" for n in range(len(lines))], "geometry": lines})


class GridFleet:
    """Vehicles that drive round squares of the grid, with errors in their positions."""

    def __init__(self, size: int, measures: tuple[str, ...] = ()) -> None:
        self.size, self.measures, self._rng = size, measures, np.random.default_rng(0)
        self._corner = self._rng.integers(np.subtract(_JUNCTIONS, _SIDE), size=(size, 2))
        self._phase = self._rng.uniform(0, 4, size)

    def columns(self, vehicles: np.ndarray, at: np.ndarray) -> dict[str, np.ndarray]:
        """The fixes of some vehicles, each at its time in seconds since 1970, as columns."""
        side = (self._phase[vehicles] + at / (_SIDE * _BLOCK_SECONDS)) % 4
        blocks = np.column_stack([np.interp(side, range(5), axis) for axis in _CORNERS])
        degrees = _ORIGIN + _BLOCK * (self._corner[vehicles] + blocks)
        lat, lon = self._rng.normal(degrees, _NOISE_DEGREES).round(6).T
        values = {
            name: (30 + 20 * np.sin(number * side)).round(2)
            for number, name in enumerate(self.measures, 1)
        }
        return {"user": vehicles, "time": (at * 1000).astype(int), "lat": lat, "lon": lon, **values}

    def fixes(self, first: int, count: int, at: float) -> list[dict[str, object]]:
        """The fixes of some consecutive vehicles at one time."""
        columns = self.columns(first + np.arange(count), np.full(count, at))
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, (f"v{user}", *rest), strict=True)) for user, *rest in rows]
