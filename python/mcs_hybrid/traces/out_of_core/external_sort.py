"""An external sort of parsed rows by vehicle and time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.traces.fix_arrays import FixArrays, counting_sort, name_ranks, sort_fixes
from mcs_hybrid.traces.out_of_core.spill_file import Block, SpillFile

MAX_ROWS_IN_MEMORY = 10_000_000  # A streamed source with more rows is sorted on disk.
PARTITION_ROWS = 4_000_000  # The approximate size of a run and of a partition on disk.


@dataclass(frozen=True)
class _Run:
    """Rows on disk, sorted by vehicle name, so that any range of names is one slice."""

    users: Ints
    starts: Ints  # The first row of each vehicle, and one past the last row.
    columns: dict[str, Block]
    # A column with text or nulls is stored as indexes into its distinct values, which are here.
    dictionaries: dict[str, pl.Series]


class ExternalSorter:
    """Collects chunks of parsed rows, and sorts them into partitions of whole vehicles.

    A chunk has the columns user and group (numbers in `users` and `groups`), lat, lon and the
    parsed times. If `streamed`, the rows are written to disk as sorted runs once there are more
    than `MAX_ROWS_IN_MEMORY`.
    """

    def __init__(self, *, streamed: bool, grouped: bool) -> None:
        self.users: dict[str, int] = {}
        self.groups: dict[str, int] | None = {} if grouped else None
        self.size = 0
        self.rows_without_offset = 0
        self._streamed = streamed
        self._chunks: list[pl.DataFrame] = []
        self._runs: list[_Run] = []
        self._spill_file = SpillFile()

    @property
    def on_disk(self) -> bool:
        """Whether there are too many rows to keep in memory."""
        return self._streamed and self.size > MAX_ROWS_IN_MEMORY

    def add(self, chunk: pl.DataFrame) -> None:
        """Add a chunk of rows."""
        self.size += len(chunk)
        self.rows_without_offset += int(chunk["local"].sum())
        self._chunks.append(chunk)
        while self.on_disk and sum(map(len, self._chunks)) >= PARTITION_ROWS:
            self._spill_run()

    def positions(self) -> Iterator[pl.DataFrame]:
        """Yield the lat and lon of every row, in chunks."""
        for run in self._runs:
            lat, lon = (self._spill_file.read(run.columns[name]) for name in ("lat", "lon"))
            yield pl.DataFrame({"lat": lat, "lon": lon})
        yield from (chunk.select("lat", "lon") for chunk in self._chunks)

    def sort(self, micros_of: Callable[[pl.DataFrame], pl.Series]) -> Iterator[FixArrays]:
        """Yield sorted partitions in order of vehicle. Each vehicle is in only one partition.

        `micros_of` converts a chunk's parsed times to microseconds since 1970.
        """
        if not self.on_disk:
            yield sort_fixes(self._chunks, self.users, micros_of, self.groups)
            return
        while any(map(len, self._chunks)):
            self._spill_run()
        names = sorted(self.users)
        rank = name_ranks(self.users)
        counts = np.zeros(len(names), dtype=np.int64)
        for run in self._runs:
            counts[rank[run.users]] += np.diff(run.starts)
        for first_user, end_user in pairwise(_partition_bounds(counts)):
            slices = (self._read_users(run, rank, first_user, end_user) for run in self._runs)
            chunks = list(filter(len, slices))
            users = {name: number for number, name in enumerate(names[first_user:end_user])}
            yield sort_fixes(chunks, users, micros_of, self.groups)

    def close(self) -> None:
        """Delete the runs on disk."""
        self._spill_file.close()

    def _spill_run(self) -> None:
        """Move about `PARTITION_ROWS` of the oldest rows to disk as one run."""
        ends = np.cumsum([len(chunk) for chunk in self._chunks])
        chunk_count = int(ends.searchsorted(PARTITION_ROWS)) + 1
        rows = pl.concat(self._chunks[:chunk_count], how="diagonal")
        del self._chunks[:chunk_count]
        rank = name_ranks(self.users)
        order, counts = counting_sort(rank[rows["user"].to_numpy()], len(rank))
        columns, dictionaries = {}, {}
        for values in rows.drop("user"):
            if values.null_count() or values.dtype == pl.String:
                dictionaries[values.name] = distinct = values.unique().sort(nulls_last=True)
                array = values.rank("dense").fill_null(len(distinct)).to_numpy() - 1
            else:
                array = values.to_numpy()
            columns[values.name] = self._spill_file.write(array[order])
        users = np.argsort(rank)[counts > 0]
        starts = np.append(0, counts[counts > 0].cumsum())
        self._runs.append(_Run(users, starts, columns, dictionaries))

    def _read_users(self, run: _Run, rank: Ints, first_user: int, end_user: int) -> pl.DataFrame:
        """Read a run's rows for a range of vehicles in name order, renumbered from 0."""
        run_ranks = rank[run.users]
        first, end = run_ranks.searchsorted([first_user, end_user])
        starts = run.starts[first : end + 1]
        rows = {"user": pl.Series((run_ranks[first:end] - first_user).repeat(np.diff(starts)))}
        for name, block in run.columns.items():
            array = self._spill_file.read(block, int(starts[0]), int(starts[-1]))
            dictionary = run.dictionaries.get(name)
            rows[name] = pl.Series(array) if dictionary is None else dictionary.gather(array)
        return pl.DataFrame(rows)


def _partition_bounds(counts: Ints) -> list[int]:
    """The first vehicle of each partition, and one past the last, given each one's row count."""
    bounds, size = [0], 0
    for user, rows in enumerate(counts.tolist()):
        if size and size + rows > PARTITION_ROWS:
            bounds.append(user)
            size = 0
        size += rows
    return [*bounds, len(counts)]
