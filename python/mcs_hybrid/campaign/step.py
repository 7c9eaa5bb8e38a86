"""One step: ask the policy whom to recruit, validate its answer and update the state.

Experiments, replays and live campaigns all call a policy through `step` and in no other way.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.fairness import with_fair_values
from mcs_hybrid.campaign.sensing.base import Observation
from mcs_hybrid.campaign.state import CampaignState, Problem, Recruitment
from mcs_hybrid.campaign.stored_policy import StoredPolicy
from mcs_hybrid.errors import InputError
from mcs_hybrid.policies.base import Policy, Situation
from mcs_hybrid.policies.greedy_fill import worth_their_price


def step(
    policy: Policy, problem: Problem, state: CampaignState, observe: Callable[[], Observation]
) -> list[Recruitment]:
    """Recruit the vehicles that the policy chooses for one slot.

    `observe` gives what is known in the slot. It is not called if no task or no money is left.
    """
    budget_left = problem.budget - (state.spent - problem.spent_before)
    if not state.open.any() or not (problem.costs <= budget_left).any():
        return []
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
    announced = np.zeros(len(tasks), np.int64) if problem.announced is None else problem.announced
    # The policy gets copies, so that it can neither change the state nor reach later slots through
    # the base of a NumPy view.
    now = Situation(
        slot=observation.slot,
        period=problem.period,
        budget=problem.budget,
        budget_left=budget_left,
        tasks=tasks,
        announced=announced.copy(),
        expects_more=problem.expects_more,
        open=state.open.copy(),
        due=observation.due,
        serves=observation.serves,
        wanted=observation.wanted,
        passes=problem.passes.copy(),
        passes_needed=passes_needed,
        recent=observation.recent.copy(),
        costs=problem.costs.copy(),
        asks_left=asks_left.copy(),
        pays_idle=problem.pays_idle,
        history=problem.history,
        stints=observation.stints,
        memory=state.memory,
        money_changed=state.money_changed,
        unit_ratio=state.unit_ratio,
        _seed=problem.seed,
    )
    answer = policy.recruit(now)
    vehicles: list[Any] = list(answer) if isinstance(answer, Iterable) else [None]
    if fault := _find_fault(vehicles, problem.costs, asks_left, budget_left):
        name = policy.class_name if isinstance(policy, StoredPolicy) else type(policy).__name__
        raise InputError(
            f"In slot {problem.first_slot + observation.slot}, the policy {name} {fault}."
        )
    state.money_changed, state.unit_ratio = False, 1.0
    vehicles = list(map(operator.index, vehicles))
    if problem.min_gain != 0 and vehicles:
        vehicles = worth_their_price(now, vehicles, problem.min_gain)
    recruitments = []
    for vehicle in vehicles:
        if recruitment := observation.recruit(vehicle, problem, state):
            recruitment.slot += problem.first_slot
            state.add(recruitment)
            recruitments.append(recruitment)
    return recruitments


def _find_fault(vehicles: list[Any], costs: Ints, asks_left: Ints, budget_left: int) -> str | None:
    """The rule that a policy's answer breaks, as the end of a sentence, or None."""
    if not all(isinstance(vehicle, int | np.integer) for vehicle in vehicles):
        return "must return a list of users' indices"
    if not all(0 <= vehicle < len(costs) for vehicle in vehicles):
        return f"named a user that isn't one of 0 to {len(costs) - 1}"
    if len(set(vehicles)) < len(vehicles):
        return "named a user twice"
    if any(asks_left[vehicle] <= 0 for vehicle in vehicles):
        return "named a user with no asks left"
    if sum(int(costs[vehicle]) for vehicle in vehicles) > budget_left:
        return f"asked for more than the budget left, {budget_left}"
    return None
