"""The map viewer in Chromium, and the backdrop."""

import base64
import io

import numpy as np
import polars as pl
import pytest
import shapely
from PIL import Image

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.report.maps import campaign_map
from mcs_hybrid.report.maps.backdrop import draw_backdrop
from mcs_hybrid.report.maps.campaign_map import CampaignMap, MapTasks
from mcs_hybrid.report.maps.viewer import Layer, layer_map
from mcs_hybrid.report.parts.page import render
from mcs_hybrid.streets.districts import read_districts
from mcs_hybrid.streets.street_map import read_streets
from mcs_hybrid.tasks.task_list import Task, TaskList
from tests.report.browser import on_viewer, status, style_counts

BOX = Box(0, 0, 0.04, 0.03)
MARKUP = "</script><img src=x onerror=\"document.title='run'\">"
PIXEL = """({ map }, [lon, lat]) => {
  const { left, top } = map.getContainer().getBoundingClientRect();
  const { x, y } = map.project([lat, lon]).subtract(map.getPixelBounds().min);
  return [left + x, top + y];
}"""


def show(page, fragment):
    page.set_content(str(render("base.html", title="Map")).replace("</h1>", f"</h1>{fragment}"))


def pixel(page, lon, lat):
    """Where on the page a position is drawn."""
    return on_viewer(page, PIXEL, [lon, lat])


def box_width(page):
    return pixel(page, BOX.east, 0)[0] - pixel(page, BOX.west, 0)[0]


def settle(page, event, action):
    """Do something, and wait until the map has fired an event."""
    wait = "({ map }, event) => { window.fired = new Promise((done) => map.once(event, done)); }"
    on_viewer(page, wait, event)
    action()
    page.evaluate("window.fired.then(() => null)")


def picture_of(backdrop):
    return Image.open(io.BytesIO(base64.b64decode(backdrop.partition(",")[2]))).convert("RGBA")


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
    ).unfold()
    return CampaignMap(
        box=BOX,
        slots=["08:00", "08:05", "08:10", "08:15"],
        vehicles=["cab"],
        lat=np.full((1, 4), 0.005),
        lon=np.full((1, 4), 0.005),
        tasks=MapTasks(tasks.ids, tasks.pieces, tasks.outlines()),
        recruitments={"mine": [Recruitment(0, 0, 1, (0,)), Recruitment(3, 0, 1, (2,))], "idle": []},
        paths={(0, slot): shapely.LineString([(0.005, 0.005), (0.012, 0.011)]) for slot in (0, 3)},
    )


def test_a_street_is_coloured_by_what_was_covered_and_when(browser_page, campaign):
    page = browser_page
    show(page, campaign.html())

    def seen():
        return hue(page, 0.017, 0.01), hue(page, 0.025, 0.01), style_counts(page)["path"]

    assert seen() == ("green", "red", 2)
    assert "0 fulfilled, 1 in part, 1 missed" in status(page)
    page.click(".next")
    assert seen() == ("green", "blue", 1)
    page.click(".next")
    assert seen() == ("green", "red", 0)
    page.click(".next")
    assert seen() == ("blue", "blue", 0)
    page.click(".all-slots")
    page.select_option("select", "idle")
    assert seen() == ("red", "red", 0)
    page.mouse.move(*pixel(page, 0.025, 0.01))
    assert page.inner_text(".tip") == f"Task {MARKUP}: missed here (0 of 2 passes)"
    assert page.title() == "Map"


def test_streets_and_districts_show_their_names_as_text(browser_page):
    page = browser_page
    lines = ["LINESTRING (0.01 0.01, 0.03 0.01)", "LINESTRING (0.03 0.01, 0.03 0.025)"]
    streets = read_streets(pl.DataFrame({"name": [MARKUP, None], "geometry": lines}))
    west = shapely.box(0, 0, 0.02, 0.03).wkt
    districts = read_districts(pl.DataFrame({"name": ["West"], "geometry": [west]}))
    layers = {"only": Layer({"dot": {"color": "red", "fill": 1}}, np.array([0]))}
    dot = shapely.points([(0.028, 0.01)])
    show(page, layer_map(BOX, dot, layers, streets=streets, districts=districts))

    def tip(lon, lat):
        page.mouse.move(*pixel(page, lon, lat))
        return page.inner_text(".tip") if page.is_visible(".tip") else None

    assert tip(0.015, 0.01) == f"{MARKUP}\nWest"
    assert tip(0.024, 0.01) == MARKUP
    assert tip(0.028, 0.01) == "dot"
    assert tip(0.01, 0.02) == "West"
    assert tip(0.03, 0.02) is None
    assert page.title() == "Map"


