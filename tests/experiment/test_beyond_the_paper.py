"""Experiments with stints, streets, arrivals, prices, values, task files and declining drivers."""

import functools

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mcs_hybrid import (
    Gas,
    InputError,
    Lookahead,
    Paced,
    PathSamples,
    replay,
    run_experiment,
    score_predictors,
    write_report,
)
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.report.text import summary_text
from mcs_hybrid.streets.synthetic_town import synthetic_town
from tests.studies import city

SMALL = {"days": "2024-01-04", "history": 2, "tasks": 40, "budget": 6, "period": 8, "repeats": 1}
STINTS = {"stint": "5m", "places": "driven", "radius_m": 300}


@functools.cache
def town():
    return synthetic_town(vehicles=12, days=3)


def run(policies="optimum,paced", **settings):
    return run_experiment(city(), policies=policies, **SMALL | {"users": "all"} | settings)


def score(experiment, policy, column="value"):
    return experiment.results.filter(policy=policy)[column].sum()


@pytest.mark.parametrize(
    "settings",
    [
        STINTS,
        STINTS | {"recorded": True, "lead": 0, "arrivals": "bursty"},
        STINTS | {"costs": "1..3", "values": "1..5", "accept_rate": "0.4..0.9"},
        {"radius_m": "200..900", "places": "clustered", "costs": "1..2"},
        {"values": "1..5", "costs": "1..3", "accept_rate": 0.6, "min_gain": 1.5, "lead": 1},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_the_optimum_bounds_every_policy_and_the_money_adds_up(settings, tmp_path):
    experiment = run("optimum,lookahead,gas,paced,random", effort=0.25, **settings)
    assert score(experiment, "paced") > 0
    assert experiment.results["value"].max() == score(experiment, "optimum")
    assert experiment.results["spent"].max() <= SMALL["budget"]
    paid = experiment.recruits.filter(state="paid")
    for policy, spent, fulfilled in experiment.results["policy", "spent", "fulfilled"].rows():
        assert paid.filter(policy=policy)["cost"].sum() == spent
        assert paid.filter(policy=policy)["passes"].sum() == fulfilled
    assert "Paced" in write_report(experiment, out=tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", [{}, {"stint": "5m"}, {"stint": "5m", "recorded": True}])
def test_a_task_file_scores_as_its_replay_does(kind, tmp_path):
    tasks = run("paced", **STINTS).tasks.select("lat", "lon", "start", "end", radius=500)
    experiment = run("optimum,paced,gas", task_file=tasks, **kind)
    hours = {"start": "2024-01-04 08:00", "end": "2024-01-04 08:35"}
    since = city().fixes.filter(pl.col("time").dt.day() >= 2)
    for policy in ("paced", "gas"):
        box = experiment.settings["box"]
        results = replay(
            since, tasks=tasks, budget=6, policy=policy, box=box, tz="UTC", **hours, **kind
        )
        for name in (policy, "optimum"):
            assert results.results.filter(policy=name)["value"].item() == score(experiment, name)


def test_a_task_files_windows_are_moved_to_each_day():
    tasks = pl.DataFrame(
        {"lat": [30.0], "lon": [-40.0], "start": "2020-06-01 09:00", "end": "2020-06-01 09:20"}
    )
    days = "2024-01-03..2024-01-04"
    experiment = run_experiment(city(), task_file=tasks, days=days, history=2, policies="paced")
    starts = experiment.tasks["start"].dt.strftime("%d %H:%M").unique().sort()
    assert starts.to_list() == ["03 09:00", "04 09:00"]


def test_sharing_predictions_between_policies_changes_no_result(monkeypatch):
    settings = {"policies": "gas,paced,lookahead", "effort": 0.25, "lead": 1, **STINTS}
    shared = run(**settings)
    monkeypatch.setattr(Recording, "share_predictions", lambda self: None)
    assert_frame_equal(run(**settings).recruits, shared.recruits)


@pytest.mark.parametrize("kind", [{}, STINTS])
def test_a_declined_ask_costs_and_serves_nothing(kind):
    refused = run(accept_rate=0, **kind)
    assert refused.results["value", "spent"].rows() == [(0, 0), (0, 0)]
    assert score(refused, "paced", "declined") > 0
    assert score(run(accept_rate=1, **kind), "paced") == score(run(values=1, **kind), "paced") > 0


def test_each_generator_has_its_pattern():
    def tasks(**settings):
        return run("random", tasks=400, period=30, **settings).tasks

    def share_of_largest(table, count, *columns):
        return table.group_by(*columns).len()["len"].top_k(count).sum() / len(table)

    even = tasks()
    assert share_of_largest(even, 4, "first_slot") < 0.3
    assert share_of_largest(tasks(arrivals="bursty"), 4, "first_slot") > 0.7
    assert tasks(arrivals="together")["first_slot"].max() == 0
    blocks = pl.col("row") // 4, pl.col("col") // 4
    assert share_of_largest(even, 5, *blocks) < 0.25
    assert share_of_largest(tasks(places="clustered"), 5, *blocks) > 0.55
    uniform, driven = (run(radius=0, budget=99, tasks=400, places=p) for p in ("uniform", "driven"))
    assert score(driven, "optimum", "fulfilled") > 2 * score(uniform, "optimum", "fulfilled")


def test_one_option_leaves_the_other_draws_alone():
    plain, valued = run("random").tasks, run("random", values="1..9", costs="1..3").tasks
    assert_frame_equal(valued.drop("value"), plain)
    assert set(valued["value"]) == set(range(1, 10))


def test_prices_from_a_file_may_have_cents():
    costs = dict.fromkeys(city().users, "1.25")
    assert run(costs=costs).results["spent"].to_list() == [5.0, 5.0]


def test_streets_are_served_by_driving_and_districts_are_scored(tmp_path):
    files = {"streets": town().streets, "districts": town().districts}
    settings = {"history": 2, "period": 6, "duration": 5, "arrivals": "together", "repeats": 1}
    experiment = run_experiment(
        town().traces, policies="optimum,paced", recorded=True, budget=20, **files, **settings
    )
    assert len(experiment.tasks) == len(town().streets)
    assert score(experiment, "optimum") >= score(experiment, "paced") > 10
    assert 0 <= score(experiment, "paced", "worst_districts") < 100
    text, worst = summary_text(experiment), score(experiment, "paced", "worst_districts")
    assert text.endswith(f" {worst:.1f}") and "radius" not in text
    assert "% in worst districts" in write_report(experiment, out=tmp_path).read_text("utf-8")


class Parked:
    def fit(self, history, stint):
        pass

    def predict(self, paths, latest, silence, samples):
        lat, lon = (np.tile(each[latest, None, None], 2) for each in (paths.lat, paths.lon))
        return PathSamples.from_points([0, 900], lat, lon)


class Nowhere(Parked):
    def predict(self, paths, latest, silence, samples):
        points = np.zeros((len(latest), 1, 2))
        return PathSamples.from_points([0, 900], points, points, weights=0)


def test_path_predictors_are_scored_beside_the_built_in_one():
    scores = score_predictors(city(), predictors=[Parked, Nowhere], users="all", **SMALL, **STINTS)
    knn, parked, nowhere = scores.rows(named=True)
    assert scores["predictor"].to_list() == ["knn", "Parked", "Nowhere"]
    assert knn["brier"] < parked["brier"] and knn["calibration"] < parked["calibration"]
    assert knn["skill"] > nowhere["skill"] == 0
    # Predicting no pass at all errs by 1 on each case that came true.
    assert knn["skill"] == pytest.approx(1 - knn["brier"] / nowhere["brier"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"recorded": True}, "--stint"),
        ({"notice": "30s"}, "--stint"),
        ({"accept_rate": 1.5}, "--accept-rate"),
        ({"radius_m": "500..100"}, "--radius-m"),
        ({"places": "clusterd"}, "Did you mean 'clustered'"),
        ({"fair": True}, "--districts"),
        ({"stint": "5m", "predictor": "markov"}, "is for instants"),
        ({"parameters": {"k": 3}}, "No policy or predictor takes the parameter 'k'"),
        ({"task_file": "absent.csv"}, "absent.csv"),
    ],
)
def test_bad_settings_get_one_clear_error(settings, message):
    with pytest.raises(InputError, match=message):
        run(**settings)


@pytest.mark.parametrize("policies", [{"best": "optimum"}, {"optimum": Paced}])
def test_only_the_optimum_is_called_optimum(policies):
    with pytest.raises(InputError, match="must be called 'optimum'"):
        run(policies)


@pytest.mark.parametrize(
    ("policy", "message"),
    [(lambda now: [], "method `recruit` of a class"), (lambda: 3, "has no method `recruit`")],
)
def test_a_function_that_makes_no_policy_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        run([policy])


def test_an_object_keeps_its_own_arguments_and_is_named_by_them():
    policies = [Gas("markov"), "gas(markov)", "gas", Lookahead(effort=0.5)]
    options = ExperimentOptions.parse(policies=policies, predictor="heading")
    assert [options.make_policy(p).predictor for p in policies[:3]] == ["markov"] * 2 + ["heading"]
    assert options.as_json()["policies"][-1] == "Lookahead(effort=0.5)"


def test_the_history_of_a_campaign_longer_than_a_day_ends_where_the_campaign_begins():
    class Spy:
        def recruit(self, now):
            widths.add(now.history.tracks.shape[1])
            return []

    widths = set()
    run([Spy], days="2024-01-03", slot=60, period=30)
    assert widths == {25}  # From 08:00 to 08:00.


def places():
    return run("random", **STINTS).tasks.select("lat", "lon", radius=500)


def with_windows(**columns):
    window = {"start": "2024-01-01 08:00", "end": "2024-01-01 08:35"}
    return places().with_columns(**{k: pl.lit(v) for k, v in (window | columns).items()})


def test_a_lead_announces_no_task_before_its_file_does():
    tasks = with_windows(announced="2024-01-01 08:22")
    plain, led = (run(task_file=tasks, stint="5m", lead=lead) for lead in (None, 0))
    assert_frame_equal(led.tasks, plain.tasks)
    assert_frame_equal(led.recruits, plain.recruits)


def test_a_task_that_is_closed_on_a_day_is_left_out_of_that_day():
    mondays = with_windows(during="Mon 08:00-18:00")
    tasks = pl.concat([mondays.head(3), with_windows(during="Mon-Fri 08:00-18:00").tail(2)])
    assert run(task_file=tasks).tasks["task"].to_list() == ["4", "5"]
    with pytest.raises(InputError, match="On Thursday 2024-01-04"):
        run(task_file=mondays)


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        (lambda: {"radius": 1, "radius_m": 100}, "--radius has no effect"),
        (lambda: {"stint": "5m", "history": 8}, "at most 7 days of --history"),
        (lambda: {"task_file": with_windows(), "arrivals": "bursty"}, "--arrivals has no effect"),
        (lambda: {"task_file": with_windows(), "start": "09:00"}, "40 of the 40 tasks lie outside"),
        (lambda: {"task_file": places().with_columns(every=pl.lit("5m"))}, "unused: every"),
    ],
)
def test_a_setting_without_effect_gets_a_notice(settings, note, caplog):
    run("random", **settings())
    assert note in caplog.text


def test_a_task_file_needs_both_ends_of_a_window_or_neither():
    with pytest.raises(InputError, match="a column for start only"):
        run(task_file=with_windows().drop("end"))


def test_a_range_of_prices_may_be_a_pair():
    assert run(costs=(1, 3)).settings["costs"] == "1..3"


def test_a_declined_ask_is_not_on_the_map():
    experiment = run("paced", accept_rate=0.5)
    paid = experiment.recruits.filter(state="paid")
    assert len(experiment._sample_recruitments["paced"]) == len(paid) < len(experiment.recruits)


def test_the_experiments_own_predictor_is_scored_too():
    scores = score_predictors(city(), predictor=Parked, users=10, **SMALL, **STINTS)
    assert scores["predictor"].to_list() == ["knn", "Parked"]
