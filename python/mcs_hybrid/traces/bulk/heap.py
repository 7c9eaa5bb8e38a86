"""Rows in the order in which they were read, until they can be sorted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.traces.bulk.scratch import Scratch, Spot
from mcs_hybrid.traces.tracks import Tracks, gather_tracks, grouping, ranks

HELD = 10_000_000  # The most rows of a streamed source that stay in memory.
PART = 4_000_000  # Past that, about this many are worked on at once.


@dataclass(frozen=True)
class _Run:
    """Rows on disk in order of their users' names, so that any range of names is one slice."""

    users: Ints
    starts: Ints  # Of each user's rows, and one past the last.
    columns: dict[str, Spot]
    sparse: dict[str, pl.Series]  # For a column of few values, those that its numbers stand for.


class Heap:
    """Chunks of user and group (numbers in `users` and `groups`), lat, lon and parsed times.

    If `streamed`, they go to disk once there are more than `HELD` rows.
    """

    def __init__(self, *, streamed: bool, grouped: bool) -> None:
        self.users: dict[str, int] = {}
        self.groups: dict[str, int] | None = {} if grouped else None
        self.size = 0
        self.local = 0  # Rows whose time has no offset.
        self._streamed = streamed
        self._chunks: list[pl.DataFrame] = []
        self._runs: list[_Run] = []
        self._scratch = Scratch()

    @property
    def on_disk(self) -> bool:
        """Whether the rows have outgrown memory."""
        return self._streamed and self.size > HELD

    def add(self, chunk: pl.DataFrame) -> None:
        """Take in more rows."""
        self.size += len(chunk)
        self.local += int(chunk["local"].sum())
        self._chunks.append(chunk)
        while self.on_disk and sum(map(len, self._chunks)) >= PART:
            self._spill()

    def places(self) -> Iterator[pl.DataFrame]:
        """The lat and lon of every row, some at a time."""
        for run in self._runs:
            spots = {name: run.columns[name] for name in ("lat", "lon")}
            size = int(run.starts[-1])
            yield pl.DataFrame({name: self._scratch.get(at, 0, size) for name, at in spots.items()})
        yield from (chunk.select("lat", "lon") for chunk in self._chunks)

    def sort(self, micros_of: Callable[[pl.DataFrame], pl.Series]) -> Iterator[Tracks]:
        """The rows as parts, in order of user. A user's fixes are all in one part."""
        if not self.on_disk:
            yield gather_tracks(self._chunks, self.users, micros_of, self.groups)
            return
        while any(map(len, self._chunks)):
            self._spill()
        names, rank = sorted(self.users), ranks(self.users)
        counts = np.zeros(len(names), dtype=np.int64)
        for run in self._runs:
            counts[rank[run.users]] += np.diff(run.starts)
        for low, high in pairwise(_cuts(counts)):
            chunks = [rows for run in self._runs if len(rows := self._slice(run, rank, low, high))]
            users = {name: number for number, name in enumerate(names[low:high])}
            yield gather_tracks(chunks, users, micros_of, self.groups)

    def close(self) -> None:
        """Give back the space on disk."""
        self._scratch.close()

    def _spill(self) -> None:
        taken = int(np.cumsum([len(chunk) for chunk in self._chunks]).searchsorted(PART)) + 1
        rows = pl.concat(self._chunks[:taken], how="diagonal")
        del self._chunks[:taken]
        rank = ranks(self.users)
        order, counts = grouping(rank[rows["user"].to_numpy()], len(rank))
        columns, sparse = {}, {}
        for values in rows.drop("user"):
            if values.null_count() or values.dtype == pl.String:
                sparse[values.name] = distinct = values.unique().sort(nulls_last=True)
                array = values.rank("dense").fill_null(len(distinct)).to_numpy() - 1
            else:
                array = values.to_numpy()
            columns[values.name] = self._scratch.put(array[order])
        users, starts = np.argsort(rank)[counts > 0], np.append(0, counts[counts > 0].cumsum())
        self._runs.append(_Run(users, starts, columns, sparse))

    def _slice(self, run: _Run, rank: Ints, low: int, high: int) -> pl.DataFrame:
        """The rows of the users from `low` up to `high` in order of name, numbered from 0."""
        held = rank[run.users]
        first, end = held.searchsorted([low, high])
        starts = run.starts[first : end + 1]
        rows = {"user": pl.Series((held[first:end] - low).repeat(np.diff(starts)))}
        for name, spot in run.columns.items():
            array = self._scratch.get(spot, int(starts[0]), int(starts[-1]))
            rows[name] = run.sparse[name].gather(array) if name in run.sparse else pl.Series(array)
        return pl.DataFrame(rows)


def _cuts(counts: Ints) -> list[int]:
    """The first user of each part, and one past the last."""
    cuts, size = [0], 0
    for user, rows in enumerate(counts.tolist()):
        if size and size + rows > PART:
            cuts.append(user)
            size = 0
        size += rows
    return [*cuts, len(counts)]
