"""Columns, folders and abbreviations that change what a row means."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from mcs_hybrid import InputError, read_traces


def hours(traces):
    return [time.astimezone(UTC).strftime("%H:%M") for time in traces.fixes["time"]]


def test_hemisphere_columns_give_the_signs(write):
    rows = ["a,1615705200,53.37,N,6.25,W", "b,1615705200,34.6,s,-58.4,West"]
    traces = read_traces(write("\n".join(["id,time,latitude,N/S,longitude,E/W", *rows])))
    assert traces.fixes.select("lat", "lon").rows() == [(53.37, -6.25), (-34.6, -58.4)]


def test_a_column_of_am_and_pm_is_applied_to_twelve_hour_times(write):
    times = ["12:10,AM", "02:30:00,PM", "15:00,PM", "4:00 PM,PM"]
    rows = [f"a,2021-03-14,{time},41.9,12.5" for time in times]
    traces = read_traces(write("\n".join(["id,date,time,AM/PM,lat,lon", *rows])), tz="UTC")
    assert hours(traces) == ["00:10", "14:30", "15:00", "16:00"]


def test_a_column_of_offsets_is_applied_to_times_that_have_none(write):
    cells = [
        "08:00,UTC",
        "08:00,+05:30",
        "08:00Z,+05:30",
        "08:00,Europe/Rome",
        "08:00,CET",
        "08:00,",
    ]
    rows = [f"v{n},2021-07-14 {cell},41.9,12.5" for n, cell in enumerate(cells)]
    path = write("\n".join(["id,time,timezone,lat,lon", *rows]))
    assert hours(read_traces(path)) == ["08:00", "02:30", "08:00", "06:00", "06:00", "06:00"]
    assert hours(read_traces(path, columns="offset="))[:2] == ["06:00", "06:00"]


def test_an_ambiguous_abbreviation_is_resolved_by_the_local_zone(read):
    rows = [f"a,2021-11-07 01:30:00 {name},30.27,-97.74" for name in ("CDT", "CST")]
    assert hours(read(*rows)) == ["06:30", "07:30"]
    assert read(rows[1], tz=ZoneInfo("Asia/Shanghai")).first == datetime(
        2021, 11, 6, 17, 30, tzinfo=UTC
    )
    with pytest.raises(InputError, match=r"line 2: CDT isn't a time of Europe/Rome\. Give --tz"):
        read(*rows, tz="Europe/Rome")


@pytest.mark.parametrize("pair", ["41.9, 12.5", "(41.9,12.5)", "41.9 12.5"])
def test_a_bare_pair_is_read_where_its_order_is_named(write, pair):
    traces = read_traces(write(f'id,time,LatLng\na,1615705200,"{pair}"\n'))
    assert traces.fixes.select("lat", "lon").rows() == [(41.9, 12.5)]


def test_daily_files_take_the_vehicle_id_from_their_folder(write, tmp_path):
    for name in ("bus7/2021-03-13.csv", "bus7/2021-03-14.csv", "bus8/2021-03-13.csv"):
        write(f"time,lat,lon\n{name[5:15]} 08:00,41.9,12.5\n", name)
    traces = read_traces(tmp_path)
    assert (traces.users, len(traces.fixes)) == (("bus7", "bus8"), 3)


def test_vehicles_that_share_an_id_are_noticed_and_a_fast_one_is_not(read, caplog):
    shared = [f"acme,{1615705200 + 60 * n},{41.9 + n % 3 / 50},12.5" for n in range(40)]
    read(*shared, *(f"fast,{1615705200 + 60 * n},{41.9 + n / 50},12.5" for n in range(40)))
    assert "The fixes of 'acme' jump back and forth" in caplog.text
