"""Sorted fixes, split into partitions of whole vehicles that are loaded one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.traces.fix_arrays import FixArrays
from mcs_hybrid.traces.out_of_core.spill_file import Block, SpillFile


@dataclass(frozen=True)
class _SpilledPartition:
    """A partition on disk."""

    empty: FixArrays  # The names of its vehicles and groups, with no rows.
    counts: Ints  # The number of fixes of each vehicle.
    columns: dict[str, Block]


class Partitions:
    """Partitions in order of vehicle. After changing a partition, store it again with `put`."""

    def __init__(self, *, on_disk: bool) -> None:
        self.on_disk = on_disk
        self._sizes: dict[int, int] = {}
        self._spans: dict[int, list[int]] = {}
        self._partitions: dict[int, FixArrays | _SpilledPartition] = {}
        self._spill_file = SpillFile() if on_disk else None

    @property
    def size(self) -> int:
        """The number of fixes in all partitions."""
        return sum(self._sizes.values())

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last time, in microseconds since 1970."""
        ends = [end for span in self._spans.values() for end in span]
        return min(ends), max(ends)

    def __iter__(self) -> Iterator[FixArrays]:
        return map(self.get, range(len(self._partitions)))

    def put(self, index: int, fixes: FixArrays) -> None:
        """Add a partition, or replace one with a version that has no more rows."""
        self._sizes[index] = len(fixes)
        times = fixes.micros
        self._spans[index] = [int(times.min()), int(times.max())] if len(times) else []
        if self._spill_file is None:
            self._partitions[index] = fixes
            return
        old = self._partitions.get(index)
        blocks = old.columns if isinstance(old, _SpilledPartition) else {}
        columns = {
            name: self._spill_file.write(values, blocks.get(name))
            for name, values in fixes.columns.items()
        }
        counts = np.bincount(fixes.user, minlength=len(fixes.names))
        self._partitions[index] = _SpilledPartition(fixes.take(np.arange(0)), counts, columns)

    def get(self, index: int) -> FixArrays:
        """Load a partition."""
        partition = self._partitions[index]
        if isinstance(partition, FixArrays):
            return partition
        assert self._spill_file is not None
        columns = {name: self._spill_file.read(block) for name, block in partition.columns.items()}
        user = np.arange(len(partition.counts), dtype=np.uint32).repeat(partition.counts)
        return replace(partition.empty, user=user, **columns)  # type: ignore[arg-type]

    def users(self) -> list[str]:
        """The vehicles that have at least one fix, in order."""
        users: list[str] = []
        for partition in self._partitions.values():
            if isinstance(partition, FixArrays):
                users += map(partition.name, partition.starts())
            else:
                users += (partition.empty.names[user] for user in np.flatnonzero(partition.counts))
        return users

    def sample(self, target_size: int) -> FixArrays:
        """About `target_size` evenly spaced fixes. The split into partitions has no effect."""
        step = max(1, self.size // target_size)
        samples = []
        names: list[str] = []
        rows_before = 0
        for fixes in self:
            sample = fixes.take(np.arange(-rows_before % step, len(fixes), step))
            sample.user += len(names)
            samples.append(sample)
            names += fixes.names
            rows_before += len(fixes)
        columns = {
            name: np.concatenate([getattr(sample, name) for sample in samples])
            for name in ("user", *samples[0].columns)
        }
        return replace(samples[0], names=names, **columns)  # type: ignore[arg-type]

    def close(self) -> None:
        """Delete the partitions on disk."""
        if self._spill_file:
            self._spill_file.close()
