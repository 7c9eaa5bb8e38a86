"""Studies of stints, of files, and of a policy's parameters, and the studies that run by name."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mcs_hybrid import Gas, InputError, Paced, run_experiment, run_study, write_report
from mcs_hybrid.experiment.rl.picks import AgentPolicy
from mcs_hybrid.plugins import Named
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


def test_a_swept_radius_in_cells_wins_over_metres_and_labels_its_figure():
    options = {"policies": "optimum,paced,gas", "repeats": 1, "radius_m": 100, "jobs": 1, **SMALL}
    sweep = {"radius": [1, 4], "lead": [0, 2]}
    study = run_study(city(), out="out", sweep=sweep, **options)
    write_report(study)
    optimum = pl.read_csv("out/figure-radius.csv").filter(policy="optimum")
    assert optimum["radius"].to_list() == [1, 4] and optimum["mean"][0] < optimum["mean"][1]
    # A swept `lead` has the same heading as the last column.
    assert "| lead | optimum | paced | gas | lead |" in Path("out/tables.md").read_text("utf-8")


def test_a_swept_switch_is_shown_as_yes_and_no():
    options = {"policies": "paced", "stint": "5m", "repeats": 1, "jobs": 1, **SMALL}
    write_report(run_study(city(), out="out", sweep={"recorded": [False, True]}, **options))
    rows = Path("out/tables.md").read_text("utf-8").splitlines()[-2:]
    assert [row.split()[1] for row in rows] == ["no", "yes"]


def test_a_policy_that_changes_under_the_same_name_is_run_again():
    def spent(policy):
        options = {"sweep": {"budget": [40]}, "repeats": 1, "jobs": 1, **SMALL}
        study = run_study(city(), out="out", policies={"mine": policy}, **options)
        return study.results()["spent"].max()

    assert [spent(partial(Top, k=k)) for k in (1, 2)] == [8, 16]


_CELL = """
import numpy as np
LEAST, WEIGHTS, unused = 1, {"w": np.ones(2)}, 0
def helper(now): return 2
class Base:
    def rule(self): return 3
class Mine(Base):
    def __init__(self, inner): self.inner = inner
    def recruit(self, now): return [helper(now) + LEAST + self.unused for _ in WEIGHTS]
spec = Mine(Paced())
"""


@pytest.mark.parametrize(
    ("old", "new", "differs"),
    [
        ("import numpy", "# A comment.\nimport numpy", False),
        ("}, 0", "}, 5", False),
        ("= 1, {", "= 4, {", True),
        ("np.ones", "np.zeros", True),
        ("return 2", "return 4", True),
        ("return 3", "return 4", True),
        ("Paced()", "Gas()", True),
    ],
)
def test_a_change_in_what_a_notebooks_policy_uses_is_noticed(old, new, differs):
    def digest(text):
        exec(text, variables := {"__name__": "__main__", "Paced": Paced, "Gas": Gas})
        return source_digest(variables["spec"])

    assert old in _CELL
    assert (digest(_CELL) != digest(_CELL.replace(old, new))) == differs


def test_a_built_in_policy_under_a_name_of_your_own_is_identified():
    assert source_digest(Named("mine", "gas")) != source_digest(Named("mine", "paced"))
