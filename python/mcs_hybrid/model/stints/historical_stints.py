"""Stints sampled from earlier days, by time of day, for the lookahead's scenarios."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Bools, Floats, Ints, unique_rows
from mcs_hybrid.model.stints.path_predictor import (
    PassChances,
    PathHistory,
    PredictedPaths,
)
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.times import DAY, SECOND

if TYPE_CHECKING:
    from mcs_hybrid.model.stints.stint_model import StintModel

_SCENARIO_STINTS = 8_000
"""How many stints are sampled for the scenarios."""
_PATH_SAMPLES = 32
"""How many predicted paths give the chances of one of those stints."""
_ESTIMATE_STINTS = 50_000
"""How many stints are sampled to estimate how often a piece is passed."""
_TIME_MARGIN = 1800 * SECOND
"""A stint stands for the steps whose time of day is at most this far from its own."""
_MIN_TIME_PER_SAMPLE = 20 * SECOND
"""At most one stint is sampled for this much of a vehicle's time."""


@dataclass(frozen=True, eq=False)
class SampledSteps:
    """Steps of single vehicles on earlier days, in order of time. Times are in microseconds.

    Attributes:
        time: The time of each step, moved to the campaign's first day.
        hours: The first and the last time that could be sampled.
        weight: How much of one vehicle's time on an average day each step stands for.
        fix: For each step, the row of its vehicle's latest fix in the history.
        predicted: The paths that were predicted at the steps. None if there is no step.
    """

    time: Ints
    hours: tuple[int, int]
    weight: float
    fix: Ints
    predicted: PredictedPaths | None

    def around(self, times: Ints) -> tuple[Ints, Ints, Floats]:
        """For each time, the steps `low:high` at that time of day, and the fleet's size."""
        first, last = self.hours
        time = (first + (times - first) % DAY).clip(first, last)
        begin, end = np.maximum(time - _TIME_MARGIN, first), np.minimum(time + _TIME_MARGIN, last)
        low, high = self.time.searchsorted(begin), self.time.searchsorted(end, "right")
        return low, high, (high - low) * self.weight / np.maximum(end - begin, 1)

    def is_around(self, times: Ints) -> Bools:
        """For each step, whether it is `around` any of these times."""
        is_around = np.zeros(len(self.time), np.bool_)
        for low, high in zip(*self.around(times)[:2], strict=True):
            is_around[low:high] = True
        return is_around


@dataclass(frozen=True, eq=False)
class HistoricalStints:
    """The stints of the `SampledSteps`, each with the chances that it had at its step.

    A place is a circle that one or more pieces share, without their windows.

    Attributes:
        has_step: For each step, whether its chances were computed. The others have none.
        has_piece: The same for each piece.
        chances: Stints by places. Its times are counted from the stint's step.
        piece_place: The place of each piece. `piece_start` and `piece_end` are its window.
    """

    has_step: Bools
    has_piece: Bools
    chances: PassChances
    piece_place: Ints
    piece_start: Ints
    piece_end: Ints

    def covers(self, steps: Bools, pieces: Bools) -> bool:
        """Whether the chances of these steps and pieces were all computed."""
        return bool(self.has_step[steps].all() and self.has_piece[pieces].all())


def sample_steps(model: "StintModel") -> SampledSteps:
    """Sample steps, and predict the path at each without using its own future."""
    history, paths = model.history, model.history.paths
    hours = _campaign_hours(history, model.stint, model.timeline)
    at, fix, weight = _sample_moments(history, model.stint, hours, _SCENARIO_STINTS)
    silence = at - paths.micros[fix]
    predicted = model.predict(paths, fix, silence, _PATH_SAMPLES) if len(at) else None
    return SampledSteps(at, hours, weight, fix, predicted)


