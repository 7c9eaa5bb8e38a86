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

from mcs_hybrid.live import tokens
from mcs_hybrid.live.database import transaction
from tests.sample_campaigns import at, fixes, north, parked, small_campaign, tasks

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
    created = run(
        "campaign new c.db --history monday.csv sunday.csv --tasks tasks.csv --costs costs.csv "
        "--budget 0.30 --policy gas --tz UTC --box -40.1,29.9,-39.9,30.1"
    )
    assert "2 days" in created.stderr and "little chance" in created.stderr
    assert "0 of 0.30 spent" in created.stdout

    step = "campaign step c.db --positions now.csv --at 2024-01-04T08:01"
    first, again = run(f"{step} --json"), run(f"{step} --json")
    when = "2024-01-04T08:01:00+00:00"
    recruit = {"number": 1, "user": "@ann\x1b[2J", "cost": 0.1, "tasks": ["=1+1"]}
    recruit |= {"reason": None, "accepted": None}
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
    campaign = small_campaign(tmp_path / "c.db", WELL)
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
    [
        (gtfs_feed(), ["ann"]),
        (fixes(("ann", 0, 0)).write_csv().encode(), ["ann"]),
        (b"user,time,lat,lon", []),
    ],
    ids=["gtfs", "csv", "empty"],
)
def test_positions_on_standard_input(run, tmp_path, monkeypatch, feed, users):
    small_campaign(tmp_path / "c.db", WELL)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(feed))))
    step = run("campaign step c.db --positions - --at 2024-01-04T08:00Z --json")
    assert [each["user"] for each in json.loads(step.stdout)["recruits"]] == users


def test_a_step_from_cron_loads_little_and_needs_no_locale(cli, tmp_path):
    small_campaign(tmp_path / "c.db", WELL, policy="lookahead")
    step = cli(
        *["campaign", "step", "c.db", "--positions", "-", "--at", "2024-01-04T08:30"],
        input=fixes(("Zoë", 30, 0)).write_csv(),
        env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "PYTHONIOENCODING": "ascii"},
    )
    assert "Recruit 1: Zo\\xeb" in step.stdout and " scipy.sparse" in step.stderr
    for heavy in ("matplotlib", "scipy.optimize", "scipy.spatial", "tzfpy", "google", "jinja2"):
        assert f" {heavy}" not in step.stderr


def test_stepping_through_a_san_francisco_morning_equals_its_replay(run, real_cabs):
    cabs, start = real_cabs, datetime(2008, 5, 27, 15, tzinfo=UTC)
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

    flags = "--tasks tasks.csv --costs costs.csv --budget 50"
    run(f"replay cabs.parquet {flags} --out trial")
    run(f"campaign new c.db --history earlier.parquet {flags}")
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


def test_a_failed_fetch_fails_the_step_and_the_retry_recruits(run, tmp_path, monkeypatch):
    small_campaign(tmp_path / "c.db", WELL)
    fixes(("ann", 0, 0)).write_csv("now.csv")
    step = "campaign step c.db --at 2024-01-04T08:00"
    for command in (f"{step} --positions -", "campaign positions c.db -"):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO())))
        assert "did the fetch fail?" in run(command, status=2).stderr
    assert "Give --positions" in run(step, status=2).stderr
    assert run("campaign positions c.db now.csv").stdout == "Stored 1 new position.\n"
    assert run(f"{step} --dry-run").stdout.startswith("Would ask. Recruit 1: ann")
    assert run(step).stdout.startswith("Recruit 1: ann")
    assert run(step).stdout.startswith("Already asked (paid). Recruit 1: ann")


def test_each_change_is_a_command_and_is_in_the_ledger(run, tmp_path):
    small_campaign(tmp_path / "c.db", WELL).step(fixes(("a=b", 0, 0)), at(0))
    for line in ("decline c.db 1", "top-up c.db 2.5", "price c.db a=b=3", "bar c.db a=b"):
        run(f"campaign {line}")
    assert "; paused" in run("campaign pause c.db").stdout
    assert "Barred     a=b" in run("campaign resume c.db").stdout
    assert run("campaign undo c.db 3 --dry-run").stdout.startswith("Would undo change 3, top-up")
    assert "0 of 10 spent" in run("campaign undo c.db 3").stdout
    for line in ("price c.db", "price c.db 3", "price c.db ann=x", "top-up c.db 0"):
        run(f"campaign {line}", status=2)
    run("campaign backup c.db copy.db")
    assert [row["what"] for row in rows(run("campaign ledger copy.db --changes").stdout)] == [
        *("slot 0", "recruit 1, a=b", "2.50, to 12.50", "a=b at 3", "a=b"),
        *("the campaign", "the campaign", "change 3, top-up: 2.50, to 12.50"),
    ]


