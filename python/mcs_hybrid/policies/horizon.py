"""How many slots a policy plans at once, and how much of the money those slots may spend."""

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.policies.arrivals import ArrivalModel
from mcs_hybrid.policies.base import Situation

_MAX_HORIZON = 48
"""The most slots that are planned at once. Later slots keep their share of the money."""
_MIN_HORIZON = 12
_MAX_PAIRS = 120_000
"""A large fleet gets a shorter horizon, so that it has about this many (vehicle, slot) pairs."""
_MAX_NEW_TASKS = 100_000
"""The horizon is also shortened until about this many new tasks are expected in it."""
_MAX_RECRUITS_PER_PASS = 3
"""For each pass beyond the horizon, money is kept for at most this many recruitments."""


def plan_horizon(
    now: Situation, vehicles: int, arrivals: ArrivalModel | None = None
) -> tuple[int, int]:
    """How many slots to plan, this one included, and how much money they may spend.

    Without `arrivals`, only the known tasks count.
    """
    tasks = now.tasks
    horizon = min(_MAX_HORIZON, max(_MIN_HORIZON, _MAX_PAIRS // max(vehicles, 1)))
    slots = min(now.period, int(tasks.last_slot[now.open].max()) + 1) - now.slot
    if arrivals:
        horizon, slots = min(horizon, 2 + int(_MAX_NEW_TASKS / arrivals.rate)), now.slots_left
    if slots <= horizon:
        return max(slots, 1), now.budget_left
    lengths = tasks.slots_left(now.slot)
    passes = now.passes_needed * (lengths > 0)
    slots_inside = (now.slot + horizon - tasks.first_slot.clip(now.slot)).clip(0, lengths)
    share_inside = slots_inside / lengths.clip(1)
    inside, beyond = passes * share_inside, passes * (1 - share_inside)
    if arrivals:
        new_inside, new_beyond = arrivals.expected_passes(horizon)
        inside[arrivals.examples] += new_inside
        beyond[arrivals.examples] += new_beyond
    return horizon, _money_for_horizon(now, inside, beyond)


def _money_for_horizon(now: Situation, passes_inside: Floats, passes_beyond: Floats) -> int:
    """The horizon's share of the money, by the value of the passes inside it and beyond it."""
    value, left, price = now.tasks.value, now.budget_left, float(np.median(now.costs))
    inside, beyond = float(value @ passes_inside), float(value @ passes_beyond)
    money = left * inside / (inside + beyond) + price / 2 if beyond else left
    money = max(money, left - _MAX_RECRUITS_PER_PASS * price * float(passes_beyond.sum()))
    # The best piece inside gets one recruitment if money is left after paying for all the later
    # passes that are worth as much, however small its share of the total value is.
    best_inside = value[passes_inside > 0].max(initial=0)
    better_passes = passes_beyond[value >= best_inside].sum()
    return min(left, int(max(money, price) if better_passes * price < left else money))
