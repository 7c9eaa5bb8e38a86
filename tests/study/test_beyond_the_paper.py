"""Studies of stints, of files, and of a policy's parameters, and the studies that run by name."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mcs_hybrid import InputError, Paced, run_experiment, run_study, write_report
from mcs_hybrid.experiment.rl.picks import AgentPolicy
from mcs_hybrid.streets.synthetic_town import synthetic_town
from mcs_hybrid.study.runners.code_version import source_digest
from mcs_hybrid.study.study_file import BUILT_IN, read_study_file
from tests.studies import STINT_SWEEPS, city, enter_study_folder, run_small_study, scores

SMALL = {"days": "2024-01-03..2024-01-04", "history": 2, "users": 20, "tasks": 30, "period": 8}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    return enter_study_folder(tmp_path, monkeypatch)


class Top:
    def __init__(self, k):
        self.k = k

    def recruit(self, now):
        return np.argsort(-now.chances.sum(axis=1))[: min(self.k, now.budget_left)]


def test_a_stopped_study_of_stints_resumes_to_the_scores_of_its_experiments():
    def stop(done, total):
        if done == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_small_study(jobs=1, progress=stop, **STINT_SWEEPS)
    resumed = run_small_study(jobs=2, **STINT_SWEEPS)
    assert_frame_equal(scores(resumed), scores(run_small_study("whole", jobs=1, **STINT_SWEEPS)))
    assert json.loads(Path("out/study.json").read_text())["format_version"] == 2
    settings = {k: v for k, v in STINT_SWEEPS.items() if k not in ("sweep", "figures")}
    settings |= SMALL | {"users": 10, "budget": 6, "grid": "6x8", "stint": "10m"}
    expected = run_experiment(city(), **settings).results
    runs = resumed.results().filter(figure="stint", stint="10m")
    assert runs["value"].sum() > 0
    columns = ["day", "policy", "value", "spent", "declined"]
    assert sorted(runs[columns].rows()) == sorted(expected[columns].rows())
    write_report(resumed)
    assert "| 10m |" in Path("out/tables.md").read_text(encoding="utf-8")


def test_a_parameter_is_swept_for_the_policies_that_take_it():
    policies = {"top": Top, "two": Top(2), "paced": Paced}
    sweep = {"parameters.k": [1, 2]}
    study = run_study(city(), out="out", policies=policies, sweep=sweep, jobs=1, **SMALL)
    spent = (
        study.results()
        .filter(figure="k")
        .pivot("policy", index="parameters.k", values="spent", aggregate_function="max")
    )
    assert spent.sort("parameters.k")["top", "two"].rows() == [(8, 16), (16, 16)]
    assert spent["paced"].n_unique() == 1
    assert write_report(study).with_name("figure-k.png").exists()


def test_a_file_is_found_beside_the_study_file_and_may_not_change(folder):
    (folder / "own").mkdir()
    (folder / "own/s.toml").write_text('[settings]\ntask_file = "tasks.csv"\nradius_m = 900\n')
    tasks = pl.DataFrame({"lat": [29.98, 30.0], "lon": [-39.98, -40.0], "value": [2, 5]})
    tasks.write_csv("own/tasks.csv")
    options = {"out": "out", "study": "own/s.toml", "policies": "optimum", "jobs": 1, **SMALL}
    assert run_study(city(), **options).results()["value"].max() == 7
    tasks.with_columns(value=3).write_csv("own/tasks.csv")
    with pytest.raises(InputError, match=r"tasks\.csv"):
        run_study(city(), **options)


def test_an_agent_with_other_weights_counts_as_other_code():
    def agent(weights):
        return AgentPolicy(lambda observation: (observation["vehicles"] @ weights).argmax(), 10)

    assert source_digest(agent(np.ones(5))) == source_digest(agent(np.ones(5)))
    assert source_digest(agent(np.ones(5))) != source_digest(agent(np.arange(5.0)))


@pytest.mark.parametrize("name", [file.stem for file in sorted(BUILT_IN.glob("*.toml"))])
def test_a_built_in_study_runs_by_name_and_is_documented(name):
    town = synthetic_town(vehicles=8, days=2)
    files = {"streets": town.streets, "districts": town.districts}
    needed = {k: v for k, v in files.items() if f'"{k}"' in (BUILT_IN / f"{name}.toml").read_text()}
    figure = list(read_study_file(name, None, needed).figures)[-1]
    small = {"tasks": 10, "period": 4, "history": 1, "repeats": 1, "policies": "paced", **needed}
    study = run_study(town.traces, out="out", study=name, figures=[figure], jobs=1, **small)
    assert study.failures().is_empty() and study.results().filter(figure=figure).height > 1
    docs = Path(__file__).parents[2] / "docs"
    assert f"| `{name}` |" in (docs / "reference/studies.md").read_text(encoding="utf-8")


def test_a_study_says_which_file_it_needs():
    with pytest.raises(InputError, match="The study fairness needs --streets"):
        run_study(city(), out="out", study="fairness")
