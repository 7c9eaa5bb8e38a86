"""Fixes as plain arrays, grouped by a counting sort: quicker and leaner than a general one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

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

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """What a fix has besides its user."""
        columns = {"micros": self.micros, "lat": self.lat, "lon": self.lon, "group": self.group}
        return {name: values for name, values in columns.items() if values is not None}

    def take(self, rows: Ints) -> "Tracks":
        """A copy of some rows."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, user=self.user[rows], **columns)  # type: ignore[arg-type]

    def remove(self, rows: Ints) -> None:
        """Take these rows out."""
        keep = np.ones(len(self), dtype=bool)
        keep[rows] = False
        for name in ["user", *self.columns]:  # One at a time, so that only one is held twice.
            setattr(self, name, getattr(self, name)[keep])

    def sort(self) -> None:
        """Put each user's rows in order."""
        _sort_by_time(self)
        _sort_ties(self)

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
    names, rank = sorted(users), ranks(users)
    counts = np.zeros(len(names), dtype=np.int64)
    for chunk in chunks:
        counts += np.bincount(rank[chunk["user"].to_numpy()], minlength=len(names))
    user = np.arange(len(names), dtype=np.uint32).repeat(counts)
    size = len(user)
    tracks = Tracks(names, user, np.empty(size, np.int64), np.empty(size), np.empty(size))
    if groups is not None:
        tracks.group, tracks.groups = np.empty(size, np.uint32), sorted(groups)
        group_rank = np.append(ranks(groups), len(groups))
    free = counts.cumsum() - counts
    for chunk in _drain(chunks):
        order, held = grouping(rank[chunk["user"].to_numpy()], len(names))
        places = np.arange(len(order)) + (free - held.cumsum() + held).repeat(held)
        tracks.micros[places] = micros_of(chunk).to_numpy()[order]
        # Adding zero turns -0.0 into 0.0, which equals it but would print differently.
        tracks.lat[places] = chunk["lat"].to_numpy()[order] + 0.0
        tracks.lon[places] = chunk["lon"].to_numpy()[order] + 0.0
        if tracks.group is not None:
            codes = chunk["group"].fill_null(len(tracks.groups)).to_numpy()
            tracks.group[places] = group_rank[codes[order]]
        free += held
    tracks.sort()
    return tracks


def ranks(numbers: dict[str, int]) -> Ints:
    """For each of the numbers 0, 1, ..., the place of its name among the sorted names."""
    return np.argsort(np.array([numbers[name] for name in sorted(numbers)], dtype=np.int64))


def grouping(keys: NDArray[np.integer], kinds: int) -> tuple[Ints, Ints]:
    """The stable order that sorts keys below `kinds`, and how many there are of each."""
    # numpy sorts 16-bit keys by radix, in linear time.
    narrow = keys.astype(np.uint16) if kinds <= 1 << 16 else keys
    return narrow.argsort(kind="stable"), np.bincount(keys, minlength=kinds)


def _drain(chunks: list[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    chunks.reverse()
    while chunks:
        yield chunks.pop()


def _sort_by_time(tracks: Tracks) -> None:
    micros, user = tracks.micros, tracks.user
    unsorted = np.zeros(len(tracks.names), dtype=bool)
    unsorted[user[1:][(micros[1:] < micros[:-1]) & (user[1:] == user[:-1])]] = True
    users = np.flatnonzero(unsorted).astype(user.dtype)
    starts, ends = user.searchsorted(users).tolist(), user.searchsorted(users, "right").tolist()
    for start, end in zip(starts, ends, strict=True):
        order = micros[start:end].argsort(kind="stable")
        for column in tracks.columns.values():
            column[start:end] = column[start:end][order]


def _sort_ties(tracks: Tracks) -> None:
    """Fixes of one user at one time go in order of place, so that row order leaves no mark."""
    later = tracks.steps(lambda before, rows: tracks.micros[before] == tracks.micros[rows])
    tied = np.union1d(later - 1, later)
    columns = [column for column in (tracks.group, tracks.lon, tracks.lat) if column is not None]
    order = np.lexsort([key[tied] for key in (*columns, tracks.micros, tracks.user)])
    for column in columns:
        column[tied] = column[tied][order]
