"""The data of a running campaign: the fixed `Problem`, and the `CampaignState` that changes."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints, find_in
from mcs_hybrid.campaign.pay_rules import DECLINED, SERVED_NOTHING
from mcs_hybrid.campaign.reliability import AskResult, Result
from mcs_hybrid.model.history import History
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.base import Ask, AskState


@dataclass(frozen=True, eq=False)
class Problem:
    """The inputs of a campaign that no step changes. Money is in whole units, so sums are exact.

    Attributes:
        tasks: The pieces of the tasks. A piece's value is the value of one pass.
        passes: How many passes each piece wants in all.
        period: The number of slots.
        costs: Each vehicle's price, at least 1.
        ids: Each vehicle's id.
        centres: Each piece's latitude and longitude.
        cap: The most times that one vehicle may be recruited.
        pays_idle: Whether a vehicle that serves nothing is still paid, as in the paper's
            experiments. A real campaign skips such a vehicle.
        fair_district: With --fair, each piece's district, from 0. Otherwise None.
        announced: For each piece, the first slot in which it is known. The pieces must be in this
            order, so that the known ones are always the first. None if all are known from slot 0.
        expects_more: Whether policies are told that further tasks may be announced.
        min_gain: The least expected value for a unit of money that any recruitment must add. None
            leaves it to the policy, and 0 is no minimum.
        declines: In an experiment, vehicles by slots: whether the driver would decline an ask.
        limits: For the optimum of a budget that is renewed: a first slot, an end, and the most
            that may be spent in between.
        first_slot: If this is one stage of a campaign, the campaign's number for its slot 0.
            `spent_before` is the part of the state's `spent` that earlier stages took.
    """

    tasks: SlotTasks
    passes: Ints
    history: History
    period: int
    budget: int
    costs: Ints
    seed: tuple[int, ...]
    ids: tuple[str, ...]
    centres: Floats
    cap: int | None = None
    pays_idle: bool = True
    fair_district: Ints | None = None
    announced: Ints | None = None
    expects_more: bool = False
    limits: tuple[tuple[int, int, int], ...] = ()
    first_slot: int = 0
    spent_before: int = 0
    min_gain: float | None = 0.0
    declines: Bools | None = None

    def known_count(self, slot: int) -> int:
        """How many pieces have been announced by a slot."""
        if self.announced is None:
            return len(self.tasks)
        return int(self.announced.searchsorted(slot, "right"))

    def with_first(self, tasks: SlotTasks) -> "Problem":
        """The problem with only `tasks`, which are its first pieces."""

        def first(array: Ints | None) -> Ints | None:
            return None if array is None else array[: len(tasks)].copy()

        return replace(
            self,
            tasks=tasks,
            passes=self.passes[: len(tasks)].copy(),
            centres=self.centres[: len(tasks)].copy(),
            fair_district=first(self.fair_district),
            announced=first(self.announced),
        )


@dataclass
class Recruitment:
    """One vehicle recruited in one slot, for an instant or a stint. Pieces are indices.

    Attributes:
        served: The pieces that it has earned a pass of so far, in ascending order.
        expected: The pieces that it was likely to serve when it was made, in ascending order.
        state: A stint's cost is "held" until the stint is settled, and then "paid" or "released".
        begin: When a stint starts, in microseconds since 1970. `end` is when it stops.
        position: For a stint, the vehicle's latitude and longitude when it was asked.
        reason: Why it was released, if it was.
        unmeasured: The open pieces that a held stint has passed with no valid measurement so far,
            and for each whether one may still come. Settling works this out again in every step.
        numbers: `CampaignState.numbers` of the state that its pieces' indices refer to.
    """

    slot: int
    vehicle: int
    cost: int
    served: tuple[int, ...] = ()
    expected: tuple[int, ...] = ()
    state: Literal["held", "paid", "released"] = "paid"
    begin: int = 0
    end: int = 0
    position: tuple[float, float] = field(default=(math.nan, math.nan), compare=False)
    reason: str | None = None
    unmeasured: dict[int, bool] = field(default_factory=dict, compare=False, repr=False)
    numbers: Ints | None = field(default=None, compare=False, repr=False)

    def renumber(self, index: Callable[[Ints], Ints]) -> None:
        """Change each piece's index to what `index` gives for its number, or drop it at -1."""
        assert self.numbers is not None
        old = (self.numbers[list(pieces)] for pieces in (self.served, self.expected))
        new = (np.sort(index(numbers)) for numbers in old)
        self.served, self.expected = (tuple(each[each >= 0].tolist()) for each in new)

    @property
    def spent(self) -> int:
        """The money that it takes from the budget."""
        return 0 if self.state == "released" else self.cost

    def as_ask(self) -> Ask:
        """What a policy is told of it."""
        state: AskState = "declined" if self.reason == DECLINED else self.state
        return Ask(self.slot, self.vehicle, state, self.spent, len(self.served))


