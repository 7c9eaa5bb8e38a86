"""`equip` on small synthetic fleets whose best choice is known."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from pytest import approx

from mcs_hybrid import InputError, equip
from mcs_hybrid.equipping import places
from mcs_hybrid.traces.archive import Archive
from tests.equip_fleets import PLAIN, WEEK, drive, fleet, four, place

COSTS = {"long": 100, "twin": 40, "middle": 30, "short": 30.5}


def run(traces=None, **settings):
    return equip(four() if traces is None else traces, **PLAIN | WEEK | settings)


def has_caution(result, words):
    return any(words in caution for caution in result.cautions)


def test_a_busy_vehicle_that_adds_nothing_is_not_chosen():
    result = run(sensors=2)
    assert result.chosen == ["long", "middle"]
    # The six pairs cover 50, 80, 70, 75, 65 and 50.
    expected = {"gas": 0.8, "greedy": 0.8, "busiest": 0.5, "bound": 0.8}
    assert result.coverage == approx(result.coverage | expected, abs=1e-3)
    assert result.coverage["random"] == approx(0.65, abs=0.03)
    assert result.random_equivalent == 3
    # With only four days, the estimate gives middle a small chance in the other vehicles' cells.
    assert result.vehicles["gain"].to_list() == approx([0.5, 0.3], abs=0.04)
    assert result.vehicles["test_gain"].to_list() == approx([0.5, 0.3])
    assert result.curve["coverage"].to_list() == approx([0.5, 0.8, 1, 1])
    assert result.curve["busiest"].to_list() == approx([0.5, 0.5, 0.8, 1])


def test_the_test_days_do_not_affect_the_choice():
    past = [drive("a", 0, 40, range(4)), drive("b", 1, 30, range(4)), drive("c", 2, 9, range(4))]
    later = [drive("a", 0, 10, range(4, 7)), drive("new", 5, 90, range(4, 7))]
    plain = run(fleet(*past, drive("a", 0, 40, range(4, 7))), sensors=2, box=None)
    changed = run(fleet(*past, *later), sensors=2, box=None)
    assert changed.vehicles.drop("test_gain").equals(plain.vehicles.drop("test_gain"))
    assert changed.chosen == ["a", "b"]
    assert (changed.coverage["gas"], changed.coverage["bound"]) == approx((0.1, 1), abs=0.02)
    assert has_caution(changed, "poor guide")


def test_a_move_that_ends_on_a_test_day_does_not_affect_the_choice():
    late = pl.col("time") + timedelta(minutes=59, seconds=1)
    start, *rest = drive("night", 7, 30, [3], hour=23)
    overnight = fleet([start, rest[-1] | {"time": start["time"] + timedelta(minutes=2.5)}])
    traces = pl.concat([fleet(drive("day", 0, 1)), overnight.with_columns(late)])
    assert run(traces, sensors=1, days="2024-03-04").chosen == ["day"]
    both = run(traces, sensors=1, days="2024-03-04..2024-03-05", test_days=None)
    assert both.chosen == ["night"]


def test_by_default_the_last_third_is_tested_on_and_then_used_to_refit():
    traces = fleet(drive("old", 0, 20, range(6)), drive("new", 1, 80, range(4, 6)))
    result = equip(traces, sensors=1, **PLAIN)
    days = [result.settings[name] for name in ("days", "test_days", "final_days")]
    assert days == [f"2024-03-0{a}..2024-03-0{b}" for a, b in ((1, 4), (5, 6), (1, 6))]
    assert (result.chosen, result.coverage["gas"]) == (["new"], approx(0.2))
    assert "test_gain" not in result.vehicles.columns


@pytest.mark.parametrize(
    ("flags", "past", "test"),
    [
        ({"days": "2024-03-02..2024-03-03"}, "2024-03-02..2024-03-03", "2024-03-04..2024-03-07"),
        ({"test_days": "2024-03-03"}, "2024-03-01..2024-03-02", "2024-03-03"),
        ({"days": "2024-03-05..2024-03-31"}, "2024-03-05..2024-03-06", "2024-03-07"),
    ],
)
def test_one_flag_for_the_days_implies_the_other(flags, past, test):
    settings = equip(four(), sensors=1, **PLAIN, **flags).settings
    assert (settings["days"], settings["test_days"]) == (past, test)


def test_a_partial_last_day_is_not_a_test_day():
    traces = pl.concat([four(), fleet(drive("long", 0, 2, [7]))])
    assert equip(traces, sensors=1, **PLAIN).settings["test_days"] == "2024-03-06..2024-03-07"


def test_only_the_days_that_are_used_are_loaded_and_one_at_a_time(monkeypatch):
    spans, load = [], Archive.load
    monkeypatch.setattr(
        Archive, "load", lambda self, *span: spans.append(span) or load(self, *span)
    )
    steps = []
    run(sensors=1, days="2024-03-02", test_days="2024-03-06", progress=lambda *at: steps.append(at))
    assert {round((end - start) / 86_400e6, 1) for start, end in spans} == {1}
    assert len({(start + end) // 2 for start, end in spans}) == 2
    assert steps[-3:] == [(1, 3), (2, 3), (3, 3)]


@pytest.mark.parametrize("is_shared", [False, True], ids=["its own cells", "the others' cells"])
@pytest.mark.parametrize("days", [2, 4, 6])
def test_a_vehicle_with_one_outlier_day_is_not_chosen(is_shared, days):
    steady = [drive(f"steady{row}", row, 30 - row, range(9)) for row in range(8)]
    tour = [drive("roamer", row + 20 * (not is_shared), 30, [1], hour=row) for row in range(8)]
    traces = fleet(*steady, *tour, drive("roamer", 10, 3, range(9), hour=20))
    result = run(traces, sensors=1, days=f"2024-03-01..2024-03-0{days}", test_days=None)
    assert result.chosen == ["steady0"]
    assert result.coverage["greedy"] < result.coverage["gas"] / 5


def test_the_better_vehicles_are_found_when_single_days_are_noisy():
    rng, leads = np.random.default_rng(0), []
    for _ in range(4):
        drives = [
            drive(f"v{each}", rng.integers(30), int(rng.integers(2, usual)), [day])
            for each, usual in enumerate([100] * 8 + [60] * 40)
            for day in range(25)
        ]
        coverage = run(fleet(*drives), sensors=6, test_days=None).coverage
        leads.append([coverage["gas"] - coverage[baseline] for baseline in ("random", "greedy")])
    # Here the past totals hold all the information, so greedy can be matched but not beaten.
    on_random, on_greedy = np.mean(leads, axis=0)
    assert on_random > 0.015 and on_greedy > -0.005


def test_a_caution_says_when_choosing_gains_little():
    result = run(fleet(*(drive(f"v{row}", row, 20) for row in range(5))), sensors=2)
    assert has_caution(result, "gains little") and result.random_equivalent == 2
    clear = fleet(drive("long", 0, 90), *(drive(f"v{row}", row, 2) for row in range(1, 20)))
    assert run(clear, sensors=1).cautions == []


def test_a_caution_says_when_there_are_too_few_days():
    assert has_caution(run(sensors=1, test_days="2024-03-07"), "too few to tell")


def test_parts_of_the_day_are_units_of_their_own():
    traces = fleet(drive("am", 0, 30, hour=7), drive("pm", 0, 20, hour=19), drive("off", 1, 10))
    assert run(traces, sensors=2).chosen == ["am", "off"]
    result = run(traces, sensors=2, hours=12)
    assert (result.chosen, result.coverage["gas"]) == (["am", "pm"], approx(50 / 60))


def test_parts_follow_the_local_clock_when_it_changes():
    def at(user, hour, minute):
        start = datetime(2024, 3, 29, hour, minute, tzinfo=ZoneInfo("Europe/Rome"))
        times = [(start + timedelta(day)).astimezone(ZoneInfo("UTC")) for day in range(4)]
        return [{"user": user, "time": time, "lat": 0.01, "lon": 10.01} for time in times]

    traces = fleet(at("before", 5, 50), at("after", 6, 10))
    for hours in (6, 0.5):
        result = equip(traces, sensors=1, tz="Europe/Rome", hours=hours, days="2024-03-29")
        assert result.curve["coverage"].to_list() == approx([0.5, 1])


def test_a_move_across_midnight_counts_on_both_days():
    late = pl.col("time") + timedelta(minutes=59, seconds=30)
    traces = fleet(drive("a", 0, 5, hour=23)).with_columns(late)
    # It is in cell 2 at midnight, and in 3 and 4 after it.
    result = run(traces, sensors=1, hours=12, test_days="2024-03-08")
    assert result._test.total_weight == 3


def test_a_long_gap_covers_nothing_unless_it_is_allowed():
    slow = fleet(drive("slow", 5, 1), drive("slow", 5, 1, first=99, hour=10))
    traces = pl.concat([four(), slow])
    assert run(traces, sensors=1).chosen == ["long"]
    assert run(traces, sensors=1, max_gap="1h").chosen == ["slow"]


def test_visits_count_distinct_days_up_to_the_number_wanted():
    rota = [drive("rota", 1 + day % 3, 20, [day]) for day in range(12)]
    traces = fleet(drive("daily", 0, 40, range(12)), *rota)
    days = {"days": "2024-03-01..2024-03-06", "test_days": None}
    found = [run(traces, sensors=1, visits=visits, **days) for visits in (1, 2, 6, None, 12)]
    assert [each.chosen[0] for each in found] == ["rota", "rota", "daily", "daily", "daily"]
    assert [each.coverage["gas"] for each in found] == approx([0.6, 0.6, 0.4, 0.4, 0.2])
    assert has_caution(found[-1], "no coverage exceeds 50%")


def test_keep_and_exclude_apply_to_every_method():
    kept = run(sensors=2, keep="twin")
    assert kept.chosen == ["twin", "middle"] and kept.vehicles["kept"].to_list() == [True, False]
    assert kept.coverage["bound"] == approx(0.75, abs=1e-3)
    assert run(sensors=1, keep=["short"]).coverage == approx(dict.fromkeys(kept.coverage, 0.2))
    left = run(sensors=4, exclude=["long"])
    assert left.coverage == approx(dict.fromkeys(kept.coverage, 0.95), abs=1e-3)
    assert left.chosen == ["twin", "middle", "short"] and has_caution(left, "Only 3 vehicles")


def test_a_budget_buys_the_most_coverage_to_the_cent():
    result = run(budget="100.50", costs=COSTS)
    assert result.chosen == ["twin", "middle", "short"]
    assert result.curve["cost"].to_list() == [40, 70, 100.5, 200.5]
    assert result.curve["coverage"].to_list() == approx([0.45, 0.75, 0.95, 1])
    short = run(budget="100.49", costs=COSTS)
    assert short.chosen == ["twin", "middle"] and short.coverage["bound"] >= 0.75
    assert run(budget=6, costs={"long": 7}, default_cost=3).chosen == ["twin", "middle"]


@pytest.mark.parametrize(("target", "count"), [("50%", 1), (0.51, 2), ("80", 2), ("100%", 3)])
def test_a_target_takes_the_fewest_that_reach_it(target, count):
    assert run(target=target).chosen == ["long", "middle", "short"][:count]


def test_a_target_with_prices_takes_the_cheapest():
    assert run(target="70%", costs=COSTS).chosen == ["twin", "middle"]


def routes():
    """Two buses swap routes daily, and a third drives the far end of north."""
    swaps = [
        drive(bus, *((0, 30) if north else (1, 40)), [day], route="north" if north else "south")
        for day in range(7)
        for bus, north in (("a", day % 2 == 0), ("b", day % 2 == 1))
    ]
    return fleet(*swaps, drive("c", 0, 20, first=40, route="north"), drive("d", 3, 60, route=None))


def test_a_group_covers_what_is_driven_under_its_name():
    result = run(routes(), sensors=1, by="route")
    assert (result.chosen, result.coverage["gas"]) == (["north"], approx(50 / 90))
    assert has_caution(result, "have 2 vehicles to equip")
    assert has_caution(result, "2 vehicles drove under more than one route")


def test_a_group_costs_its_own_price_or_that_of_its_vehicles():
    assert run(routes(), budget=1, by="route").chosen == ["south"]
    assert run(routes(), budget=5, by="route", costs={"north": 5, "south": 6}).chosen == ["north"]
    priced = run(routes(), budget=99, by="route", costs={"c": 10}, default_cost=2)
    assert dict(priced.vehicles["user", "cost"].rows()) == {"south": 2, "north": 12}


def tasks():
    (lat, west), (_, east) = place(1, 0), place(1, 59)
    return pl.DataFrame(
        {
            "id": ["school", "street", "island"],
            "geometry": [
                "POINT ({1} {0})".format(*place(2, 5)),
                f"LINESTRING ({west} {lat}, {east} {lat})",
                "POINT ({1} {0})".format(*place(50, 5)),
            ],
            "value": [5, 4, 1],
        }
    )


def test_tasks_count_by_value_whether_or_not_anyone_passes():
    result = run(sensors=3, tasks=tasks(), radius=50)
    assert result.chosen == ["short", "middle"]
    assert result.vehicles["test_gain"].to_list() == approx([0.5, 0.2], abs=0.01)
    assert has_caution(result, "30% was passed by no vehicle")
    assert run(sensors=3, tasks=tasks(), radius=50, hours=6).coverage["gas"] == approx(0.175, 0.02)


def test_any_column_may_weigh_the_tasks():
    census = tasks().with_columns(population=pl.Series([100, 900, 0]))
    assert run(sensors=1, tasks=census).chosen == ["short"]
    result = run(sensors=1, tasks=census, weight="population")
    assert (result.chosen, result.coverage["gas"]) == (["middle"], approx(0.45, abs=0.02))


def test_tasks_with_no_radius_are_cut_as_fine_as_cells():
    result = run(sensors=3, tasks=tasks(), cell=100)
    assert result.settings["radius"] == 50
    assert result.coverage == run(sensors=3, tasks=tasks(), radius=50).coverage


def test_unused_columns_and_unknown_ids_are_logged(caplog):
    caplog.set_level("INFO", "mcs_hybrid")
    plain = tasks().drop("value").with_columns(passes=2)
    run(budget=200, costs=COSTS | {"lung": 1}, tasks=plain)
    for notice in ("Every task weighs the same", "give --visits", "but not in the traces: lung."):
        assert notice in caplog.text


def test_cautions_name_chosen_vehicles_that_jump_or_may_be_retired():
    hops = [fix | {"lat": fix["lat"] + 0.05 * (n % 2)} for n, fix in enumerate(drive("two", 3, 99))]
    traces = pl.concat([four(), fleet(hops, drive("gone", 9, 99, range(3)))])
    result = equip(traces, sensors=6, **PLAIN)
    assert has_caution(result, "faster than a vehicle drives: two.")
    assert has_caution(result, "may be retired: gone.")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sensors": None}, "Give one of --sensors"),
        ({"target": "70%"}, "Give one of --sensors"),
        ({"sensors": 0}, "--sensors must be from 1"),
        ({"costs": COSTS}, "--sensors takes no prices"),
        ({"sensors": None, "budget": 5000}, "--budget needs prices"),
        ({"weight": "population"}, "--weight names a column of --tasks"),
        ({"keep": "lung"}, "--keep: the traces have no vehicle 'lung'. Did you mean 'long'"),
        ({"exclude": "zzz"}, "--exclude: .* no vehicle 'zzz'. They have long, middle"),
        ({"keep": "long", "exclude": "long"}, "in both --keep and --exclude"),
        ({"keep": "long,twin"}, "2 vehicles, which already exceeds --sensors 1"),
        ({"exclude": list(COSTS)}, "leaves no vehicle"),
        ({"sensors": None, "budget": 99, "costs": COSTS, "keep": "long"}, "cost 100, which alre"),
        ({"sensors": None, "budget": 9, "default_cost": 10, "keep": "long"}, "cost 10, which al"),
        ({"sensors": None, "budget": 29, "costs": COSTS}, "buys nothing: the cheapest .* 30"),
        ({"sensors": None, "budget": 9, "costs": {"long": 1}}, "3 vehicles with no price"),
        ({"sensors": None, "target": "99%", "exclude": "long"}, "all 3 vehicles .* cover 95.0%"),
        ({"sensors": None, "target": "nan"}, "--target must be a share"),
        ({"sensors": None, "target": "101%"}, "--target must be a share"),
        ({"days": "2024-03-07", "test_days": None}, "Too few days for a test"),
        ({"days": None, "test_days": "2024-03-01"}, "no day before 2024-03-01"),
        ({"days": "2024-03-01..2024-03-05"}, "2024-03-05 is in both"),
        ({"test_days": "2025-01-01"}, "no fix on --test-days 2025-01-01"),
        ({"test_days": "May"}, "--test-days can't read"),
        ({"cell": float("nan")}, "--cell must be from 10"),
        ({"hours": 5}, "--hours must divide a day"),
        ({"visits": 0}, "--visits must be from 1"),
        ({"max_gap": "2d"}, "--max-gap can be at most"),
        ({"box": "-1,9,1,11"}, "look swapped"),
        ({"tasks": tasks(), "weight": "people"}, r"no column for value \('people'\)"),
        ({"radius": 50}, "--radius is for --tasks"),
        ({"tasks": tasks()[2:], "radius": 50}, "No vehicle passes any task"),
        ({"tasks": tasks(), "radius": 50, "box": "1,1,2,2"}, "No task in the box"),
        ({"by": "depot"}, "depot"),
        ({"cel": 100}, "Did you mean 'cell'"),
    ],
)
def test_bad_input_gets_one_clear_message(settings, message):
    with pytest.raises(InputError, match=message):
        run(**{"sensors": 1} | settings)


def test_one_day_is_too_few():
    with pytest.raises(InputError, match="Too few days for a test: there is only 2024-03-01"):
        equip(fleet(drive("a", 0, 9, [0])), sensors=1, tz="UTC")


def test_too_many_cells_are_refused(monkeypatch):
    monkeypatch.setattr(places, "MAX_UNITS", 99)
    with pytest.raises(InputError, match=r"limit of 99\. Give a larger --cell"):
        run(sensors=1)


def test_the_buses_are_scored_as_an_independent_prototype_scored_them(real_data):
    box, days = "-97.83,30.22,-97.657,30.32", "2016-11-24..2016-11-25"
    result = equip(real_data / "austin-buses", sensors=20, box=box, days=days)
    found = result.coverage["random"], result.coverage["busiest"], result._comparison.hindsight
    assert found == approx((0.36, 0.457, 0.658), abs=0.01)
    assert (
        max(result.coverage[name] for name in ("greedy", "busiest")) < result.coverage["gas"] + 0.01
    )
