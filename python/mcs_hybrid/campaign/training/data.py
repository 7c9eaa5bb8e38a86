"""Builds a campaign's `TrainingData`, using only fixes from before the campaign starts."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import islice

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.training.fix_times import FixTimes
from mcs_hybrid.campaign.training.path_history import (
    hours_with_margin,
    make_path_history,
    path_hours,
)
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import plural
from mcs_hybrid.model.circle_ranges import PositionSample
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History
from mcs_hybrid.model.stints.path_predictor import PathHistory
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.times import DAY, to_datetime, to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.archive import Archive, sort_by_user
from mcs_hybrid.traces.fixes import within
from mcs_hybrid.traces.paths import Paths

log = logging.getLogger(__name__)

TRAINING_DAYS = 7
_MIN_SLOTS = 24
"""At least this many slots of each earlier day are used, however short the campaign is."""
_MAX_SLOTS = 1440
"""At most this many slots of each earlier day are used."""
_SAMPLES_PER_SLOT = 5
"""How many times in each slot are sampled for `positions`. A small circle needs many samples."""
_SAMPLED_FLEET = 1000
"""A fleet that is larger than this gives enough samples at fewer times in each slot."""
_STALE_DAYS = 28
"""Training data that is older than this gets a warning."""


@dataclass(frozen=True, eq=False)
class TrainingData:
    """What the fleet did before a campaign.

    Attributes:
        history: The vehicles' cells at the start of each slot.
        positions: A sample of positions within those cells.
        mean_count: The mean number of vehicles in each place of the grid.
        paths: The vehicles' paths. It is empty unless the campaign has stints.
    """

    history: History
    positions: PositionSample
    mean_count: Floats
    paths: PathHistory = field(default_factory=PathHistory.empty)


def make_training_data(
    traces: Traces, grid: Grid, timeline: Timeline, zone: str, *, with_paths: bool = False
) -> TrainingData:
    """Use the campaign's hours on the latest days that have enough fixes, or else any hours."""
    times = FixTimes(traces, grid.box, timeline.start)
    earlier = _starts_on_earlier_days(traces._micros, timeline.start, zone)
    same_hours = _usable(earlier, times, timeline)
    length = int(_slot_offsets(timeline)[-1])
    starts = same_hours or _usable(_starts_at_any_hour(times.all, length), times, timeline)
    _log_days_used(starts, bool(same_hours), timeline.start, zone)
    return _from_days(traces, grid, timeline, starts, with_paths)


def same_hours_training(
    traces: Traces, grid: Grid, timeline: Timeline, zone: str, *, with_paths: bool
) -> TrainingData | None:
    """As `make_training_data`, but with no notice, and None if no day has the same hours."""
    times = FixTimes(traces, grid.box, timeline.start)
    starts = _usable(_starts_on_earlier_days(traces._micros, timeline.start, zone), times, timeline)
    return _from_days(traces, grid, timeline, starts, with_paths) if starts else None


def _usable(starts: Iterable[int], fix_times: FixTimes, timeline: Timeline) -> list[int]:
    """The first few of `starts` whose hours are over before the timeline, and have fixes."""
    offsets = _slot_offsets(timeline)
    ended = (start for start in starts if start + offsets[-1] < timeline.start)
    busy = (start for start in ended if fix_times.is_busy(start + offsets, timeline.length))
    return list(islice(busy, TRAINING_DAYS))


def _from_days(
    traces: Traces, grid: Grid, timeline: Timeline, starts: list[int], with_paths: bool
) -> TrainingData:
    days = [start + _slot_offsets(timeline) for start in starts[::-1]]
    data = _sample_fleet(traces, grid, days, timeline.length)
    if not with_paths:
        return data
    return replace(data, paths=make_path_history(Paths.of(traces), starts, timeline, grid.box))


