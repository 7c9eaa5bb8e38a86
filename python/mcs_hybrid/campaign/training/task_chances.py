"""Which tasks the history gives little chance, said before any money is spent."""

from weakref import WeakKeyDictionary

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.model.stints.scenarios import campaign_hours, places, sample_moments

LITTLE_CHANCE = 0.25
_MOMENTS = 50_000
_known: WeakKeyDictionary[CampaignSpec, Floats] = WeakKeyDictionary()


def chances(plan: CampaignSpec) -> Floats:
    """For each task, roughly the chance that some vehicle can serve it; for a shape, the share.

    Vehicles in range are taken as a Poisson count, independent from slot to slot, with the mean
    that the history shows. It is NaN with no history, and for a task outside the box.
    """
    if plan not in _known:
        _known[plan] = _estimate(plan)
    return _known[plan]


def _estimate(plan: CampaignSpec) -> Floats:
    pieces, steps = plan.pieces, _steps(plan, 0)
    expected = _passes(plan) if plan.stint else (plan.past.crowd @ plan.ranges.chance) * steps
    chance = np.minimum(-np.expm1(-expected), expected / pieces.passes) * (steps > 0)
    known = plan.grid.box.contains(pieces.lat, pieces.lon) & plan.past.crowd.any()
    weight = pieces.value + 1e-300  # A task of no value has pieces of equal weight.
    whole = np.bincount(pieces.task, weight)
    mean = np.bincount(pieces.task, weight * np.where(known, chance, 0)) / whole
    return np.where(_any(plan, known) | ~_any(plan, steps > 0), mean, np.nan)


def warn_of_weak_tasks(plan: CampaignSpec, first_task: int = 0, next_slot: int = 0) -> None:
    """Name the tasks, from `first_task` on, that the steps from `next_slot` on may well miss."""
    tasks, pieces, line = plan.tasks, plan.pieces, plan.timeline
    chance = chances(plan)
    opens, closes = line.start + next_slot * line.length, line.start + line.period * line.length
    stepped = _any(plan, _steps(plan, next_slot) > 0)
    untimely = ~stepped & ((tasks.end < opens) | (tasks.start >= closes))
    outside = stepped & ~_any(plan, plan.grid.box.contains(pieces.lat, pieces.lon))

    def warn(which: Bools, problem: str, *, odds: bool = False) -> None:
        chosen = first_task + np.flatnonzero(which[first_task:])
        chosen = chosen[np.argsort(chance[chosen], kind="stable")]
        tasks.warn(chosen, problem, 10, [_odds(chance[task]) for task in chosen if odds])

    warn(untimely, "outside the campaign's remaining hours, which no step can serve")
    step = "stint" if plan.stint else "slot's start"
    warn(~stepped & ~untimely, f"with no {step} in the window (lengthen it, or shorten --slot)")
    warn(outside, "outside the box, to be served if a vehicle passes but not planned for")
    advice = "widen the radius or the window"
    unlikely = stepped & (chance < LITTLE_CHANCE)
    warn(unlikely, f"with little chance of a vehicle in range ({advice})", odds=True)


def _any(plan: CampaignSpec, marked: Bools) -> Bools:
    """The tasks that have a marked piece."""
    return np.bincount(plan.pieces.task, marked) > 0


def _passes(plan: CampaignSpec) -> Floats:
    """How many stints' worth of driving passed each piece, on a mean day, in a window that long."""
    road, pieces = plan.road, plan.pieces
    stint, paths = road.stint, road.past.paths
    hours = campaign_hours(road.past, stint, road.timeline)
    moments = sample_moments(road.past, stint, hours, _MOMENTS)
    circles, place = places(pieces)
    begin, end = (moments.at + offset for offset in stint.offsets)
    passed = paths.passes(circles, paths.track[moments.fix], begin, end, stint.max_gap).circle
    a_stint = np.bincount(passed, minlength=len(pieces)) * moments.weight / max(1, np.ptp(hours))
    return np.asarray(a_stint[place] * np.maximum((pieces.end - pieces.start) / stint.length, 0.5))


def _odds(chance: float) -> str:
    return " (under 1%)" if chance < 0.01 else f" ({chance:.0%})"


def _steps(plan: CampaignSpec, next_slot: int) -> Ints:
    """How many slots, from `next_slot` on, have a step that can serve each piece."""
    slotted = plan.slotted()
    steps: Ints = slotted.last_slot - slotted.first_slot.clip(next_slot) + 1
    return steps.clip(0)
