"""The one dynamic loop, which simulation, replay and live campaigns all drive."""

import operator
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.sightings import Sighting, StintSighting
from mcs_hybrid.campaign.state import CampaignState, Pick, Problem
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies.base import Policy, Situation

MAX_MONEY = 10**15
"""The largest budget or cost, in whole units."""


@dataclass(frozen=True)
class Outcome:
    """How a whole campaign went.

    Attributes:
        seconds: The time taken to decide, prediction included.
        bound: Only for an optimum that its time limit cut short: the proven upper bound on value.
    """

    picks: tuple[Pick, ...]
    value: float
    seconds: float
    bound: float | None = None

    @classmethod
    def of(
        cls, picks: list[Pick], tasks: SlotTasks, seconds: float, bound: float | None = None
    ) -> "Outcome":
        """The outcome of these picks."""
        served = sorted(task for pick in picks for task in pick.tasks)
        return cls(tuple(picks), float(tasks.value[served].sum()), seconds, bound)

    @property
    def fulfilled(self) -> int:
        """How many tasks were fulfilled."""
        return sum(len(pick.tasks) for pick in self.picks)

    @property
    def spent(self) -> int:
        """The money paid out."""
        return sum(pick.cost for pick in self.picks)


def step(
    policy: Policy, terms: Problem, books: CampaignState, seen: Sighting | StintSighting
) -> list[Pick]:
    """Ask the policy about one slot, check its answer and enter it in the books."""
    left = terms.budget - books.spent
    if not books.open.any() or not (terms.costs <= left).any():
        return []
    asks_left = np.full(len(terms.costs), terms.period, dtype=np.int64)
    if terms.cap is not None:
        asks_left[:] = terms.cap
        asks_left[list(books.asked)] -= np.fromiter(books.asked.values(), np.int64)
    asks_left[list(books.barred) + seen.busy(books)] = 0
    needed = books.needed(terms.passes_wanted)
    # Copies throughout: a policy can neither alter the books nor reach later slots through a view.
    now = Situation(
        slot=seen.slot,
        period=terms.period,
        budget=terms.budget,
        budget_left=left,
        tasks=terms.tasks,
        open=books.open.copy(),
        recent=seen.recent.copy(),
        costs=terms.costs.copy(),
        asks_left=asks_left.copy(),
        history=terms.history,
        memory=books.memory,
        _seed=terms.seed,
        _needed=needed,
        _pays_idle=terms.pay_idle,
        **seen.shown(books, needed),
    )
    answer = policy.recruit(now)
    users: list[Any] = list(answer) if isinstance(answer, Iterable) else [None]
    if fault := _fault(users, terms.costs, asks_left, left):
        raise InputError(f"In slot {seen.slot}, the policy {type(policy).__name__} {fault}.")
    return seen.record(terms, books, map(operator.index, users))


def _fault(users: list[Any], costs: Ints, asks_left: Ints, left: int) -> str | None:
    if not all(isinstance(user, int | np.integer) for user in users):
        return "must return a list of users' indices"
    if not all(0 <= user < len(costs) for user in users):
        return f"named a user that isn't one of 0 to {len(costs) - 1}"
    if len(set(users)) < len(users):
        return "named a user twice"
    if any(asks_left[user] <= 0 for user in users):
        return "named a user with no asks left"
    if sum(int(costs[user]) for user in users) > left:
        return f"asked for more than the budget left, {left}"
    return None


def simulate(policy: Policy, terms: Problem, sightings: Iterable[Sighting]) -> Outcome:
    """Run a policy through recorded slots, revealing each just before its decision."""
    books = CampaignState(np.ones(len(terms.tasks), np.bool_))
    picks: list[Pick] = []
    seconds = 0.0
    for seen in sightings:
        began = time.perf_counter()
        picks += step(policy, terms, books, seen)
        seconds += time.perf_counter() - began
    return Outcome.of(picks, terms.tasks, seconds)
