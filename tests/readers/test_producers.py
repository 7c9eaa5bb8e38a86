"""The files of `producers` give the fixes that were written to them."""

import pytest

from mcs_hybrid import InputError, read_traces
from tests.readers.formats.test_nested import expected, lines, owntracks, text_of
from tests.readers.producers import EIGHT, FLEETS, LOGS, fleet, table
from tests.samples import clean

# Without headings, or with unknown ones, one fix for each vehicle doesn't show the columns.
NEED_TRACKS = ("arrays by vehicle", "arrays under vehicles", "meshtastic")


def assert_reads(path, vans):
    found = clean(path, tz="Europe/Rome", date_order="ymd")
    assert found == [pytest.approx(fix, abs=1e-5) for fix in expected(vans)]


@pytest.mark.parametrize("kind", FLEETS)
def test_vehicles_side_by_side(write, kind):
    vans = fleet(3, 8, apart=1e-5)
    assert_reads(write(text_of(FLEETS[kind](vans))), vans)


@pytest.mark.parametrize("kind", FLEETS)
def test_one_fix_for_each_vehicle(write, kind):
    vans = fleet(12, 1)
    path = write(text_of(FLEETS[kind](vans)))
    if kind in NEED_TRACKS:
        with pytest.raises(InputError, match="--columns"):
            read_traces(path)
    else:
        assert_reads(path, vans)


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_of_one_vehicle(write, kind):
    vans = fleet(1, 12)
    assert_reads(write(text_of(LOGS[kind](vans)), "4100.log"), vans)


def test_a_key_for_each_row_of_a_log_is_not_the_vehicle(write):
    log = table("reading_id,time,lat,lon", lambda n, _, *fix: (f"r{n * 7919}", *fix))
    with pytest.raises(InputError, match="No column of 'log' names the vehicle"):
        read_traces(write(log(fleet(2, 20, apart=0.05)), "log.csv"))


@pytest.mark.parametrize("units", [",,-,-,-", "id,s,deg,deg,ug/m3\n,,Smp,Smp,Avg"])
def test_units_below_unknown_headings_do_not_replace_them(write, units):
    text = table("box,recorded,lat,lon,pm25", lambda n, *fix: (*fix, n))(fleet(2, 8, apart=0.05))
    traces = read_traces(write(text.replace("\n", f"\n{units}\n", 1)), measure="pm25")
    assert (len(traces.users), len(traces.fixes), len(traces.measurements)) == (2, 16, 16)


def test_full_width_digits(write):
    path = write(f"user,time,lat,lon\na,{EIGHT},\uff14\uff11.9,12.5\n")
    assert clean(path)[0][2:] == (41.9, 12.5)


def test_ids_of_twenty_digits_stay_distinct(write):
    items = [{"device": 2**66 + n, "time": EIGHT, "lat": 41.9, "lon": 12.5} for n in range(2)]
    assert read_traces(write(lines(items))).users == (str(2**66), str(2**66 + 1))


def test_a_waypoint_among_owntracks_lines_is_not_a_fix(write):
    vans = fleet(1, 4)
    items = [*(owntracks(*fix) for fix in vans["4100"]), owntracks(EIGHT, 42, 12, _type="waypoint")]
    assert_reads(write(lines(items), "4100.jsonl"), vans)
