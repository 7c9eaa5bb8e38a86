"""The paper's policy, and the two that each leave a part of it out."""

import logging
from functools import cache

from mcs_hybrid import _core
from mcs_hybrid.model.predictor import Mobility, PredictorSpec
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.following import follow
from mcs_hybrid.policies.greedy_fill import GreedyFill, with_further_passes
from mcs_hybrid.policies.present import compile_present
from mcs_hybrid.policies.stint_plans import plan_by_gas


class Gas:
    """Greedy adding and substitution, planned afresh in every slot (Chen et al., 2019).

    Maximises `sum_i value_i * (1 - prod_(j,t) (1 - p_i(j,t)))` over sets of (user, slot) pairs,
    and recruits the pairs of the present slot.
    """

    substitute = True

    def __init__(self, predictor: PredictorSpec = "markov") -> None:
        self.predictor = predictor
        self._prepared: tuple[SlotTasks, Mobility, _core.Forecast] | None = None

    def recruit(self, now: Situation) -> list[int]:
        """The users whom a fresh plan recruits now."""
        if not now._chances.nnz:
            return []  # No pair of this slot has a gain, so no plan holds one.
        users = [user for slot, user in self._plan(now) if slot == now.slot]
        return with_further_passes(now, users)

    def _plan(self, now: Situation) -> list[tuple[int, int]]:
        if now._stints:
            return plan_by_gas(now, now._stints, self.substitute)
        if self._prepared is None or self._prepared[0] is not now.tasks:
            mobility = Mobility(now.history, self.predictor)
            forecast = _core.Forecast(mobility.chain, now.tasks._compiled)
            self._prepared = now.tasks, mobility, forecast
        _, mobility, forecast = self._prepared
        plan = forecast.plan(compile_present(now, mobility), self.substitute)
        if forecast.pooled:
            _note_pooling()
        return plan


@cache
def _note_pooling() -> None:
    logging.getLogger(__name__).info(
        "The plan is large, so GAS lets users in like states share a forecast of later slots."
    )


class Greedy(Gas):
    """GAS without substitution."""

    substitute = False


class StaticGas(Gas):
    """GAS without replanning: the first slot's plan is followed to the end."""

    def recruit(self, now: Situation) -> list[int]:
        """The users whom the first plan named for this slot.

        In a real campaign nobody is paid for nothing, so the money that the plan no longer needs
        goes to the best buys at hand.
        """
        named = follow(now, self._plan)
        if now._pays_idle:
            return named
        basket, value = GreedyFill(now), now.tasks.value[now.due]
        for user in named:
            if basket.rates(value)[user] > 0:
                basket.add(user)
        later = [user for slot, user in now.memory["plan"] if slot > now.slot]
        basket.money -= int(now.costs[later].sum())
        basket.fill(value)
        return basket.users
