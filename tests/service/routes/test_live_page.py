"""The live page, in Chromium."""

import io

import polars as pl
import pytest
from PIL import Image
from playwright.sync_api import expect

from mcs_hybrid import Campaign, write_report
from mcs_hybrid.live.asks import NOT_DELIVERED
from tests import sample_campaigns as samples
from tests.measured_campaign import measured_campaign
from tests.report.browser import style_counts
from tests.running_service import ManualClock, bearer, eventually, peer, served, token_for

MARKUP = '<img src=x onerror="window.ran=1">' + "W" * 60
expect.set_options(timeout=60_000)


@pytest.fixture
def client(tmp_path):
    tasks = ("well", 0, 50, 0, 30, 1), (f"mill {MARKUP}", 2000, 50, 0, 30, 1)
    with served(samples.small_campaign(tmp_path / "c.db", *tasks).path) as client:
        client.place(samples.fixes((MARKUP, -1, 0), ("bus", -1, 900)))
        client.clock.minutes = 0.05
        eventually(lambda: client.read("asks"))
        yield client


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


@pytest.mark.parametrize("width", [1280, 380])
def test_the_page_shows_the_campaign_and_names_stay_text(browser_page, client, width):
    page, urls, messages = browser_page, [], []
    page.on("request", lambda request: urls.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.set_viewport_size({"width": width, "height": 760})
    answer = page.goto(f"{client.url}?token={client.token}")
    expect(page.locator("dd")).to_have_text(["1", "0", "9", "1", "0", "1"])
    expect(page.locator("#health")).to_contain_text("2 vehicles with a fresh fix")
    picture = Image.open(io.BytesIO(page.locator("#map").screenshot())).convert("RGB")
    assert {(0x34, 0x41, 0x4E), (0xF0, 0xA5, 0x00)} <= {c for _, c in picture.getcolors(1 << 24)}
    for tab, title in (("Asks", MARKUP), ("Tasks", f"mill {MARKUP}")):
        press(page, tab)
        page.locator("#rows .what").first.click()
        expect(page.locator(".leaflet-popup b").last).to_have_text(title)
    assert page.locator("img[src=x]").count() == 0 and page.evaluate("() => window.ran") is None
    assert page.locator(".leaflet-image-layer").count() == 1
    assert page.evaluate("() => document.documentElement.scrollWidth") == width
    assert page.url == client.url and messages == []
    assert all(url.startswith((client.url, "data:")) for url in urls)
    assert not any(client.token in url for url in urls[1:])
    policy = answer.headers["content-security-policy"]
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy


def test_an_operator_runs_the_campaign_from_the_page(browser_page, client):
    page = browser_page
    page.goto(f"{client.url}?token={client.token}")
    press(page, "Add a task")
    page.locator("#map").click(position={"x": 448, "y": 100})
    page.get_by_label("Name").fill("well")
    press(page, "Add")
    expect(page.locator("#new-task .error")).to_contain_text("another task with the id 'well'")
    page.get_by_label("Name").fill("bridge")
    press(page, "Add")
    expect(page.locator("#open")).to_have_text("2")
    bridge = client.read("tasks")[-1]
    assert bridge["id"] == "bridge" and bridge["lat"] > samples.north(2000)
    assert bridge["lon"] == pytest.approx(-40, abs=1e-3)

    press(page, "No-show")
    press(page, "Report a no-show")
    expect(page.locator("#left")).to_have_text("10")
    press(page, "Top up")
    page.get_by_label("Amount").fill("2.5")
    press(page, "Top up")
    expect(page.locator("#left")).to_have_text("12.50")

    press(page, "Tasks")
    page.get_by_label("Filter the list").fill("brid")
    press(page, "Cancel")
    press(page, "Cancel the task")
    expect(page.locator("#worth")).to_contain_text("1 cancelled")
    press(page, "Changes")
    page.get_by_label("Filter the list").fill("cancel")
    press(page, "Undo")
    expect(page.locator("#question")).to_contain_text("cancel: bridge")
    press(page, "Undo")
    expect(page.locator("#open")).to_have_text("3")

    for label, phase in (("Pause", "paused"), ("Resume", "running")):
        press(page, label)
        expect(page.locator("#phase")).to_have_text(phase)
        assert client.read("status")["paused"] == (phase == "paused")


def test_a_click_on_the_map_opens_a_task_or_a_vehicle(browser_page, client):
    page = browser_page
    page.goto(f"{client.url}?token={client.token}")
    expect(page.locator("#rows .what")).to_have_count(1)
    pixel = "(node, lat) => ({ ...node.viewer.map.latLngToContainerPoint([lat, -40]) })"
    # The vehicle that was asked is on top of the task "well", and takes the click.
    for metres, title in ((0, MARKUP), (900, "bus"), (2000, f"mill {MARKUP}")):
        page.locator("#map").click(
            position=page.locator("#map").evaluate(pixel, samples.north(metres))
        )
        expect(page.locator(".leaflet-popup b").last).to_have_text(title)
        if metres < 2000:
            page.locator(".leaflet-popup-close-button").last.click()
            expect(page.locator(".leaflet-popup")).to_have_count(0)


def test_a_token_that_a_proxy_adds_opens_the_page(browser_page, client):
    browser_page.set_extra_http_headers(bearer(client.token))
    browser_page.goto(client.url)
    expect(browser_page.locator("#left")).to_have_text("9")


def test_signing_in_tiles_a_reload_and_a_service_that_goes_away(browser_page, hamlet):
    page = browser_page
    Image.new("RGB", (256, 256), "white").save(tile := io.BytesIO(), "png")
    with (
        peer(lambda _: (200, {"content-type": "image/png"}, tile.getvalue())) as tiles,
        served(hamlet, tiles=tiles.url + "{z}/{x}/{y}.png") as client,
    ):
        assert page.goto(client.url).status == 401
        for token, problem in (("guess", "isn't known"), (token_for(hamlet, "van"), "a vehicle's")):
            page.get_by_label("Operator's token").fill(token)
            press(page, "Open the campaign")
            expect(page.locator("#sign-in .error")).to_contain_text(problem)
        page.get_by_label("Operator's token").fill(client.token)
        press(page, "Open the campaign")
        expect(page.locator(".leaflet-tile-loaded").first).to_be_visible()
        page.reload()
        expect(page.locator("#next")).to_have_text("starts in 60 s")
    expect(page.locator("#notice")).to_contain_text("out of date")
    assert tiles.seen and not any(client.token in str(request.headers) for request in tiles.seen)


def test_the_map_shows_estimates_and_follows_late_measurements(browser_page, tmp_path):
    page, campaign, urls = browser_page, measured_campaign(tmp_path / "c.db"), []
    page.on("request", lambda request: urls.append(request.url))

    def popup_of(title):
        page.get_by_label("Filter the list").fill(title)
        page.locator("#rows .what").first.click()
        return page.locator(".leaflet-popup").last.inner_text()

    with served(campaign.path, ManualClock(21)) as client:
        page.goto(f"{client.url}?token={client.token}")
        expect(page.locator("#colour-by option")).to_have_text(["pm25 (µg/m³)", "Progress"])
        expect(page.locator("#legend")).to_contain_text("fewer than 6 passes")
        expect(page.locator("#pay")).to_have_text("1.25 EUR per km · 0% of the pay served nothing")
        expect(page.locator("#worth")).to_have_text("task value 1.67 served")
        expect(page.locator("#rows")).to_contain_text("released: sent no valid measurement")
        assert "estimate 0 true" in style_counts(page)
        press(page, "Tasks")
        assert "missed: no valid measurement" in popup_of("Cedar Road")
        assert "pm25: 12 µg/m³\n1 pass on 1 day" in popup_of("school")
        late = pl.DataFrame({"user": "van-ann", "time": [samples.at(2.1)], "pm25": 20.0})
        campaign.add_measurements(late)
        eventually(lambda: "pm25: 16 µg/m³" in popup_of("school"))
        campaign.forget("van-bob")
        page.get_by_label("Filter the list").fill("")
        press(page, "Problems")
        expect(page.locator("#rows")).to_have_text("van-brokenpm25, last 30 min: 31 out of range")
        page.select_option("#colour-by", "Progress")
        assert style_counts(page) == {"fulfilled": 3, "missed": 1}
        campaign.top_up(1)
        expect(page.locator("#left")).to_have_text("8.50")
    assert sum(url.endswith("page/tasks") for url in urls) == 2  # At first, and after `forget`.


def test_the_operator_sees_expired_asks_and_vehicles_that_keep_failing(browser_page, tmp_path):
    page, path = browser_page, tmp_path / "c.db"
    windows = ((f"t{minute}", 0, 50, minute, minute + 5, 1) for minute in range(0, 40, 10))
    campaign = samples.small_campaign(path, *windows, accept=True)
    campaign.add_positions(samples.parked(0, days_ago=0, minutes=range(-5, 40)))
    for minute in range(0, 40, 10):
        campaign.step(at=samples.at(minute))
    with served(path, ManualClock(31)) as client:
        page.goto(f"{client.url}?token={client.token}")
        expect(page.locator("#rows")).to_contain_text("expired: not accepted in time")
        expect(page.locator("#health")).to_contain_text("1 whose last asks served nothing")
        press(page, "Problems")
        expect(page.locator("#rows")).to_contain_text("asks served nothing")


def test_the_page_and_the_report_say_that_the_webhook_stopped_the_asking(browser_page, hamlet):
    page = browser_page
    with peer(lambda _: (503, {}, b"")) as hook, served(hamlet, webhook=hook.url) as client:
        client.place(samples.parked(0, days_ago=0, minutes=range(-1, 7)))
        client.clock.minutes = 0.05
        eventually(lambda: client.get("/health").json()["status"] == "degraded")
        client.clock.minutes = 5.05
        page.goto(f"{client.url}?token={client.token}")
        expect(page.locator("#stopped")).to_be_visible()
        expect(page.locator("#rows")).to_contain_text(f"released: {NOT_DELIVERED}")
    report = write_report(Campaign(hamlet), hamlet.parent / "out")
    assert "The webhook is failing" in report.read_text("utf-8")
