"""GAS, the paper's policy, and its two simpler forms: `greedy` and `gas-static`."""

import logging
from functools import cache

from mcs_hybrid import _core
from mcs_hybrid.model.predictor import Mobility, PredictorSpec
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.core_inputs import core_situation, core_tasks
from mcs_hybrid.policies.greedy_fill import GreedyFill, add_urgent_passes, drops_unlikely_stints
from mcs_hybrid.policies.stint_planning import plan_stints_by_gas


class Gas:
    """Greedy adding and substitution, planned again in every slot (Chen et al., 2019).

    Maximises `sum_i value_i * (1 - prod_(j,t) (1 - p_i(j,t)))` over sets of (vehicle, slot) pairs,
    and recruits the pairs of the present slot.
    """

    substitute = True

    def __init__(self, predictor: PredictorSpec = "markov") -> None:
        self.predictor = predictor
        self._cache: tuple[SlotTasks, Mobility, _core.Forecast] | None = None

    @drops_unlikely_stints
    def recruit(self, now: Situation) -> list[int]:
        """The vehicles that a new plan has for this slot."""
        if not (now.sparse_chances.nnz if now.stints else now.serves.any()):
            return []  # No vehicle can serve anything now, so no plan would recruit one.
        vehicles = [vehicle for slot, vehicle in self._plan(now) if slot == now.slot]
        return add_urgent_passes(now, vehicles)

    def _plan(self, now: Situation) -> list[tuple[int, int]]:
        """The (slot, vehicle) pairs that GAS chooses for the rest of the campaign."""
        if now.stints:
            return plan_stints_by_gas(now, now.stints, self.substitute)
        if self._cache is None or self._cache[0] is not now.tasks:
            # The tasks change when more are announced, and with --fair at every step.
            mobility = self._cache[1] if self._cache else Mobility(now.history, self.predictor)
            self._cache = now.tasks, mobility, _core.Forecast(mobility.chain, core_tasks(now.tasks))
        _, mobility, forecast = self._cache
        plan = forecast.plan(core_situation(now, mobility), self.substitute)
        if forecast.pooled:
            _log_pooling_once()
        return plan


@cache
def _log_pooling_once() -> None:
    logging.getLogger(__name__).info(
        "The plan is large, so GAS lets vehicles in similar states share a forecast of later slots."
    )


class Greedy(Gas):
    """GAS without substitution."""

    substitute = False


class StaticGas(Gas):
    """GAS that plans once, and again only after new tasks or a change of budget or price."""

    @drops_unlikely_stints
    def recruit(self, now: Situation) -> list[int]:
        """The vehicles that the plan has for this slot.

        A real campaign skips those that turn out to serve nothing. Their money then goes to the
        vehicles with the most gain per unit of cost.
        """
        arrivals = int((now.announced > 0).sum())
        has_new_tasks = arrivals > now.memory.get("arrivals", 0)
        if has_new_tasks:
            now.memory["arrivals"] = arrivals
        if "plan" not in now.memory or now.money_changed or has_new_tasks:
            now.memory["plan"] = self._plan(now)
        planned = [vehicle for slot, vehicle in now.memory["plan"] if slot == now.slot]
        if now.pays_idle:
            return planned
        chosen, value = GreedyFill(now), now.tasks.value[now.due]
        for vehicle in planned:
            if chosen.rates(value)[vehicle] > 0:
                chosen.add(vehicle)
        later = [vehicle for slot, vehicle in now.memory["plan"] if slot > now.slot]
        chosen.money -= int(now.costs[later].sum())
        chosen.fill(value)
        return chosen.vehicles