def load_training_days(archive: Archive, box: Box, timeline: Timeline, zone: str) -> Traces:
    """Load only the part of a history that `make_training_data` will use."""
    offsets, slot = _slot_offsets(timeline), timeline.length
    midnights = np.array([archive.midnight(day) for day in archive.days])
    parts: list[pl.DataFrame] = []
    next_begin = timeline.start
    for start in _starts_on_earlier_days(midnights, timeline.start, zone):
        begin, end = start - 2 * slot, min(start + int(offsets[-1]) + slot, timeline.start - 1)
        is_recorded = np.any((midnights <= end) & (begin < midnights + 2 * DAY))
        if not is_recorded or start + offsets[-1] > end:
            continue
        first, last = hours_with_margin(start, timeline)
        span = min(begin, first), min(max(end, last) + 1, timeline.start)
        part = archive.load(*span)
        if FixTimes(part, box, timeline.start).is_busy(start + offsets, slot):
            first, last = path_hours(start, timeline, Paths.of(part), box)
            wider = min(begin, first), min(max(end, last) + 1, timeline.start)
            kept = part if wider == span else archive.load(*wider)
            overlaps = wider[1] > next_begin
            parts.append(kept.fixes.filter(within(None, next_begin)) if overlaps else kept.fixes)
            next_begin = wider[0]
        if len(parts) == TRAINING_DAYS:
            break
    if not parts:
        # Other hours will be used. If no day is earlier, the first is loaded to check the box.
        earlier = max(1, int(midnights.searchsorted(timeline.start)))
        days = list(archive.days)[max(0, earlier - TRAINING_DAYS - 1) : earlier]
        return archive.load_days(days[0], days[-1])
    fixes = pl.concat(parts[::-1])
    parts.clear()  # So that sorting frees each column as it goes.
    return replace(kept, fixes=sort_by_user(fixes))


def _slot_offsets(timeline: Timeline) -> Ints:
    """The starts of the slots that are used on an earlier day, counted from the first of them."""
    slots_per_day = max(2, min(DAY // timeline.length, _MAX_SLOTS))
    return timeline.length * np.arange(min(max(timeline.period, _MIN_SLOTS), slots_per_day))


def _starts_on_earlier_days(times: Ints, start: int, zone: str) -> Iterator[int]:
    """The local time of `start` on each earlier day back to the first of `times`, latest first."""
    days = (start - int(times.min(initial=start + 1))) // DAY + 1
    return (to_micros(to_datetime(start, zone) - timedelta(back)) for back in range(1, days + 1))


def _starts_at_any_hour(times: Ints, length: int) -> Iterator[int]:
    """The starts of separate periods of this length, each ending at a fix, the latest first."""
    remaining = len(times)
    while remaining:
        start = int(times[remaining - 1]) - length
        yield start
        remaining = int(times.searchsorted(start))


def _log_days_used(starts: list[int], same_hours: bool, campaign_start: int, zone: str) -> None:
    if not starts:
        log.warning(
            "The history has too few fixes near the tasks from before the campaign starts, so "
            "vehicles are predicted to stay where they are. Give an earlier --history."
        )
        return
    first, last = (f"{to_datetime(starts[end], zone):%Y-%m-%d}" for end in (-1, 0))
    span = first if first == last else f"{first} to {last}"
    if same_hours:
        log.info("Learnt from the same hours of %s, %s.", plural(len(starts), "day"), span)
    else:
        log.warning("The history lacks the campaign's hours, so others were used, %s.", span)
    if (age := (campaign_start - starts[0]) // DAY) > _STALE_DAYS:
        log.warning("That is %s days before the campaign; a newer --history is safer.", f"{age:,}")


def _sample_fleet(traces: Traces, grid: Grid, days: list[Ints], slot_length: int) -> TrainingData:
    """The training data without paths. `days` has the starts of the slots of each day."""
    if not days:
        history = History(grid, np.empty((0, 2), np.int64), np.empty(0, np.int64))
        no_positions = PositionSample(np.empty(0), np.empty(0))
        return TrainingData(history, no_positions, np.zeros(grid.places))
    tracks, vehicles, lats, lons = [], [], [], []
    for slot_starts in days:
        lat, lon = traces.positions(slot_starts, slot_length)
        seen = np.flatnonzero(np.isfinite(lat).any(axis=1))
        tracks.append(grid.locate(lat, lon)[seen])
        vehicles.append(seen)
        samples = _SAMPLES_PER_SLOT * _SAMPLED_FLEET // max(len(seen), _SAMPLED_FLEET)
        if samples > 1:
            lags = slot_length * np.arange(samples) // samples
            lat, lon = traces.positions((slot_starts - lags[:, None]).ravel(), slot_length)
        is_known = np.isfinite(lat)
        lats.append(lat[is_known])
        lons.append(lon[is_known])
    # Vehicles are renumbered, so that those which appear only later make no difference.
    vehicle = np.unique(np.concatenate(vehicles), return_inverse=True)[1]
    history = History(grid, np.concatenate(tracks), vehicle)
    mean_count = np.bincount(history.tracks.ravel(), minlength=grid.places) / np.size(days)
    positions = PositionSample.sample(grid, np.concatenate(lats), np.concatenate(lons))
    return TrainingData(history, positions, mean_count)
