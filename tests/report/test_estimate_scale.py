"""Colouring by estimates, in Chromium."""

import numpy as np
import polars as pl
import pytest
import shapely

from mcs_hybrid.measurements import estimate
from mcs_hybrid.report.maps.viewer import EstimateLayer, layer_map, viewer_sources
from tests.report.browser import on_viewer
from tests.report.test_maps import BOX, MARKUP, pixel, show

ROWS = [(2.0, 1.5, 2.5, 1200, 9), (12.34, 11.0, 14.0, 6, 2), (12.0, None, None, 1, 1), (None,) * 5]


def test_lines_are_coloured_and_described_by_their_estimates(browser_page):
    page = browser_page
    lines = np.array(
        [shapely.LineString([(0.01, y), (0.03, y)]) for y in (0.01, 0.015, 0.02, 0.025)]
    )
    layer = EstimateLayer(MARKUP, "ug/m3", pl.DataFrame(ROWS, estimate.COLUMNS, orient="row"))
    show(page, layer_map(BOX, lines, {"pm25": layer}, labels=list("abcd")))
    assert page.inner_text(".legend-title") == f"{MARKUP} (ug/m3)"
    legend = page.locator(".legend li").all_inner_texts()
    assert legend[:2] + legend[-3:-1] == [
        "under 4",
        "4 to 6",
        "12 or more",
        "thin: fewer than 6 passes",
    ]
    script = "({ layers: [layer] }) => layer.items.map((item) => layer.styles[item.style])"
    clean, dirty, few, none = on_viewer(page, script)
    assert clean["color"] != dirty["color"] == few["color"]
    assert none["color"] not in (clean["color"], dirty["color"])
    assert few["width"] < dirty["width"] / 2
    page.mouse.click(*pixel(page, 0.02, 0.015))
    assert page.inner_text(".tip").splitlines() == [
        "b",
        f"{MARKUP}: 12.3 ug/m3",
        "6 passes on 2 days",
        "95% interval 11 to 14, for those days only",
    ]


@pytest.fixture
def breaks(browser_page):
    """The breaks of one scale after it was fitted to each list of values in turn."""
    browser_page.add_script_tag(content=viewer_sources()[0])
    script = """(lists) => {
      const scale = new EstimateScale("x", null);
      return lists.map((list) => scale.fit(list.map((value) => [value, null, null, 1, 1])).breaks);
    }"""
    return lambda *lists: browser_page.evaluate(script, [list(map(float, each)) for each in lists])


def test_the_classes_are_round_and_change_only_when_they_no_longer_suit(breaks):
    values = np.linspace(1, 35, 100)
    first, *same, other = breaks(values, values * 1.1, [*values, 9000], [], values / 1000)
    assert first == [5, 10, 15, 20, 25, 30]
    assert same == [first] * 3
    assert other == [0.005, 0.01, 0.015, 0.02, 0.025, 0.03]


def test_any_values_get_classes(breaks):
    for values in ([0], [7, 7], [-20, -3], [1e-9, 3e-9], [1013.1, 1013.2], [-1e300, 1e300]):
        (found,) = breaks(values)
        assert 1 <= len(found) <= 6
        assert found == sorted(set(found))


def test_a_single_estimate_gets_a_round_break(breaks):
    assert breaks([11.3]) == [[12]]


def test_the_scale_knows_the_limits_of_the_intervals():
    assert f"_DAYS] = [{estimate.MIN_PASSES}, {estimate.MIN_DAYS}];" in viewer_sources()[0]
