"""Reports, summaries and the live page of campaigns on a street network with districts.

A van drives north along Long Road for 1,000 m, and turns east into a side street for 500 m. It has
no fix at the corner. It never drives the 1,000 m of Long Road that lie beyond the corner.
"""

import logging
from math import cos, radians

import polars as pl
import pytest
import shapely
from playwright.sync_api import expect

from mcs_hybrid import Campaign, replay, write_report
from mcs_hybrid.cli.campaign.status import status_text
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.report.replay.text import replay_text
from mcs_hybrid.tasks.task_file import TaskFile
from tests.report.browser import drawn, on_viewer, open_report
from tests.running_service import eventually, served
from tests.sample_campaigns import at, north

MARKUP = "=<img src=x onerror=\"document.title='run'\">"
CORNER = 0, 1000


def degrees(east_m, north_m):
    return -40 + east_m / METRES_PER_DEGREE / cos(radians(30)), north(north_m)


def line(*points):
    return shapely.LineString([degrees(*point) for point in points]).wkt


def area(south_m, north_m):
    return shapely.box(*degrees(-200, south_m), *degrees(900, north_m)).wkt


STREETS = pl.DataFrame(
    {
        "id": ["south", "north", "side"],
        "name": ["Long Road", "Long Road", MARKUP],
        "geometry": [line((0, 0), CORNER), line(CORNER, (0, 2000)), line(CORNER, (500, 1000))],
    }
)
DISTRICTS = pl.DataFrame(
    {"name": ["Downtown", MARKUP], "geometry": [area(-100, 1010), area(1010, 2100)]}
)
ROUTE = [(0, 0)] * 11 + [(0, 400), (0, 800), (200, 1000)] + [(500, 1000)] * 20
DRIVES = pl.DataFrame(
    [
        ("van", at(minute - 1440 * day), *degrees(*place))
        for day in range(3)
        for minute, place in enumerate(ROUTE, -10)
    ],
    ["user", "time", "lon", "lat"],
    orient="row",
)
WINDOW = {"start": at(0), "end": at(4), "tz": "UTC", "stint": "5m", "notice": "0"}
FLAGS = {"streets": STREETS, "districts": DISTRICTS, **WINDOW}
COVERED = [("Downtown", 1.5, 1, 1.5), (MARKUP, 1, 0, 0)]


def rounded(districts):
    table = districts.select("district", "km", "covered", "covered_km")
    return table.with_columns(pl.selectors.float().round(2)).rows()


def turns_at_the_corner(page, item):
    """Whether a drawn line has a vertex at the corner, which a straight line would cut."""
    project = "({ map }, [lon, lat]) => Object.values(map.project([lat, lon], 0))"
    corner, two_metres = on_viewer(page, project, degrees(*CORNER)), 2 / 140_000
    vertices = [zip(part["xy"][::2], part["xy"][1::2], strict=True) for part in item["shape"]]
    return any(pytest.approx(corner, abs=two_metres) == [*xy] for part in vertices for xy in part)


@pytest.fixture(scope="module")
def result():
    return replay(DRIVES, budget=[0, 1], fair=True, **FLAGS)


@pytest.fixture
def campaign(tmp_path):
    return Campaign.create(tmp_path / "c.db", history=DRIVES, budget=1, **FLAGS)


def test_a_replay_gives_kilometres_and_districts(result):
    ours = pl.col("policy") == "lookahead"
    assert result.results.filter(ours)["driven_km"].round(2).to_list() == [0, 1.5]
    assert rounded(result.districts.filter(ours, budget=1)) == COVERED
    assert result.outcomes["nearest_m"].count() == result.tasks["radius_m"].count() == 0
    text = " ".join(replay_text(result).split())
    assert "(2.5 km of streets)" in text and "Downtown 1.5 1.5 100.0% 0.0%" in text
    assert "with --fair" in text and "came within" not in text


def test_a_replays_page_names_streets_and_follows_them(result, tmp_path, browser_page):
    page = browser_page
    open_report(page, write_report(result, out=tmp_path))
    page.select_option("select", "lookahead, budget 1")
    assert turns_at_the_corner(page, *drawn(page, "path"))
    assert drawn(page, "missed")[0]["label"] == "Long Road\nTask north: missed here"
    assert page.locator(".districts tbody th").all_inner_texts() == [MARKUP, "Downtown"]
    assert "nearest vehicle" not in page.text_content("main")
    assert page.title() == "Replay of a campaign"
    saved = pl.read_csv(tmp_path / "districts.csv")
    assert saved.height == 8 and saved["district"][1] == f"'{MARKUP}"
    spec = result._recording.spec
    for name in ("tasks.geojson", "outcomes.csv"):
        read = TaskFile(tmp_path / name, streets=spec.tasks.streets).tasks("UTC")
        assert read.ids == spec.tasks.ids


