"""Fixes as plain arrays, grouped by a counting sort: quicker and leaner than a general one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mcs_hybrid.arrays import Floats, Ints

_SLICE = 1 << 16


@dataclass
class Tracks:
    """Fixes in order of user, time, latitude and longitude. `user` indexes the sorted `names`.

    Where a label is kept with each fix, `group` indexes the sorted `groups`; one past them is none.
    """

    names: list[str]
    user: NDArray[np.uint32]
    micros: Ints
    lat: Floats
    lon: Floats
    group: NDArray[np.uint32] | None = None
    groups: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.user)

    def name(self, row: int) -> str:
        """The user of a row."""
        return self.names[int(self.user[row])]

    def steps(self, test: Callable[[slice, slice], NDArray[np.bool_]]) -> Ints:
        """Rows that pass `test(rows before, rows)` and follow another row of the same user."""
        found = [np.empty(0, dtype=np.int64)]
        # In slices, so that the test's temporary arrays stay in the cache.
        for start in range(1, len(self), _SLICE):
            end = min(start + _SLICE, len(self))
            found.append(np.flatnonzero(test(slice(start - 1, end - 1), slice(start, end))) + start)
        rows = np.concatenate(found)
        return np.compress(self.user[rows] == self.user[rows - 1], rows)

    def starts(self) -> Ints:
        """The first row of each user that has any."""
        return np.flatnonzero(np.append(len(self) > 0, self.user[1:] != self.user[:-1]))

    def remove(self, rows: Ints) -> None:
        """Take these rows out."""
        if len(rows):
            keep = np.ones(len(self), dtype=bool)
            keep[rows] = False
            self.user = self.user[keep]
            self.micros = self.micros[keep]
            self.lat = self.lat[keep]
            self.lon = self.lon[keep]
            self.group = None if self.group is None else self.group[keep]

    def to_frame(self) -> tuple[pl.DataFrame, tuple[str, ...]]:
        """The table of fixes, and the users that have any."""
        starts = self.starts()
        users = tuple(self.names[code] for code in self.user[starts])
        codes = np.arange(len(users), dtype=np.uint32).repeat(np.diff(starts, append=len(self)))
        user = pl.Series(users, dtype=pl.Enum(users)).gather(codes)
        time = pl.Series(self.micros).cast(pl.Datetime("us", "UTC"))
        fixes = pl.DataFrame({"user": user, "time": time, "lat": self.lat, "lon": self.lon})
        if self.group is not None:
            labels = pl.Series([*self.groups, None], dtype=pl.Enum(self.groups))
            fixes = fixes.with_columns(group=labels.gather(self.group))
        return fixes, users


def gather_tracks(
    chunks: list[pl.DataFrame],
    users: dict[str, int],
    micros_of: Callable[[pl.DataFrame], pl.Series],
    groups: dict[str, int] | None = None,
) -> Tracks:
    """Sort the chunks' rows, emptying the list on the way so that its memory can be reused."""
    names = sorted(users)
    # numpy sorts 16-bit keys by radix, in linear time.
    rank = np.empty(len(names), dtype=np.uint16 if len(names) <= 1 << 16 else np.uint32)
    rank[[users[name] for name in names]] = np.arange(len(names))
    counts = np.zeros(len(names), dtype=np.int64)
    for chunk in chunks:
        counts += np.bincount(rank[chunk["user"].to_numpy()], minlength=len(names))
    user = np.arange(len(names), dtype=np.uint32).repeat(counts)
    size = len(user)
    tracks = Tracks(names, user, np.empty(size, np.int64), np.empty(size), np.empty(size))
    if groups is not None:
        tracks.group, tracks.groups = np.empty(size, np.uint32), sorted(groups)
        group_rank = np.argsort([*(groups[name] for name in tracks.groups), len(groups)])
    free = counts.cumsum() - counts
    for chunk in _drain(chunks):
        keys = rank[chunk["user"].to_numpy()]
        order, held = keys.argsort(kind="stable"), np.bincount(keys, minlength=len(names))
        places = np.arange(len(keys)) + (free - held.cumsum() + held).repeat(held)
        tracks.micros[places] = micros_of(chunk).to_numpy()[order]
        # Adding zero turns -0.0 into 0.0, which equals it but would print differently.
        tracks.lat[places] = chunk["lat"].to_numpy()[order] + 0.0
        tracks.lon[places] = chunk["lon"].to_numpy()[order] + 0.0
        if tracks.group is not None:
            codes = chunk["group"].fill_null(len(tracks.groups)).to_numpy()
            tracks.group[places] = group_rank[codes[order]]
        free += held
    _sort_by_time(tracks, free - counts, free)
    _sort_ties(tracks)
    return tracks


def _drain(chunks: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    chunks.reverse()
    while chunks:
        yield chunks.pop()


def _sort_by_time(tracks: Tracks, starts: Ints, ends: Ints) -> None:
    micros = tracks.micros
    unsorted = np.zeros(len(starts), dtype=bool)
    unsorted[
        tracks.user[1:][(micros[1:] < micros[:-1]) & (tracks.user[1:] == tracks.user[:-1])]
    ] = True
    for start, end in zip(starts[unsorted].tolist(), ends[unsorted].tolist(), strict=True):
        order = micros[start:end].argsort(kind="stable")
        for column in (micros, tracks.lat, tracks.lon, tracks.group):
            if column is not None:
                column[start:end] = column[start:end][order]


def _sort_ties(tracks: Tracks) -> None:
    """Fixes of one user at one time go in order of place, so that row order leaves no mark."""
    later = tracks.steps(lambda before, rows: tracks.micros[before] == tracks.micros[rows])
    tied = np.union1d(later - 1, later)
    columns = [column for column in (tracks.group, tracks.lon, tracks.lat) if column is not None]
    order = np.lexsort([key[tied] for key in (*columns, tracks.micros, tracks.user)])
    for column in columns:
        column[tied] = column[tied][order]
