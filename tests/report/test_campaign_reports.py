"""The reports of a replay and of a live campaign, for a line task that a van drives half of."""

import json

import numpy as np
import polars as pl
import pyogrio
import pytest

from mcs_hybrid import Campaign, InputError, replay, write_report
from mcs_hybrid.report.maps.stint_paths import known_parts, to_lines
from mcs_hybrid.report.replay import files
from mcs_hybrid.report.replay.text import replay_text
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths
from tests.report.browser import drawn, open_report, status, style_counts
from tests.sample_campaigns import at, fixes, north, small_campaign, tasks

MARKUP = "=<img src=x onerror=\"document.title='run'\">"
STREET = pl.DataFrame(
    {"id": [MARKUP], "geometry": [f"LINESTRING (-40 {north(200)}, -40 {north(2200)})"]}
)
FLAGS = {"radius": 100, "start": at(0), "end": at(10), "tz": "UTC", "stint": "5m", "notice": "0"}
# Each day the van comes from the south, drives 1,150 m from 08:00 to 08:05, and parks.
DRIVES = fixes(
    *(
        ("van", minute - 1440 * day, 230 * min(minute, 5))
        for day in range(4)
        for minute in range(-10, 30)
    )
)


@pytest.fixture(scope="module")
def result():
    return replay(DRIVES, tasks=STREET, budget=[0, 1], **FLAGS)


def test_the_exported_tasks_open_in_a_gis_and_read_back(result, tmp_path):
    write_report(result, out=tmp_path)
    frame = pyogrio.read_dataframe(tmp_path / "tasks.geojson")
    assert frame[["id", "policy", "budget", "covered"]].values.tolist() == [
        [MARKUP, policy, budget, budget / 2]
        for budget in (0, 1)
        for policy in ("lookahead", "optimum")
    ]
    assert pl.read_csv(tmp_path / "proofs.csv").filter(policy="lookahead").height == 5
    for name in ("tasks.geojson", "outcomes.csv"):
        assert TaskFile(tmp_path / name).tasks("UTC").rows == result._recording.spec.tasks.rows


def test_a_replay_of_stints_draws_coverage_and_paths(result, tmp_path, browser_page):
    page = browser_page
    open_report(page, write_report(result, out=tmp_path))
    assert "0 fulfilled, 1 missed" in status(page)
    page.select_option("select", "lookahead, budget 1")
    assert "1 in part" in status(page)

    def length(style):
        lines = [part["xy"] for item in drawn(page, style) for part in item["shape"]]
        return sum(np.hypot(*np.diff(np.reshape(xy, (-1, 2)), axis=0).T).sum() for xy in lines)

    lengths = np.array([length("missed"), length("path")])
    assert lengths / length("fulfilled") == pytest.approx([1, 1.15], rel=0.01)
    assert page.inner_text(".recruits") == f"08:00 van serves {MARKUP}"
    assert page.locator(".leaflet-image-layer").count() == 1
    cases = page.locator("table:has-text('predicted') td:last-child").all_inner_texts()
    assert list(map(int, cases)) == result.calibration["cases"].to_list() != []
    assert page.title() == "Replay of a campaign"


def test_instants_say_how_many_recruits_were_really_in_range(result, tmp_path):
    # At 08:00 one van is parked, one is about to leave, and one has left since its last fix.
    vans = {"parked": (0, 0, 0), "leaving": (2000, 2000, 2900), "gone": (4000, None, 4900)}
    rows = [
        (van, minute - 1440 * day, metres)
        for van, places in vans.items()
        for minute, metres in zip((-1, 0, 1), places, strict=True)
        for day in (0, 1)
        if metres is not None
    ]
    listed = tasks(*((van, places[0], 100, 0, 1, 1) for van, places in vans.items()))
    booked = replay(fixes(*rows), tasks=listed, budget=3, tz="UTC")
    line = (
        "Of 3 tasks counted as served, a recruit was really in range of 2 at the step, and of 1 "
        "after 30 s."
    )
    assert line in " ".join(replay_text(booked).split())
    assert line in write_report(booked, out=tmp_path).read_text(encoding="utf-8")
    assert "really" not in replay_text(result)


def test_a_path_is_drawn_only_within_its_stint_and_where_it_is_known():
    seconds = pl.Series([0, 100, 200, 900, 1000]).to_numpy()
    paths = Paths(
        ("van",), pl.Series([0, 5]).to_numpy(), seconds * SECOND, seconds / 1e5, seconds * 0.0
    )
    lines = to_lines(known_parts(paths, 0, 50 * SECOND, 925 * SECOND, 180 * SECOND)).geoms
    assert [[round(y * 1e5) for y in line.xy[1]] for line in lines] == [[50, 100, 200], [900, 925]]
    assert known_parts(paths, 0, 300 * SECOND, 400 * SECOND, 180 * SECOND) == []


def test_the_users_own_tasks_geojson_is_left_alone(result, tmp_path):
    (tmp_path / "tasks.geojson").write_text("mine")
    for _ in range(2):
        write_report(result, out=tmp_path)
        assert (tmp_path / "tasks.geojson").read_text() == "mine"
    assert len(json.loads((tmp_path / "replay-tasks.geojson").read_text())["features"]) == 4


def test_ctrl_c_leaves_the_earlier_folder_as_it_was(result, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    write_report(replay(DRIVES, tasks=STREET, budget=2, **FLAGS), out=tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    monkeypatch.setattr(files, "write_replay_page", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_report(result, out=tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_live_campaign_before_and_after_its_steps(tmp_path, browser_page):
    rows = (MARKUP, 0, 50, 0, 9, 5), ("b", 300, 50, 0, 1, 1), ("c", 600, 50, 0, 20, 1)
    campaign = small_campaign(
        tmp_path / "c.db", *rows, ("d", 900, 50, 0, 20, 1), default_cost="1.25"
    )
    open_report(browser_page, write_report(campaign, out=tmp_path / "out"))
    assert "0 fulfilled, 0 missed, 4 open" in status(browser_page)
    campaign.cancel_tasks("d")
    campaign.step(fixes(("van", 5, 0)), at(5))
    open_report(browser_page, write_report(campaign, out=tmp_path / "out"))
    assert "1 fulfilled, 1 missed, 1 open\nRecruited: 1. Spent: 1.25" in status(browser_page)
    assert browser_page.inner_text("dt:text('left') + dd") == "8.75"
    assert browser_page.title() == "Campaign c.db"
    frame = pyogrio.read_dataframe(tmp_path / "out" / "tasks.geojson")
    assert frame["status"].tolist() == ["fulfilled", "missed", "open", "cancelled"]
    (tmp_path / "ledger.csv").write_text("mine")
    with pytest.raises(InputError, match=r"ledger\.csv exists"):
        write_report(campaign, out=tmp_path)


def test_a_live_stint_is_open_until_its_fixes_are_in(tmp_path, browser_page):
    campaign = Campaign.create(tmp_path / "c.db", history=DRIVES, tasks=STREET, budget=1, **FLAGS)
    for minute, covered, held in ((0, 0, "1"), (5, 1, "0")):
        campaign.step(DRIVES.filter(pl.col("time").is_between(at(-5), at(minute))), at(minute))
        open_report(browser_page, write_report(campaign, out=tmp_path / "out"))
        assert browser_page.inner_text("dt:text('held') + dd") == held
        counts = style_counts(browser_page)
        shown = [counts[style] > 0 for style in ("fulfilled", "path", "open", "missed")]
        assert shown == [covered, covered, True, False]
        assert browser_page.locator(".leaflet-image-layer").count() == 1
