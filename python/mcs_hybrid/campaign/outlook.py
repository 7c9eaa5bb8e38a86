"""Which tasks the history gives little chance, said before any money is spent."""

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.campaign.plan import Plan

LITTLE_CHANCE = 0.25
_LATE = 10_000_000  # Microseconds after its slot's start that a step run by cron may well come.


def chances(plan: Plan) -> Floats:
    """For each task, roughly the chance that some vehicle is in range at a step of its window.

    Vehicles in range are taken as a Poisson count, independent from slot to slot, with the mean
    that the history shows. It is NaN with no history, and for a task outside the box.
    """
    steps = _steps(plan, 0)
    chance = -np.expm1(-(plan.past.crowd @ plan.ranges.chance) * steps)
    known = plan.grid.box.contains(plan.tasks.lat, plan.tasks.lon) & plan.past.crowd.any()
    return np.where(known | (steps == 0), chance, np.nan)


def warn_of_weak_tasks(plan: Plan, first_task: int = 0, next_slot: int = 0) -> None:
    """Name the tasks, from `first_task` on, that the steps from `next_slot` on may well miss."""
    tasks, line = plan.tasks, plan.timeline
    chance = chances(plan)
    opens, closes = line.start + next_slot * line.length, line.start + line.period * line.length
    untimely = (tasks.end < opens) | (tasks.start >= closes)
    between = ~untimely & (_steps(plan, next_slot) == 0)
    fleeting = ~untimely & ~between & (_steps(plan, next_slot, min(_LATE, line.length - 1)) == 0)
    outside = ~untimely & ~between & ~plan.grid.box.contains(tasks.lat, tasks.lon)
    unlikely = ~untimely & ~between & (chance < LITTLE_CHANCE)

    def warn(which: Bools, problem: str, *, odds: bool = False) -> None:
        chosen = first_task + np.flatnonzero(which[first_task:])
        chosen = chosen[np.argsort(chance[chosen], kind="stable")]
        tasks.warn(chosen, problem, 10, [_odds(chance[task]) for task in chosen if odds])

    warn(untimely, "outside the campaign's remaining hours, which no step can serve")
    warn(between, "with no slot's start in the window (lengthen it, or shorten --slot)")
    warn(fleeting, "ending so soon after its only slot starts that a late step misses it")
    warn(outside, "outside the box, to be served if a vehicle passes but not planned for")
    advice = "widen the radius or the window"
    warn(unlikely, f"with little chance of a vehicle in range ({advice})", odds=True)


def _odds(chance: float) -> str:
    return " (under 1%)" if chance < 0.01 else f" ({chance:.0%})"


def _steps(plan: Plan, next_slot: int, delay: int = 0) -> Ints:
    """How many slots, from `next_slot` on, have a step `delay` late in each task's window."""
    slotted = plan.slotted(delay)
    steps: Ints = slotted.last_slot - slotted.first_slot.clip(next_slot) + 1
    return steps.clip(0)
