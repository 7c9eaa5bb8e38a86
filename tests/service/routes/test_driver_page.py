"""The driver's page in Chromium, at a phone's size, with simulated positions."""

import shutil
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from playwright.sync_api import expect

from mcs_hybrid import Campaign
from mcs_hybrid.live.database import transaction
from tests import sample_campaigns as samples
from tests import street_campaigns as town
from tests.running_service import (
    Client,
    ManualClock,
    campaign_now,
    eventually,
    served,
    service_process,
    token_for,
)

GRACE = 0.05  # In minutes: a little over the default.
NAME = "<img src=x onerror=alert(1)> & Co"
RECORD_TONES_AND_LOCKS = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) { window.tones++; start.call(this, at); };
    window.locks = [];
    const request = WakeLock.prototype.request;
    WakeLock.prototype.request = async function (type) {
        locks.push(await request.call(this, type));
        return locks.at(-1);
    };"""

expect.set_options(timeout=60_000)


@contextmanager
def open_phone(browser, **options):
    """A page of a phone's size. An error in its script, or an outside request, fails the test."""
    context = browser.new_context(
        viewport={"width": 390, "height": 700},
        device_scale_factor=2,
        is_mobile=True,
        has_touch=True,
        locale="en-GB",
        **options,
    )
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda log: "Content Security" in log.text and faults.append(log.text))
    page.on("request", lambda r: "//127.0.0.1:" in r.url or faults.append(r.url))
    page.add_init_script(f"if (isSecureContext) {{ {RECORD_TONES_AND_LOCKS} }}")
    try:
        yield page
    finally:
        context.close()
    assert faults == []


@pytest.fixture
def phone(browser):
    with open_phone(browser, permissions=["geolocation", "screen-wake-lock"]) as page:
        move(page, 0)
        yield page


def move(page, metres, accuracy=5):
    position = {"latitude": samples.north(metres), "longitude": -40, "accuracy": accuracy}
    page.context.set_geolocation(position)


def shows(page, selector, text):
    expect(page.locator(selector)).to_contain_text(text)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def queued(page):
    return page.evaluate("JSON.parse(localStorage['drive.fixes.van'] ?? '[]')")


def open_link(page, client, path, user="van"):
    page.goto(f"{client.url}drive#token={(token := token_for(path, user))}")
    expect(page.locator("#user")).to_have_text(user)
    return token


def small_campaign(tmp_path, **flags):
    tasks = samples.tasks(("t1", 0, 50, 0, 60, 1)).with_columns(name=pl.lit(NAME))
    settings = {"history": samples.quiet_history(), "budget": 10, "policy": "gas", **flags}
    return Campaign.create(tmp_path / "c.db", tasks=tasks, **settings).path


def ask_van(client):
    client.place(samples.fixes(*[("van", minute, 0) for minute in range(-6, 1)]))
    client.clock.minutes = GRACE


def test_a_driver_goes_from_enrolment_to_pay_through_a_lost_connection(tmp_path, phone):
    flags = {"stint": "12s", "notice": "15s", "max_gap": "2m", "accept": True, "currency": "EUR"}
    campaign = campaign_now(tmp_path / "c.db", slot=3, default_cost="1.5", budget="1.5", **flags)
    # The phone's clock is an hour slow.
    phone.clock.set_system_time(datetime.now(UTC) - timedelta(hours=1))
    with service_process(campaign.path) as (_, url), Client(url, campaign.token()) as operator:
        links = campaign.enrol(pl.DataFrame({"user": ["van"]}), url=url, out=tmp_path / "links")
        phone.goto(links["link"][0])
        shows(phone, "#title", "No position yet")
        assert phone.url == f"{url}drive" and not operator.read("vehicles")
        phone.get_by_role("switch").tap()
        shows(phone, "#title", "New ask")
        expect(phone.locator("#countdown")).to_contain_text("Answer in 0:")
        expect(phone.locator("#pay")).to_have_text("1.50 EUR")
        assert phone.evaluate("tones") == 3
        phone.get_by_role("button", name="Accept").tap()
        shows(phone, "#title", "Accepted")

        phone.evaluate("navigator.serviceWorker.ready.then(() => {})")
        phone.context.set_offline(True)
        move(phone, 10)
        shows(phone, "#warnings", "saved on this phone")
        before = queued(phone)
        phone.reload()
        shows(phone, "#title", "Under way")
        expect(phone.locator("#map")).to_be_visible()
        shows(phone, "#title", "Finished")
        fixes = eventually(lambda: phone.wait_for_timeout(100) or queued(phone))
        assert len(fixes) > len(before) and fixes[: len(before)] == before
        assert campaign.payouts().is_empty()

        phone.context.set_offline(False)
        shows(phone, "#owed", "1.50 EUR")
        expect(phone.locator("#title")).to_have_text("Earned")
        with transaction(campaign.path) as db:
            stored = {time for (time,) in db.execute("SELECT time / 1000 FROM fixes")}
        assert stored >= {time for time, *_ in fixes}
        campaign.payouts(close=True)
        shows(phone, "#paid-out", "1.50 EUR")
        campaign.revoke(links["token"][0])
        shows(phone, "#sign-in", "This link no longer works")