def test_without_a_network_served_means_within_the_radius(result, tmp_path):
    options = {"tasks": STREETS, "radius": 40, "budget": 1, **WINDOW}
    plain = replay(DRIVES, **options)
    write_report(result, out=tmp_path)
    created = Campaign.create(tmp_path / "c.db", history=DRIVES, **options)
    for text in (
        " ".join(replay_text(plain).split()),
        write_report(plain, out=tmp_path).read_text(),
        status_text(created, explain_lines=True),
        write_report(created, out=tmp_path / "live").read_text(),
    ):
        assert "came within 40 metres" in text and "With --streets FILE" in text
    assert plain.districts.is_empty() and created.districts().is_empty()
    assert not (tmp_path / "districts.csv").exists()


def test_a_length_counts_once_however_often_it_is_wanted():
    tasks = STREETS.head(1).with_columns(passes=2, value=7)
    twice = replay(DRIVES, tasks=tasks, budget=1, **FLAGS).districts.filter(policy="lookahead")
    assert rounded(twice) == [("Downtown", 1, 0.5, 0.5), (MARKUP, 0, None, 0)]


def test_a_campaign_reports_its_streets_and_districts(campaign, tmp_path, browser_page):
    campaign.add_positions(DRIVES)
    for minute in (0, 15):
        campaign.step(at=at(minute))
    assert rounded(campaign.districts()) == COVERED
    text = " ".join(status_text(campaign, in_full=True).split())
    assert "1.5 of 2.5 km driven (60.0%)" in text and "Downtown 1.5 1.5 100.0%" in text
    open_report(browser_page, write_report(campaign, out=tmp_path / "report"))
    assert turns_at_the_corner(browser_page, *drawn(browser_page, "path"))
    assert browser_page.locator(".districts tbody th").all_inner_texts() == [MARKUP, "Downtown"]
    assert pl.read_csv(tmp_path / "report" / "districts.csv").height == 2


def test_advice_about_streets_names_no_radius(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    flags = FLAGS | {"end": at(120)}
    campaign = Campaign.create(tmp_path / "c.db", history=DRIVES, budget=1, **flags)
    assert "seldom drives 1 of the 3 streets" in caplog.text
    shapes = [STREETS["geometry"][1], line((700, 0), (700, 500))]
    more = pl.DataFrame({"id": ["quiet", "field"], "geometry": shapes})
    campaign.add_tasks(more, start=at(0), end=at(4))
    assert "(widen the window): quiet (under 1%)." in caplog.text
    assert "radius" not in caplog.text


def test_a_served_campaign_lays_new_tasks_on_its_network(campaign, browser_page, caplog):
    caplog.set_level(logging.INFO)
    page, today = browser_page, DRIVES.filter(pl.col("time") >= at(-10))
    with served(campaign.path) as client:
        eventually(lambda: "The street network is ready" in caplog.text)
        task = {"id": "extra", "geometry": line((5, 100), (5, 600))}
        window = {"start": at(0).isoformat(), "end": at(4).isoformat()}
        client.post("/api/tasks", json=[task | window]).raise_for_status()
        assert client.read("tasks")[-1]["street"] == "Long Road"
        client.place(today.filter(pl.col("time") <= at(0)))
        client.clock.minutes = 0.05
        eventually(lambda: client.read("asks"))
        client.clock.minutes = 4.5
        client.place(today.filter(pl.col("time") <= at(4)))
        page.goto(f"{client.url}?token={client.token}")
        expect(page.locator("#driven")).to_have_text("0.0 of 3.0 km driven (0.0%)", timeout=60_000)
        trails = "(viewer) => viewer.vehicleLayer.items.filter(({ style }) => style === 'trail')"
        assert turns_at_the_corner(page, *on_viewer(page, trails))
        client.place(today.filter(pl.col("time") <= at(15)))
        client.clock.minutes = 15.05
        expect(page.locator("#driven")).to_have_text("2.0 of 3.0 km driven (66.7%)", timeout=60_000)
        expect(page.locator("#districts li").first).to_contain_text(MARKUP)
        assert [row["covered"] for row in client.read("districts")] == [1, 0]
        assert page.locator("img").count() == 0
