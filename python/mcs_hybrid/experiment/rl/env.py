"""`RecruitmentEnv`: a Gymnasium environment whose episodes are the trials of an experiment."""

import os
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import Any, SupportsIndex

import gymnasium
import numpy as np
from gymnasium import spaces

from mcs_hybrid.arrays import Bools
from mcs_hybrid.campaign.simulator import Simulation
from mcs_hybrid.campaign.step import Decision
from mcs_hybrid.errors import InputError, check_integer, unknown_name
from mcs_hybrid.experiment.days_and_vehicles import format_days, make_day_data
from mcs_hybrid.experiment.draw_trials import draw_trial
from mcs_hybrid.experiment.gridded_traces import GriddedTraces
from mcs_hybrid.experiment.option_parsers import ALL_USERS
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.rl.picks import (
    Agent,
    AgentObservation,
    AgentPolicy,
    Picks,
    empty_observation,
)
from mcs_hybrid.experiment.trial import Trial
from mcs_hybrid.options import parse_days
from mcs_hybrid.policies.base import Policy, Situation

_ALL_REPEATS = 2**31
_CACHED_TRIALS = 16
_PROCESS = os.getpid()
"""The process that first made an environment, since only `make_env` imports this module."""


def check_not_forked() -> None:
    """A forked process lacks the threads of polars and of the core, and would wait for ever."""
    if os.getpid() != _PROCESS:
        raise InputError(
            "An environment can't run in a forked process. Start the process with spawn, as in "
            'AsyncVectorEnv(..., context="spawn"), or use SyncVectorEnv.'
        )


class RecruitmentEnv(gymnasium.Env[Any, Any]):
    """An action picks one vehicle, or ends the slot. `make_env` makes one.

    The last action ends the slot, and so does any action that is masked. The vehicles that were
    picked are then recruited, and the reward is the value that is credited before the next
    decision.
    """

    def __init__(self, gridded: GriddedTraces, options: ExperimentOptions) -> None:
        self._gridded, self._options = gridded, options
        self._days = {day: make_day_data(gridded, day, options) for day in options.days}
        # The size doesn't depend on the days, so an agent can be trained on some and run on others.
        borrows = options.borrow_days and options.users < ALL_USERS
        self._size = options.users if borrows else min(options.users, len(gridded.vehicles))
        self._repeats = options.repeats if "repeats" in options.given else _ALL_REPEATS
        self._trial = lru_cache(_CACHED_TRIALS)(self._draw_trial)
        for day in self._days:  # Predictors are fitted now, so that no reset has to.
            next(self._trial(day, 0).simulation().decisions(), None)
        self._simulation: Simulation | None = None
        self._decisions: Iterator[Decision] = iter(())
        self._decision: Decision | None = None
        self._picks: Picks | None = None
        self._value = 0.0
        empty, most = empty_observation(self._size), np.finfo(np.float32).max
        self.action_space = spaces.Discrete(self._size + 1)
        self.observation_space = spaces.Dict(
            vehicles=spaces.Box(0, most, empty["vehicles"].shape),
            campaign=spaces.Box(0, most, empty["campaign"].shape),
            action_mask=spaces.MultiBinary(self._size + 1),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the same episodes, but has begun none."""
        return RecruitmentEnv, (self._gridded, self._options)

    @property
    def now(self) -> Situation | None:
        """All that a policy would be shown in this slot. None once the episode has ended."""
        return self._decision.now if self._decision else None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[AgentObservation, dict[str, Any]]:
        """Begin a campaign. `options` may give its "day" and "repeat", which are else random."""
        check_not_forked()
        super().reset(seed=seed)
        day, repeat = self._choose(options or {})
        self._simulation, self._value = self._trial(day, repeat).simulation(), 0.0
        self._decisions = self._simulation.decisions()
        self._next_decision()
        observation, info = self._observe()
        return observation, info | {"day": day.isoformat(), "repeat": repeat}

    def step(
        self, action: SupportsIndex
    ) -> tuple[AgentObservation, float, bool, bool, dict[str, Any]]:
        """Pick a vehicle, or end the slot."""
        if self._simulation is None:
            raise gymnasium.error.ResetNeeded("Call reset() before step().")
        before = self._value
        if self._decision and self._picks and not self._picks.take(action):
            self._simulation.recruitments += self._decision.recruit(self._picks.vehicles, "agent")
            self._next_decision()
            self._value = self._simulation.value()
        observation, info = self._observe()
        return observation, self._value - before, self._decision is None, False, info

    def action_masks(self) -> Bools:
        """For each action, whether it is allowed. sb3-contrib's MaskablePPO calls this."""
        return self._observe()[0]["action_mask"].astype(np.bool_)

    def policy(self, act: Agent) -> Policy:
        """A policy for experiments and studies, from a function of observations to actions."""
        return AgentPolicy(act, self._size)

    def _draw_trial(self, day: date, repeat: int) -> Trial:
        return draw_trial(self._days[day], repeat, self._options)

    def _choose(self, options: dict[str, Any]) -> tuple[date, int]:
        for name in options.keys() - {"day", "repeat"}:
            raise unknown_name("option of reset", name, ("day", "repeat"))
        days = parse_days(options["day"]) if "day" in options else tuple(self._days)
        if not set(days) <= self._days.keys():
            known = format_days(tuple(self._days))
            raise InputError(f"The environment's days are {known}, not {options['day']}.")
        day = days[self.np_random.integers(len(days))]
        repeat = options.get("repeat", int(self.np_random.integers(self._repeats)))
        check_integer("repeat", repeat, 0, _ALL_REPEATS)
        return day, repeat

    def _next_decision(self) -> None:
        self._decision = next(self._decisions, None)
        self._picks = Picks(self._decision.now, self._size) if self._decision else None

    def _observe(self) -> tuple[AgentObservation, dict[str, Any]]:
        observation = self._picks.observation() if self._picks else empty_observation(self._size)
        return observation, {"action_mask": observation["action_mask"].copy(), "value": self._value}
