"""Fits a long campaign's predictor again as it runs, from the same hours of recent, similar days.

What it learns from is a list of *chunks* of fixes: one for each hour of the history, and one for
each step. A chunk is known by the time at which it ends. A replay and a live campaign make the same
chunks, so they fit the same predictor.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta

import numpy as np
import polars as pl

from mcs_hybrid.campaign.training.data import TrainingData, same_hours_training
from mcs_hybrid.campaign.training.path_history import MIN_FIX_SPACING
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.times import DAY, SECOND, to_datetime, to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.paths import Paths

REFIT_HOURS = 6
"""The predictor is fitted anew for each part of the day that has this many hours."""

_HOUR = 3600 * SECOND
_MARGIN = 3 * _HOUR
_DAYS_USED = {False: 5, True: 4}
"""How many earlier days are used, by whether they are at a weekend."""
_FIXES_PER_DAY = 800_000
"""A chunk keeps only so many vehicles that a day has at most about this many fixes."""


def make_chunk(paths: Paths, until: int, length: int) -> pl.DataFrame:
    """The fixes of `length` up to the time `until`, thinned, as user, time, lat and lon."""
    paths = paths.between(until - length + 1, until)
    is_spaced = np.diff(paths.micros // MIN_FIX_SPACING, append=0) != 0
    paths = paths.where(is_spaced | (np.diff(paths.track, append=-1) != 0))
    # The same vehicles are kept in every chunk, so that their tracks are whole.
    order = np.argsort([zlib.crc32(user.encode()) for user in paths.users], kind="stable")
    sizes = np.diff(paths.starts)[order]
    kept = order[np.cumsum(sizes) - sizes < _FIXES_PER_DAY * length / DAY]
    paths = paths.where(np.isin(paths.track, kept))
    users = pl.Series(paths.users, dtype=pl.String).gather(paths.track)
    return pl.DataFrame({"user": users, "time": paths.micros, "lat": paths.lat, "lon": paths.lon})


def history_chunks(history: Traces, before: int, zone: str) -> Iterator[tuple[int, pl.DataFrame]]:
    """The chunks of a history's latest days, from its fixes that are earlier than `before`."""
    paths = Paths.of(history).between(0, before - 1)
    ends = (before - 1 - np.unique((before - 1 - paths.micros) // _HOUR) * _HOUR).tolist()
    for until in sorted(set(ends) - set(outdated(ends, zone))):
        yield until, make_chunk(paths, until, _HOUR)


def outdated(chunks: Iterable[int], zone: str) -> list[int]:
    """The chunks that no later fit will use. One day of each kind is spare, for `undo`."""
    day_of = {until: to_datetime(until, zone).date() for until in chunks}
    kept = {
        day
        for is_weekend, count in _DAYS_USED.items()
        for day in _latest(day_of.values(), is_weekend, count + 2)
    }
    return [until for until, day in day_of.items() if day not in kept]


def chunks_for(hours: Timeline, chunks: Iterable[int], zone: str) -> list[int]:
    """The chunks that the fit for these hours uses: those around them on the latest similar days.

    If there is no earlier day of the same kind, the other kind is used.
    """
    now, ends = to_datetime(hours.start, zone), np.array(sorted(chunks), np.int64)
    ends = ends[ends < hours.start]
    # Hours are taken in quarters, so that each time zone's midnight is among them.
    quarters = np.unique(ends // (_HOUR // 4)) * (_HOUR // 4)
    earlier = {to_datetime(at, zone).date() for at in quarters.tolist()} - {now.date()}
    is_weekend = now.weekday() >= 5
    days = _latest(earlier, is_weekend, _DAYS_USED[is_weekend])
    days = days or _latest(earlier, not is_weekend, _DAYS_USED[not is_weekend])
    length = min(max(REFIT_HOURS * _HOUR, 24 * hours.length), DAY)
    is_used = np.zeros(len(ends), np.bool_)
    for day in days:
        start = to_micros(now - timedelta((now.date() - day).days))
        is_used |= (start - _MARGIN <= ends) & (ends <= start + length + _MARGIN)
    return [int(until) for until in ends[is_used]]


class Refitter:
    """Makes the training data for some hours of one campaign, and keeps the latest."""

    def __init__(self, grid: Grid, zone: str, *, with_paths: bool) -> None:
        self._grid, self._zone, self._with_paths = grid, zone, with_paths
        self._latest: dict[object, TrainingData | None] = {}

    def training_for(
        self, hours: Timeline, chunks: Iterable[int], load: Callable[[int], pl.DataFrame]
    ) -> TrainingData | None:
        """The data for these hours, or None if no earlier day has enough fixes in them."""
        used = chunks_for(hours, chunks, self._zone)
        if used and (key := (hours, *used)) not in self._latest:
            self._latest.clear()  # The old data is freed before the new is made.
            traces = _to_traces([load(until) for until in used], self._zone)
            self._latest[key] = same_hours_training(
                traces, self._grid, hours, self._zone, with_paths=self._with_paths
            )
        return self._latest[key] if used else None


def _to_traces(chunks: list[pl.DataFrame], zone: str) -> Traces:
    fixes = pl.concat(chunks)
    users = fixes["user"].unique().sort().to_list()
    fixes = fixes.with_columns(
        pl.col("user").cast(pl.Enum(users)), pl.col("time").cast(pl.Datetime("us", "UTC"))
    ).sort("user", "time")
    is_new = pl.any_horizontal(pl.col(c).ne_missing(pl.col(c).shift()) for c in ("user", "time"))
    return Traces(fixes.filter(is_new).rechunk(), tuple(users), zone, "the campaign's fixes")


def _latest(days: Iterable[date], is_weekend: bool, count: int) -> list[date]:
    return sorted({day for day in days if (day.weekday() >= 5) == is_weekend})[-count:]
