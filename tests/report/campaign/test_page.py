"""What a live campaign's report says, and what a public one must leave out."""

import json
import re
import shutil

import polars as pl
import pytest

from mcs_hybrid import Campaign, InputError, write_report
from tests.measured_campaign import DRIVES, FLAGS, MARKUP, STREETS, VANS, measured_campaign, road
from tests.report.browser import drawn, on_viewer, open_report, status, style_counts
from tests.sample_campaigns import at, fixes, small_campaign

LABELS = "(viewer) => viewer.layers[0].items.map((item) => item.label)"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return measured_campaign(tmp_path_factory.mktemp("finished") / "c.db").path


@pytest.fixture
def campaign(finished, tmp_path):
    return Campaign(shutil.copy(finished, tmp_path))


def rows(page, selector):
    return [" ".join(row.split()) for row in page.locator(f"{selector} tbody tr").all_inner_texts()]


def fact(page, name):
    return page.inner_text(f"dt:text-is('{name}') + dd")


def test_money_and_task_value_are_told_apart_and_rounded(campaign, tmp_path, browser_page):
    page = browser_page
    page.set_viewport_size({"width": 380, "height": 760})
    open_report(page, write_report(campaign, tmp_path / "out"))
    assert [" ".join(each.split()) for each in page.locator(".figures li").all_inner_texts()] == [
        "2.50 EUR paid to drivers, of a budget of 10 EUR",
        "2.0 km measured, of 3.0 km of streets (66.7%)",
        "1.25 EUR paid per kilometre",
        "3 of 4 tasks fulfilled",
        "0% of the pay served nothing",
    ]
    assert fact(page, "task value") == "1.67 of 2.67"
    assert fact(page, "missed") == "1 (1 of them passed with no valid measurement)"
    assert fact(page, "released: sent no valid measurement") == "1"
    page.evaluate("() => document.querySelectorAll('details').forEach((each) => { each.open = 1 })")
    text = page.inner_text("main")
    assert "earned" not in text and not re.search(r"\d\.\d{4}", text)
    assert re.search(r"Cedar Road\s+Health\s+missed: no valid measurement", text)
    assert rows(page, "#invoices") == [
        "Health 2.08 EUR 2.50 EUR 0.42 EUR",
        "Schools 0.42 EUR 1.25 EUR 0.83 EUR",
        "all 2.50 EUR 3.75 EUR 1.25 EUR",
    ]
    assert rows(page, "#qualities") == ["pm25 100 0 50 0"]
    assert rows(page, "#bad-sensors") == ["van-broken pm25 0 0 11 0"]
    assert MARKUP in text and page.title() == "Campaign c.db"
    assert page.evaluate("() => document.documentElement.scrollWidth") == 380


def test_the_map_switches_between_estimates_and_progress(campaign, tmp_path, browser_page):
    page, out = browser_page, tmp_path / "out"
    open_report(page, write_report(campaign, out))
    summary = pl.read_csv(out / "summary.csv")
    assert summary["task", "estimate", "passes"].equals(
        campaign.data(summary=True)["task", "estimate", "passes"]
    )
    assert pl.read_csv(out / "invoices.csv")["amount"].sum() == 2.5
    labels = set(on_viewer(page, LABELS))
    few = "µg/m³\n1 pass on 1 day\nToo few passes for an interval"
    assert {f"{MARKUP}\npm25: 12 {few}", "Cedar Road\nNo estimate of pm25"} < labels
    assert len([style for style in style_counts(page) if style.startswith("estimate")]) == 2
    assert status(page).startswith("pm25 (µg/m³)\nTasks with an estimate: 3")
    assert page.locator(".play").is_hidden()
    page.select_option(".colour-by", "Progress")
    assert "3 fulfilled, 1 missed\nRecruited: 3. Spent: 2.50 EUR" in status(page)
    assert page.locator(".play").is_visible() and len(drawn(page, "path")) == 3


def test_the_missed_tasks_have_one_count_and_pay_for_nothing_a_share(tmp_path, browser_page):
    # The first van stops halfway along a longer road, and the second stays where it is today.
    roads = pl.Series([road(-40, 0, 2000), *STREETS["geometry"][1:]])
    streets = STREETS.with_columns(geometry=roads)
    flags = FLAGS | {"measure": (), "streets": streets, "tasks": streets.head(2)}
    campaign = Campaign.create(tmp_path / "c.db", history=DRIVES, budget=10, **flags)
    is_parked = pl.col("user") == "van-bob"
    campaign.add_positions(DRIVES.with_columns(lat=pl.when(is_parked).then(30).otherwise("lat")))
    for minute in (0, 10):
        campaign.step(at=at(minute))
    open_report(browser_page, write_report(campaign, tmp_path / "out"))
    assert campaign.status().missed == 2
    assert fact(browser_page, "missed") == "2 (1 of them covered in part)"
    assert "0 fulfilled, 2 missed (1 of them covered in part)" in status(browser_page)
    assert browser_page.locator(".figures b").all_inner_texts()[-1] == "50%"


