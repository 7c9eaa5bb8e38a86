"""The built-in recruitment policies, and `make_policy`, which makes a policy from its name."""

import copy
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, TypeAlias

from mcs_hybrid.errors import InputError
from mcs_hybrid.model.predictor import PredictorSpec, make_predictor
from mcs_hybrid.plugins import (
    Factory,
    Named,
    base_name,
    display_name,
    given_arguments,
    load_plugin,
    make_plugin,
)
from mcs_hybrid.policies.adapt import AdaptB, AdaptS, AdaptT
from mcs_hybrid.policies.base import Policy
from mcs_hybrid.policies.gas import Gas, Greedy, StaticGas
from mcs_hybrid.policies.lookahead import Lookahead
from mcs_hybrid.policies.paced import Paced
from mcs_hybrid.policies.random import Random

PolicySpec: TypeAlias = str | Callable[..., Policy] | Policy | Named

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


def load_policy(spec: PolicySpec, parameters: Mapping[str, Any] | None = None) -> Factory:
    """The factory of a policy. It gets those of `parameters` that the policy takes."""
    if isinstance(spec, Named):
        return load_policy(spec.spec, parameters)
    if isinstance(spec, str) and base_name(spec) == OPTIMUM:
        raise InputError(
            "The optimum is a bound that needs the true future, not a policy that can be run. "
            f"The nearest to it is {DEFAULT_POLICY}."
        )
    # The optimum is listed only so that a misspelling of it is corrected.
    return load_plugin("policy", spec, POLICIES | {OPTIMUM: Lookahead}, "recruit", parameters)


def make_policy(
    spec: PolicySpec,
    *,
    predictor: PredictorSpec | None = None,
    effort: float = 1.0,
    parameters: Mapping[str, Any] | None = None,
) -> Policy:
    """A new policy for one campaign. A spec's own arguments win, and an object is left as it is.

    `predictor` applies to GAS, the lookahead and their subclasses, and `effort` to the lookahead.
    """
    _check_effort(effort)
    factory = load_policy(spec, parameters)
    if isinstance(factory.func, type) and issubclass(factory.func, Lookahead):
        factory = load_policy(factory, {"effort": effort})
        _check_effort(factory.keywords.get("effort", effort))
    policy: Policy = make_plugin("policy", spec, factory)
    if not hasattr(policy, "recruit"):
        raise InputError(f"The policy {display_name(spec)} has no method `recruit`.")
    if isinstance(policy, Gas | Lookahead):
        if factory.func is copy.deepcopy or "predictor" in given_arguments(factory):
            make_predictor(policy.predictor)
        elif predictor is not None:
            policy.predictor = predictor
    return policy


def is_built_in(spec: PolicySpec) -> bool:
    """Whether a spec is a built-in policy itself, with or without arguments."""
    if isinstance(spec, str):
        return base_name(spec) in POLICIES
    return load_policy(spec).func in POLICIES.values()


def _check_effort(effort: Any) -> None:
    if not isinstance(effort, Real) or not 0 < float(effort) <= MAX_EFFORT:
        raise InputError(f"--effort must be above 0 and at most {MAX_EFFORT}, not {effort!r}.")
