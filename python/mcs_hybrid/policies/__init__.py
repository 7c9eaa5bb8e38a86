"""The built-in recruitment policies, and `make_policy`, which makes a policy from its name."""

from collections.abc import Callable
from numbers import Real
from typing import TypeAlias

from mcs_hybrid.errors import InputError
from mcs_hybrid.model.predictor import PredictorSpec
from mcs_hybrid.plugins import load_class
from mcs_hybrid.policies.adapt import AdaptB, AdaptS, AdaptT
from mcs_hybrid.policies.base import Policy
from mcs_hybrid.policies.gas import Gas, Greedy, StaticGas
from mcs_hybrid.policies.lookahead import Lookahead
from mcs_hybrid.policies.paced import Paced
from mcs_hybrid.policies.random import Random

PolicySpec: TypeAlias = str | Callable[[], Policy]

DEFAULT_POLICY = "lookahead"
OPTIMUM = "optimum"
"""The name of the hindsight optimum in results. It isn't a policy, because it needs the future."""
POLICIES: dict[str, Callable[[], Policy]] = {
    "lookahead": Lookahead,
    "gas": Gas,
    "greedy": Greedy,
    "gas-static": StaticGas,
    "paced": Paced,
    "adapt-b": AdaptB,
    "adapt-t": AdaptT,
    "adapt-s": AdaptS,
    "random": Random,
}
MAX_EFFORT = 100


def make_policy(
    spec: PolicySpec, *, predictor: PredictorSpec | None = None, effort: float = 1.0
) -> Policy:
    """A new policy for one campaign, from a built-in name, `module:Class` or a class.

    `predictor` applies to GAS and the lookahead, and `effort` only to the lookahead.
    """
    if not isinstance(effort, Real) or not 0 < float(effort) <= MAX_EFFORT:
        raise InputError(f"--effort must be above 0 and at most {MAX_EFFORT}, not {effort!r}.")
    if spec == OPTIMUM:
        raise InputError(
            "The optimum is a bound that needs the true future, not a policy that can be run. "
            f"The nearest to it is {DEFAULT_POLICY}."
        )
    if isinstance(spec, str):
        spec = POLICIES.get(spec) or load_class("policy", spec, [*POLICIES, OPTIMUM], "recruit")
    elif not callable(spec):
        raise InputError(f"Give a policy's name or its class, not {spec!r}.")
    policy = Lookahead(effort=effort) if spec is Lookahead else spec()
    if predictor is not None and isinstance(policy, Gas | Lookahead):
        policy.predictor = predictor
    return policy
