"""What a policy is, and everything that it is shown."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.model.history import History
from mcs_hybrid.model.stints.forecast import StintForecast
from mcs_hybrid.model.tasks import SlotTasks


@dataclass(frozen=True, eq=False)
class StintFacts:
    """What the built-in policies know of stints.

    Attributes:
        chances: Users by the due tasks.
        pending: A task for each chance that a stint under way has, and `pending_chance` those.
    """

    chances: sparse.csr_array
    prospect: StintForecast
    pending: Ints
    pending_chance: Floats


@dataclass(frozen=True, eq=False)
class Situation:
    """The present and the past of a campaign. Users and tasks are indices; money is whole units.

    Attributes:
        slot: The present slot, from 0.
        period: How many slots the campaign has.
        budget: The money that the campaign began with.
        budget_left: The money not yet spent.
        tasks: Every task, open or not. A street, an area or a repeated task appears as its pieces.
        open: For each task, whether it is still wanted.
        due: The open tasks whose window holds this slot, or meets the stint asked for in it.
        serves: Users by `due`: whether a reading from that user now fulfils that task. For a
            stint, whether that is at least as likely as not, once stints under way are counted.
        wanted: For each task, the passes that it still needs, less those expected of stints under
            way. With one pass, that is the chance that it will still be open.
        recent: Users by slots: their places in up to 12 latest slots, the present one last.
        costs: What recruiting each user costs.
        asks_left: How many more times each user may be recruited; 0 if barred or on a stint.
        history: The fleet's tracks on earlier days.
        memory: The policy's own notes, kept from slot to slot. A stored campaign saves them as
            JSON between steps, when the policy object itself is gone.
    """

    slot: int
    period: int
    budget: int
    budget_left: int
    tasks: SlotTasks
    open: Bools
    due: Ints
    serves: Bools
    wanted: Floats
    recent: Ints
    costs: Ints
    asks_left: Ints
    history: History
    memory: dict[str, Any]
    _seed: tuple[int, ...]
    _needed: Ints
    _pays_idle: bool
    _stints: StintFacts | None = None

    @cached_property
    def chances(self) -> Floats:
        """Users by `due`: the chance that recruiting that user now serves that task."""
        return self._chances.toarray()

    @cached_property
    def _chances(self) -> sparse.csr_array:
        if self._stints:
            return self._stints.chances
        return sparse.csr_array(self.serves).astype(np.float64)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend only on the campaign's seed and this slot."""
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self.slot,)))


class Policy(Protocol):
    """Decides whom to pay. One object is made, with no arguments, for each campaign."""

    def recruit(self, now: Situation) -> Iterable[int]:
        """The users to recruit in this slot, each once and together within `now.budget_left`."""