@pytest.mark.parametrize("streets", [STREETS, None], ids=["streets", "no streets"])
def test_a_public_report_has_nothing_of_any_vehicle(tmp_path, cli, browser_page, streets):
    campaign, out = measured_campaign(tmp_path / "c.db", streets=streets, radius=60), tmp_path / "o"
    campaign.bar("van-barred")
    places = DRIVES["lat", "lon"].unique().to_numpy().ravel()
    times = [f"{time:%H:%M:%S}" for time in campaign.proofs()["time"] if time.second]
    secrets = {*VANS, "van-barred", *times, *(f"{degrees:.12f}"[:-7] for degrees in places)}

    def found():
        text = "".join(file.read_text("utf-8") for file in out.iterdir())
        return {secret for secret in secrets if secret in text}

    write_report(campaign, out)
    assert found() > {*VANS, "van-barred", *times, "-39.99996"} and times
    assert cli("campaign", "report", "c.db", "--out", "o", "--public").returncode == 0
    assert found() == set()
    assert not {"ledger.csv", "proofs.csv"} & {file.name for file in out.iterdir()}
    page = browser_page
    open_report(page, out / "report.html")
    # The map's positions are encoded, and its background is a picture, so a search misses them.
    data = json.loads(page.text_content("script[type='application/json']"))
    assert not any(data[key] for key in ("vehicles", "positions", "paths", "policies", "backdrop"))
    assert "Tasks with an estimate: 3" in status(page)
    page.select_option(".colour-by", "Progress")
    assert status(page).endswith("Tasks: 3 fulfilled, 1 missed") and page.is_hidden(".play")


def test_only_a_campaign_has_a_public_report(tmp_path):
    with pytest.raises(InputError, match="Only a live campaign"):
        write_report(tmp_path, public=True)


def test_a_forgotten_vehicle_keeps_its_pay_and_its_estimates(campaign, tmp_path, browser_page):
    campaign.forget("van-ann")
    open_report(browser_page, write_report(campaign, tmp_path / "out"))
    assert "Tasks with an estimate: 3" in status(browser_page)
    browser_page.select_option(".colour-by", "Progress")
    assert "Recruited: 3. Spent: 2.50 EUR" in status(browser_page)
    assert [len(drawn(browser_page, style)) for style in ("recruit", "path")] == [2, 2]


def test_the_operator_sees_failing_vehicles(tmp_path, browser_page):
    campaign = small_campaign(tmp_path / "c.db", *((f"t{n}", 0, 50, n, n, 1) for n in (0, 5, 10)))
    for minute in (0, 5, 10):
        [ask] = campaign.step(fixes(("van", minute, 0)), at(minute)).recruits
        campaign.decline(ask.number)
    open_report(browser_page, write_report(campaign, tmp_path / "out"))
    assert rows(browser_page, "#failing") == ["van 3 3 0 0 3 0 0"]
    assert "webhook" not in browser_page.inner_text("main")


def test_a_folder_of_version_1_is_replaced_and_other_files_stay(campaign, tmp_path):
    files = ["settings.json", "report.html", "tasks.geojson", "ledger.csv", "progress.csv"]
    files += ["proofs.csv", "districts.csv"]
    (out := tmp_path / "out").mkdir()
    for name in (*files, "notes.txt"):
        (out / name).write_text("old")
    marker = {"format": "mcs-hybrid campaign report", "format_version": 1, "files": files}
    (out / "settings.json").write_text(json.dumps(marker))
    write_report(campaign, out)
    assert [file.name for file in out.iterdir() if file.read_bytes() == b"old"] == ["notes.txt"]


def test_a_campaign_of_a_year_shows_its_renewed_budget(tmp_path, browser_page):
    options = {"budget": "5/day", "policy": "greedy", "every": "1d", "end": at(365 * 1440)}
    recorded = {"stint": "10m", "recorded": True, "notice": None}
    campaign = measured_campaign(tmp_path / "c.db", **options, **recorded)
    open_report(browser_page, write_report(campaign, tmp_path / "out"))
    assert "(5 a day)" in browser_page.inner_text(".figures")
    assert fact(browser_page, "left in this period") == f"{campaign.status().budget_left} EUR"
    estimates = campaign.data(summary=True)["estimate"].count()
    assert estimates and f"Tasks with an estimate: {estimates}" in status(browser_page)
