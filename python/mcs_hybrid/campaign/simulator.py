"""The simulator that runs a policy through a recorded campaign, for experiments and replays."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.sensing.base import Observation
from mcs_hybrid.campaign.state import CampaignState, Problem, Recruitment
from mcs_hybrid.campaign.step import step
from mcs_hybrid.policies.base import Policy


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


def simulate(
    policy: Policy,
    problem: Problem,
    environment: Environment,
    slots: int | None = None,
    agenda: Agenda | None = None,
) -> Outcome:
    """Run a policy through a campaign, or through its first `slots` slots.

    Pieces join the state as they are announced, just as they are added to a live campaign.
    """
    state, agenda = CampaignState.initial(0), agenda or _Announcements(problem)
    recruitments: list[Recruitment] = []
    began = time.perf_counter()
    slots = problem.period if slots is None else slots
    for slot in range(slots):
        state.set_pieces(agenda.numbers(slot))
        environment.settle(slot, state)
        known = agenda.problem(slot, state)
        known = replace(known, costs=problem.costs[: environment.fleet_size(slot)])
        recruitments += step(policy, known, state, partial(environment.observe, slot, state))
    while state.held:  # A live campaign settles its last stints in steps after its end, too.
        state.set_pieces(agenda.numbers(slots))
        environment.settle(slots, state)
        slots += 1
    for each in recruitments:
        each.renumber(lambda numbers: numbers)
        each.numbers = None
    return Outcome.of(recruitments, problem, time.perf_counter() - began)
