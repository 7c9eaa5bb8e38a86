"""The Lagrangian bound, compared with a search of all the sets of candidates."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.hindsight.upper_bound import upper_bound


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_a_little_above_the_best_set(seed):
    rng = np.random.default_rng(seed)
    serves = (rng.random((10, 40)) < 0.2).astype(float)
    value, passes, costs = rng.random(40), rng.integers(1, 3, 40), rng.integers(1, 4, 10)
    sets = np.array(list(product((0, 1), repeat=10)))
    best = (np.minimum(sets[sets @ costs <= 6] @ serves, passes) @ value).max()
    tasks = SimpleNamespace(value=value)
    problem = SimpleNamespace(tasks=tasks, passes=passes, costs=costs, budget=6)
    candidates = Candidates(np.zeros(10, np.int64), np.arange(10), sparse.csr_array(serves))
    assert best - 1e-9 <= upper_bound(problem, candidates) <= 1.2 * best
