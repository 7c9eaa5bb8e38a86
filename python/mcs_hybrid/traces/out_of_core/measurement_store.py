"""Measurements kept by day, so that a span of time is loaded without the rest."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import polars as pl

from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.measurements.validity import (
    QUALITIES,
    STUCK_CONTEXT,
    count_qualities,
    judge,
    no_measurements,
)
from mcs_hybrid.times import DAY
from mcs_hybrid.traces.out_of_core.spill_file import Block, SpillFile

MAX_ROWS_IN_MEMORY = 2_000_000


class FrameStore:
    """Keeps frames in memory up to `MAX_ROWS_IN_MEMORY`, and further ones in the spill file."""

    def __init__(self, spill_file: SpillFile | None) -> None:
        self.size = 0
        self._spill_file = spill_file

    def put(self, frame: pl.DataFrame) -> pl.DataFrame | Block:
        """Keep a frame, and return what `get` needs."""
        self.size += len(frame)
        if self._spill_file and self.size > MAX_ROWS_IN_MEMORY:
            return self._spill_file.write_frame(frame)
        return frame

    def get(self, kept: pl.DataFrame | Block) -> pl.DataFrame:
        """The frame that `put` kept."""
        if isinstance(kept, pl.DataFrame):
            return kept
        assert self._spill_file is not None
        return self._spill_file.read_frame(kept)


class MeasurementStore:
    """A table of measurements, split by UTC day. Without a spill file, it stays in memory."""

    def __init__(self, spill_file: SpillFile | None = None) -> None:
        self._frames = FrameStore(spill_file)
        self._days: defaultdict[int, list[pl.DataFrame | Block]] = defaultdict(list)

    def __len__(self) -> int:
        return self._frames.size

    def add(self, table: pl.DataFrame) -> None:
        """Add a table of measurements."""
        for (day,), rows in table.group_by(day=pl.col("time") // DAY, maintain_order=True):
            self._days[day].append(self._frames.put(rows))

    def days(self) -> list[int]:
        """The start of each day that has a measurement, in microseconds since 1970, in order."""
        return [day * DAY for day in sorted(self._days)]

    def frames(self, start: int | None = None, end: int | None = None) -> Iterator[pl.DataFrame]:
        """Yield the measurements from `start` up to but not at `end`, in order of day."""
        for first in self.days():
            if (start is None or start < first + DAY) and (end is None or first < end):
                for kept in self._days[first // DAY]:
                    yield self._frames.get(kept).filter(measured_within(start, end))

    def load(self, start: int | None = None, end: int | None = None) -> pl.DataFrame:
        """The measurements from `start` up to but not at `end`, as one table."""
        return pl.concat([no_measurements(), *self.frames(start, end)], rechunk=True)

    def count_qualities(self, measures: Sequence[Measure]) -> pl.DataFrame:
        """`count_qualities` of all the measurements, which are judged a day at a time."""
        counts = [count_qualities(judge(no_measurements(), measures))]
        for start in self.days():
            judged = judge(self.load(start - STUCK_CONTEXT, start + DAY + STUCK_CONTEXT), measures)
            counts.append(count_qualities(judged.filter(measured_within(start, start + DAY))))
        totals = pl.concat(counts).group_by("user", "measure").agg(pl.sum(*QUALITIES))
        return totals.sort("user", "measure")


def measured_within(start: int | None, end: int | None) -> pl.Expr:
    """Whether a measurement is at or after `start` and before `end`."""
    low, high = -(2**63) if start is None else int(start), 2**63 - 1 if end is None else int(end)
    return pl.col("time").is_between(low, high, closed="left")
