import csv
import io
import json
import os
import sqlite3
import stat
from contextlib import closing

import polars as pl
import pytest
import zxingcpp
from PIL import Image

from mcs_hybrid import InputError
from mcs_hybrid.live import database, enrolment, tokens
from tests import sample_campaigns as samples

URL = "https://sense.example.org/city"
USERS = ["007", "=1+1", "<b>Zoë & co</b>"]
FLEET = pl.DataFrame({"user": USERS})


@pytest.fixture
def campaign(tmp_path):
    return samples.small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 30, 1))


def test_the_command_writes_a_working_link_for_each_vehicle(campaign, cli, write, tmp_path):
    write("Vehicle;cost\r\n007;1\r\n=1+1;2\r\n<b>Zoë & co</b>;\r\n007;1\r\n", "fleet.csv")
    done = cli(
        "campaign", "enrol", "c.db", "--fleet", "fleet.csv", "--url", f"{URL}/", "--out", "x"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "Enrolled 3 vehicles" in done.stdout and "mcs_" not in done.stdout
    out = tmp_path / "x"
    rows = list(csv.DictReader(io.StringIO((out / "tokens.csv").read_text("utf-8"))))
    assert [row["user"] for row in rows] == ["007", "'=1+1", "<b>Zoë & co</b>"]
    assert [row["link"] for row in rows] == [f"{URL}/drive#token={row['token']}" for row in rows]
    with database.transaction(campaign.path) as db:
        assert [tokens.find_holder(db, row["token"]).vehicle for row in rows] == USERS
    marker = json.loads((out / "settings.json").read_text())
    assert (marker["format"], marker["format_version"]) == ("mcs-hybrid enrolment", 1)
    assert sorted(marker["files"]) == sorted(file.name for file in out.iterdir())
    if os.name == "posix":
        assert [stat.S_IMODE(p.stat().st_mode) for p in (out, *out.iterdir())] == [
            0o700,
            *[0o600] * 3,
        ]


def test_each_card_has_its_vehicles_name_and_a_code_of_its_link(campaign, tmp_path, browser_page):
    table = campaign.enrol(FLEET, url=URL, out=tmp_path / "x")
    browser_page.goto((tmp_path / "x" / "sheet.html").as_uri())
    browser_page.emulate_media(media="print")
    cards = []
    for card in browser_page.locator("section").all():
        [code] = zxingcpp.read_barcodes(Image.open(io.BytesIO(card.screenshot())))
        cards.append((card.locator("h2").inner_text(), code.text))
    assert cards == table.select("user", "link").rows()


@pytest.mark.parametrize("name", ["tokens.csv", "sheet.html", "settings.json"])
def test_no_file_is_replaced(campaign, write, name):
    mine = write("mine", f"x/{name}")
    with pytest.raises(InputError, match=f"{name} exists"):
        campaign.enrol(FLEET, url=URL, out=mine.parent)
    assert list(mine.parent.iterdir()) == [mine] and mine.read_text() == "mine"
    assert campaign.tokens().is_empty()


def test_a_second_enrolment_needs_another_folder_and_keeps_the_first(campaign, tmp_path, caplog):
    campaign.enrol(FLEET, url=URL, out=tmp_path / "x")
    with pytest.raises(InputError, match="earlier enrolment"):
        campaign.enrol(FLEET, url=URL, out=tmp_path / "x")
    campaign.enrol(FLEET.head(1), url="http://sense.example.org/drive", out=tmp_path / "y")
    assert len(campaign.tokens()) == 4
    assert "1 vehicle with an earlier token" in caplog.text and "isn't https" in caplog.text


def test_no_token_is_made_if_the_files_cant_be_written(campaign, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(enrolment, "_write_sheet", fail)
    with pytest.raises(OSError, match="No space"):
        campaign.enrol(FLEET, url=URL, out=tmp_path / "x")
    assert campaign.tokens().is_empty() and not (tmp_path / "x").exists()


def test_no_file_is_left_if_the_tokens_cant_be_stored(campaign, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "WAIT_SECONDS", 0)
    with closing(sqlite3.connect(campaign.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(InputError, match="locked"):
            campaign.enrol(FLEET, url=URL, out=tmp_path / "x")
    assert campaign.tokens().is_empty() and not list((tmp_path / "x").iterdir())


@pytest.mark.parametrize(
    "url",
    [
        "example.org",
        "javascript:alert(1)",
        f"{URL}?a=1",
        f"{URL}#a",
        "https://a:b@example.org",
        URL * 9,
    ],
)
def test_a_url_that_cant_start_a_link_is_refused(campaign, tmp_path, url):
    with pytest.raises(InputError, match="--url must be"):
        campaign.enrol(FLEET, url=url, out=tmp_path / "x")


def test_an_empty_or_huge_fleet_is_refused(campaign, tmp_path, write):
    with pytest.raises(InputError, match=r"fleet\.csv"):
        campaign.enrol(write("user\n", "fleet.csv"), url=URL, out=tmp_path / "x")
    with pytest.raises(InputError, match="at most 10,000"):
        campaign.enrol(pl.DataFrame({"user": range(10_001)}), url=URL, out=tmp_path / "x")
    assert not (tmp_path / "x").exists()
