import json
import sqlite3
from contextlib import closing

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mcs_hybrid import InputError, Study, run_experiment, write_report
from mcs_hybrid.policies import OPTIMUM, POLICIES
from mcs_hybrid.study.run_log import lock_folder
from mcs_hybrid.study.runners.code_version import _file_digest
from mcs_hybrid.study.study_file import read_study_file
from tests.studies import SMALL, city, enter_study_folder, run_small_study, scores


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    return enter_study_folder(tmp_path, monkeypatch)


def test_every_point_equals_the_experiment_at_its_settings(folder):
    (folder / "small.toml").write_text(SMALL + '[figures.grid]\nsweep.grid = ["6x8", "3x4"]')
    progress = []
    results = run_small_study(jobs=2, progress=lambda *step: progress.append(step)).results()
    base = read_study_file("small.toml", None, {}).base.as_json()
    points = results.partition_by("figure", "setting")
    assert len(points) == 7
    for point in points:
        swept = point.select("budget", "period", "tasks", "grid").row(0, named=True)
        expected = run_experiment(city(), **base | swept).results.drop("seconds")
        assert_frame_equal(point.select(expected.columns), expected)
    # The base settings are in every figure, and are run once.
    assert progress[-1] == (4 * 12, 4 * 12)
    assert pl.read_csv("out/results.csv").height == 7 * 12


def test_models_are_fitted_once_for_each_day_and_setting_by_workers_of_one_thread(folder):
    run_small_study(
        jobs=2, predictor="faulty_policies:Counted", policies="gas,greedy,lookahead", effort=0.1
    )
    assert (folder / "fits").read_text() == "1" * (2 * 3)


def test_failing_runs_are_reported_and_retried_and_do_not_stop_the_rest(folder):
    options = {"policies": "faulty_policies:Raises,faulty_policies:First,gas", "figures": []}
    study = run_small_study(**options, jobs=1)
    assert study.results()["policy"].to_list() == ["faulty_policies:First", "gas"] * 4
    failures = pl.read_csv("out/failures.csv")
    assert failures["policy"].to_list() == ["faulty_policies:Raises"] * 4
    assert failures["error"][0].startswith("RuntimeError: <b>broken</b> on purpose\nTraceback")

    (folder / "fixed").touch()
    progress = []
    study = run_small_study(**options, jobs=1, progress=lambda *step: progress.append(step))
    assert (progress[-1], study.results().height, study.failures().height) == ((4, 4), 12, 0)
    assert not (folder / "out" / "failures.csv").exists()


def test_a_run_that_kills_its_process_fails_alone():
    study = run_small_study(
        policies="gas,faulty_policies:Dies,random", figures=[], days="2024-01-03", repeats=1
    )
    assert study.results()["policy"].to_list() == ["gas", "random"]
    assert "status 7" in study.failures()["error"].item()


def test_a_locally_defined_class_is_sent_to_the_workers():
    class Idle:
        def recruit(self, now):
            return []

    assert (
        run_small_study(policies=[Idle], figures=[], jobs=1).results()["spent"].to_list() == [0] * 4
    )


def test_runs_of_an_edited_policy_are_redone_and_the_old_ones_kept(folder):
    options = {"policies": "faulty_policies:First,gas", "figures": [], "jobs": 1}
    before = run_small_study(**options).results()
    module = folder / "faulty_policies.py"
    module.write_text(module.read_text().replace("[:1]", "[:0]"))
    _file_digest.cache_clear()
    after = run_small_study(**options).results()
    assert before.filter(policy="faulty_policies:First")["spent"].sum() > 0
    assert after.filter(policy="faulty_policies:First")["spent"].sum() == 0
    assert_frame_equal(after.filter(policy="gas"), before.filter(policy="gas"))
    with closing(sqlite3.connect("out/runs.sqlite")) as db:
        assert db.execute("SELECT count(*) FROM superseded").fetchone() == (4,)


