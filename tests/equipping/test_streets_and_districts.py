"""`equip` with a street network and with districts."""

import polars as pl
import pytest
from pytest import approx

from mcs_hybrid import InputError, equip
from mcs_hybrid.streets.matching import MapMatcher
from tests.equip_fleets import (
    PLAIN,
    WEEK,
    avenue_fleet,
    avenues,
    drive,
    fleet,
    four,
    halves,
    line,
    place,
)


def run(traces=None, **settings):
    defaults = PLAIN | WEEK | {"streets": avenues(), "sensors": 1}
    return equip(avenue_fleet() if traces is None else traces, **defaults | settings)


def test_a_street_is_covered_by_driving_along_it_and_not_by_crossing_it():
    result = run()
    assert result.chosen == ["long"]
    assert result.coverage["gas"] == approx(4 / 10.4, abs=1e-3)
    expected = {"total": 10.4, "covered": 4, "at_least_once": 4, "whole_fleet": 5.6}
    assert result.km == approx(expected, abs=0.01)
    assert result.districts is None


def test_lines_need_no_radius_and_points_keep_theirs():
    shapes = [
        line((0, 10), (1, 10)),
        line((0, 2), (0, 4)),
        "POINT ({1} {0})".format(*place(0.2, 7)),
    ]
    tasks = pl.DataFrame({"geometry": shapes, "value": [4, 2, 1]})
    assert run(tasks=tasks, radius=60).coverage["gas"] == approx(3 / 7)
    assert run(tasks=tasks, radius=20).coverage["gas"] == approx(2 / 7)
    assert run(tasks=tasks, radius=60, streets=None).coverage["gas"] > 4 / 7


def test_the_other_flags_work_on_streets():
    assert run(by="route").chosen == ["A"]
    parts = run(hours=12).km
    assert (parts["covered"], parts["at_least_once"]) == approx((2, 4), abs=0.01)
    assert run(visits=6).km["covered"] == approx(2, abs=0.01)
    north = run(box=(*place(3.99, -1)[::-1], *place(5, 21)[::-1]))
    assert north.chosen == ["short"] and north.km["total"] == approx(4, abs=0.01)
    people = avenues().with_columns(people=(pl.col("id") == "north").cast(pl.Int64))
    weighted = run(streets=people, weight="people")
    assert weighted.chosen == ["short"] and weighted.coverage["gas"] == approx(0.4)


def test_no_test_day_informs_the_matching_of_a_training_day(monkeypatch):
    matched_days, match = [], MapMatcher.match

    def record(matcher, paths):
        matched_days.append((set((paths.micros // 86_400_000_000).tolist()), matcher.turn_counts))
        return match(matcher, paths)

    monkeypatch.setattr(MapMatcher, "match", record)
    busy_test_days = fleet(drive("new", 4, 21, range(4, 7), route="C"))
    run()
    run(pl.concat([avenue_fleet(), busy_test_days]))
    assert all(len(days) == 1 for days, _ in matched_days)
    assert len({tuple(counts) for _, counts in matched_days if counts is not None}) == 1


def test_districts_give_kilometres_and_shares():
    districts = run(districts=halves()).districts
    assert districts["district"].to_list() == ["South", "North"]
    assert districts.drop("district").rows() == [
        approx((5.2, 4 / 5.2, 4, 4 / 5.2), abs=0.01),
        approx((5.2, 0, 0, 1.6 / 5.2), abs=0.01),
    ]


def test_districts_of_cells_have_no_kilometres():
    traces = pl.concat([four().filter(pl.col("user") != "short"), fleet(drive("far", 40, 10))])
    result = run(traces, streets=None, districts=halves())
    assert result.km is None
    assert result.districts["district", "km", "covered"].rows() == [
        ("South", 0, approx(50 / 80)),
        ("North", 0, None),
        ("(no district)", 0, 0),
    ]


def test_districts_describe_the_tested_choice_and_not_the_final_one():
    traces = fleet(drive("early", 0, 20, range(6)), drive("late", 4, 90, range(4, 6)))
    result = run(traces, streets=None, districts=halves(), days=None, test_days=None)
    assert result.chosen == ["late"]
    assert result.districts["covered"].to_list() == [1, 0]


def test_fair_gives_up_some_coverage_for_a_district_that_has_none():
    traces = fleet(drive("a", 0, 50), drive("b", 1, 45), drive("c", 4, 40), drive("d", 5, 35))
    settings = {"streets": None, "districts": halves(), "sensors": 2}
    plain, fair = run(traces, **settings), run(traces, fair=True, **settings)
    assert (plain.chosen, fair.chosen) == (["a", "b"], ["a", "c"])
    assert fair.coverage["gas"] == approx(90 / 170)
    assert fair.coverage_without_fair == approx(plain.coverage["gas"])
    assert fair.districts["covered_without_fair"].to_list() == [1, 0]
    assert run(traces, fair=True, keep="b", exclude="c", **settings).chosen == ["b", "d"]
    assert run(traces, fair=True, **settings | {"sensors": None, "target": 0.5}).chosen == [
        "a",
        "c",
    ]


def test_bad_maps_and_flags_get_one_clear_error():
    with pytest.raises(InputError, match="needs --districts"):
        run(fair=True)
    elsewhere = avenue_fleet().with_columns(pl.col("lon") + 1)
    with pytest.raises(InputError, match=r"streets of .* don't overlap"):
        run(elsewhere)
    with pytest.raises(InputError, match=r"districts of .* don't overlap"):
        run(elsewhere, streets=None, districts=halves(), box=None)
    with pytest.raises(InputError, match="No vehicle drives along any street"):
        run(max_gap="1s")