@dataclass(eq=False)
class CampaignState:
    """Everything that changes as a campaign runs. Vehicles and pieces are indices.

    Attributes:
        open: For each piece that has been announced, whether it wants another pass.
        numbers: In a simulation, each of those pieces' index in the whole campaign.
        spent: The money that is paid or held. `spent_in` splits it by the recruitments' slots.
        times_recruited: For each vehicle, how often it has been recruited.
        passes_served: For each piece, the passes that it has had.
        held: The recruitments that are not settled yet, in the order in which they were made.
        ended: The other recruitments, as a policy is told of them.
        busy_until: For each vehicle, when its latest stint ends.
        barred: The vehicles that may not be recruited.
        excluded: The (vehicle, piece) pairs that are not bought again, because the vehicle declined
            or was reported as a no-show.
        records: For each vehicle, the outcomes of its stints, which give its reliability.
        memory: The policy's notes. `money_changed` and `unit_ratio` are as in `Situation`.
    """

    open: Bools
    numbers: Ints | None = None
    spent: int = 0
    spent_in: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    times_recruited: Counter[int] = field(default_factory=Counter)
    passes_served: Counter[int] = field(default_factory=Counter)
    held: list[Recruitment] = field(default_factory=list)
    ended: list[Ask] = field(default_factory=list)
    busy_until: dict[int, int] = field(default_factory=dict)
    barred: set[int] = field(default_factory=set)
    excluded: set[tuple[int, int]] = field(default_factory=set)
    records: dict[int, list[AskResult]] = field(default_factory=dict)
    memory: dict[str, Any] = field(default_factory=dict)
    money_changed: bool = False
    unit_ratio: float = 1.0
    _progress: dict[int, tuple[int, bool]] = field(default_factory=dict, init=False, repr=False)
    """By number, the passes of each piece that was ever served, and whether it was left open."""

    @classmethod
    def initial(cls, pieces: int) -> "CampaignState":
        """The state before the first step of a campaign with this many pieces."""
        return cls(np.ones(pieces, np.bool_))

    def set_pieces(self, numbers: Ints) -> None:
        """Change to the pieces with these numbers. Those that it has had keep their progress."""
        if numbers is self.numbers:
            return
        if self.numbers is not None:
            for piece, count in self.passes_served.items():
                self._progress[int(self.numbers[piece])] = count, bool(self.open[piece])
        index = partial(find_in, numbers)
        self.open, self.numbers = np.ones(len(numbers), np.bool_), numbers
        self.passes_served = Counter()
        pieces = index(np.fromiter(self._progress, np.int64)).tolist()
        for piece, progress in zip(pieces, self._progress.values(), strict=True):
            if piece >= 0:
                self.passes_served[piece], self.open[piece] = progress
        for stint in self.held:
            stint.renumber(index)
            stint.numbers, stint.unmeasured = numbers, {}

    def with_copy_of_passes(self) -> "CampaignState":
        """A state that can be credited without changing this one."""
        return replace(self, open=self.open.copy(), passes_served=self.passes_served.copy())

    def passes_done(self) -> Ints:
        """`passes_served` as an array."""
        done = np.zeros(len(self.open), np.int64)
        done[list(self.passes_served)] = np.fromiter(self.passes_served.values(), np.int64)
        return done

    def passes_needed(self, passes: Ints) -> Ints:
        """How many more passes each piece wants, given how many it wants in all."""
        return np.where(self.open, passes - self.passes_done(), 0)

    def excluded_among(self, pieces: Ints) -> tuple[Ints, Ints]:
        """The excluded pairs as vehicles and positions in `pieces`, which must be ascending."""
        if not self.excluded:
            return pieces[:0], pieces[:0]
        vehicle, piece = np.array(sorted(self.excluded), np.int64).reshape(-1, 2).T
        is_listed = np.isin(piece, pieces)
        return vehicle[is_listed], pieces.searchsorted(piece[is_listed])

    def add(self, recruitment: Recruitment) -> None:
        """Take a new recruitment's cost from the budget, and count the recruitment."""
        recruitment.numbers = self.numbers
        self.spent += recruitment.spent
        self.spent_in[recruitment.slot] += recruitment.spent
        self.times_recruited[recruitment.vehicle] += 1
        if recruitment.state == "held":
            self.held.append(recruitment)
            self.busy_until[recruitment.vehicle] = recruitment.end
        else:
            self.ended.append(recruitment.as_ask())

    def add_declined(self, ask: Recruitment) -> None:
        """Count an ask that the driver has declined. It costs nothing."""
        if ask.state == "held":
            record = self.records.setdefault(ask.vehicle, [])
            record.append(AskResult(ask.end, "failed", *ask.position))
            self.busy_until[ask.vehicle] = ask.end
        ask.state, ask.reason, ask.served = "released", DECLINED, ()
        self.add(ask)

    def close(self, stint: Recruitment, reason_to_release: str | None) -> None:
        """Pay a stint that is no longer held or, if there is a reason, release its cost."""
        stint.state, stint.reason = "released" if reason_to_release else "paid", reason_to_release
        self.spent -= stint.cost - stint.spent
        self.spent_in[stint.slot] -= stint.cost - stint.spent
        is_driven = reason_to_release in {None, SERVED_NOTHING}
        result: Result = "served" if stint.served else "empty" if is_driven else "failed"
        record = self.records.setdefault(stint.vehicle, [])
        record.append(AskResult(stint.end, result, *stint.position))
        self.ended.append(stint.as_ask())

    def credit(self, pieces: Iterable[int], passes: Ints) -> tuple[int, ...]:
        """Count one pass for each of `pieces` that is still open, and return those pieces."""
        earned = tuple(piece for piece in pieces if self.open[piece])
        for piece in earned:
            self.passes_served[piece] += 1
            self.open[piece] = self.passes_served[piece] < passes[piece]
        return earned
