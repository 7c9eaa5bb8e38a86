"""The `random` baseline."""

from collections import Counter

import numpy as np

from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.greedy_fill import GreedyFill, drops_unlikely_stints


class Random:
    """Draws distinct (vehicle, slot) pairs uniformly at the start, until the budget is used up.

    A real campaign skips vehicles that can serve nothing, so that rule would leave most of its
    money unspent. There this policy spreads the money evenly over the remaining slots instead, and
    in each slot draws among the vehicles that can serve something.
    """

    @drops_unlikely_stints
    def recruit(self, now: Situation) -> list[int]:
        """The vehicles drawn for this slot."""
        if not now.pays_idle:
            return _draw_useful_vehicles(now)
        if "plan" not in now.memory:
            now.memory["plan"] = _draw_plan(now)
        return [vehicle for slot, vehicle in now.memory["plan"] if slot == now.slot]


def _draw_useful_vehicles(now: Situation) -> list[int]:
    chosen, equal_weights = GreedyFill(now), np.ones(len(now.due))
    money = now.budget_left / now.slots_left
    while money > 0 and len(useful := np.flatnonzero(chosen.rates(equal_weights))):
        vehicle = int(now.rng.choice(useful))
        # A vehicle that costs more than this slot's remaining money is taken with the chance
        # money / cost, so that the expected spending is that money.
        if now.rng.random() * now.costs[vehicle] < money:
            chosen.add(vehicle)
        money -= now.costs[vehicle]
    return chosen.vehicles


def _draw_plan(now: Situation) -> list[tuple[int, int]]:
    fleet_size, cheapest = len(now.costs), int(now.costs.min())
    money = now.budget_left
    times_drawn: Counter[int] = Counter()
    plan = []
    for pair in now.rng.permutation(fleet_size * (now.period - now.slot)):
        if money < cheapest:
            break
        slots_ahead, vehicle = divmod(int(pair), fleet_size)
        if now.costs[vehicle] <= money and times_drawn[vehicle] < now.asks_left[vehicle]:
            plan.append((now.slot + slots_ahead, vehicle))
            money -= int(now.costs[vehicle])
            times_drawn[vehicle] += 1
    return plan
