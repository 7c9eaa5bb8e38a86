"""How a live campaign and a replay run a policy: from its spec, with its memory kept as JSON."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.model.history import History
from mcs_hybrid.model.predictor import PredictorSpec
from mcs_hybrid.plugins import display_name
from mcs_hybrid.policies import PolicySpec, is_built_in, make_policy
from mcs_hybrid.policies.base import Policy, Situation


@dataclass(frozen=True)
class PolicyConfig:
    """The arguments that make a policy. `predictor` is None if the policy takes none."""

    policy: PolicySpec
    predictor: PredictorSpec | None
    effort: float


def is_list_like(answer: Any) -> bool:
    """Whether the items of a policy's answer are all that it holds, unlike a mapping's keys."""
    is_other = isinstance(answer, Mapping | str | bytes) or getattr(answer, "ndim", 1) != 1
    return isinstance(answer, Iterable) and not is_other


class StoredPolicy:
    """Runs a policy as if each step were a new process, which it may be in a live campaign.

    A user's policy is made again for each step, and its memory is converted to what JSON holds. A
    replay therefore behaves as the live campaign will. A built-in policy keeps only caches in its
    object, so that object is reused until the predictor is fitted again.
    """

    def __init__(self, config: PolicyConfig) -> None:
        self._config = config
        self._policy: Policy | None = None
        self._history: History | None = None

    @property
    def class_name(self) -> str:
        """The name of the policy's class, for error messages."""
        return type(self._policy).__name__

    def recruit(self, now: Situation) -> Iterable[int]:
        """The policy's answer."""
        config = self._config
        if (
            self._policy is None
            or not is_built_in(config.policy)
            or now.history is not self._history
        ):
            self._history = now.history
            self._policy = make_policy(
                config.policy, predictor=config.predictor, effort=config.effort
            )
        answer = self._policy.recruit(now)
        if is_list_like(answer):
            answer = list(answer)  # A generator may write to the memory as it runs.
        now.memory.update(self._as_json(now.memory))
        return answer

    def _as_json(self, value: Any) -> Any:
        """A value as it would be after writing it as JSON and reading it back."""
        value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        if isinstance(value, str | int | float | None):
            return value
        if isinstance(value, list | tuple):
            return [self._as_json(item) for item in value]
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {key: self._as_json(item) for key, item in value.items()}
        raise InputError(
            f"The policy {display_name(self._config.policy)} put {excerpt(repr(value), 60)} in "
            "`memory`, which can't be saved as JSON. Keep to numbers, text, lists, and dicts whose "
            "keys are text."
        )
