"""The adaptive baselines of To, Fan, Tran and Shahabi (PerCom 2016). They predict nothing."""

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats
from mcs_hybrid.model.history import History
from mcs_hybrid.model.ranges import Ranges
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.greedy_fill import GreedyFill, drops_unlikely_stints

# Priorities within this factor are equal: the same fractions may be summed in another order.
_TIE = 1 - 1e-12


class AdaptB:
    """Recruits in order of priority, while the priority is good or spending is behind an even pace.

    A vehicle's priority is the weighted value of the open tasks that it would serve, per unit of
    its cost. For a stint, each task counts by its chance. A priority is good if it is at least the
    mean of the recruitments so far. In AdaptB every task has the weight 1.
    """

    eps_gain = 0.2
    eps_budget = 0.2

    @drops_unlikely_stints
    def recruit(self, now: Situation) -> list[int]:
        """The vehicles of highest priority, until the rule ends the slot."""
        is_last_slot = now.slot == now.period - 1
        weights = now.tasks.value[now.due] * (1.0 if is_last_slot else self._weights(now))
        # A priority is value per unit of money, so the earlier ones follow a change of that unit.
        priorities = [each * now.unit_ratio for each in now.memory.get("priorities", [])]
        now.memory["priorities"] = priorities
        chosen = GreedyFill(now)
        while True:
            priority = chosen.rates(weights)
            vehicle = int(np.argmax(priority >= priority.max() * _TIE))
            if priority[vehicle] <= 0:
                break
            good = priority[vehicle] * len(priorities) >= sum(priorities) * _TIE
            behind = (now.budget - chosen.money) * now.period < now.budget * (now.slot + 1)
            if not (is_last_slot or self._continues(good, behind, now.rng)):
                break
            chosen.add(vehicle)
            priorities.append(float(priority[vehicle]))
        return chosen.vehicles

    def _continues(self, good: bool, behind: bool, rng: np.random.Generator) -> bool:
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

    _entropy_cache: tuple[Ranges, Floats] | None = None

    def _weights(self, now: Situation) -> Floats:
        if self._entropy_cache is None or self._entropy_cache[0] is not now.tasks.ranges:
            self._entropy_cache = now.tasks.ranges, visitor_entropy(now.history, now.tasks)
        return 1.0 / (1 + self._entropy_cache[1][now.due])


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