def test_play_runs_to_the_last_slot_and_the_slider_takes_keys(browser_page, campaign):
    page = browser_page
    page.clock.install()
    show(page, campaign.html())
    page.click(".play")
    page.clock.run_for(3000)
    assert status(page).startswith("Slot 3") and page.inner_text(".play") == "Play"
    page.get_by_label("Slot", exact=True).press("ArrowLeft")
    assert status(page).startswith("Slot 2")


def test_the_wheel_zooms_about_the_pointer_and_a_drag_or_a_key_pans(browser_page, campaign):
    page = browser_page
    show(page, campaign.html())
    corner, width, (x, y) = pixel(page, 0, 0), box_width(page), pixel(page, 0.02, 0.012)
    page.mouse.move(x, y)
    settle(page, "zoomend", lambda: page.mouse.wheel(0, -300))
    assert pixel(page, 0.02, 0.012) == pytest.approx([x, y], abs=4)
    assert box_width(page) > 2 * width
    on_viewer(page, "({ map }) => { map.options.inertia = false; }")
    page.mouse.down()
    page.mouse.move(x + 50, y - 30)
    page.mouse.up()
    assert pixel(page, 0.02, 0.012) == pytest.approx([x + 50, y - 30], abs=4)
    settle(page, "moveend", lambda: page.keyboard.press("ArrowRight"))
    assert pixel(page, 0.02, 0.012) == pytest.approx([x - 30, y - 30], abs=4)
    assert hue(page, 0.019, 0.01) == "green"
    scale = page.locator(".leaflet-control-scale-line")
    degrees = int(scale.inner_text().removesuffix(" m")) / METRES_PER_DEGREE
    length = box_width(page) * degrees / 0.04
    assert scale.bounding_box()["width"] == pytest.approx(length, abs=1)
    page.click(".fit")
    assert pixel(page, 0, 0) == pytest.approx(corner, abs=1)


def test_the_whole_map_lets_the_page_scroll_and_follows_a_resize(browser_page, campaign):
    page = browser_page
    show(page, campaign.html())
    page.mouse.move(*pixel(page, 0.02, 0.012))
    page.mouse.wheel(0, 100)
    page.wait_for_function("() => scrollY > 0")
    settle(page, "resize", lambda: page.set_viewport_size({"width": 380, "height": 800}))
    assert box_width(page) == pytest.approx(page.locator(".viewer").bounding_box()["width"], abs=1)
    assert hue(page, 0.017, 0.01) == "green"


def test_two_fingers_zoom_on_a_phone(browser, campaign):
    size = {"width": 360, "height": 740}
    with browser.new_context(viewport=size, has_touch=True, is_mobile=True) as phone:
        page = phone.new_page()
        show(page, campaign.html())
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        (x, y), before = pixel(page, 0.02, 0.015), box_width(page)
        touch = phone.new_cdp_session(page)
        for kind, apart in (("touchStart", 30), ("touchMove", 60), ("touchMove", 90)):
            fingers = [{"x": x + side * apart, "y": y, "id": side + 1} for side in (-1, 1)]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        end = {"type": "touchEnd", "touchPoints": []}
        settle(page, "zoomend", lambda: touch.send("Input.dispatchTouchEvent", end))
        assert box_width(page) == pytest.approx(3 * before, 0.02)


def test_a_large_campaign_says_what_it_leaves_out(browser_page, campaign, monkeypatch):
    monkeypatch.setattr(campaign_map, "MAX_SHAPES", 3)
    show(browser_page, campaign.html())
    assert "leaves out 1 task" in browser_page.inner_text(".map .note")
    assert hue(browser_page, 0.017, 0.01) is None
    assert style_counts(browser_page)["missed-point"] == 1


