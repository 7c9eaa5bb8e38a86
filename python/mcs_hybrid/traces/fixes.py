"""`Traces`, the table of clean fixes that the rest of the package uses."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.validity import no_measurements
from mcs_hybrid.readers.time.time_formats import LATEST
from mcs_hybrid.times import to_datetime

MAX_POSITIONS = 200_000_000  # The most vehicles times slots that `positions` will allocate.
_BLOCK_POSITIONS = 50_000  # Positions are looked up about this many at a time.

_TIME = pl.Datetime("us", "UTC")


@dataclass(frozen=True)
class ReadSummary:
    """What a read found in its files, as `inspect` shows it."""

    layouts: list[tuple[str, dict[str, str]]] = field(default_factory=list)  # Format and columns.
    files: int = 0
    skipped: dict[str, str] = field(default_factory=dict)  # Why each skipped file was skipped.
    examples: dict[str, str] = field(default_factory=dict)  # One dropped row for each reason.
    clock_changes: dict[str, int] = field(default_factory=dict)  # Ambiguous or skipped local times.
    measures: tuple[str, ...] = ()  # The measures that some file had a column for.
    units: dict[str, str] = field(default_factory=dict)  # The unit in each measure's heading.
    unused_numbers: tuple[str, ...] = ()  # The headings of numeric columns that weren't kept.


@dataclass(frozen=True, eq=False, repr=False)
class Traces:
    """The clean GPS fixes of a fleet. Made by `read_traces`.

    `fixes` has the columns user (an Enum of `users`), time (UTC, microseconds), lat and lon. It is
    sorted by vehicle and then time, and holds at most one fix for a vehicle at any one time. Traces
    loaded from an `Archive` may have vehicles with no fix, and the column group.

    `measurements` is a table of measurements, as `measurements/validity.py` defines it. It has rows
    only if the reader was told which measures to keep.
    """

    fixes: pl.DataFrame
    users: tuple[str, ...]
    zone: str
    label: str
    synthetic: bool = False
    dropped: dict[str, int] = field(default_factory=dict)
    read_summary: ReadSummary = field(default_factory=ReadSummary)
    measurements: pl.DataFrame = field(default_factory=no_measurements)

    @cached_property
    def first(self) -> datetime:
        """The time of the earliest fix, in `zone`."""
        return to_datetime(int(self._micros.min()), self.zone)

    @cached_property
    def last(self) -> datetime:
        """The time of the latest fix, in `zone`."""
        return to_datetime(int(self._micros.max()), self.zone)

    @property
    def ping_seconds(self) -> float | None:
        """The median time between a vehicle's consecutive fixes; None if no vehicle has two."""
        gaps = self.gaps()
        return float(np.median(gaps, overwrite_input=True)) / 1e6 if len(gaps) else None

    @cached_property
    def measures(self) -> tuple[str, ...]:
        """The names of the measures that were found, even those with no row in `measurements`."""
        with_rows = self.measurements["measure"].unique().sort()
        return tuple(dict.fromkeys([*self.read_summary.measures, *with_rows]))

    def gaps(self) -> Ints:
        """The microseconds from each fix to the next of the same vehicle."""
        starts = self._starts
        return np.delete(np.diff(self._micros), starts[(starts > 0) & (starts < starts[-1])] - 1)

    def positions(self, instants: Ints, max_age: int) -> tuple[Floats, Floats]:
        """Latitudes and longitudes, each of shape (users, instants).

        `instants` are times in microseconds since 1970, in any order. A position is the vehicle's
        latest fix at or before the time if that fix is less than `max_age` microseconds old, and
        otherwise NaN.
        """
        instants = np.asarray(instants, dtype=np.int64)
        shape = len(self.users), len(instants)
        if shape[0] * shape[1] > MAX_POSITIONS:
            raise InputError(
                f"{shape[0]:,} vehicles in {shape[1]:,} slots are too many positions; the limit is "
                f"{MAX_POSITIONS:,}. Choose a longer --slot or fewer days."
            )
        lat, lon = np.full(shape, np.nan), np.full(shape, np.nan)
        micros, starts = self._micros, self._starts
        all_lat, all_lon = self.fixes["lat"].to_numpy(), self.fixes["lon"].to_numpy()
        users = np.flatnonzero(np.diff(starts))
        for block in np.array_split(users, 1 + len(users) * len(instants) // _BLOCK_POSITIONS):
            spans = zip(starts[block].tolist(), starts[block + 1].tolist(), strict=True)
            found = [micros[start:end].searchsorted(instants, "right") for start, end in spans]
            counts = np.array(found, np.int64).reshape(len(block), len(instants))
            rows = counts + (starts[block, None] - 1)
            is_recent = (counts > 0) & (instants - micros[rows] < max_age)
            lat[block] = np.where(is_recent, all_lat[rows], np.nan)
            lon[block] = np.where(is_recent, all_lon[rows], np.nan)
        return lat, lon

    @property
    def _micros(self) -> Ints:
        return self.fixes["time"].to_physical().to_numpy()

    @cached_property
    def _starts(self) -> Ints:
        """The first row of each vehicle, and one past the last row."""
        codes = self.fixes["user"].to_physical().to_numpy()
        firsts = codes.searchsorted(np.arange(len(self.users), dtype=codes.dtype))
        return np.append(firsts, len(codes))

    def __repr__(self) -> str:
        return f"<Traces {self.label!r}: {len(self.users):,} vehicles, {len(self.fixes):,} fixes>"


def empty_fixes(users: Sequence[str], groups: Sequence[str] | None) -> pl.DataFrame:
    """A table with the columns of `Traces.fixes` and no rows."""
    types = {"user": pl.Enum(users), "time": _TIME, "lat": pl.Float64(), "lon": pl.Float64()}
    return pl.DataFrame(schema=types if groups is None else types | {"group": pl.Enum(groups)})


def within(start: int | None, end: int | None) -> pl.Expr:
    """Whether a fix is at or after `start` and before `end`, in microseconds since 1970."""
    first = pl.lit(0 if start is None else int(start), pl.Int64).cast(_TIME)
    limit = pl.lit(LATEST * 2 if end is None else int(end), pl.Int64).cast(_TIME)
    return (pl.col("time") >= first) & (pl.col("time") < limit)