def test_an_ask_names_its_streets_and_shows_its_progress_and_why_it_wasnt_paid(tmp_path, phone):
    names = town.STREETS["id"].str.replace(r"main\d+", "Harbour Road").str.replace(r"^[a-z].*", "")
    settings = {"stint": "5m", "notice": "30s", "policy": "gas", "budget": 1, **town.HOURS}
    streets = town.STREETS.with_columns(name=names)
    campaign = Campaign.create(
        tmp_path / "c.db", history=town.history(), streets=streets, **settings
    )
    with served(campaign.path) as client:
        open_link(phone, client, campaign.path)
        client.place(town.drive("van", last=0))
        client.clock.minutes = GRACE
        shows(phone, "#title", "New ask")
        expect(phone.locator("#places")).to_have_text("Harbour Road")
        expect(phone.locator("#map")).to_be_visible()
        viewer = "document.querySelector('#map').viewer"
        assert phone.evaluate(f"{viewer}.streets.items.length") == 2
        drawn = phone.evaluate(f"{viewer}.layer.items.map((item) => item.style)")
        assert drawn == ["asked"] * len(client.read("asks")[0]["tasks"]) + ["halo", "driver"]
        for button in phone.locator("#buttons button").all():
            box = button.bounding_box()
            assert box["height"] >= 70 and box["width"] >= 150 and box["y"] + box["height"] <= 700
        phone.get_by_role("button", name="OK").tap()
        client.clock.minutes = 3
        shows(phone, "#countdown", "2:2")
        assert phone.locator("#progress").evaluate("bar => bar.value") == pytest.approx(
            0.5, abs=0.2
        )
        client.clock.minutes = 60
        shows(phone, "#stints", "Not paid. Your positions stopped")
        expect(phone.locator("#title")).to_have_text("The campaign is over")


@pytest.mark.parametrize(
    ("flags", "words"),
    [({}, "Take a measurement"), ({"stint": "5m", "recorded": True}, "Send what your sensor")],
    ids=["instant", "recorded stint"],
)
def test_an_ask_that_needs_no_driving_can_be_declined(tmp_path, phone, flags, words):
    with served(path := small_campaign(tmp_path, **flags)) as client:
        open_link(phone, client, path, "van")
        ask_van(client)
        shows(phone, "#detail", words)
        expect(phone.locator("#places")).to_have_text(NAME)
        phone.get_by_role("button", name="Decline").tap()
        shows(phone, "#title", "Declined")
        assert client.read("status")["spent"] == 0


def test_an_answer_that_is_lost_is_reported_and_the_ask_expires(tmp_path, phone):
    path = small_campaign(tmp_path, stint="2m", notice="2m", accept=True)
    with served(path) as client:
        open_link(phone, client, path)
        ask_van(client)
        expect(phone.locator("#title")).to_have_text("New ask")
        phone.context.set_offline(True)
        phone.get_by_role("button", name="Accept").tap()
        shows(phone, "#refusal", "didn't get through")
        expect(phone.locator("#warnings")).to_contain_text("You are offline")
        client.do("pause")
        client.clock.minutes = 2.1
        phone.context.set_offline(False)
        shows(phone, "#stints", "wasn't accepted before it began")
        expect(phone.locator("#refusal")).to_be_hidden()