def stints_at(model: "StintModel", has_step: Bools, has_piece: Bools) -> HistoricalStints:
    """The stints of some of the model's steps, with their chances of passing some of its pieces."""
    steps, stint, pieces = model.sampled_steps, model.stint, model.pieces
    circles, places = _index_places(pieces.take(has_piece))
    # The other pieces share one more place, which nothing passes.
    piece_place = np.full(len(pieces), places.max(initial=-1) + 1)
    piece_place[has_piece] = places
    paths, none = model.history.paths, np.empty(0, np.int64)
    chosen, fix = np.flatnonzero(has_step), steps.fix[has_step]
    begin, end = (steps.time[chosen] + offset for offset in stint.offsets)
    track = paths.starts.searchsorted(fix, "right") - 1
    driven = model.trace(paths).passes(
        circles, track, begin, paths.micros[fix].clip(max=end), stint.max_gap
    )
    ahead = PassChances(np.zeros(1, np.int64), none, np.empty(0), none, none)
    if steps.predicted is not None:
        ahead = steps.predicted.chances(circles, chosen, begin, end)
    row, place = chosen[np.append(driven.span, ahead.span)], np.append(driven.circle, ahead.circle)
    # The sort is stable, so where a place is both driven and predicted, the certain entry is first.
    order = np.argsort(row * len(pieces) + place, kind="stable")
    chances = PassChances(
        starts=row[order].searchsorted(np.arange(len(steps.time) + 1)),
        circle=place[order],
        chance=np.append(np.ones(len(driven.span)), ahead.chance)[order],
        first=(np.append(driven.first, ahead.first) - steps.time[row])[order],
        last=(np.append(driven.last, ahead.last) - steps.time[row])[order],
    )
    return HistoricalStints(has_step, has_piece, chances, piece_place, pieces.start, pieces.end)


def passes_per_stint(model: "StintModel") -> Floats:
    """For each piece, how many vehicles passed its place during one stint, on average."""
    history, stint, pieces = model.history, model.stint, model.pieces
    hours, paths = _campaign_hours(history, stint, model.timeline), history.paths
    at, fix, weight = _sample_moments(history, stint, hours, _ESTIMATE_STINTS)
    circles, piece_place = _index_places(pieces)
    begin, end = (at + offset for offset in stint.offsets)
    passed = model.trace(paths).passes(circles, paths.track[fix], begin, end, stint.max_gap).circle
    per_place = np.bincount(passed, minlength=len(pieces)) * weight / max(1, np.ptp(hours))
    return np.asarray(per_place[piece_place])


def _index_places(pieces: Pieces) -> tuple[_core.Circles, Ints]:
    """A spatial index of the pieces' distinct circles, always open, and each piece's circle."""
    distinct, piece_place = unique_rows(pieces.lat, pieces.lon, pieces.radius_m, pieces.street)
    return pieces.take(distinct).index(windows=False), piece_place


def _campaign_hours(history: PathHistory, stint: Stint, timeline: Timeline) -> tuple[int, int]:
    """The span of the history that stands for the campaign's steps. It is a day at most."""
    if not len(history.cut):
        return timeline.start, timeline.start
    first_possible = int(history.paths.micros.min()) - min(stint.offsets[0], 0)
    last_possible = int(history.cut.max()) - stint.offsets[1]
    first = max(timeline.start - _TIME_MARGIN, first_possible)
    last = min(int(timeline.times[-1]) + _TIME_MARGIN, first + DAY, last_possible)
    return first, max(first, last)


def _sample_moments(
    history: PathHistory, stint: Stint, hours: tuple[int, int], count: int
) -> tuple[Ints, Ints, float]:
    """Sample moments evenly from all the time in `hours` during which a vehicle had a fresh fix.

    Returns the moments' times in order, the vehicle's latest fix at each, and the `weight` of
    `SampledSteps`.
    """
    paths = history.paths
    next_fix = np.append(paths.micros[1:], 0)[: len(paths.micros)]
    next_fix[paths.starts[1:] - 1] = history.cut
    fresh_from = np.maximum(paths.micros, hours[0])
    fresh_until = np.minimum(next_fix, paths.micros + stint.max_fix_age).clip(max=hours[1])
    durations = (fresh_until - fresh_from).clip(0)
    if not (total := int(durations.sum())):
        return np.empty(0, np.int64), np.empty(0, np.int64), 0.0
    # Stratified sampling along all the fresh periods, laid end to end.
    count = min(count, max(1, total // _MIN_TIME_PER_SAMPLE))
    offsets = (np.arange(count) + np.random.default_rng(0).random(count)) * (total / count)
    offsets = offsets.astype(np.int64).clip(max=total - 1)
    ends = np.cumsum(durations)
    fix = ends.searchsorted(offsets, "right")
    at = fresh_from[fix] + offsets - (ends[fix] - durations[fix])
    order = np.argsort(at, kind="stable")
    return at[order], fix[order], total / count / history.days
