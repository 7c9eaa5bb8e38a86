"""One step: ask the policy whom to recruit, validate its answer and update the state.

Experiments, replays and live campaigns all call a policy through a `Decision`, and in no other way.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.fairness import with_fair_values
from mcs_hybrid.campaign.sensing.base import Observation
from mcs_hybrid.campaign.state import CampaignState, Problem, Recruitment
from mcs_hybrid.campaign.stored_policy import StoredPolicy, is_list_like
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.policies.base import Policy, Situation
from mcs_hybrid.policies.greedy_fill import worth_their_price


@dataclass(frozen=True, eq=False)
class Decision:
    """A slot in which something can be bought. `now` is what a policy is shown."""

    now: Situation
    _problem: Problem
    _state: CampaignState
    _observation: Observation
    _asks_left: Ints

    def ask(self, policy: Policy) -> list[Recruitment]:
        """Recruit the vehicles that a policy chooses."""
        answer = policy.recruit(self.now)
        name = policy.class_name if isinstance(policy, StoredPolicy) else type(policy).__name__
        return self.recruit(answer, name)

    def recruit(self, answer: Any, policy_name: str) -> list[Recruitment]:
        """Validate a policy's answer, and recruit its vehicles."""
        now, problem, state = self.now, self._problem, self._state
        answer = list(answer) if is_list_like(answer) else answer
        if fault := _find_fault(answer, problem.costs, self._asks_left, now.budget_left):
            slot = problem.first_slot + now.slot
            raise InputError(f"In slot {slot}, the policy {policy_name} {fault}.")
        state.money_changed, state.unit_ratio = False, 1.0
        vehicles = list(map(operator.index, answer))
        if problem.min_gain and vehicles:
            vehicles = worth_their_price(now, vehicles, problem.min_gain)
        return [each for vehicle in vehicles if (each := self._recruit_one(vehicle))]

    def _recruit_one(self, vehicle: int) -> Recruitment | None:
        problem, state, slot = self._problem, self._state, self._problem.first_slot + self.now.slot
        declines = problem.declines is not None and problem.declines[vehicle, slot]
        # What a declined instant would have served is credited to a copy of the state.
        credited = state.with_copy_of_passes() if declines else state
        if recruitment := self._observation.recruit(vehicle, problem, credited):
            recruitment.slot = slot
            (state.add_declined if declines else state.add)(recruitment)
        return recruitment


def step(
    policy: Policy, problem: Problem, state: CampaignState, observe: Callable[[], Observation]
) -> list[Recruitment]:
    """Recruit the vehicles that the policy chooses for one slot."""
    decision = begin_step(problem, state, observe)
    return decision.ask(policy) if decision else []


def begin_step(
    problem: Problem, state: CampaignState, observe: Callable[[], Observation]
) -> Decision | None:
    """The decision of one slot. If no task or money is left, nothing is observed: it is None."""
    budget_left = problem.budget - (state.spent - problem.spent_before)
    if not state.open.any() or not (problem.costs <= budget_left).any():
        return None
    observation = observe()
    asks_left = np.full(len(problem.costs), problem.period, dtype=np.int64)
    if problem.cap is not None:
        asks_left[:] = problem.cap
        counts = state.times_recruited
        asks_left[list(counts)] -= np.fromiter(counts.values(), np.int64)
    asks_left[[*state.barred, *observation.busy]] = 0
    tasks, passes_needed = problem.tasks, state.passes_needed(problem.passes)
    if problem.fair_district is not None:
        expected = state.passes_done() + (passes_needed - observation.wanted)
        tasks = with_fair_values(tasks, problem.fair_district, expected, observation.wanted)
    if state.ended and state.ended[0].slot < problem.first_slot:  # A new stage has begun.
        state.ended = [ask for ask in state.ended if ask.slot >= problem.first_slot]
    announced = np.zeros(len(tasks), np.int64) if problem.announced is None else problem.announced
    # The policy gets copies, so that it can neither change the state nor reach later slots through
    # the base of a NumPy view.
    now = Situation(
        slot=observation.slot,
        period=problem.period,
        budget=problem.budget,
        budget_left=budget_left,
        tasks=tasks,
        centres=problem.centres.copy(),
        announced=announced.copy(),
        expects_more=problem.expects_more,
        open=state.open.copy(),
        due=observation.due,
        wanted=observation.wanted,
        passes=problem.passes.copy(),
        passes_needed=passes_needed,
        recent=observation.recent.copy(),
        ids=problem.ids[: len(problem.costs)],
        costs=problem.costs.copy(),
        asks_left=asks_left.copy(),
        pays_idle=problem.pays_idle,
        min_gain=problem.min_gain,
        history=problem.history,
        stints=observation.stints,
        memory=state.memory,
        money_changed=state.money_changed,
        unit_ratio=state.unit_ratio,
        _seed=problem.seed,
        serves=observation.serves,
        _paths=observation.paths,
        _asks=(*state.ended, *(each.as_ask() for each in state.held)),
        _first_slot=problem.first_slot,
    )
    return Decision(now, problem, state, observation, asks_left)


def _find_fault(answer: Any, costs: Ints, asks_left: Ints, budget_left: int) -> str | None:
    """The rule that a policy's answer breaks, as the end of a sentence, or None."""
    if shape := _wrong_shape(answer):
        return f"must return a list of users' indices, {shape}"
    if not all(0 <= vehicle < len(costs) for vehicle in answer):
        return f"named a user that isn't one of 0 to {len(costs) - 1}"
    if len(set(answer)) < len(answer):
        return "named a user twice"
    if any(asks_left[vehicle] <= 0 for vehicle in answer):
        return "named a user with no asks left"
    if sum(int(costs[vehicle]) for vehicle in answer) > budget_left:
        return f"asked for more than the budget left, {budget_left}"
    return None


def _wrong_shape(answer: Any) -> str | None:
    """What an answer is, if it isn't a list of indices, and how to correct it."""
    if isinstance(answer, Mapping):
        return "not a mapping. It chooses whom to pay, and the prices are fixed in now.costs"
    if not isinstance(answer, list):
        return f"not {excerpt(repr(answer), 40)}. To recruit nobody, return []"
    for item in answer:
        if isinstance(item, bool | np.bool_):
            return "not a mask. np.flatnonzero(mask) gives the indices"
        if isinstance(item, str):
            return "not their ids. now.ids.index(id) gives an index"
        if not isinstance(item, int | np.integer):
            return f"not of items such as {excerpt(repr(item), 40)}"
    return None
