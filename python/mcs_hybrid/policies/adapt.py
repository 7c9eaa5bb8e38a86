"""The adaptive baselines of To, Fan, Tran and Shahabi (PerCom 2016). They predict nothing."""

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats
from mcs_hybrid.model.history import History
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.greedy_fill import GreedyFill

# Sums of the same fractions in another order must count as equal.
_TIE = 1 - 1e-12


class AdaptB:
    """Recruits by priority while that beats the mean so far or spending is behind its pace.

    A user's priority is the weighted value of the open tasks that it would fulfil, per unit of
    its cost. For a stint each counts by its chance. Here every task weighs 1.
    """

    eps_gain = 0.2
    eps_budget = 0.2

    def recruit(self, now: Situation) -> list[int]:
        """The users of highest priority, for as long as the rule says to go on."""
        last = now.slot == now.period - 1
        weights = now.tasks.value[now.due] * (1.0 if last else self._weights(now))
        priorities: list[float] = now.memory.setdefault("priorities", [])
        basket = GreedyFill(now)
        while True:
            priority = basket.rates(weights)
            user = int(np.argmax(priority >= priority.max() * _TIE))
            if priority[user] <= 0:
                break
            good = priority[user] * len(priorities) >= sum(priorities) * _TIE
            behind = (now.budget - basket.money) * now.period < now.budget * (now.slot + 1)
            if not (last or self._go_on(good, behind, now.rng)):
                break
            basket.add(user)
            priorities.append(float(priority[user]))
        return basket.users

    def _go_on(self, good: bool, behind: bool, rng: np.random.Generator) -> bool:
        if good == behind:
            return good
        return rng.random() >= (self.eps_gain if good else self.eps_budget)

    def _weights(self, now: Situation) -> Floats:
        return np.ones(len(now.due))


class AdaptT(AdaptB):
    """Prefers tasks about to close: each weighs 1 / (1 + slots left in its window)."""

    def _weights(self, now: Situation) -> Floats:
        return 1.0 / (1 + now.tasks.last_slot[now.due] - now.slot)


class AdaptS(AdaptB):
    """Prefers tasks that few vehicles pass: each weighs 1 / (1 + entropy of its visitors)."""

    _known: tuple[SlotTasks, Floats] | None = None

    def _weights(self, now: Situation) -> Floats:
        if self._known is None or self._known[0] is not now.tasks:
            self._known = now.tasks, visitor_entropy(now.history, now.tasks)
        return 1.0 / (1 + self._known[1][now.due])


def visitor_entropy(history: History, tasks: SlotTasks) -> Floats:
    """For each task, the Shannon entropy, in nats, of which vehicle made a visit to its range."""
    vehicle = np.repeat(history.vehicle, history.tracks.shape[1])
    stays = sparse.csr_array(
        (np.ones(len(vehicle)), (vehicle, history.tracks.ravel())),
        shape=(vehicle.max(initial=0) + 1, history.grid.places),
    )
    visits = sparse.coo_array(stays @ tasks.ranges.chance)
    share = visits.data / visits.sum(axis=0)[visits.col]
    return np.bincount(visits.col, -share * np.log(share), len(tasks)).astype(np.float64)
