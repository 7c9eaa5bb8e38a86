"""`MeasuredPasses`: joins the values of one measure into passes, and makes the estimates.

Here a pass is one unbroken visit of one vehicle to a street or a cell, during which it took a valid
measurement there. It belongs to the day of its first measurement.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.fleet_coverage.day_paths import DayPaths
from mcs_hybrid.measurements.estimate import estimates
from mcs_hybrid.traces.out_of_core.spill_file import Block, SpillFile
from mcs_hybrid.traces.paths import FOREVER

BOUNDS = ("west", "south", "east", "north")
_SCHEMA = pl.Schema(
    dict.fromkeys(("vehicle", "place", "time", "count"), pl.Int64())
    | dict.fromkeys((*BOUNDS, "total"), pl.Float64())
    | {"day": pl.Date()}
)
"""A pass so far. `time` and the bounds are those of its last measurement."""
_PASS = np.dtype([("place", "i4"), ("day", "i4"), ("mean", "f8")])
_BUCKETS = 256
"""Passes are stored by place modulo this, so that they can be read back a few places at a time."""
_PASSES_IN_MEMORY = 500_000


class MeasuredPasses:
    """Takes measurements a day at a time. Passes that have ended are kept in `file`."""

    def __init__(self, file: SpillFile) -> None:
        self._file = file
        self._blocks: list[tuple[Block, Ints]] = []
        self._open = pl.DataFrame(schema=_SCHEMA)

    def add(self, values: pl.DataFrame, paths: DayPaths, vehicles: range) -> None:
        """Take one day's valid values of `vehicles`, whose paths are `paths`.

        `values` has the columns vehicle, place, time, day, value and `BOUNDS`.
        """
        is_theirs = pl.col("vehicle").is_between(vehicles.start, vehicles.stop, "left")
        values = values.with_columns(total="value", count=1).select(_SCHEMA.names()).cast(_SCHEMA)
        rows = pl.concat([self._open.filter(is_theirs), values]).sort("vehicle", "place", "time")
        vehicle, place, time = (rows[name].to_numpy() for name in ("vehicle", "place", "time"))
        is_last = (np.diff(vehicle, append=-1) != 0) | (np.diff(place, append=-1) != 0)
        until = np.where(is_last, FOREVER, np.roll(time, -1))
        bounds = rows.select(BOUNDS).to_numpy()
        has_left = paths.has_left(vehicle - vehicles.start, time, until, place, bounds)
        ends = is_last | has_left
        number = np.cumsum(ends) - ends
        passes = (
            rows.with_columns(number=number)
            .group_by("number", maintain_order=True)
            .agg(
                pl.col("vehicle", "place", "time", *BOUNDS).last(),
                pl.col("count").sum(),
                pl.col("day").first(),
            )
            # polars adds up in an order that depends on its threads, and NumPy in order of time.
            .with_columns(total=np.bincount(number, rows["total"].to_numpy()).astype(np.float64))
            .select(_SCHEMA.names())
        )
        self._store(passes.filter(has_left[ends]))
        self._open = pl.concat([self._open.filter(~is_theirs), passes.filter(~has_left[ends])])

    def estimates(self) -> pl.DataFrame:
        """End the open passes, and return the estimates by `place`."""
        self._store(self._open)
        self._open = self._open.clear()
        return pl.concat(estimates(passes, ["place"]) for passes in self._read())

    def _store(self, passes: pl.DataFrame) -> None:
        bucket = pl.col("place") % _BUCKETS
        passes = passes.with_columns(bucket=bucket, mean=pl.col("total") / pl.col("count"))
        passes = passes.sort("bucket").cast({"day": pl.Int32})
        array = np.empty(len(passes), _PASS)
        for name in ("place", "day", "mean"):
            array[name] = passes[name].to_numpy()
        starts = passes["bucket"].to_numpy().searchsorted(np.arange(_BUCKETS + 1))
        self._blocks.append((self._file.write(array), starts))

    def _read(self) -> Iterator[pl.DataFrame]:
        """The stored passes, in tables that each have all the passes of some places."""
        parts = sum(block.length for block, _ in self._blocks) // _PASSES_IN_MEMORY + 1
        for buckets in np.array_split(np.arange(_BUCKETS), min(parts, _BUCKETS)):
            array = np.concatenate(
                [
                    self._file.read(block, starts[buckets[0]], starts[buckets[-1] + 1])
                    for block, starts in self._blocks
                ]
            )
            yield pl.DataFrame(array).cast({"day": pl.Date})
