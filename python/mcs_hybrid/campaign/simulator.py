"""The simulator that runs a policy through a recorded campaign, for experiments and replays."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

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


def simulate(
    policy: Policy, problem: Problem, environment: Environment, slots: int | None = None
) -> Outcome:
    """Run a policy through a campaign, or through its first `slots` slots.

    Pieces join the state as they are announced, just as they are added to a live campaign.
    """
    state, known = CampaignState.initial(0), problem
    recruitments: list[Recruitment] = []
    began = time.perf_counter()
    slots = problem.period if slots is None else slots
    for slot in range(slots):
        if (count := problem.known_count(slot)) > len(state.open):
            state.extend_to(count)
            if problem.announced is not None:
                known = problem.with_first(problem.tasks.first(count))
        environment.settle(slot, state)
        known = replace(known, costs=problem.costs[: environment.fleet_size(slot)])
        recruitments += step(policy, known, state, partial(environment.observe, slot, state))
    while state.held:  # A live campaign settles its last stints in steps after its end, too.
        environment.settle(slots, state)
        slots += 1
    return Outcome.of(recruitments, problem, time.perf_counter() - began)
