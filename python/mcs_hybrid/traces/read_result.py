"""The result of a read: clean fixes in partitions, and a summary of the files."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.times import to_datetime
from mcs_hybrid.traces.area import SAMPLE_FIXES
from mcs_hybrid.traces.fix_arrays import FixArrays
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.out_of_core.day_store import DayStore
from mcs_hybrid.traces.out_of_core.measurement_store import MeasurementStore
from mcs_hybrid.traces.out_of_core.partitions import Partitions
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile

# Dropping this many low bits of a float leaves 4,096 buckets between one power of two and the next.
_BUCKET_SHIFT = 40


@dataclass(frozen=True, eq=False, repr=False)
class _PartitionTraces(Traces):
    """The traces of one partition.

    `first` and `last` are the whole fleet's, so that counts by slot or by day can be added up over
    the partitions.
    """

    span: tuple[int, int] = (0, 0)

    @cached_property
    def first(self) -> datetime:
        return to_datetime(self.span[0], self.zone)

    @cached_property
    def last(self) -> datetime:
        return to_datetime(self.span[1], self.zone)


@dataclass(frozen=True)
class ReadResult:
    """Clean fixes, in memory or on disk. `metadata` is their `Traces` with no rows."""

    metadata: Traces
    partitions: Partitions
    measurements: MeasurementStore

    def to_traces(self) -> Traces:
        """All the fixes as one `Traces`, without measurements. They must be in memory."""
        (fixes,) = self.partitions
        return self._to_traces(fixes)

    def partition_traces(self) -> Iterator[Traces]:
        """Yield the `Traces` of each partition that has any fix."""
        for traces in map(self._to_traces, filter(len, self.partitions)):
            values = {field.name: getattr(traces, field.name) for field in fields(Traces)}
            yield _PartitionTraces(**values, span=self.partitions.span)

    def to_day_store(self, spill_file: SpillFile) -> DayStore:
        """Group the fixes by day, then close the partitions to free their disk space."""
        span = self.partitions.span
        day_store = DayStore(self.metadata, span, self.partition_traces(), spill_file)
        self.partitions.close()
        return day_store

    def sample(self) -> Traces:
        """Evenly spaced fixes, from which the default box is found."""
        return self._to_traces(self.partitions.sample(SAMPLE_FIXES))

    def ping_seconds(self) -> float | None:
        """The same median as `Traces.ping_seconds`, without holding every gap in memory.

        The first scan finds the histogram buckets that hold the median, and the second counts the
        exact gaps in those buckets.
        """
        if not self.partitions.on_disk:
            return self.to_traces().ping_seconds
        by_bucket: Counter[int] = Counter()
        for partition in self.partition_traces():
            by_bucket.update(_count_values(_bucket(partition.gaps())))
        if not by_bucket:
            return None
        middle = [(by_bucket.total() - 1) // 2, by_bucket.total() // 2]
        low, high = _values_at_ranks(by_bucket, middle)
        below = sum(count for bucket, count in by_bucket.items() if bucket < low)
        by_gap: Counter[int] = Counter()
        for partition in self.partition_traces():
            gaps = partition.gaps()
            buckets = _bucket(gaps)
            by_gap.update(_count_values(gaps[(buckets >= low) & (buckets <= high)]))
        return sum(_values_at_ranks(by_gap, [rank - below for rank in middle])) / 2 / 1e6

    def _to_traces(self, fixes: FixArrays) -> Traces:
        frame, users = fixes.to_frame()
        return replace(self.metadata, fixes=frame, users=users)


def _bucket(gaps: Ints) -> Ints:
    """Each gap's bucket in a logarithmic histogram."""
    return gaps.astype(np.float64).view(np.int64) >> _BUCKET_SHIFT


def _count_values(values: Ints) -> dict[int, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def _values_at_ranks(counts: Counter[int], positions: list[int]) -> list[int]:
    """The values at `positions` in the sorted list where each value is repeated by its count."""
    values = sorted(counts)
    ends = np.cumsum([counts[value] for value in values])
    return [values[index] for index in ends.searchsorted(positions, side="right")]
