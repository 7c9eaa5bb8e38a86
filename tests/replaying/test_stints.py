"""Replays with stints: only what a path shows is credited, and only what was delivered is paid."""

from dataclasses import replace
from datetime import timedelta
from functools import cache
from itertools import combinations

import numpy as np
import polars as pl
import pytest

from mcs_hybrid import InputError, Markov, read_traces, replay
from mcs_hybrid.policies import POLICIES, horizon
from mcs_hybrid.times import to_micros
from tests import path_reference as reference
from tests.sample_campaigns import at, city, city_costs, city_tasks, fixes, tasks

KINDS = [{"notice": "30s"}, {"recorded": True}]
MINUTE = 60_000_000


def drive(user, minutes, speed=400, start=0, days_ago=0):
    """Fixes of a drive north, at `start` metres at minute 0."""
    return [(user, minute - 1440 * days_ago, start + speed * minute) for minute in minutes]


@cache
def history():
    """Yesterday, vans drove north all morning."""
    rows = [
        row
        for n in range(100)
        for row in drive(f"v{n}", range(n // 4 - 15, n // 4 + 25), start=-100 * n, days_ago=1)
    ]
    return read_traces(fixes(*rows), tz="UTC")


def run(rows, listed, budget=1, policy="lookahead", **settings):
    settings = {"stint": "5m", "start": at(0), "tz": "UTC", **settings}
    found = replay(
        fixes(*rows), history=history(), tasks=listed, budget=budget, policy=policy, **settings
    )
    own = {
        name: getattr(found, name).filter(policy=policy)
        for name in ("results", "recruits", "outcomes", "proofs", "coverage")
    }
    return replace(found, **own)


def test_a_stint_serves_what_it_passes_between_fixes_and_proves_it():
    listed = tasks(
        ("behind", 100, 50, 0, 4, 1), ("ahead", 1400, 50, 0, 4, 1), ("late", 2000, 50, 0, 4, 1)
    )
    found = run(drive("ann", range(-5, 10)), listed)
    assert found.recruits.select("time", "user", "tasks").rows() == [(at(0), "ann", ["ahead"])]
    [(time, metres)] = found.proofs.select("time", "distance_m").rows()
    assert (abs(time - at(3.5)) < timedelta(milliseconds=1), metres) == (True, 0)


def test_a_recorded_stint_is_bought_at_the_first_step_after_the_window():
    found = run(drive("ann", range(-5, 10)), tasks(("well", 1000, 50, 2, 3, 1)), recorded=True)
    assert found.recruits.select("time", "tasks").rows() == [(at(5), ["well"])]


def test_a_recruit_who_turns_off_is_paid_and_the_task_stays_open():
    rows = drive("ann", range(-5, 1)) + drive("ann", range(1, 10), speed=-300)
    found = run(rows, tasks(("well", 1400, 50, 0, 4, 1)))
    assert found.results.select("value", "spent").row(0) == (0, 1)
    assert found.outcomes.select("status", "reason").row(0) == ("missed", "nobody in range")


def test_a_silent_recruits_money_is_released_and_spent_again():
    rows = drive("ann", range(-5, 1)) + drive("bob", range(5, 20), start=-4000)
    listed = tasks(("well", 1400, 50, 0, 4, 5), ("mill", 1400, 50, 11, 14, 1))
    found = run(rows, listed)
    assert found.recruits.select("user", "cost", "tasks").rows() == [
        ("ann", 0, []),
        ("bob", 1, ["mill"]),
    ]
    assert found.results.select("recruits", "spent").row(0) == (1, 1)


def test_a_recruit_that_serves_and_then_goes_silent_is_paid():
    found = run(drive("ann", range(-5, 4)), tasks(("well", 1000, 50, 0, 4, 1)))
    assert found.results.select("value", "spent").row(0) == (1, 1)


@pytest.mark.parametrize("policy", ["lookahead", "gas", "adapt-t"])
@pytest.mark.parametrize("kind", [{}, {"stint": None}])
@pytest.mark.parametrize(("budget", "covered"), [(2, 2 / 3), (5, 1)])
def test_each_of_the_first_passes_earns_its_share(policy, kind, budget, covered):
    rows = [row for user in "abcd" for row in drive(user, range(-5, 10))]
    listed = tasks(("well", 200, 400, 0, 4, 6)).with_columns(passes=3)
    found = run(rows, listed, budget, policy, **kind)
    assert found.coverage["covered"].item() == pytest.approx(covered, abs=1e-6)
    assert found.results.select("value", "spent").row(0) == (6 * covered, 3 * covered)
    assert found.outcomes["status"].item() == ("fulfilled" if covered == 1 else "partial")


@pytest.mark.parametrize("policy", ["lookahead", "gas"])
@pytest.mark.parametrize(
    ("early", "late", "budget", "value"),
    [([1, 1], [2], 2, 3), ([1, 1, 1], [100], 6, 103), ([3], [2, 2, 2, 2], 1, 3)],
)
def test_money_is_shared_with_tasks_beyond_the_horizon(
    policy, early, late, budget, value, monkeypatch
):
    monkeypatch.setattr(horizon, "_MAX_PAIRS", 1)  # The horizon is then an hour.
    rows = [row for n in range(4) for row in drive(f"p{n}", range(-5, 110), 0, 2000 * n)]
    listed = tasks(
        *((f"early{n}", 2000 * n, 50, 0, 4, worth) for n, worth in enumerate(early)),
        *((f"late{n}", 2000 * n, 50, 95, 99, worth) for n, worth in enumerate(late)),
    )
    found = run(rows, listed, budget=budget, policy=policy, recorded=True)
    assert found.results["value"].to_list() == [value]


def test_with_no_history_vehicles_are_expected_to_stay():
    rows = drive("ann", range(20), speed=0, start=500)
    found = replay(
        fixes(*rows), tasks=tasks(("well", 500, 50, 0, 4, 1)), budget=1, stint="5m", tz="UTC"
    )
    assert found.results["value"].to_list() == [1, 1]


class MarkovWithHelper(Markov):
    """A predictor for instants, which happens to have a method named as a path predictor's is."""

    def predict(self):
        raise AssertionError("This is not a path predictor.")


def test_a_predictor_for_instants_is_not_taken_for_a_path_predictor(caplog):
    listed = tasks(("well", 1400, 50, 0, 4, 1))
    found = run(drive("ann", range(-5, 10)), listed, predictor=f"{__name__}:MarkovWithHelper")
    assert found.results["value"].item() == 1
    assert "This --predictor is for instants" in caplog.text


class ForInstants:
    """A user's policy that was written for instants."""

    def recruit(self, now):
        counts = now.serves.sum(axis=1) * (now.costs <= now.budget_left) * (now.asks_left > 0)
        assert now.serves.dtype == bool
        assert now.chances.shape == now.serves.shape
        assert (now.chances[now.serves] >= 0.5).all()
        return [counts.argmax()] if counts.max() else []


@cache
def city_replay(policy, stint="5m", recorded=False, until=None):
    traces = city().fixes.filter(pl.col("time") <= at(until or 200))
    options = {
        "tasks": city_tasks(),
        "costs": city_costs(),
        "budget": "1.75",
        "cap": 3,
        "tz": "UTC",
    }
    return replay(traces, policy=policy, stint=stint, recorded=recorded, max_gap="5m", **options)


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize(
    ("policy", "stint"),
    [
        *((name, "5m") for name in POLICIES),
        (f"{__name__}:ForInstants", "5m"),
        ("lookahead", "12m"),
        ("gas", "12m"),
    ],
)
def test_every_policy_keeps_the_rules_and_earns_just_what_its_paths_show(policy, stint, recorded):
    found, length = city_replay(policy, stint, recorded), int(stint[:-1]) * MINUTE
    listed = city_tasks()
    circles = [
        (lat, lon, radius, to_micros(start), to_micros(end))
        for lat, lon, radius, start, end in listed["lat", "lon", "radius_m", "start", "end"].rows()
    ]
    morning = city().fixes.filter(pl.col("time").is_between(at(-30), at(120)))
    for name in (policy, "optimum"):
        asks, served = found.recruits.filter(policy=name), set()
        for user, time, credited in asks.select("user", "time", "tasks").rows():
            own = (
                morning.filter(user=user).select(pl.col("time").to_physical(), "lat", "lon").rows()
            )
            begin = to_micros(time) + (-length if recorded else MINUTE // 2)
            passed = {
                listed["id"][n]
                for n in reference.passes(own, circles, begin, begin + length, 5 * MINUTE)
            }
            assert set(credited) <= passed
            served |= passed
        assert sorted(served) == sorted(task for each in asks["tasks"] for task in each)
        value, spent = found.results.filter(policy=name).select("value", "spent").row(0)
        assert 0 < value == listed.filter(pl.col("id").is_in(served))["value"].sum()
        assert asks["cost"].sum() == spent <= 1.75
        for _, own in asks.group_by("user"):
            assert len(own) <= 3
            assert (np.diff(own["time"].to_physical()) >= length).all()
    assert found.results["value"][0] <= found.results["value"][1]


@pytest.mark.parametrize("recorded", [False, True])
def test_no_decision_depends_on_a_later_fix(recorded):
    whole, cut = (
        city_replay("lookahead", "5m", recorded, until).recruits.filter(
            pl.col("time") <= at(25), policy="lookahead"
        )
        for until in (None, 25)
    )
    assert len(whole) > 2
    assert whole["time", "user"].rows() == cut["time", "user"].rows()


@pytest.mark.parametrize("stint", [5, 12])
def test_the_optimum_equals_exhaustive_search(stint):
    rows = drive("ann", range(-5, 40)) + drive("bob", range(-5, 40), speed=-300, start=7000)
    places = [(f"t{n}", 450 * n + 300, 40, 0, 20, 1 + n % 3) for n in range(20)]
    listed = tasks(*places).with_columns(passes=1 + pl.int_range(20) % 2)
    found = replay(
        fixes(*rows), history=history(), tasks=listed, budget=3, stint=f"{stint}m", tz="UTC"
    )
    circles = [(lat, -40, 40, 0, 20 * MINUTE) for lat in listed["lat"]]

    def served(user, step):
        own = (
            fixes(*rows)
            .filter(user=user)
            .select(pl.col("time").to_physical() - to_micros(at(0)), "lat", "lon")
        )
        begin = step * MINUTE + MINUTE // 2
        return reference.passes(own.rows(), circles, begin, begin + stint * MINUTE, 3 * MINUTE)

    serves = {
        (user, step): served(user, step) for user in ("ann", "bob") for step in range(0, 21, 5)
    }
    best = max(
        sum(
            value * min(1, sum(n in serves[ask] for ask in asks) / passes)
            for n, (value, passes) in enumerate(listed["value", "passes"].rows())
        )
        for asks in combinations(serves, 3)
        if all(a[0] != b[0] or abs(a[1] - b[1]) >= stint for a, b in combinations(asks, 2))
    )
    assert found.results.filter(policy="optimum")["value"].item() == best


def test_tasks_can_be_tried_on_another_day():
    listed = tasks(("well", 1400, 50, 0, 4, 1)).with_columns(pl.col("start", "end") + timedelta(40))
    found = run(drive("ann", range(-5, 10)), listed, day="2024-01-04", start=None)
    assert found.recruits.select("time", "tasks").rows() == [(at(0), ["well"])]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stint": "5"}, "--stint '5' isn't a duration"),
        ({"stint": "0s"}, "--stint must be from 1s to 6h"),
        ({"stint": "2d"}, "--stint must be from 1s to 6h"),
        ({"stint": None, "recorded": True}, "--recorded needs a stint"),
        ({"stint": None, "notice": "1m"}, "--notice needs a stint"),
        ({"notice": "1m", "recorded": True}, "Give one of them"),
        ({"max_gap": "-1m"}, "--max-gap '-1m' isn't a duration"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run(drive("ann", range(5)), tasks(("well", 0, 50, 0, 4, 1)), **settings)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_chances_are_calibrated_on_the_cabs(real_cabs, kind):
    morning = real_cabs.fixes.filter(pl.col("time").dt.day() == 21).sample(200, seed=0)
    listed = morning.select("lat", "lon", id=pl.int_range(200))
    hours = {"start": "2008-05-28 08:00", "end": "2008-05-28 08:30"}
    found = replay(real_cabs, tasks=listed, budget=0, radius=250, stint="5m", **kind, **hours)
    enough = found.calibration.filter(pl.col("cases") >= 200)
    assert len(enough) >= 8
    assert (enough["predicted"] - enough["observed"]).abs().max() < 0.1
