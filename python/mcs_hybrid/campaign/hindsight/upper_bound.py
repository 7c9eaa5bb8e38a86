"""A proven upper bound on the optimum, for a problem that is too large for the solver."""

import numpy as np

from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.state import Problem

_ITERATIONS = 200
"""The number of subgradient steps."""
_FIRST_STEP = 0.2
"""The first step size, as a fraction of a pass's value."""
_DECAY = 0.98
"""The step size is multiplied by this after each step."""


def upper_bound(problem: Problem, candidates: Candidates) -> float:
    """Bound the value of any affordable set of candidates, by Lagrangian relaxation.

    Each piece gets a price from 0 to the value of one pass. Any set is then worth at most the value
    less the price of all the wanted passes, plus the prices of all that its candidates serve. A
    fractional knapsack bounds the second term. Subgradient steps on the prices lower the sum. The
    cap and overlapping stints are ignored, which can only raise the bound.
    """
    value, serves, costs = problem.tasks.value, candidates.serves, problem.costs[candidates.vehicle]
    price, bound = np.zeros(len(value)), np.inf
    for iteration in range(_ITERATIONS):
        revenue = serves @ price
        order = np.argsort(-revenue / costs, kind="stable")
        spent_before = np.cumsum(costs[order], dtype=np.float64) - costs[order]
        taken = np.empty(len(costs))
        taken[order] = ((problem.budget - spent_before) / costs[order]).clip(0, 1)
        bound = min(bound, float((value - price) @ problem.passes + revenue @ taken))
        shortfall = (1 - taken @ serves / problem.passes).clip(min=-1)
        price = (price + _FIRST_STEP * _DECAY**iteration * value * shortfall).clip(0, value)
    return bound
