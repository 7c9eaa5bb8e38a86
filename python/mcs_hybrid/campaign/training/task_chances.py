"""Which tasks the history gives little chance, said before any money is spent."""

from weakref import WeakKeyDictionary

import numpy as np

from mcs_hybrid.arrays import Bools, Floats
from mcs_hybrid.campaign.spec import CampaignSpec

LITTLE_CHANCE = 0.25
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
    pieces, steps = plan.pieces, plan.slot_tasks().slots_left(0)
    expected = plan.sensing.expected_passes(plan)
    chance = np.minimum(-np.expm1(-expected), expected / pieces.passes) * (steps > 0)
    known = plan.grid.box.contains(pieces.lat, pieces.lon) & plan.training.crowd.any()
    weight = pieces.value + 1e-300  # A task of no value has pieces of equal weight.
    whole = np.bincount(pieces.task, weight)
    mean = np.bincount(pieces.task, weight * np.where(known, chance, 0)) / whole
    return np.where(_any(plan, known) | ~_any(plan, steps > 0), mean, np.nan)


def warn_of_weak_tasks(plan: CampaignSpec, first_task: int = 0, next_slot: int = 0) -> None:
    """Name the tasks, from `first_task` on, that the steps from `next_slot` on may well miss."""
    tasks, pieces, line = plan.tasks, plan.pieces, plan.timeline
    chance = chances(plan)
    opens, closes = line.start + next_slot * line.length, line.start + line.period * line.length
    stepped = _any(plan, plan.slot_tasks().slots_left(next_slot) > 0)
    untimely = ~stepped & ((tasks.end < opens) | (tasks.start >= closes))
    outside = stepped & ~_any(plan, plan.grid.box.contains(pieces.lat, pieces.lon))

    def warn(which: Bools, problem: str, *, odds: bool = False) -> None:
        chosen = first_task + np.flatnonzero(which[first_task:])
        chosen = chosen[np.argsort(chance[chosen], kind="stable")]
        tasks.warn(chosen, problem, 10, [_odds(chance[task]) for task in chosen if odds])

    warn(untimely, "outside the campaign's remaining hours, which no step can serve")
    step = "stint" if plan.sensing.uses_paths else "slot's start"
    warn(~stepped & ~untimely, f"with no {step} in the window (lengthen it, or shorten --slot)")
    warn(outside, "outside the box, to be served if a vehicle passes but not planned for")
    advice = "widen the radius or the window"
    unlikely = stepped & (chance < LITTLE_CHANCE)
    warn(unlikely, f"with little chance of a vehicle in range ({advice})", odds=True)


def _any(plan: CampaignSpec, marked: Bools) -> Bools:
    """The tasks that have a marked piece."""
    return np.bincount(plan.pieces.task, marked) > 0


def _odds(chance: float) -> str:
    return " (under 1%)" if chance < 0.01 else f" ({chance:.0%})"
