import csv
import io
import json
import os
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from google.transit import gtfs_realtime_pb2 as gtfs

from mcs_hybrid import read_traces
from tests.town import at, fixes, hamlet, north, parked, tasks

WELL = ("well", 0, 50, 0, 30, 1)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_from_tasks_to_the_ledger(run, tmp_path):
    parked(700).write_csv("monday.csv")
    parked(900, days_ago=2).write_csv("sunday.csv")
    tasks(("=1+1", 0, 50, 0, 30, 2), ("mill", 300, 50, 0, 30, 1)).write_csv("tasks.csv")
    tasks(("barn", 600, 50, 0, 30, 1)).write_csv("more.csv")
    (tmp_path / "costs.csv").write_text("user,cost\n@ann\x1b[2J,0.10\n")
    fixes(("@ann\x1b[2J", 0, 0)).write_csv("now.csv")
    made = run(
        "campaign new c.db --history monday.csv sunday.csv --tasks tasks.csv --costs costs.csv "
        "--budget 0.30 --policy gas --tz UTC --box -40.1,29.9,-39.9,30.1"
    )
    assert "2 days" in made.stderr and "little chance" in made.stderr
    assert "0 of 0.30 spent" in made.stdout

    step = "campaign step c.db --positions now.csv --at 2024-01-04T08:01"
    first, again = run(f"{step} --json"), run(f"{step} --json")
    when = "2024-01-04T08:01:00+00:00"
    recruit = {"number": 1, "user": "@ann\x1b[2J", "cost": 0.1, "tasks": ["=1+1"]}
    assert json.loads(first.stdout) == {
        "slot": 0,
        "at": when,
        "recruits": [recruit | {"start": when, "end": when, "state": "paid"}],
        "budget_left": 0.2,
        **{"repeat": False, "skipped": None, "dry_run": False, "settled": []},
    }
    assert json.loads(again.stdout) == json.loads(first.stdout) | {"repeat": True}
    assert "already decided" in again.stderr
    assert "Recruit 1: @ann\\x1b[2J, at a cost of 0.10, for =1+1\n" in run(step).stdout

    run("campaign add c.db --tasks more.csv")
    run("campaign cancel c.db mill")
    status = json.loads(run("campaign status c.db --json").stdout)
    expected = {"budget": 0.3, "spent": 0.1, "fulfilled": 1, "tasks": 3, "cancelled": 1}
    assert status.items() >= expected.items()

    run("campaign no-show c.db 1 --refund")
    [line] = rows(run("campaign ledger c.db").stdout)
    assert (line["user"], line["tasks"]) == ("'@ann\x1b[2J", "'=1+1")
    assert (line["time"], line["refund"]) == ("2024-01-04T08:01:00+00:00", "0.10")
    assert [row["status"] for row in rows(run("campaign tasks c.db").stdout)] == [
        "open",
        "cancelled",
        "open",
    ]


def test_an_export_replaces_only_an_earlier_one(run, tmp_path):
    campaign = hamlet(tmp_path / "c.db", WELL)
    run("campaign ledger c.db --out ledger.csv")
    campaign.step(fixes(("ann", 0, 0)), at(0))
    run("campaign ledger c.db --out ledger.csv")
    for command in ("ledger c.db --out c.db", "tasks c.db --out ledger.csv"):
        assert "isn't an earlier export" in run(f"campaign {command}", status=2).stderr
    assert [row["user"] for row in rows((tmp_path / "ledger.csv").read_text())] == ["ann"]
    assert campaign.status().spent == 1


def gtfs_feed():
    bus = {"vehicle": {"id": "ann"}, "position": {"latitude": north(0), "longitude": -40}}
    header = {"gtfs_realtime_version": "2.0", "timestamp": int(at(0).timestamp())}
    return gtfs.FeedMessage(header=header, entity=[{"id": "1", "vehicle": bus}]).SerializeToString()


@pytest.mark.parametrize(
    ("feed", "users"),
    [(gtfs_feed(), ["ann"]), (fixes(("ann", 0, 0)).write_csv().encode(), ["ann"]), (b"", [])],
    ids=["gtfs", "csv", "empty"],
)
def test_positions_on_standard_input(run, tmp_path, monkeypatch, feed, users):
    hamlet(tmp_path / "c.db", WELL)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(feed))))
    step = run("campaign step c.db --positions - --at 2024-01-04T08:00Z --json")
    assert [each["user"] for each in json.loads(step.stdout)["recruits"]] == users


def test_a_step_from_cron_loads_little_and_needs_no_locale(cli, tmp_path):
    hamlet(tmp_path / "c.db", WELL, policy="lookahead")
    step = cli(
        *["campaign", "step", "c.db", "--positions", "-", "--at", "2024-01-04T08:30"],
        input=fixes(("Zoë", 30, 0)).write_csv(),
        env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "PYTHONIOENCODING": "ascii"},
    )
    assert "Recruit 1: Zo\\xeb" in step.stdout and " scipy.sparse" in step.stderr
    for heavy in ("matplotlib", "scipy.optimize", "scipy.spatial", "tzfpy", "google", "jinja2"):
        assert f" {heavy}" not in step.stderr


def test_stepping_through_a_san_francisco_morning_equals_its_replay(run, real_data):
    cabs, start = read_traces(real_data / "sf-cabs.tar.gz"), datetime(2008, 5, 27, 15, tzinfo=UTC)
    mornings = cabs.fixes.filter(pl.col("time").dt.hour().is_between(14, 17))
    mornings.write_parquet("cabs.parquet")
    mornings.filter(pl.col("time") < start).write_parquet("earlier.parquet")
    rng = np.random.default_rng(0)
    opens = [datetime(2008, 5, 27, 8) + timedelta(minutes=int(m)) for m in rng.permutation(130)]
    wanted = {
        "id": range(130),
        "lat": rng.uniform(37.72, 37.8, 130),
        "lon": rng.uniform(-122.5, -122.39, 130),
        "radius_m": rng.integers(100, 1000, 130),
        "start": opens,
        "end": [time + timedelta(minutes=20) for time in opens],
        "value": rng.integers(1, 6, 130),
    }
    pl.DataFrame(wanted).write_csv("tasks.csv")
    prices = rng.choice(["1", "1.75", "3"], len(cabs.users))
    pl.DataFrame({"user": cabs.users, "cost": prices}).write_csv("costs.csv")

    terms = "--tasks tasks.csv --costs costs.csv --budget 50"
    run(f"replay cabs.parquet {terms} --out trial")
    run(f"campaign new c.db --history earlier.parquet {terms}")
    live = []
    for slot in range(30):
        now = start + timedelta(minutes=5 * slot)
        near = (pl.col("time") - now).abs() < timedelta(minutes=8)
        mornings.filter(near).write_csv("now.csv")
        step = run(f"campaign step c.db --positions now.csv --at {now.isoformat()} --json")
        recruits = json.loads(step.stdout)["recruits"]
        live += [(slot, each["user"], each["cost"], "; ".join(each["tasks"])) for each in recruits]
    replayed = pl.read_csv("trial/recruits.csv").filter(policy="lookahead")
    assert len(live) > 25
    assert live == replayed["slot", "user", "cost", "tasks"].rows()
