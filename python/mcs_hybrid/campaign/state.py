"""What is agreed before a campaign starts, and all that changes as it runs."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.model.history import History
from mcs_hybrid.model.tasks import SlotTasks


@dataclass(frozen=True, eq=False)
class Problem:
    """What is agreed before a campaign starts. Money is in whole units, so it adds up exactly.

    Attributes:
        tasks: The pieces of the tasks. A piece's value is that of one pass.
        costs: Each user's price, at least 1.
        cap: The most times that one user is recruited.
        pay_idle: Whether a recruit who fulfils nothing is still paid, as in the paper's
            experiments. A real campaign passes such a user over.
        passes: How many each piece wants. None is one each.
    """

    tasks: SlotTasks
    history: History
    period: int
    budget: int
    costs: Ints
    seed: tuple[int, ...]
    cap: int | None = None
    pay_idle: bool = True
    passes: Ints | None = None

    @property
    def passes_wanted(self) -> Ints:
        """How many passes each piece wants in all."""
        return np.ones(len(self.tasks), np.int64) if self.passes is None else self.passes


@dataclass(frozen=True)
class Pick:
    """One recruit, and the pieces that it earned a pass of or, for an ask, is likely to."""

    slot: int
    user: int
    cost: int
    tasks: tuple[int, ...]


@dataclass(eq=False)
class Ask:
    """A stint whose cost is held. `served` has the pieces that it has earned a pass of so far."""

    slot: int
    user: int
    cost: int
    begin: int
    end: int
    served: set[int] = field(default_factory=set)


@dataclass(eq=False)
class CampaignState:
    """Everything that changes as a campaign runs. Users and pieces are indices.

    Attributes:
        open: For each piece, whether it wants another pass.
        spent: The money paid or held.
        asked: How often each user has been recruited.
        memory: The policy's notes.
        delivered: The passes that each piece has had. A closed piece may be left out.
        held: The stints that are yet to be settled, in the order that they were asked for.
        busy_until: When each user's latest stint ends.
        barred: Users who may not be recruited.
        failed: (user, piece) pairs that aren't bought again, after a no-show or a refusal.
    """

    open: Bools
    spent: int = 0
    asked: Counter[int] = field(default_factory=Counter)
    memory: dict[str, Any] = field(default_factory=dict)
    delivered: Counter[int] = field(default_factory=Counter)
    held: list[Ask] = field(default_factory=list)
    busy_until: dict[int, int] = field(default_factory=dict)
    barred: set[int] = field(default_factory=set)
    failed: set[tuple[int, int]] = field(default_factory=set)

    def needed(self, passes: Ints) -> Ints:
        """How many more passes each piece wants, of these in all."""
        needed = passes.copy()
        needed[list(self.delivered)] -= np.fromiter(self.delivered.values(), np.int64)
        return np.where(self.open, needed, 0)

    def charge(self, user: int, cost: int) -> None:
        """Enter a recruit."""
        self.spent += cost
        self.asked[user] += 1

    def credit(self, pieces: Iterable[int], passes: Ints) -> tuple[int, ...]:
        """Enter a pass of each of these pieces that is open, and return those."""
        earned = tuple(piece for piece in pieces if self.open[piece])
        for piece in earned:
            self.delivered[piece] += 1
            self.open[piece] = self.delivered[piece] < passes[piece]
        return earned
