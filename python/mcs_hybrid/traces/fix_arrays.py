"""Fixes as mutable NumPy arrays, and the counting sort that puts them in order.

A counting sort by vehicle is faster than a general sort, and needs less memory.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mcs_hybrid.arrays import Floats, Ints

_CHUNK_ROWS = 1 << 16  # Few enough that temporary arrays stay in the CPU's cache.


@dataclass
class FixArrays:
    """The working form of fixes while they are sorted and cleaned. `to_frame` gives the result.

    Rows are in order of vehicle, time, latitude and longitude. `user` is an index into the sorted
    `names`. If a column is kept with `--by`, `group` is an index into the sorted `groups`, and
    `len(groups)` means a blank cell.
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
        """The name of the vehicle in a row."""
        return self.names[int(self.user[row])]

    def find_steps(self, test: Callable[[slice, slice], NDArray[np.bool_]]) -> Ints:
        """The rows that follow a row of the same vehicle and pass `test(previous, current)`."""
        found = [np.empty(0, dtype=np.int64)]
        for start in range(1, len(self), _CHUNK_ROWS):
            end = min(start + _CHUNK_ROWS, len(self))
            found.append(np.flatnonzero(test(slice(start - 1, end - 1), slice(start, end))) + start)
        rows = np.concatenate(found)
        return np.compress(self.user[rows] == self.user[rows - 1], rows)

    def starts(self) -> Ints:
        """The first row of each vehicle that has any."""
        return np.flatnonzero(np.append(len(self) > 0, self.user[1:] != self.user[:-1]))

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """The arrays other than `user`, by name."""
        columns = {"micros": self.micros, "lat": self.lat, "lon": self.lon, "group": self.group}
        return {name: values for name, values in columns.items() if values is not None}

    def take(self, rows: Ints) -> "FixArrays":
        """Copy the given rows."""
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, user=self.user[rows], **columns)  # type: ignore[arg-type]

    def remove(self, rows: Ints) -> None:
        """Remove the given rows in place."""
        keep = np.ones(len(self), dtype=bool)
        keep[rows] = False
        for name in ["user", *self.columns]:  # One at a time, so that only one is held twice.
            setattr(self, name, getattr(self, name)[keep])

    def sort(self) -> None:
        """Sort each vehicle's rows by time and position, in place."""
        _sort_by_time(self)
        _sort_ties(self)

    def to_frame(self) -> tuple[pl.DataFrame, tuple[str, ...]]:
        """The table for `Traces.fixes`, and the vehicles that have any fix."""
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


def sort_fixes(
    chunks: list[pl.DataFrame],
    users: dict[str, int],
    micros_of: Callable[[pl.DataFrame], pl.Series],
    groups: dict[str, int] | None = None,
) -> FixArrays:
    """Sort the rows of `chunks`, and empty that list so that its memory can be reused.

    `users` and `groups` map names to the numbers in the chunks. `micros_of` gives a chunk's times
    in microseconds since 1970.
    """
    names = sorted(users)
    rank = name_ranks(users)
    counts = np.zeros(len(names), dtype=np.int64)
    for chunk in chunks:
        counts += np.bincount(rank[chunk["user"].to_numpy()], minlength=len(names))
    user = np.arange(len(names), dtype=np.uint32).repeat(counts)
    size = len(user)
    fixes = FixArrays(names, user, np.empty(size, np.int64), np.empty(size), np.empty(size))
    if groups is not None:
        fixes.group = np.empty(size, np.uint32)
        fixes.groups = sorted(groups)
        group_rank = np.append(name_ranks(groups), len(groups))
    next_free = counts.cumsum() - counts
    chunks.reverse()
    while chunks:
        chunk = chunks.pop()
        order, chunk_counts = counting_sort(rank[chunk["user"].to_numpy()], len(names))
        shifts = next_free - chunk_counts.cumsum() + chunk_counts
        destinations = np.arange(len(order)) + shifts.repeat(chunk_counts)
        fixes.micros[destinations] = micros_of(chunk).to_numpy()[order]
        # Adding zero turns -0.0 into 0.0, which equals it but would print differently.
        fixes.lat[destinations] = chunk["lat"].to_numpy()[order] + 0.0
        fixes.lon[destinations] = chunk["lon"].to_numpy()[order] + 0.0
        if fixes.group is not None:
            codes = chunk["group"].fill_null(len(fixes.groups)).to_numpy()
            fixes.group[destinations] = group_rank[codes[order]]
        next_free += chunk_counts
    fixes.sort()
    return fixes


def name_ranks(numbers: dict[str, int]) -> Ints:
    """For each of the numbers 0, 1, ..., the position of its name among the sorted names."""
    return np.argsort(np.array([numbers[name] for name in sorted(numbers)], dtype=np.int64))


def counting_sort(keys: NDArray[np.integer], key_count: int) -> tuple[Ints, Ints]:
    """The stable order that sorts keys below `key_count`, and the count of each key."""
    # numpy sorts 16-bit keys by radix, in linear time.
    narrow = keys.astype(np.uint16) if key_count <= 1 << 16 else keys
    return narrow.argsort(kind="stable"), np.bincount(keys, minlength=key_count)


def _sort_by_time(fixes: FixArrays) -> None:
    micros, user = fixes.micros, fixes.user
    unsorted = np.zeros(len(fixes.names), dtype=bool)
    unsorted[user[1:][(micros[1:] < micros[:-1]) & (user[1:] == user[:-1])]] = True
    users = np.flatnonzero(unsorted).astype(user.dtype)
    starts, ends = user.searchsorted(users).tolist(), user.searchsorted(users, "right").tolist()
    for start, end in zip(starts, ends, strict=True):
        order = micros[start:end].argsort(kind="stable")
        for column in fixes.columns.values():
            column[start:end] = column[start:end][order]


def _sort_ties(fixes: FixArrays) -> None:
    """Sort a vehicle's fixes at one time by position, so that the input's order has no effect."""
    later = fixes.find_steps(lambda before, rows: fixes.micros[before] == fixes.micros[rows])
    tied = np.union1d(later - 1, later)
    columns = [column for column in (fixes.group, fixes.lon, fixes.lat) if column is not None]
    order = np.lexsort([key[tied] for key in (*columns, fixes.micros, fixes.user)])
    for column in columns:
        column[tied] = column[tied][order]
