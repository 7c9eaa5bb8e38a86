"""Experiments from Python and from the command line."""

import json
import math
import os

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mcs_hybrid import InputError, run_experiment, score_predictors, synthetic_city
from mcs_hybrid.experiment.options import ExperimentOptions

SMALL = {"users": 20, "tasks": 60, "budget": 8, "period": 10, "repeats": 2, "history": 2}


@pytest.fixture(scope="module")
def city():
    return synthetic_city(vehicles=50, days=4)


@pytest.fixture(scope="module")
def experiment(city):
    return run_experiment(city, **SMALL)


def test_the_synthetic_city_is_seeded_and_labelled(city):
    assert city.synthetic
    assert "synthetic" in city.label
    assert city.fixes.equals(synthetic_city(vehicles=50, days=4).fixes)
    assert not city.fixes.equals(synthetic_city(vehicles=50, days=4, seed=1).fixes)


def test_saved_scores_equal_a_recount_from_the_raw_fixes(city, experiment, tmp_path):
    experiment.save(tmp_path)
    results, tasks, recruits = (
        pl.read_csv(tmp_path / f"{name}.csv", try_parse_dates=True)
        for name in ("results", "tasks", "recruits")
    )
    west, south, east, north = json.loads((tmp_path / "settings.json").read_text())["settings"][
        "box"
    ]
    at = pl.col("day").cast(pl.Datetime("us", "UTC")) + pl.duration(
        hours=8, minutes=5 * pl.col("slot")
    )
    fixes = city.fixes.with_columns(pl.col("user").cast(pl.String)).sort("time")
    recruited = recruits.with_columns(time=at).sort("time")
    recruited = recruited.join_asof(
        fixes, on="time", by="user", tolerance="299s", check_sortedness=False
    )
    row = ((pl.col("lat") - south) / (north - south) * 20).floor()
    col = ((pl.col("lon") - west) / (east - west) * 30).floor()
    served = recruited.join(tasks, on=["day", "repeat"]).filter(
        row.is_between(0, 19) & col.is_between(0, 29),
        (row - pl.col("row")) ** 2 + (col - pl.col("col")) ** 2 <= pl.col("radius") ** 2,
        pl.col("slot").is_between("first_slot", "last_slot"),
    )
    keys = ["day", "repeat", "policy"]
    recount = served.group_by(keys).agg(fulfilled=pl.col("task").n_unique().cast(pl.Int64))
    scored = results.filter(pl.col("fulfilled") > 0).select(*keys, "fulfilled")
    assert_frame_equal(recount, scored, check_row_order=False)
    assert len(results) == 2 * 2 * 10


@pytest.mark.parametrize("policy", ["lookahead", "adapt-t", "random"])
def test_other_policies_and_days_change_no_result(city, experiment, policy):
    day = experiment.results["day"].max()
    alone = run_experiment(city.fixes, tz="UTC", **SMALL, policies=[policy], days=[day])
    assert_frame_equal(alone.recruits, experiment.recruits.filter(policy=policy, day=day))


def test_no_policy_beats_the_optimum(experiment):
    scores = experiment.results.pivot("policy", index=["day", "repeat"], values="fulfilled")
    assert scores.drop("day", "repeat").max_horizontal().equals(scores["optimum"])
    assert experiment.summary().filter(policy="optimum")["percent_of_optimum"].item() == 100


def test_recorded_settings_read_back(experiment):
    assert ExperimentOptions.parse(**experiment.settings).as_json() == experiment.settings


def test_saving_does_not_overwrite_other_files(experiment, tmp_path):
    (tmp_path / "tasks.csv").write_text("mine")
    with pytest.raises(InputError, match=r"tasks\.csv exists"):
        experiment.save(tmp_path)
    assert (tmp_path / "tasks.csv").read_text() == "mine"


def test_the_command_gives_the_same_recruits_at_any_thread_count(cli, tmp_path):
    for threads in ("1", "3"):
        env = os.environ | {"RAYON_NUM_THREADS": threads}
        flags = ["--days", "2024-01-09", "--repeats", 1, "--policies", "lookahead,gas,optimum"]
        run = cli("experiment", *flags, "--out", threads, env=env)
        assert run.returncode == 0, run.stderr
        assert "synthetic" in run.stdout
        assert "% of optimum" in run.stdout
    assert (tmp_path / "1/recruits.csv").read_text() == (tmp_path / "3/recruits.csv").read_text()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"budget": -1}, "--budget must be from 0"),
        ({"tasks": 10**9}, "--tasks must be from 1 to 100,000"),
        ({"period": 2.5}, "--period must be a whole number"),
        ({"radius": float("nan")}, "--radius"),
        ({"slot": 0}, "--slot"),
        ({"effort": 0}, "--effort"),
        ({"time_limit": 0}, "--time-limit"),
        ({"grid": "20"}, "ROWSxCOLUMNS"),
        ({"box": "1,2,3"}, "four numbers"),
        ({"box": "3,2,1,4"}, "WEST below EAST"),
        ({"days": "24/05/2008"}, "--days can't read"),
        ({"days": "2008-05-31..2008-05-24"}, "forwards"),
        ({"start": "25:00"}, "--start"),
        ({"policies": "gas,gas"}, "none twice"),
        ({"policies": "lookahed"}, "Did you mean 'lookahead'"),
        ({"policies": "nowhere:Mine"}, "Can't load the policy"),
        ({"predictor": "json:JSONDecoder"}, "with a method `fit`"),
        ({"budgte": 5}, "Did you mean 'budget'"),
    ],
)
def test_the_error_names_the_invalid_option(wrong, message):
    with pytest.raises(InputError, match=message):
        run_experiment("never-read.csv", **wrong)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv"),
        (["--budget", "-1"], "--budget"),
        (["--box", "-5,1,-4,2"], "box"),
    ],
)
def test_bad_input_exits_with_one_message(cli, arguments, message):
    run = cli("experiment", *arguments)
    assert (run.returncode, run.stdout) == (2, "")
    assert run.stderr.count("Error: ") == 1
    assert message in run.stderr.splitlines()[-1]


def test_austin_runs_with_no_other_flag(real_data):
    experiment = run_experiment(
        real_data / "austin-buses", repeats=1, policies="optimum,lookahead,random"
    )
    best, lookahead, random = experiment.summary()["fulfilled"]
    assert best >= lookahead > random > 0
    assert experiment.data["zone"] == "America/Chicago"


def test_predictors_are_scored_on_each_day_and_beat_a_uniform_guess(city):
    losses = score_predictors(city, predictors="markov, heading", history=2, grid="4x6")
    assert losses["predictor"].to_list() == ["markov", "heading"] * 2
    assert losses["log_loss"].is_between(0, math.log(25), closed="none").all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"out": "run1"}, "write_report"),
        ({"budgit": 5}, "Did you mean 'budget'"),
        ({"policies": f"{__name__}:NeedsArgument"}, "It takes threshold. Write arguments as"),
    ],
)
def test_errors_in_python_arguments_say_what_to_do(settings, message):
    with pytest.raises(InputError, match=message):
        run_experiment(**settings)


class NeedsArgument:
    def __init__(self, threshold):
        self.threshold = threshold

    def recruit(self, now):
        return []