def test_tokens_are_shown_once_and_revoked(run, tmp_path):
    campaign = small_campaign(tmp_path / "c.db", WELL)
    mine, hers = (
        run(f"campaign token c.db {flag}").stdout.strip() for flag in ("", "--vehicle ann")
    )
    assert not any(token[4:].encode() in campaign.path.read_bytes() for token in (mine, hers))
    assert run("campaign token c.db --list").stdout.endswith("vehicle ann\n")
    run("campaign token c.db --revoke 1")
    with transaction(campaign.path) as db:
        assert (tokens.find_holder(db, mine), tokens.find_holder(db, hers).vehicle) == (None, "ann")
    assert campaign.tokens()["token", "vehicle"].rows() == [(2, "ann")]
    run(f"campaign token c.db --revoke {hers}")
    run(f"campaign token c.db --revoke {hers}", status=2)


@pytest.mark.parametrize("name", ["t.csv", "t.geojson"])
def test_exported_tasks_come_back_as_the_same_tasks(run, tmp_path, name):
    campaign = small_campaign(
        tmp_path / "c.db", ("=1+1", 0, 50, 0, 30, 1), ("'-x", 9, 50, 0, 30, 1)
    )
    for _ in range(2):
        run(f"campaign tasks c.db --out {name}")
    run(f"campaign add c.db --tasks {name}")
    assert campaign.status().tasks == 2
    if name.endswith("json"):
        [first, _] = json.loads((tmp_path / name).read_text())["features"]
        assert first["geometry"] == {"type": "Point", "coordinates": [-40, 30]}
        assert first["properties"].items() >= {"id": "=1+1", "status": "open"}.items()


def test_an_export_is_what_its_name_says_and_replaces_one_of_any_release(run, tmp_path):
    small_campaign(tmp_path / "c.db", WELL)
    for line in ("ledger c.db --out l.geojson", "tasks c.db --out t.gpkg"):
        assert "won't be a" in run(f"campaign {line}", status=2).stderr
    (tmp_path / "l.csv").write_text("recruit,slot,time,user,cost,refund,no_show,lat,lon,tasks\n")
    run("campaign ledger c.db --out l.csv")
    tasks(WELL).write_csv("mine.csv")
    (tmp_path / "mine.geojson").write_text('{"features": [{"properties": {"id": "well"}}]}')
    for name in ("mine.csv", "mine.geojson"):
        assert "earlier export" in run(f"campaign tasks c.db --out {name}", status=2).stderr


def test_stints_from_the_ask_to_the_report(run, tmp_path):
    parked(0).write_csv("monday.csv")
    tasks(WELL).write_csv("tasks.csv")
    fixes(*[("ann", minute, 0) for minute in range(-5, 11)]).write_csv("feed.csv")
    run(
        "campaign new c.db --history monday.csv --tasks tasks.csv --budget 1 --tz UTC "
        "--stint 5m --recorded --policy greedy"
    )
    step = "campaign step c.db --positions feed.csv --at 2024-01-04T08:"
    assert (
        "ann, at a cost of 1, to upload 07:55:00 to 08:00:00, for well" in run(f"{step}00").stdout
    )
    assert "(0 paid, 1 held; 0 released)" in run("campaign status c.db").stdout
    assert "Paid 1: recruit 1, ann, served well" in run(f"{step}05").stdout
    [proof] = rows(run("campaign ledger c.db --proofs").stdout)
    assert (proof["task"], proof["user"], proof["metres"]) == ("well", "ann", "0.0")
    run("campaign report c.db --out page")
    assert rows((tmp_path / "page" / "proofs.csv").read_text()) == [proof]
