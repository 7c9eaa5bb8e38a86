"""Greedy choice within one slot, by gain per unit of cost."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.policies.base import Situation

DEFAULT_MIN_PASSES = 0.1
"""By default a stint must be expected to add this many passes of the median value."""
_Policy = TypeVar("_Policy")


class GreedyFill:
    """The vehicles chosen so far in this slot, and the money and the passes that they leave."""

    def __init__(self, now: Situation, among: list[int] | None = None) -> None:
        """With `among`, only those vehicles can be chosen."""
        self.vehicles: list[int] = []
        self.money = now.budget_left
        self._now = now
        self._wanted = now.wanted[now.due]
        self._available = now.asks_left > 0
        self._among = slice(None) if among is None else among
        self._chances = now.sparse_chances if among is None else now.sparse_chances[among]

    def rates(self, weights: Floats) -> Floats:
        """Each vehicle's gain per unit of cost, with these weights on the due tasks.

        It is 0 for a vehicle that can't be added.
        """
        costs = self._now.costs
        gains = np.zeros(len(costs))
        gains[self._among] = self._chances @ (weights * self._wanted.clip(max=1))
        return np.where(self._available & (costs <= self.money), gains / costs, 0.0)

    def add(self, vehicle: int) -> None:
        """Choose this vehicle too."""
        chances = self._now.sparse_chances
        row = slice(*chances.indptr[vehicle : vehicle + 2])
        tasks = chances.indices[row]
        self._wanted[tasks] -= chances.data[row] * self._wanted[tasks].clip(max=1)
        self.vehicles.append(vehicle)
        self.money -= int(self._now.costs[vehicle])
        self._available[vehicle] = False

    def fill(self, weights: Floats, min_rate: float = 0.0) -> None:
        """Keep adding the vehicle of highest rate, if that is above 0 and at least `min_rate`."""
        while (rates := self.rates(weights)).max() > 0 and rates.max() >= min_rate:
            self.add(int(rates.argmax()))


def add_urgent_passes(now: Situation, vehicles: list[int]) -> list[int]:
    """Add vehicles for tasks that need more passes than they have slots left.

    GAS and the lookahead plan for one more pass of each task, so they buy at most one pass in a
    slot. A vehicle is added only if its rate is no lower than the worst rate among `vehicles`.
    """
    if not vehicles:
        return vehicles
    is_urgent = now.passes_needed[now.due] > 1 + now.tasks.last_slot[now.due] - now.slot
    if not is_urgent.any():
        return vehicles
    chosen, value = GreedyFill(now), now.tasks.value[now.due]
    worst_rate = np.inf
    for vehicle in vehicles:
        worst_rate = min(worst_rate, chosen.rates(value)[vehicle])
        chosen.add(vehicle)
    chosen.fill(value * is_urgent, worst_rate * (1 - 1e-9))
    return chosen.vehicles


def worth_their_price(now: Situation, vehicles: list[int], min_rate: float | None) -> list[int]:
    """The `vehicles` that add at least `min_rate` of value for a unit of money to the better ones.

    None is the default rule. It drops only a vehicle that is both unlikely to serve anything new
    and expected to earn little, so it needs no scale, and never refuses a certain pass.
    """
    weights = now.tasks.value[now.due]
    if min_rate is None:
        values = now.tasks.value[now.tasks.value > 0]
        typical = float(np.median(values)) if len(values) else 1.0
        weights = weights.clip(typical)
        min_rate = DEFAULT_MIN_PASSES * typical / now.costs[vehicles].max()
    chosen = GreedyFill(now, among=vehicles)
    chosen.fill(weights, min_rate * (1 - 1e-9))
    kept = set(chosen.vehicles)
    return [vehicle for vehicle in vehicles if vehicle in kept]


def drops_unlikely_stints(
    recruit: Callable[[_Policy, Situation], list[int]],
) -> Callable[[_Policy, Situation], list[int]]:
    """Decorate a built-in policy's `recruit`, so that it applies the default of --min-gain."""

    @wraps(recruit)
    def wrapper(self: _Policy, now: Situation) -> list[int]:
        vehicles = recruit(self, now)
        is_default = now.min_gain is None and vehicles
        return worth_their_price(now, vehicles, None) if is_default else vehicles

    return wrapper
