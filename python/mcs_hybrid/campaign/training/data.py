"""What a campaign learns from: only fixes from before it starts."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import islice

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.training.paths import hours_around, recall_paths
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import plural
from mcs_hybrid.model.circle_ranges import PositionSample
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History
from mcs_hybrid.model.stints.path_predictor import PathHistory
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.times import to_datetime, to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.archive import Archive
from mcs_hybrid.traces.paths import Paths

log = logging.getLogger(__name__)

DAYS = 7
_DAY = 86_400_000_000
_LEAST_SLOTS = 24
_MOST_SLOTS = 1440
_SAMPLES_A_SLOT = 5
_STALE_DAYS = 28


@dataclass(frozen=True, eq=False)
class TrainingData:
    """The fleet before a campaign. `crowd` is the mean number of vehicles in each place.

    `paths` is empty unless the campaign has stints.
    """

    history: History
    positions: PositionSample
    crowd: Floats
    paths: PathHistory = field(default_factory=PathHistory.empty)


def learn(
    traces: Traces, grid: Grid, timeline: Timeline, zone: str, *, paths: bool = False
) -> TrainingData:
    """Take the campaign's hours on the latest `DAYS` days that have them, or else any hours."""
    offsets = _offsets(timeline)
    times = _times_inside(traces, grid.box, timeline.start)

    def latest(starts: Iterable[int]) -> list[int]:
        ended = (start for start in starts if start + offsets[-1] < timeline.start)
        busy = (start for start in ended if _is_busy(times, start + offsets, timeline.length))
        return list(islice(busy, DAYS))

    same_hours = latest(_earlier_days(times, timeline.start, zone))
    starts = same_hours or latest(_stretches(times, int(offsets[-1])))
    _announce(starts, bool(same_hours), timeline.start, zone)
    past = _gather(traces, grid, [start + offsets for start in starts[::-1]], timeline.length)
    if not paths:
        return past
    return replace(past, paths=recall_paths(Paths.of(traces), starts, timeline, grid.box))


def days_to_learn_from(archive: Archive, box: Box, timeline: Timeline, zone: str) -> Traces:
    """As much of a history as `learn` will look at. A long one is never loaded whole."""
    offsets, slot = _offsets(timeline), timeline.length
    recorded = np.array([archive.midnight(day) for day in archive.days])
    parts = []
    for start in _earlier_days(recorded, timeline.start, zone):
        begin, end = start - 2 * slot, min(start + int(offsets[-1]) + slot, timeline.start - 1)
        if start + offsets[-1] < end + 1 and np.any(
            (recorded <= end) & (begin < recorded + 2 * _DAY)
        ):
            part = archive.load(begin, end + 1)
            if _is_busy(_times_inside(part, box, timeline.start), start + offsets, slot):
                first, last = hours_around(start, timeline, Paths.of(part), box)
                parts.append(
                    archive.load(min(begin, first), min(max(end, last) + 1, timeline.start))
                )
        if len(parts) == DAYS:
            break
    if not parts:  # Other hours will stand in or, with none, the fleet's place is still checked.
        latest = max(1, int(recorded.searchsorted(timeline.start)))
        days = list(archive.days)[max(0, latest - DAYS - 1) : latest]
        return archive.load_days(days[0], days[-1])
    fixes = pl.concat([part.fixes for part in parts]).sort("user", "time")
    is_new = pl.any_horizontal(pl.col(c).ne_missing(pl.col(c).shift()) for c in ("user", "time"))
    return replace(parts[0], fixes=fixes.filter(is_new).rechunk())


def _offsets(timeline: Timeline) -> Ints:
    """The instants of an earlier day that are learnt from, counted from the start."""
    a_day = max(2, min(_DAY // timeline.length, _MOST_SLOTS))
    return timeline.length * np.arange(min(max(timeline.period, _LEAST_SLOTS), a_day))


def _times_inside(traces: Traces, box: Box, before: int) -> Ints:
    """When some vehicle reported from inside the box, in order."""
    fixes = traces.fixes
    times = fixes["time"].to_physical().to_numpy()
    inside = box.contains(fixes["lat"].to_numpy(), fixes["lon"].to_numpy())
    return np.sort(times[inside & (times < before)])


def _is_busy(times: Ints, instants: Ints, length: int) -> bool:
    """Whether the box held a vehicle in enough of these slots to show some moves."""
    fresh = times.searchsorted(instants, "right") > times.searchsorted(instants - length, "right")
    return int(fresh.sum()) >= max(2, len(instants) // 4)


def _earlier_days(times: Ints, start: int, zone: str) -> Iterator[int]:
    """The same time on the local clock on each earlier day, the latest first."""
    days = (start - int(times[0])) // _DAY + 1 if len(times) else 0
    return (to_micros(to_datetime(start, zone) - timedelta(back)) for back in range(1, days + 1))


def _stretches(times: Ints, span: int) -> Iterator[int]:
    """The starts of stretches that each end at a fix and don't overlap, the latest first."""
    remaining = len(times)
    while remaining:
        start = int(times[remaining - 1]) - span
        yield start
        remaining = int(times.searchsorted(start))


def _announce(starts: list[int], same_hours: bool, campaign_start: int, zone: str) -> None:
    if not starts:
        log.warning(
            "The history has too few fixes near the tasks from before the campaign starts, so "
            "vehicles are predicted to stay where they are. Give an earlier --history."
        )
        return
    span = f"{to_datetime(starts[-1], zone):%Y-%m-%d} to {to_datetime(starts[0], zone):%Y-%m-%d}"
    if same_hours:
        log.info("Learnt from the same hours of %s, %s.", plural(len(starts), "day"), span)
    else:
        log.warning("The history lacks the campaign's hours, so others were used, %s.", span)
    if (age := (campaign_start - starts[0]) // _DAY) > _STALE_DAYS:
        log.warning(
            "That is %s before the campaign; a newer --history is safer.", plural(age, "day")
        )


def _gather(traces: Traces, grid: Grid, stretches: list[Ints], length: int) -> TrainingData:
    if not stretches:
        history = History(grid, np.empty((0, 2), np.int64), np.empty(0, np.int64))
        return TrainingData(
            history, PositionSample(np.empty(0), np.empty(0)), np.zeros(grid.places)
        )
    tracks, vehicles, fixes = [], [], []
    # Positions between the slots' starts too, since a small circle needs many to be hit.
    lags = length * np.arange(_SAMPLES_A_SLOT) // _SAMPLES_A_SLOT
    for instants in stretches:
        lat, lon = traces.positions((instants - lags[:, None]).ravel(), length)
        slots = np.s_[:, : len(instants)]
        seen = np.flatnonzero(np.isfinite(lat[slots]).any(axis=1))
        tracks.append(grid.locate(lat[slots][seen], lon[slots][seen]))
        vehicles.append(seen)
        fixes.append(np.array([lat[np.isfinite(lat)], lon[np.isfinite(lat)]]))
    # Renumbered, so that vehicles which the traces hold only later make no difference.
    vehicle = np.unique(np.concatenate(vehicles), return_inverse=True)[1]
    history = History(grid, np.concatenate(tracks), vehicle)
    crowd = np.bincount(history.tracks.ravel(), minlength=grid.places) / np.size(stretches)
    return TrainingData(history, PositionSample.sample(grid, *np.hstack(fixes)), crowd)
