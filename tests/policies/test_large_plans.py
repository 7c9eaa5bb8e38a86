"""What GAS and the lookahead do past their limits, tried on small campaigns with low limits."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from mcs_hybrid import _core, synthetic_city
from mcs_hybrid.campaign.simulator import simulate
from mcs_hybrid.experiment import grid_trial
from mcs_hybrid.experiment.days_and_vehicles import make_day_data, prepare_traces
from mcs_hybrid.experiment.draw_trials import draw_trial
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.predictor import Mobility, fitted_moves
from mcs_hybrid.policies import make_policy
from mcs_hybrid.policies.core_inputs import core_situation, core_tasks
from tests.row_campaign import row_campaigns


class KeepsSituation:
    def recruit(self, now):
        self.now = now
        return []


def first_slot(problem, environment):
    simulate(policy := KeepsSituation(), problem, environment, slots=1)
    return getattr(policy, "now", None)


def plan(now, limit=None):
    mobility = Mobility(now.history, "markov")
    forecast = _core.Forecast(mobility.chain, core_tasks(now.tasks), limit)
    return forecast.plan(core_situation(now, mobility), True), forecast.pooled


@functools.cache
def campaign():
    sizes = {"users": 200, "tasks": 600, "budget": 60, "period": 20, "radius": 2}
    asked = ExperimentOptions.parse(days="2024-01-04", history=3, **sizes)
    fleet, settings = prepare_traces(synthetic_city(vehicles=400, days=4), asked)
    return draw_trial(make_day_data(fleet, settings.days[0], settings), 0, settings)


def expected_value(now, pairs):
    moves = fitted_moves(now.history, "markov").toarray()
    moves += np.diag(moves.sum(axis=1) == 0)
    moves /= moves.sum(axis=1, keepdims=True)
    miss = np.ones(len(now.tasks))
    for slot, user in pairs:
        where = np.eye(len(moves))[now.recent[user, -1]]
        for _ in range(slot):
            where = where @ moves
        due = now.tasks.due(slot)
        miss[due] *= 1 - (where @ now.tasks.ranges.chance)[due]
    return (1 - miss).sum()


@given(row_campaigns(users=5, slots=5, tasks=12))
def test_forecasts_made_forwards_give_the_same_plan(case):
    # So few states are never pooled, so the limit only changes the direction.
    if now := first_slot(*case.build()):
        assert plan(now, limit=0) == plan(now)


def test_a_pooled_plan_is_worth_nearly_as_much():
    now = first_slot(campaign().problem, campaign().environment)
    (exact, was_pooled), (pooled, is_pooled) = plan(now), plan(now, limit=0)
    assert (was_pooled, is_pooled) == (False, True)
    assert len(set(pooled)) == now.budget
    assert expected_value(now, pooled) == pytest.approx(expected_value(now, exact), rel=0.1)


@pytest.mark.parametrize("priced", [False, True])
def test_scenarios_that_are_truncated_fulfil_nearly_as_much(monkeypatch, priced):
    problem = campaign().problem
    if priced:
        problem = replace(problem, costs=np.arange(200) % 3 + 1, cap=1)

    def run():
        return simulate(make_policy("lookahead", effort=0.25), problem, campaign().environment)

    whole = run()
    monkeypatch.setattr(_core, "lookahead", functools.partial(_core.lookahead, limit=0))
    cut = run()
    assert cut.recruitments != whole.recruitments
    assert cut.fulfilled >= 0.98 * whole.fulfilled


def test_ranges_that_are_not_cached_give_the_same_recruitments(monkeypatch):
    problem, cached = campaign().problem, campaign().environment
    monkeypatch.setattr(grid_trial, "_MAX_CACHED_BYTES", 0)
    uncached = grid_trial.GridEnvironment(problem, campaign().day.cells, campaign().day.timeline)
    assert cached._cache and not uncached._cache
    first, second = (simulate(make_policy("adapt-t"), problem, each) for each in (cached, uncached))
    assert first.recruitments == second.recruitments != ()
    assert (cached.candidates.serves != uncached.candidates.serves).nnz == 0