def test_layers_fill_areas_but_not_their_holes(browser_page):
    ring = shapely.box(0.005, 0.005, 0.02, 0.02) - shapely.box(0.01, 0.01, 0.015, 0.015)
    shapes = np.array([ring, shapely.Point(0.03, 0.02)])
    legend = {"seen": {"color": "#00f", "fill": 0.5}, "unseen": {"color": "#f00", "fill": 0.5}}
    layers = {"day": Layer(legend, np.array([0, 1])), "night": Layer(legend, np.array([1, -1]))}
    show(browser_page, layer_map(BOX, shapes, layers, radius_m=300, labels=["a", "b"]))
    places = (0.007, 0.007), (0.012, 0.012), (0.032, 0.02), (0.034, 0.02)
    assert [hue(browser_page, *place) for place in places] == ["blue", None, "red", None]
    browser_page.mouse.move(*pixel(browser_page, 0.03, 0.02))
    assert browser_page.inner_text(".tip") == "b: unseen"
    browser_page.select_option("select", "night")
    assert [hue(browser_page, *place) for place in places] == ["red", None, None, None]


def test_a_tooltip_names_a_line_before_the_outline_around_it(browser_page):
    page, line = browser_page, shapely.LineString([(0.01, 0.015), (0.03, 0.015)])
    shapes = np.array([line, shapely.box(0.005, 0.005, 0.035, 0.025)])
    legend = {"over 10": {"color": "#f00", "width": 4}, "district": {"color": "#00f", "outline": 4}}
    layers = {"": Layer(legend, np.array([0, 1]), MARKUP, values=["12 µg/m³", "half covered"])}
    show(page, layer_map(BOX, shapes, layers, labels=["High Street", "Centre"]))
    assert [hue(page, 0.012, lat) for lat in (0.015, 0.01, 0.005)] == ["red", None, "blue"]
    for lat, text in ((0.015, "High Street: 12 µg/m³"), (0.01, "Centre: half covered")):
        page.mouse.move(*pixel(page, 0.012, lat))
        assert page.inner_text(".tip") == text
    page.mouse.move(*pixel(page, 0.012, 0.003))
    assert page.is_hidden(".tip")
    assert page.text_content(".legend-title") == MARKUP


@pytest.mark.parametrize("reverse_hole", [False, True])
def test_geojson_holes_stay_empty_however_they_are_wound(browser_page, reverse_hole):
    outer, hole = shapely.box(0.005, 0.005, 0.02, 0.02), shapely.box(0.01, 0.01, 0.015, 0.015)
    ring = shapely.Polygon(outer.exterior, [(hole.reverse() if reverse_hole else hole).exterior])
    parts = shapely.GeometryCollection([ring, shapely.MultiPoint([(0.03, 0.02)])])
    show(browser_page, layer_map(BOX, np.array([], object), {"": Layer({}, np.zeros(0, int))}))
    script = """(viewer, json) => viewer.show(
      [{ shape: viewer.fromGeoJSON(JSON.parse(json), 300), style: 0 }], [{ color: "red", fill: 1 }]
    )"""
    on_viewer(browser_page, script, shapely.to_geojson(parts))
    places = (0.007, 0.007), (0.012, 0.012), (0.032, 0.02), (0.034, 0.02)
    assert [hue(browser_page, *place) for place in places] == ["red", None, "red", None]


def test_the_backdrop_follows_the_fixes_and_cuts_no_corner():
    # Each vehicle drives east and turns north, with a fix every 550 m.
    along = (np.random.default_rng(0).random((200, 1)) * 0.005 + np.arange(8) * 0.005).ravel()
    lon, lat = 0.01 + np.minimum(along, 0.02), 0.005 + np.maximum(along - 0.02, 0)
    backdrop = draw_backdrop(np.repeat(np.arange(200), 8), lat, lon, BOX)
    ink = np.array(picture_of(backdrop))[..., 3] > 0
    rows, columns = np.nonzero(ink)
    drawn = shapely.multipoints(
        np.c_[columns / ink.shape[1], 1 - rows / ink.shape[0]] * (0.04, 0.03)
    )
    street = shapely.LineString([(0.01, 0.005), (0.03, 0.005), (0.03, 0.025)])
    assert drawn.hausdorff_distance(street) * METRES_PER_DEGREE < 60


def test_no_fixes_make_a_blank_picture():
    backdrop = draw_backdrop(np.zeros(0, int), np.zeros(0), np.zeros(0), BOX)
    assert picture_of(backdrop).getbbox() is None
