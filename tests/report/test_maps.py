"""The maps, in a real browser."""

import io

import numpy as np
import pytest
import shapely
from PIL import Image

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.report.parts import slot_map
from mcs_hybrid.report.parts.layer_map import layer_map
from mcs_hybrid.report.parts.page import render
from mcs_hybrid.report.parts.slot_map import CampaignMap, MapTasks, map_fragment
from mcs_hybrid.report.parts.streets import draw_streets
from mcs_hybrid.tasks.task_list import Task, TaskList

BOX = Box(0, 0, 0.04, 0.03)
MARKUP = "</script><img src=x onerror=\"document.title='run'\">"
# The pixel of the page at which a place is drawn.
PIXEL = """([lon, lat]) => {
  const { left, top, width, height } = document.querySelector(".ground").getBoundingClientRect();
  return [left + width * lon / 0.04, top + height * (1 - lat / 0.03)];
}"""


def show(page, fragment):
    page.set_content(str(render("base.html", title="Map")).replace("</h1>", f"</h1>{fragment}"))


def pixel(page, lon, lat):
    return page.evaluate(PIXEL, [lon, lat])


def hue(page, lon, lat):
    """The strongest of red, green and blue at a place, or None where it is grey."""
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    colour = np.array(picture.getpixel(tuple(map(int, pixel(page, lon, lat)))))
    return None if np.ptp(colour) < 20 else ("red", "green", "blue")[colour.argmax()]


@pytest.fixture
def campaign():
    """A street of two pieces, wanted in slots 0 to 1 and again in 2 to 3, and a point."""
    street = "LINESTRING (0.01 0.01, 0.03 0.01)"
    tasks = TaskList(
        [
            Task(MARKUP, 0.01, 0.02, 600, 0, 3, 1, street, every=2),
            Task("p", 0.02, 0.02, 99, 0, 1, 1),
        ]
    )
    return CampaignMap(
        box=BOX,
        slots=["08:00", "08:05", "08:10", "08:15"],
        users=["cab"],
        lat=np.full((1, 4), 0.005),
        lon=np.full((1, 4), 0.005),
        tasks=MapTasks(tasks.ids, tasks.pieces, tasks.outlines()),
        recruits={"mine": [Recruitment(0, 0, 1, (0,)), Recruitment(3, 0, 1, (2,))], "idle": []},
        paths={(0, slot): shapely.LineString([(0.005, 0.005), (0.012, 0.011)]) for slot in (0, 3)},
        opens_whole=True,
    )


def test_a_street_is_coloured_by_what_was_covered_and_when(browser_page, campaign):
    page = browser_page
    show(page, map_fragment(campaign))

    def seen():
        return hue(page, 0.017, 0.01), hue(page, 0.025, 0.01), page.locator(".plane .stint").count()

    assert seen() == ("green", "red", 2)
    assert "0 fulfilled, 1 in part, 1 missed" in page.inner_text(".status").replace("\xa0", " ")
    page.click(".next")
    assert seen() == ("green", "blue", 1)
    page.click(".next")
    assert seen() == ("green", "red", 0)
    page.click(".next")
    assert seen() == ("blue", "blue", 0)
    page.click(".whole")
    page.select_option("select", "idle")
    assert seen() == ("red", "red", 0)
    page.mouse.move(*pixel(page, 0.025, 0.01))
    assert page.inner_text(".tip") == f"Task {MARKUP}: missed here (0 of 2 passes)"
    assert page.title() == "Map"


