"""The first release's files can be opened, and the same seed gives the same numbers.

`fixtures/format-1` was written by commit 11498f5 from a synthetic fleet. Its pictures and pages
are left out. Never remake it.
"""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from mcs_hybrid import Campaign, Study, read_traces, replay, run_experiment, run_study, write_report

EXPERIMENT = {"days": "2024-01-04", "history": 2, "grid": "6x8", "users": 6, "tasks": 20}


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "fixtures" / "format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def tables(folder):
    files = Path(folder).glob("*.csv")
    found = {file: pl.read_csv(file).drop("seconds", strict=False) for file in files}
    # `paced` has joined the default policies since.
    found |= {file: each.remove(policy="paced") for file, each in found.items() if "policy" in each}
    # Which of several equally good sets the optimum names depends on SciPy's version.
    recruits = Path(folder, "recruits.csv")
    return found | {recruits: found[recruits].filter(pl.col("policy") != "optimum")}


def assert_same_when_rewritten(folder, result):
    before, marker = tables(folder), Path(folder, "settings.json")
    settings = json.loads(marker.read_text())["settings"]
    write_report(result, out=folder)
    after = tables(folder)
    for file, table in before.items():
        assert_frame_equal(after[file], table)
    rewritten = json.loads(marker.read_text())["settings"]
    if "policies" in rewritten:
        rewritten["policies"].remove("paced")
    assert rewritten.items() >= settings.items()


def test_converted_traces():
    traces = read_traces("synthetic.parquet")
    assert (len(traces.fixes), len(traces.users), traces.zone) == (3420, 11, "UTC")


def test_an_experiment_gives_the_same_tables():
    found = run_experiment(
        "synthetic.parquet", budget=4, radius=1, period=8, repeats=1, **EXPERIMENT
    )
    assert_same_when_rewritten("experiment", found)


def test_a_replay_gives_the_same_tables():
    assert_same_when_rewritten("replay", replay("synthetic.parquet", tasks="tasks.csv", budget=3))


def test_a_study_opens_resumes_and_gives_the_same_results():
    stored = Study("study").results()
    assert len(stored) == 3 * 2 * 4  # Settings, days and policies.
    assert write_report("study").is_file()
    options = {"study": "study.toml", "jobs": 1}
    assert_frame_equal(run_study("synthetic.parquet", out="study", **options).results(), stored)
    again = run_study("synthetic.parquet", out="again", **options).results()
    assert_frame_equal(again.drop("seconds"), stored.drop("seconds"))


def test_a_campaign_keeps_a_users_policy_and_its_memory():
    campaign = Campaign("own-policy.db")
    for minute in (5, 10, 15, 20):
        campaign.step("synthetic.parquet", f"2024-01-04T08:{minute:02}")
    assert campaign.ledger().select("slot", "user", "tasks").rows() == [
        (0, "synthetic-005", ["t4"]),
        (2, "synthetic-002", ["t5"]),
        (4, "synthetic-009", ["t1", "t3"]),
    ]
