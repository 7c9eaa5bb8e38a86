"""The Gymnasium environment."""

import os
import pickle

import numpy as np
import polars as pl
import pytest

from mcs_hybrid import InputError, make_env, run_experiment
from tests.studies import city

checker = pytest.importorskip("gymnasium.utils.env_checker")

SMALL = {"days": "2024-01-03..2024-01-04", "history": 2, "tasks": 40, "budget": 6, "period": 8}
KINDS = {
    "the paper's": {},
    "priced instants": {"values": "1..5", "costs": "1..3", "lead": 0, "accept_rate": 0.7},
    "stints": {"stint": "5m", "places": "driven", "radius_m": 300, "values": "1..3"},
}


def picky(observation):
    rates = observation["vehicles"][:, 0]
    return rates.argmax() if rates.max() >= 0.8 else len(rates)


def episode(env, act, **reset):
    observation, _ = env.reset(**reset)
    rewards, done = [], False
    while not done:
        observation, reward, done, _, info = env.step(act(observation))
        assert observation in env.observation_space
        rewards.append(reward)
    assert sum(rewards) == pytest.approx(info["value"])
    return sum(rewards)


@pytest.mark.filterwarnings("error", "ignore:.*not having a spec")
@pytest.mark.parametrize("kind", KINDS)
def test_it_passes_gymnasiums_checker(kind):
    checker.check_env(make_env(city(), users=10, **SMALL, **KINDS[kind]))


@pytest.mark.parametrize("kind", KINDS)
def test_rewards_add_up_to_the_value_that_an_experiment_gives_the_same_agent(kind):
    settings = {"users": 10, "repeats": 2, **SMALL, **KINDS[kind]}
    env = make_env(city(), **settings)
    results = run_experiment(city(), policies={"agent": env.policy(picky)}, **settings).results
    for run in results.rows(named=True):
        earned = episode(env, picky, options={"day": run["day"], "repeat": run["repeat"]})
        assert earned == pytest.approx(run.get("value", run["fulfilled"]))
    assert results["fulfilled"].min() > 0


def test_the_mask_allows_only_affordable_vehicles_that_add_something():
    env = make_env(city(), users=10, **SMALL | {"budget": 2, "radius": 8, "arrivals": "together"})
    observation, info = env.reset(seed=0)
    assert np.array_equal(env.action_masks(), [*env.now.serves.any(axis=1), True])
    assert np.array_equal(info["action_mask"], observation["action_mask"])
    first = picky(observation)
    observation, reward, *_ = env.step(first)
    assert (reward, env.now.slot, observation["action_mask"][first]) == (0, 0, 0)
    observation, *_ = env.step(picky(observation))
    assert np.flatnonzero(observation["action_mask"]).tolist() == [10]
    _, reward, done, *_ = env.step(0)  # A masked action ends the slot.
    assert reward > 0 and done and env.now is None


def test_each_episode_has_new_tasks_unless_repeats_is_given():
    def draws(**settings):
        env = make_env(city(), users=10, **SMALL, **settings)
        return {env.reset(seed=seed)[1]["repeat"] for seed in range(12)}

    assert len(draws()) == 12
    assert draws(repeats=2) == {0, 1}


def test_a_campaign_without_money_ends_at_its_first_action():
    assert episode(make_env(city(), users=10, **SMALL | {"budget": 0}), picky) == 0


def test_a_bad_action_or_day_is_refused():
    env = make_env(city(), users=10, **SMALL)
    env.reset(seed=0)
    for action in (11, -1, 1.5, [1, 2]):
        with pytest.raises(InputError, match="from 0 to 10"):
            env.step(action)
    with pytest.raises(InputError, match=r"days are 2024-01-03\.\.2024-01-04"):
        env.reset(options={"day": "2024-01-05"})


def test_environments_of_different_days_have_the_same_spaces():
    fixes = city().fixes
    is_late = (pl.col("time").dt.day() < 4) & pl.col("user").is_in(city().users[:3])
    first, second = (
        make_env(fixes.filter(~is_late), tz="UTC", users="all", **SMALL | {"days": day})
        for day in ("2024-01-03", "2024-01-04")
    )
    assert first.observation_space == second.observation_space
    assert first.action_space.n == second.action_space.n == len(city().users) + 1


def test_a_pickled_environment_has_the_same_episodes():
    env = make_env(city(), users=10, **SMALL, **KINDS["stints"])
    earned = episode(env, picky, seed=1)
    assert episode(pickle.loads(pickle.dumps(env)), picky, seed=1) == earned > 0


def test_a_forked_process_gets_an_error_where_it_would_wait_for_ever(monkeypatch):
    env = make_env(city(), users=10, **SMALL)
    monkeypatch.setattr("mcs_hybrid.experiment.rl.env._PROCESS", os.getpid() + 1)
    for call in (env.reset, lambda: make_env(city())):
        with pytest.raises(InputError, match='context="spawn"'):
            call()
