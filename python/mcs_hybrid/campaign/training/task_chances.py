"""Estimates each task's chance from the history, and warns of tasks that may be missed."""

import logging
from copy import copy
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from mcs_hybrid.arrays import Bools, Floats
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.tasks.pieces import OFF_NETWORK
from mcs_hybrid.tasks.street_tasks import is_every_street, is_street_task

log = logging.getLogger(__name__)

_LITTLE_CHANCE = 0.25
"""A task with a smaller chance than this gets a warning."""
_NAMED = 10
"""A warning names this many tasks."""
_cache: WeakKeyDictionary[CampaignSpec, Floats] = WeakKeyDictionary()


def task_chances(spec: CampaignSpec) -> Floats:
    """For each task, roughly the chance that some vehicle can serve it; for a shape, the share.

    The number of vehicles in range is taken to be a Poisson count, independent from slot to slot,
    with the history's mean. The chance is NaN with no history, and for a task outside the box.
    """
    if spec not in _cache:
        _cache[spec] = _chances(spec)
    return _cache[spec]


def _chances(spec: CampaignSpec) -> Floats:
    # A long campaign has too many periods to unfold, so each task's average period is used.
    periods = spec.tasks.schedule.periods
    if spec.plans_by_day:
        # Its steps use another history. With a copy, this one's map matching isn't kept in memory.
        past = spec.training.paths
        training = replace(spec.training, paths=replace(past, paths=replace(past.paths)))
        spec = replace(spec, training=training, sensing=copy(spec.sensing))
    elif periods.max() > 1:
        spec, periods = spec.with_unfolded(spec.tasks.unfold()), np.ones_like(periods)
    pieces, has_step = spec.pieces, spec.slot_tasks().slots_left(0) > 0
    expected = spec.sensing.expected_passes(spec)
    chance = np.minimum(-np.expm1(-expected / periods[pieces.task]), expected / pieces.passes)
    chance *= has_step
    is_known = spec.grid.box.contains(pieces.lat, pieces.lon) & spec.training.mean_count.any()
    weight = pieces.value + 1e-300  # The pieces of a task of no value get equal weights.
    total = np.bincount(pieces.task, weight * np.where(is_known, chance, 0))
    has_estimate = _any_piece(spec, is_known) | ~_any_piece(spec, has_step)
    return np.where(has_estimate, total / np.bincount(pieces.task, weight), np.nan)


def warn_of_unlikely_tasks(spec: CampaignSpec, first_task: int = 0, next_slot: int = 0) -> None:
    """Name the tasks, from `first_task` on, that the steps from `next_slot` on may well miss."""
    tasks, pieces, timeline, chance = spec.tasks, spec.pieces, spec.timeline, task_chances(spec)
    has_step = _any_piece(spec, spec.slot_tasks().slots_left(next_slot) > 0)
    in_hours = (timeline.start_of(next_slot) <= tasks.end) & (tasks.start < timeline.end)
    outside_box = has_step & ~_any_piece(spec, spec.grid.box.contains(pieces.lat, pieces.lon))

    def warn(which: Bools, problem: str, *, show_chance: bool = False) -> None:
        chosen = first_task + np.flatnonzero(which[first_task:])
        chosen = chosen[np.argsort(chance[chosen], kind="stable")]
        shown = chance[chosen[:_NAMED]].tolist() if show_chance else []
        notes = [" (under 1%)" if each < 0.01 else f" ({each:.0%})" for each in shown]
        tasks.warn(chosen, problem, _NAMED, notes)

    warn(~has_step & ~in_hours, "outside the campaign's remaining hours, which no step can serve")
    step = "stint" if spec.sensing.uses_paths else "slot's start"
    warn(~has_step & in_hours, f"with no {step} in the window (lengthen it, or shorten --slot)")
    warn(outside_box, "outside the box, to be served if a vehicle passes but not planned for")
    is_unlikely, is_street = has_step & (chance < _LITTLE_CHANCE), is_street_task(tasks)
    problem = "with little chance of a vehicle in range (widen the radius or the window)"
    warn(is_unlikely & ~is_street, problem, show_chance=True)
    if first_task == 0 and is_every_street(tasks):
        if count := np.count_nonzero(is_unlikely):
            log.info(
                "The fleet seldom drives %s of the %s streets at these hours, so expect to miss "
                "most of those.",
                *(f"{count:,}", f"{len(tasks):,}"),
            )
        return
    off_network = _any_piece(spec, pieces.street == OFF_NETWORK)  # These have their own warning.
    problem = "on streets that the fleet seldom drives at those hours (widen the window)"
    warn(is_unlikely & is_street & ~off_network, problem, show_chance=True)


def _any_piece(spec: CampaignSpec, is_marked: Bools) -> Bools:
    """For each task, whether any of its pieces is marked."""
    return np.bincount(spec.pieces.task, is_marked) > 0
