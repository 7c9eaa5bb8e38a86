"""What a policy is, and everything that it is shown."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.model.history import History
from mcs_hybrid.model.slotted import Tasks


@dataclass(frozen=True, eq=False)
class Situation:
    """The present and the past of a campaign. Users and tasks are indices; money is whole units.

    Attributes:
        slot: The present slot, from 0.
        period: How many slots the campaign has.
        budget: The money that the campaign began with.
        budget_left: The money not yet spent.
        tasks: Every task, open or not.
        open: For each task, whether it is still wanted.
        due: The open tasks whose window holds this slot.
        serves: Users by `due`: whether a reading from that user now fulfils that task.
        recent: Users by slots: their places in up to 12 latest slots, the present one last.
        costs: What recruiting each user costs.
        asks_left: How many more times each user may be recruited.
        history: The fleet's tracks on earlier days.
        memory: The policy's own notes, kept from slot to slot. A stored campaign saves them as
            JSON between steps, when the policy object itself is gone.
    """

    slot: int
    period: int
    budget: int
    budget_left: int
    tasks: Tasks
    open: Bools
    due: Ints
    serves: Bools
    recent: Ints
    costs: Ints
    asks_left: Ints
    history: History
    memory: dict[str, Any]
    _seed: tuple[int, ...]

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend only on the campaign's seed and this slot."""
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self.slot,)))


class Policy(Protocol):
    """Decides whom to pay. One object is made, with no arguments, for each campaign."""

    def recruit(self, now: Situation) -> Iterable[int]:
        """The users to recruit in this slot, each once and together within `now.budget_left`."""
