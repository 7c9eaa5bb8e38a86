"""Hands a situation to the Rust core."""

from mcs_hybrid import _core
from mcs_hybrid.model.predictor import Mobility
from mcs_hybrid.policies.base import Situation


def compile_present(now: Situation, mobility: Mobility) -> _core.Present:
    """The facts of this slot that planning needs."""
    return _core.Present(
        slot=now.slot,
        period=now.period,
        budget=now.budget_left,
        states=mobility.states(now.recent),
        costs=now.costs,
        asks_left=now.asks_left,
        open=now.open,
        due=now.due,
        serves=now.serves,
    )