def test_the_wheel_zooms_about_the_pointer_and_a_drag_pans(browser_page, campaign):
    page = browser_page
    show(page, map_fragment(campaign))
    whole, under = pixel(page, 0, 0), pixel(page, 0.02, 0.012)
    page.mouse.move(*under)
    page.mouse.wheel(0, -500)
    page.wait_for_selector(".zoomed")
    assert pixel(page, 0.02, 0.012) == pytest.approx(under, abs=4)
    assert under[0] - pixel(page, 0, 0)[0] == pytest.approx(4 * (under[0] - whole[0]), rel=0.01)
    page.mouse.down()
    page.mouse.move(under[0] + 50, under[1] - 30)
    page.mouse.up()
    assert pixel(page, 0.02, 0.012) == pytest.approx([under[0] + 50, under[1] - 30], abs=4)
    metres = int(page.inner_text(".scale").removesuffix(" m"))
    length = pixel(page, metres / METRES_PER_DEGREE, 0)[0] - pixel(page, 0, 0)[0]
    assert page.locator(".scale").bounding_box()["width"] == pytest.approx(length, abs=1)
    page.click(".fit")
    assert pixel(page, 0, 0) == pytest.approx(whole)


def test_two_fingers_zoom_on_a_phone(browser, campaign):
    size = {"width": 360, "height": 740}
    with browser.new_context(viewport=size, has_touch=True, is_mobile=True) as phone:
        page = phone.new_page()
        show(page, map_fragment(campaign))
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        (x, y), before = pixel(page, 0.02, 0.015), page.locator(".ground").bounding_box()["width"]
        touch = phone.new_cdp_session(page)
        for kind, apart in (("touchStart", 30), ("touchMove", 60), ("touchMove", 90)):
            fingers = [{"x": x + side * apart, "y": y, "id": side + 1} for side in (-1, 1)]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert page.locator(".ground").bounding_box()["width"] == pytest.approx(3 * before, 0.02)


def test_a_large_campaign_says_what_it_leaves_out(browser_page, campaign, monkeypatch):
    monkeypatch.setattr(slot_map, "MAX_DRAWN", 3)
    show(browser_page, map_fragment(campaign))
    assert "leaves out 1 task" in browser_page.inner_text(".map .note")
    assert hue(browser_page, 0.017, 0.01) is None
    assert browser_page.locator(".plane .missed").count() == 1


def test_layers_fill_areas_but_not_their_holes(browser_page):
    ring = shapely.box(0.005, 0.005, 0.02, 0.02) - shapely.box(0.01, 0.01, 0.015, 0.015)
    shapes = np.array([ring, shapely.Point(0.03, 0.02)])
    legend, layers = {"seen": "#00f", "blind": "#f00"}, {"day": [0, 1], "night": [1, -1]}
    layers = {name: np.array(kinds) for name, kinds in layers.items()}
    show(browser_page, layer_map(BOX, shapes, legend, layers, radius_m=300, labels=["a", "b"]))
    places = (0.007, 0.007), (0.012, 0.012), (0.032, 0.02), (0.034, 0.02)
    assert [hue(browser_page, *place) for place in places] == ["blue", None, "red", None]
    browser_page.mouse.move(*pixel(browser_page, 0.03, 0.02))
    assert browser_page.inner_text(".tip") == "b: blind"
    browser_page.select_option("select", "night")
    assert [hue(browser_page, *place) for place in places] == ["red", None, None, None]


def test_streets_follow_the_fixes_and_cut_no_corner():
    # Each vehicle drives east and turns north, with a fix every 550 m.
    along = (np.random.default_rng(0).random((200, 1)) * 0.005 + np.arange(8) * 0.005).ravel()
    lon, lat = 0.01 + np.minimum(along, 0.02), 0.005 + np.maximum(along - 0.02, 0)
    streets = draw_streets(np.repeat(np.arange(200), 8), lat, lon, BOX)
    ink = np.array(Image.open(io.BytesIO(streets.png)).convert("RGBA"))[..., 3] > 0
    rows, columns = np.nonzero(ink)
    drawn = shapely.multipoints(
        np.c_[columns / ink.shape[1], 1 - rows / ink.shape[0]] * (0.04, 0.03)
    )
    street = shapely.LineString([(0.01, 0.005), (0.03, 0.005), (0.03, 0.025)])
    assert drawn.hausdorff_distance(street) * METRES_PER_DEGREE < 60


def test_no_fixes_make_a_blank_picture():
    streets = draw_streets(np.zeros(0, int), np.zeros(0), np.zeros(0), BOX)
    assert Image.open(io.BytesIO(streets.png)).convert("RGBA").getbbox() is None
