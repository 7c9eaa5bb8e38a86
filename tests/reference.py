"""Slow, plain Python versions of GAS and its parts, which the Rust core is compared with."""

from itertools import combinations
from math import prod
from typing import NamedTuple

TIE = 1e-12
IMPROVEMENT = 1e-9


class Candidate(NamedTuple):
    chances: list
    cost: int = 1
    user: int = 0
    slot: int = 0


def miss(chosen, task):
    return prod(1 - candidate.chances[task] for candidate in chosen)


def value(chosen, values):
    return sum(each * (1 - miss(chosen, task)) for task, each in enumerate(values))


def gain(candidate, chosen, values):
    return sum(v * miss(chosen, task) * candidate.chances[task] for task, v in enumerate(values))


def feasible(chosen, budget, asks):
    users = [candidate.user for candidate in chosen]
    within_caps = asks is None or all(users.count(user) <= asks[user] for user in users)
    return sum(candidate.cost for candidate in chosen) <= budget and within_caps


def gas(candidates, values, budget, substitute=True, asks=None):
    """Greedy adding and substitution. Returns indices, in order of entry."""
    everyone = range(len(candidates))
    scale = max(values, default=0)

    def of(indices):
        return [candidates[index] for index in indices]

    def best_addition(chosen, per_cost):
        gains = {
            new: gain(candidates[new], of(chosen), values)
            / (candidates[new].cost if per_cost else 1)
            for new in everyone
            if new not in chosen and feasible(of([*chosen, new]), budget, asks)
        }
        best = max(gains.values(), default=0)
        return min(new for new in gains if gains[new] >= best * (1 - TIE)) if best > 0 else None

    def best_swap(chosen, dearer):
        sets = {
            (new, old): [*(index for index in chosen if index != old), new]
            for new in everyone
            for old in chosen
            if new not in chosen and (candidates[new].cost > candidates[old].cost) == dearer
        }
        increases = {
            pair: value(of(after), values) - value(of(chosen), values)
            for pair, after in sets.items()
            if feasible(of(after), budget, asks)
        }
        best = max(increases.values(), default=0)
        if best <= IMPROVEMENT * scale:
            return None
        return sets[min(pair for pair in increases if increases[pair] >= best - TIE * scale)]

    chosen = []
    while True:
        if (new := best_addition(chosen, per_cost=True)) is not None:
            chosen = [*chosen, new]
            if substitute:
                chosen = best_swap(chosen, dearer=False) or chosen
        elif substitute and (better := best_swap(chosen, dearer=True)):
            chosen = better
        else:
            break
    single = best_addition([], per_cost=False)
    if single is not None and value(of([single]), values) > value(of(chosen), values) * (
        1 + IMPROVEMENT
    ):
        return [single]
    return chosen


def exhaustive(candidates, values, budget, asks=None):
    """The highest value of any feasible set."""
    sets = (combinations(candidates, size) for size in range(len(candidates) + 1))
    return max(value(s, values) for size in sets for s in size if feasible(s, budget, asks))


def transitions(weights):
    """Rows scaled to sum to 1. A state that is never left moves to itself."""
    return [
        [w / sum(row) for w in row] if sum(row) else [float(k == state) for k in range(len(row))]
        for state, row in enumerate(weights)
    ]


def distribution(matrix, state, steps):
    """Row `state` of the matrix to the power `steps`."""
    states = range(len(matrix))
    row = [float(k == state) for k in states]
    for _ in range(steps):
        row = [sum(row[a] * matrix[a][b] for a in states) for b in states]
    return row


def undominated(serves, costs):
    """The vehicles that serve a task and that no other dominates. Of equal ones, the first."""

    def dominates(a, b):
        equal = serves[a] == serves[b] and costs[a] == costs[b]
        return serves[a] >= serves[b] and costs[a] <= costs[b] and (a < b or not equal)

    users = range(len(serves))
    return [b for b in users if serves[b] and not any(dominates(a, b) for a in users if a != b)]
