"""Adds recruits to those that a plan names, one best buy at a time."""

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.policies.base import Situation


class GreedyFill:
    """This slot's recruits so far, and the passes that the due tasks would still want."""

    def __init__(self, now: Situation) -> None:
        self.users: list[int] = []
        self.money = now.budget_left
        self.wanted = now.wanted[now.due]
        self._now, self._free = now, now.asks_left > 0

    def rates(self, weights: Floats) -> Floats:
        """What each user who can be added would add to the weighted tasks, per unit of cost."""
        gains = self._now._chances @ (weights * self.wanted.clip(max=1))
        return np.where(self._free & (self._now.costs <= self.money), gains / self._now.costs, 0.0)

    def add(self, user: int) -> None:
        """Recruit this user too."""
        chances = self._now._chances
        row = slice(*chances.indptr[user : user + 2])
        tasks = chances.indices[row]
        self.wanted[tasks] -= chances.data[row] * self.wanted[tasks].clip(max=1)
        self.users.append(user)
        self.money -= int(self._now.costs[user])
        self._free[user] = False

    def fill(self, weights: Floats, least: float = 0.0) -> None:
        """Add the best buy for as long as one is above 0 and at least `least`."""
        while (rates := self.rates(weights)).max() > 0 and rates.max() >= least:
            self.add(int(rates.argmax()))


def with_further_passes(now: Situation, users: list[int]) -> list[int]:
    """These users, and others for passes that can't wait, if they are no worse buys.

    A plan that takes each task as wanting one more pass gets it one pass a slot at most.
    """
    pressed = now._needed[now.due] > 1 + now.tasks.last_slot[now.due] - now.slot
    if not (users and pressed.any()):
        return users
    basket, value, worst = GreedyFill(now), now.tasks.value[now.due], np.inf
    for user in users:
        worst = min(worst, basket.rates(value)[user])
        basket.add(user)
    basket.fill(value * pressed, worst * (1 - 1e-9))
    return basket.users
