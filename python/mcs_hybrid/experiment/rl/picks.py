"""How an agent decides a slot: it picks one vehicle at a time, and then ends the slot."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mcs_hybrid.errors import InputError
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.greedy_fill import GreedyFill

VEHICLE_FEATURES = ("rate", "last_chance_rate", "cost", "north", "east")
CAMPAIGN_FEATURES = ("slots_left", "budget_left", "due", "later")
AgentObservation: TypeAlias = dict[str, NDArray[Any]]
Agent: TypeAlias = Callable[[AgentObservation], SupportsIndex]


def empty_observation(vehicles: int) -> AgentObservation:
    """What an agent sees when nothing can be bought. It can only end the slot."""
    return {
        "vehicles": np.zeros((vehicles, len(VEHICLE_FEATURES)), np.float32),
        "campaign": np.zeros(len(CAMPAIGN_FEATURES), np.float32),
        "action_mask": (np.arange(vehicles + 1) == vehicles).astype(np.int8),
    }


class Picks:
    """The vehicles picked so far in one slot. Observations have `size` rows, or more if needed."""

    def __init__(self, now: Situation, size: int) -> None:
        self._now, self._size, self._fill = now, max(size, len(now.costs)), GreedyFill(now)
        self._value = now.tasks.value[now.due]
        self._rates = self._fill.rates(self._value)
        grid, place = now.history.grid, now.recent[:, -1]
        centre = (np.column_stack(np.divmod(place, grid.cols)) + 0.5) / [grid.rows, grid.cols]
        self._position = centre * (place != grid.outside)[:, None]

    @property
    def vehicles(self) -> list[int]:
        """In the order in which they were picked."""
        return self._fill.vehicles

    def take(self, action: SupportsIndex) -> bool:
        """Pick a vehicle. The result is false if the action is masked or ends the slot."""
        try:
            vehicle = operator.index(action)
        except TypeError:
            vehicle = -1
        if not 0 <= vehicle <= self._size:
            raise InputError(f"An action is a whole number from 0 to {self._size}, not {action!r}.")
        if vehicle >= len(self._rates) or self._rates[vehicle] <= 0:
            return False
        self._fill.add(vehicle)
        self._rates = self._fill.rates(self._value)
        return True

    def observation(self) -> AgentObservation:
        """What the agent sees before its next action."""
        now, result, known = self._now, empty_observation(self._size), len(self._rates)
        tasks = now.tasks
        last_chance = self._fill.rates(self._value * (tasks.last_slot[now.due] <= now.slot))
        features = self._rates, last_chance, now.costs, self._position
        result["vehicles"][:known] = np.column_stack(features)
        result["action_mask"][:known] = self._rates > 0
        wanted = tasks.value * now.wanted * now.open
        result["campaign"][:] = (
            1 - now.slot / now.period,
            self._fill.money / max(now.budget, 1),
            wanted[now.due].sum(),
            wanted[tasks.first_slot > now.slot].sum(),
        )
        return result


@dataclass(frozen=True)
class AgentPolicy:
    """A policy that lets an agent pick, exactly as it would in the environment."""

    act: Agent
    size: int

    def recruit(self, now: Situation) -> list[int]:
        """The vehicles that the agent picks before it ends the slot."""
        picks = Picks(now, self.size)
        while picks.take(self.act(picks.observation())):
            pass
        return picks.vehicles