def test_a_resumed_study_may_add_figures_but_change_nothing_else(folder):
    first = run_small_study(figures="budget", jobs=1).results()
    whole = run_small_study(jobs=1)
    assert_frame_equal(whole.results().head(first.height), first)
    assert set(scores(whole)["figure"]) == {"base", "budget", "period"}

    def contents():
        return {path.name: path.read_bytes() for path in (folder / "out").iterdir()}

    before = contents()
    for options, message in [
        ({"seed": 1}, "seed 0, not 1"),
        ({"policies": "gas"}, "with policies"),
        ({"traces": city(seed=1)}, "other traces"),
        ({"figures": "budget"}, "with figure period too"),
    ]:
        with pytest.raises(InputError, match=message):
            run_small_study(**options)
    with lock_folder(folder / "out"), pytest.raises(InputError, match="Another study is running"):
        run_small_study()
    with pytest.raises(InputError, match="isn't from an earlier experiment"):
        run_experiment(city(), history=2, period=2, policies="random").save("out")
    (folder / "small.toml").write_text(SMALL.replace("[3, 6]", "[2, 6]"))
    with pytest.raises(InputError, match="figure budget has other values"):
        run_small_study()
    assert contents() == before

    (folder / "small.toml").write_text(SMALL)
    (folder / "out" / "runs.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match=r"runs\.sqlite.*move it away"):
        run_small_study()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("results.csv", "mine", "isn't from an earlier study"),
        ("figure-1.png", "mine", "isn't from an earlier study"),
        ("study.json", "[1", "damaged"),
        (
            "study.json",
            json.dumps({"format": "mcs-hybrid study", "format_version": 3}),
            "version 3",
        ),
    ],
)
def test_other_files_are_never_overwritten(folder, name, text, message):
    (folder / "out").mkdir()
    (folder / "out" / name).write_text(text)
    with pytest.raises(InputError, match=message):
        run_small_study()
    assert [path.read_text() for path in (folder / "out").iterdir()] == [text]


def test_users_are_borrowed_and_too_few_are_noted(folder, caplog):
    figure = "[figures.users]\nsweep.users = [10, 20, 500]\nsettings.borrow_days = true"
    (folder / "small.toml").write_text(SMALL + figure)
    results = run_small_study(figures="users", policies="random", jobs=1).results()
    borrowed = results.filter(figure="users").group_by("users").agg(pl.col("borrow_days").first())
    assert dict(borrowed.rows()) == {10: False, 20: True, 500: True}
    assert "users 500: On some days there are only" in caplog.text
    assert "users 20:" not in caplog.text


def test_bad_requests_are_refused_before_a_folder_is_made(folder):
    (folder / "small.toml").write_text(SMALL + '[figures.late]\nsweep.days = ["2024-02-01"]')
    for options, message in [
        ({"jobs": 0}, "--jobs"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "leave it out"),
        ({}, "Figure late, days 2024-02-01: no vehicle"),
    ]:
        with pytest.raises(InputError, match=message):
            run_small_study(**options)
    with pytest.raises(InputError, match="isn't a study's folder"):
        Study(folder)
    assert not (folder / "out").exists()


def test_opening_a_damaged_study_says_so(tmp_path):
    (tmp_path / "study.json").write_text("{")
    with pytest.raises(InputError, match="is damaged"):
        Study(tmp_path)


def test_lead_can_be_swept_and_a_folder_is_not_resumed_with_another(folder):
    (folder / "small.toml").write_text(SMALL + "[figures.lead]\nsweep.lead = [0, 7]")
    results = run_small_study(figures="lead", jobs=1).results().filter(policy="gas")
    known, hidden, early = (each["fulfilled"].to_list() for each in results.partition_by("lead"))
    assert hidden != known == early
    write_report("out")
    assert set(pl.read_csv("out/figure-lead.csv")["lead"]) == {0, 7}
    with pytest.raises(InputError, match="lead None, not 2"):
        run_small_study(figures="lead", lead=2)


def test_a_study_that_began_before_paced_was_a_default_resumes_without_it(folder):
    (folder / "small.toml").write_text(SMALL.replace('policies = ["optimum", "gas", "random"]', ""))
    earlier = [OPTIMUM, *(name for name in POLICIES if name != "paced")]
    options = {"figures": [], "jobs": 1, "repeats": 1, "days": "2024-01-04"}
    stored = run_small_study(policies=earlier, **options).results()
    assert_frame_equal(run_small_study(**options).results(), stored)
    assert "paced" in run_small_study("new", **options).results()["policy"]
