"""The `Policy` protocol, and the `Situation` that a policy is shown in each slot."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.model.history import History
from mcs_hybrid.model.stints.forecast import StintForecast
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.traces.paths import Paths

AskState: TypeAlias = Literal["held", "paid", "released", "declined"]


class Ask(NamedTuple):
    """An earlier recruitment, and what has become of it.

    Attributes:
        state: "held" until a stint is settled, and then "paid", or "released" if it was refunded.
            "declined" if the driver declined it or let it expire.
        cost: The money that it holds or was paid.
        passes: How many passes it has served.
    """

    slot: int
    vehicle: int
    state: AskState
    cost: int
    passes: int


class _LazyArray:
    """A field that takes a large array, or a function that makes it when it is first read.

    Unlike a property, it can be changed with `dataclasses.replace`.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, owner: object, value: Bools | Callable[[], Bools]) -> None:
        vars(owner)[self._name] = value

    def __get__(self, owner: object, _: type) -> Bools:
        if owner is None:
            raise AttributeError(self._name)  # This tells `dataclass` that there is no default.
        value = vars(owner)[self._name]
        array: Bools = value() if callable(value) else value
        vars(owner)[self._name] = array
        return array


@dataclass(frozen=True, eq=False, kw_only=True)
class Situation:
    """The present and the past of a campaign. The built-in policies see nothing more than this.

    Vehicles and tasks are indices, and money is in whole units. A street, an area or a repeated
    task appears as several tasks, one for each of its pieces.

    Attributes:
        slot: The present slot, from 0.
        period: How many slots the campaign has.
        budget: The campaign's whole budget.
        budget_left: The money that is neither paid nor held.
        tasks: Every task that has been announced, open or not. New ones are appended, so a task
            keeps its index. With --fair, the values favour the least covered districts, and
            change from slot to slot.
        centres: For each task, its latitude and longitude.
        announced: For each task, the slot in which it became known. In a long campaign, it is -1
            for a repeating task that was known from the start or from an earlier day.
        expects_more: Whether further tasks may be announced in later slots.
        open: For each task, whether it wants another pass.
        due: The open tasks that a vehicle recruited in this slot is in time for.
        serves: Vehicles by `due`: whether recruiting the vehicle now serves the task. For a stint,
            whether that is at least as likely as not, given the stints that are under way.
        passes: For each task, how many passes it wants in all.
        passes_needed: For each task, how many more passes it wants.
        wanted: `passes_needed`, less the passes expected from stints that are under way. For a task
            that wants one pass, this is the chance that it will still be open after them.
        recent: Vehicles by slots: their places in the latest 12 slots at most, this slot last.
        ids: Each vehicle's id.
        costs: What recruiting each vehicle costs.
        asks_left: How many more times each vehicle may be recruited; 0 if barred or on a stint.
        pays_idle: Whether a recruited vehicle that serves nothing is paid, as in the paper's
            experiments. Replays and live campaigns skip such a vehicle.
        min_gain: The least expected value for a unit of money. An ask that adds less is dropped.
            None leaves it to the policy.
        history: The fleet's tracks on earlier days.
        stints: Predictions of the stints of this slot and later ones. None for instants.
        memory: The policy's own notes, kept from slot to slot. A live campaign saves them as JSON
            between steps, when the policy object no longer exists.
        money_changed: Whether the operator has changed the budget or a price since the policy was
            last called or, in its first call, since the campaign was made. A plan in `memory` may
            then be out of date.
        unit_ratio: The present unit of money divided by the unit when the policy was last called.
            It is 1 unless a change of prices has changed the unit.
    """

    slot: int
    period: int
    budget: int
    budget_left: int
    tasks: SlotTasks
    centres: Floats
    announced: Ints
    expects_more: bool
    open: Bools
    due: Ints
    serves: _LazyArray = _LazyArray()
    passes: Ints
    passes_needed: Ints
    wanted: Floats
    recent: Ints
    ids: tuple[str, ...]
    costs: Ints
    asks_left: Ints
    pays_idle: bool
    min_gain: float | None
    history: History
    stints: StintForecast | None
    memory: dict[str, Any]
    money_changed: bool
    unit_ratio: float
    _seed: tuple[int, ...]
    _paths: Callable[[], Paths]
    _asks: tuple[Ask, ...]
    _first_slot: int

    @property
    def slots_left(self) -> int:
        """The slots in which money may still buy something, this one included. At least 1."""
        end = self.period if self.expects_more else int(self.tasks.last_slot[self.open].max()) + 1
        return max(1, min(end, self.period) - self.slot)

    @cached_property
    def chances(self) -> Floats:
        """Vehicles by `due`: the chance that recruiting the vehicle now serves the task."""
        return self.sparse_chances.toarray()

    @cached_property
    def sparse_chances(self) -> sparse.csr_array:
        """`chances` as a sparse matrix, which is much smaller in a large campaign."""
        if self.stints:
            return self.stints.chances
        return sparse.csr_array(self.serves).astype(np.float64)

    @cached_property
    def paths(self) -> Paths:
        """A track of recent positions for each vehicle. It is empty without a fresh fix."""
        return replace(self._paths(), users=self.ids)

    @cached_property
    def positions(self) -> Floats:
        """For each vehicle, the latitude and longitude of its latest fix. NaN if none is fresh."""
        paths, positions = self.paths, np.full((len(self.ids), 2), np.nan)
        seen = np.flatnonzero(np.diff(paths.starts))
        positions[seen] = np.column_stack([paths.lat, paths.lon])[paths.starts[seen + 1] - 1]
        return positions

    @cached_property
    def asks(self) -> list[Ask]:
        """The earlier asks, by slot and then by vehicle."""
        first = self._first_slot
        return sorted(Ask(ask.slot - first, *ask[1:]) for ask in self._asks if ask.slot >= first)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that depend only on the campaign's seed and this slot."""
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(self.slot,)))


class Policy(Protocol):
    """Decides whom to pay. It may be made again for each step, so keep state in `now.memory`."""

    def recruit(self, now: Situation) -> Iterable[int]:
        """The vehicles to recruit in this slot, each once and together within `now.budget_left`."""
