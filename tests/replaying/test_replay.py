from collections import Counter
from decimal import Decimal

import polars as pl
import pytest

from mcs_hybrid import InputError, read_traces, replay, write_report
from mcs_hybrid.geo import distance_m
from mcs_hybrid.policies import POLICIES
from tests import sample_campaigns as samples
from tests.sample_campaigns import START, at, city, city_costs, city_tasks, fixes, parked, tasks

PAID = ["recruit", "slot", "time", "user", "cost", "lat", "lon", "tasks"]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_live_campaign_recruits_exactly_as_its_replay(tmp_path, policy):
    settings = {"policy": policy, "cap": 2, "seed": 3, "budget": 25 if policy == "random" else 1.75}
    result = replay(city(), tasks=city_tasks(), costs=city_costs(), **settings)
    earlier = read_traces(city().fixes.filter(pl.col("time") < START), tz="UTC")
    live = samples.city_campaign(tmp_path / "c.db", history=earlier, **settings)
    samples.step_city(live)
    assert len(live.ledger()) >= 2
    assert live.ledger()[PAID].rows() == result.recruits.filter(policy=policy)[PAID].rows()


def test_results_can_be_recounted_from_the_raw_fixes():
    costs, listed = city_costs(), {row["id"]: row for row in city_tasks().to_dicts()}
    result = replay(city(), tasks=city_tasks(), costs=costs, budget=[2, "0.55", 0], cap=1)
    assert result.results["budget"].to_list() == [0, 0, *[Decimal("0.55")] * 2, 2, 2]
    for budget, policy, value, fulfilled, _, spent, _ in result.results.rows():
        recruits = result.recruits.filter(budget=budget, policy=policy)
        served = set()
        for user, time in recruits["user", "time"].rows():
            _, seen, lat, lon = city().fixes.filter(pl.col("time") <= time, user=user).row(-1)
            assert (time - seen).total_seconds() < 300
            served |= {
                name
                for name, task in listed.items()
                if task["start"] <= time <= task["end"]
                and distance_m(lat, lon, task["lat"], task["lon"]) <= task["radius_m"]
            }
        assert (fulfilled, value) == (len(served), sum(listed[name]["value"] for name in served))
        assert spent == sum(costs.get(user, 1) for user in recruits["user"]) <= budget
        assert set(Counter(recruits["user"]).values()) <= {1}
        done = result.outcomes.filter(budget=budget, policy=policy, status="fulfilled")
        assert set(done["task"]) == served
    lookahead, best = result.results["value"][-2:]
    assert 0.8 * best <= lookahead <= best


def test_each_miss_has_its_reason():
    wanted = tasks(
        ("done", 0, 50, 0, 0, 9),
        ("passed over", 200, 50, 0, 0, 1),
        ("no step", 0, 50, 1, 4, 1),
        ("nobody in range", 400, 50, 0, 10, 1),
        ("cap reached", 0, 50, 5, 5, 1),
        ("budget spent", 200, 50, 5, 5, 1),
    )
    traces = pl.concat([parked(700), parked(0, 200, days_ago=0)])
    outcomes = replay(traces, tasks=wanted, budget=1, cap=1, tz="UTC").outcomes
    done, *missed = outcomes.filter(policy="lookahead").to_dicts()
    assert (done["user"], done["time"], done["reason"]) == ("van0", at(0), None)
    assert [row["reason"] for row in missed] == [row["task"] for row in missed]
    assert [row["nearest_m"] for row in missed] == [0, None, 200, 0, 0]


def test_the_history_may_be_given_separately():
    wanted, today = tasks(("well", 0, 50, 0, 30, 1)), fixes(("ann", 0, 0), ("bob", 0, 9))
    chances = [
        replay(today, tasks=wanted, budget=1, history=history, tz="UTC").tasks["chance"].item()
        for history in (None, parked(0), parked(900))
    ]
    assert chances == [None, pytest.approx(1, abs=0.05), pytest.approx(0, abs=0.05)]


def test_a_replay_is_saved_from_python(tmp_path):
    wanted, traces = tasks(("well", 0, 50, 0, 30, 1)), parked(0, days_ago=0)
    page = write_report(replay(traces, tasks=wanted, budget=1, tz="UTC"), out=tmp_path)
    assert "well" in page.read_text(encoding="utf-8")
    assert pl.read_csv(tmp_path / "results.csv")["fulfilled"].to_list() == [1, 1]


def test_traces_that_miss_the_campaign_are_refused():
    with pytest.raises(InputError, match=r"no fix in the campaign's hours.*run from 2024-01-03"):
        replay(parked(0), tasks=tasks(("well", 0, 50, 0, 30, 1)), budget=1, tz="UTC")