def test_the_page_opens_and_records_while_the_service_is_down(hamlet, phone):
    with served(hamlet) as client:
        open_link(phone, client, hamlet)
        phone.evaluate("navigator.serviceWorker.ready.then(() => {})")
    phone.reload()
    phone.get_by_role("switch").tap()
    shows(phone, "#warnings", "The service doesn't answer")
    eventually(lambda: queued(phone))
    phone.get_by_role("switch").tap()
    fixes = queued(phone)
    move(phone, 500)
    phone.reload()
    expect(phone.locator("#sharing")).to_have_text("Not sharing your position")
    assert queued(phone) == fixes


def test_sharing_skips_a_rough_position_and_keeps_the_screen_on(hamlet, phone):
    with served(hamlet) as client:
        open_link(phone, client, hamlet)
        move(phone, 0, accuracy=2000)
        phone.get_by_role("switch").tap()
        shows(phone, "#warnings", "too rough")
        move(phone, 100)
        [fix] = eventually(lambda: client.read("vehicles"))
        assert fix["lat"] == pytest.approx(samples.north(100), abs=1e-6)
        shows(phone, "#title", "Waiting for an ask")
        assert phone.evaluate("locks.map((lock) => lock.released)") == [False]
        phone.get_by_role("switch").tap()
        eventually(lambda: phone.evaluate("locks[0].released"))


def test_it_says_when_location_is_denied(hamlet, browser):
    with served(hamlet, ManualClock(-1)) as client, open_phone(browser, permissions=[]) as page:
        open_link(page, client, hamlet, NAME)
        page.get_by_role("switch").tap()
        shows(page, "#warnings", "Location is denied")
        expect(page.get_by_role("switch")).not_to_be_checked()


def test_it_says_when_it_isnt_on_https(hamlet, browser):
    # Browsers trust 127.0.0.1, so this one reaches it by another name.
    rule = "--host-resolver-rules=MAP service.test 127.0.0.1"
    executable = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))))
    with (
        served(hamlet) as client,
        browser.browser_type.launch(
            executable_path=executable, args=[rule, "--no-proxy-server"]
        ) as other,
    ):
        page = other.new_page()
        url = client.url.replace("127.0.0.1", "service.test")
        page.goto(f"{url}drive/#token={token_for(hamlet, 'van')}")
        expect(page.locator("#user")).to_have_text("van")
        shows(page, "#warnings", "isn't on HTTPS")
        expect(page.get_by_role("switch")).to_be_disabled()


def test_it_needs_a_vehicles_link(hamlet, phone):
    with served(hamlet) as client:
        phone.goto(f"{client.url}drive")
        shows(phone, "#sign-in", "Open your own link")
        phone.goto(f"{client.url}drive#token={client.token}")
        shows(phone, "#sign-in", "isn't a driver's link")
        phone.get_by_role("textbox").fill(f"{client.url}drive#token={token_for(hamlet, 'van')}")
        phone.get_by_role("button", name="Open").tap()
        expect(phone.locator("#user")).to_have_text("van")
        phone.get_by_role("switch").tap()
        open_link(phone, client, hamlet, "bus")
        expect(phone.get_by_role("switch")).not_to_be_checked()


def test_the_demo_prints_a_link_to_a_driver_who_is_asked(tmp_path, phone):
    samples.city().fixes.write_parquet(traces := tmp_path / "cabs.parquet")
    with service_process("--demo", traces, "--tz", "UTC", "--speed", 100) as (process, _):
        phone.goto(process.stdout.readline().strip())
        shows(phone, "#stints", "Earned")
        expect(phone.locator("#sharing")).to_have_text("The demo drives this vehicle")
        expect(phone.get_by_role("switch")).to_be_hidden()
