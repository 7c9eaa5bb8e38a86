"""The simulator that runs a policy through a recorded campaign, for experiments and replays."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.sensing.base import Observation
from mcs_hybrid.campaign.state import CampaignState, Problem, Recruitment
from mcs_hybrid.campaign.step import Decision, begin_step
from mcs_hybrid.policies.base import Policy
from mcs_hybrid.tasks.pieces import Pieces


class Environment(Protocol):
    """What a fleet did during a campaign. It keeps no state, so any number of runs can share it."""

    @property
    def candidates(self) -> Candidates:
        """What every vehicle would have served in every slot. Only the optimum may use this."""

    def fleet_size(self, slot: int) -> int:
        """How many vehicles are known in a slot. They are the first ones of `Problem.costs`."""

    def observe(self, slot: int, state: CampaignState) -> Observation:
        """What is known at the start of a slot, of the pieces that `state` has."""

    def settle(self, slot: int, state: CampaignState) -> None:
        """Settle the held recruitments as of the start of a slot, which may be after the last."""


@dataclass(frozen=True)
class Outcome:
    """The result of a whole campaign.

    Attributes:
        value: The value of all the passes that were served.
        seconds: The time taken, prediction included.
        bound: For an optimum that reached its time limit, the proven upper bound on `value`.
    """

    recruitments: tuple[Recruitment, ...]
    value: float
    seconds: float
    bound: float | None = None

    @classmethod
    def of(
        cls,
        recruitments: list[Recruitment],
        problem: Problem,
        seconds: float,
        bound: float | None = None,
    ) -> "Outcome":
        """The outcome of these recruitments."""
        served = sorted(piece for each in recruitments for piece in each.served)
        return cls(tuple(recruitments), float(problem.tasks.value[served].sum()), seconds, bound)

    def passes(self, pieces: Pieces) -> Ints:
        """How many passes each piece got."""
        served = [piece for each in self.recruitments for piece in each.served]
        return np.bincount(np.array(served, np.int64), minlength=len(pieces))

    def tasks_fulfilled(self, pieces: Pieces) -> int:
        """How many tasks got all their passes."""
        return int((np.bincount(pieces.task, pieces.passes - self.passes(pieces)) == 0).sum())

    @property
    def fulfilled(self) -> int:
        """How many passes were served. In an experiment each task is one pass."""
        return sum(len(each.served) for each in self.recruitments)

    @property
    def spent(self) -> int:
        """The money that was paid."""
        return sum(each.spent for each in self.recruitments)


class Agenda(Protocol):
    """Which part of a whole problem a policy is shown in each slot."""

    def numbers(self, slot: int) -> Ints:
        """The indices of the pieces that it sees. It is the same array while they don't change."""

    def problem(self, slot: int, state: CampaignState) -> Problem:
        """The problem with only those pieces."""


class _Announcements:
    """The agenda of a problem with one stage, whose pieces are in the order of announcement."""

    def __init__(self, problem: Problem) -> None:
        self._whole = self._known = problem
        self._numbers = np.empty(0, np.int64)

    def numbers(self, slot: int) -> Ints:
        if (count := self._whole.known_count(slot)) > len(self._numbers):
            self._numbers = np.arange(count)
            if self._whole.announced is not None:
                self._known = self._whole.with_first(self._whole.tasks.first(count))
        return self._numbers

    def problem(self, slot: int, state: CampaignState) -> Problem:
        return self._known


class Simulation:
    """One run through a campaign, for a caller that takes each decision itself.

    Pieces join the state as they are announced, just as they are added to a live campaign.

    Attributes:
        recruitments: The caller appends the result of each decision here.
    """

    def __init__(
        self, problem: Problem, environment: Environment, agenda: Agenda | None = None
    ) -> None:
        self._problem, self._environment = problem, environment
        self._agenda = agenda or _Announcements(problem)
        self._began = time.perf_counter()
        self.recruitments: list[Recruitment] = []

    def decisions(self, slots: int | None = None) -> Iterator[Decision]:
        """Yield the decisions of the first `slots` slots, or of all, and settle the last stints."""
        problem, environment, agenda = self._problem, self._environment, self._agenda
        state, slots = CampaignState.initial(0), problem.period if slots is None else slots
        for slot in range(slots):
            state.set_pieces(agenda.numbers(slot))
            environment.settle(slot, state)
            costs = problem.costs[: environment.fleet_size(slot)]
            known = replace(agenda.problem(slot, state), costs=costs, declines=problem.declines)
            if decision := begin_step(known, state, partial(environment.observe, slot, state)):
                yield decision
        while state.held:  # A live campaign settles its last stints in steps after its end, too.
            state.set_pieces(agenda.numbers(slots))
            environment.settle(slots, state)
            slots += 1

    def value(self) -> float:
        """The value of the passes that have been credited so far."""
        numbers = (r.numbers[list(r.served)] for r in self.recruitments if r.numbers is not None)
        return float(sum(self._problem.tasks.value[each].sum() for each in numbers))

    def outcome(self) -> Outcome:
        """The result, once `decisions` has ended."""
        for each in self.recruitments:
            each.renumber(lambda numbers: numbers)
            each.numbers = None
        return Outcome.of(self.recruitments, self._problem, time.perf_counter() - self._began)


def simulate(
    policy: Policy,
    problem: Problem,
    environment: Environment,
    slots: int | None = None,
    agenda: Agenda | None = None,
) -> Outcome:
    """Run a policy through a campaign, or through its first `slots` slots."""
    simulation = Simulation(problem, environment, agenda)
    for decision in simulation.decisions(slots):
        simulation.recruitments += decision.ask(policy)
    return simulation.outcome()
