"""`PathStore`: matched paths in a temporary file, because they may not fit in memory."""

import weakref
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars.io.plugins import register_io_source

from mcs_hybrid.arrays import Bools
from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.traces.out_of_core.spill_file import Block, SpillFile

_UNITS_PER_DEGREE = 10_000_000
"""Coordinates are stored as integers. One unit is about a centimetre."""
_FRAME_ROWS = 250_000
"""About this many points are read back at a time."""
_POINT = np.dtype(
    [("micros", "i8"), ("lat", "i4"), ("lon", "i4"), ("street", "i4"), ("continues", "?")]
)
_SCHEMA = pl.Schema(
    {
        "user": pl.String(),
        "time": pl.Datetime("us", "UTC"),
        "lat": pl.Float64(),
        "lon": pl.Float64(),
        "street": pl.String(),
        "part": pl.Int64(),
    }
)


class PathStore:
    """Takes points a day at a time, and returns them by vehicle and then by time.

    The file has no name, so it is deleted with this object or when the process ends.
    """

    def __init__(self, users: Sequence[str], street_ids: Sequence[str]) -> None:
        self._users = pl.Series(users, dtype=pl.String)
        # The street -1 is the last entry, which is null.
        self._street_ids = pl.Series([*street_ids, None], dtype=pl.String)
        self._ranges: list[list[tuple[Block, int, int]]] = [[] for _ in users]
        self._file = SpillFile()
        weakref.finalize(self, self._file.close)

    def add(self, matched: MatchedPaths, kept: Bools, first_vehicle: int) -> None:
        """Append the points where `kept` is true. Track 0 is the vehicle `first_vehicle`."""
        rows = np.flatnonzero(kept)
        points = np.empty(len(rows), _POINT)
        points["micros"], points["continues"] = matched.micros[rows], matched.continues[rows]
        points["lat"] = np.rint(matched.lat[rows] * _UNITS_PER_DEGREE)
        points["lon"] = np.rint(matched.lon[rows] * _UNITS_PER_DEGREE)
        # No leg leaves the last point of a part, so that point gets the street that leads to it.
        is_end = ~matched.continues[rows] & matched.continues[rows - 1]
        points["street"] = matched.street[rows - is_end]
        block, starts = self._file.write(points), rows.searchsorted(matched.starts).tolist()
        for track in np.flatnonzero(np.diff(starts)).tolist():
            self._ranges[first_vehicle + track].append((block, starts[track], starts[track + 1]))

    def scan(self) -> pl.LazyFrame:
        """All the points, as a lazy frame with the columns of paths.parquet."""

        def read(
            columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _: int | None
        ) -> Iterator[pl.DataFrame]:
            for frame in self._frames():
                rows = frame if limit is None else frame.head(limit)
                limit = None if limit is None else limit - len(rows)
                rows = rows if predicate is None else rows.filter(predicate)
                yield rows if columns is None else rows.select(columns)
                if limit == 0:
                    return

        return register_io_source(read, schema=_SCHEMA)

    def _frames(self) -> Iterator[pl.DataFrame]:
        first_part = 0
        for vehicles, chunks in self._chunk_groups():
            points = np.concatenate(chunks)
            is_end = ~points["continues"]
            columns = {
                "user": self._users.gather(np.repeat(vehicles, list(map(len, chunks)))),
                "time": pl.Series(points["micros"].copy()).cast(_SCHEMA["time"]),
                "lat": points["lat"] / _UNITS_PER_DEGREE,
                "lon": points["lon"] / _UNITS_PER_DEGREE,
                "street": self._street_ids.gather(points["street"] % len(self._street_ids)),
                "part": first_part + np.cumsum(is_end, dtype=np.int64) - is_end,
            }
            first_part += int(is_end.sum())
            yield pl.DataFrame(columns)

    def _chunk_groups(self) -> Iterator[tuple[list[int], list[NDArray[np.void]]]]:
        """Read chunks, each one vehicle's day, in groups of about `_FRAME_ROWS` points."""
        vehicles: list[int] = []
        chunks: list[NDArray[np.void]] = []
        size = 0
        for vehicle, ranges in enumerate(self._ranges):
            for block, start, end in ranges:
                if size >= _FRAME_ROWS:
                    yield vehicles, chunks
                    vehicles, chunks, size = [], [], 0
                vehicles.append(vehicle)
                chunks.append(self._file.read(block, start, end))
                size += end - start
            if ranges:
                chunks[-1]["continues"][-1] = False
        if chunks:
            yield vehicles, chunks
