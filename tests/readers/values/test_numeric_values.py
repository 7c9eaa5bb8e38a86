"""Compact times, serial dates, lengths, longitudes from 0 to 360, and null markers."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.columns_by_name import LAT, LON, Field
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.read_table import read_table
from mcs_hybrid.readers.table import BLANK_TIME
from mcs_hybrid.readers.time.resolve_to_utc import parse_timestamp
from mcs_hybrid.readers.values.lengths import parse_length
from mcs_hybrid.times import format_time, to_micros
from mcs_hybrid.traces import read_feed, read_traces
from tests.samples import HEADER, clean, drive, rows

RADIUS = [Field("id"), Field("radius", ("radius_km", "radius_feet"))]


def local_times(read, stamps, **options):
    """The local times that one vehicle's timestamps are read as."""
    traces = read(*(f"a,{stamp},41.9,12.5" for stamp in stamps), **options)
    assert traces.dropped == {}
    local = traces.fixes["time"].dt.convert_time_zone(traces.zone)
    return local.dt.replace_time_zone(None).to_list()


def minutes(start, count, step=1):
    return [start + timedelta(minutes=step * n) for n in range(count)]


def serial(time):
    return (time - datetime(1899, 12, 30)) / timedelta(days=1)


@pytest.mark.parametrize(
    ("form", "start", "count"),
    [
        ("%y%m%d%H%M", datetime(2024, 5, 24, 8), 1),
        ("%y%m%d%H%M", datetime(2013, 5, 24, 8), 150),
        ("%y%m%d%H%M", datetime(2013, 5, 24, 23, 57), 6),
        ("%y%m%d%H%M", datetime(2008, 5, 24, 8), 150),
        ("%y%m%d%H%M%S", datetime(2024, 5, 24, 8, 0, 7), 3),
        ("%Y%m%d%H%M", datetime(2024, 5, 24, 8), 3),
    ],
)
def test_compact_times(read, caplog, form, start, count):
    times = minutes(start, count)
    assert local_times(read, [time.strftime(form) for time in times]) == times
    assert "are read as YY" in caplog.text


def test_compact_times_in_a_column_of_integers():
    frame = pl.DataFrame({"user": "a", "time": [2405240800, 2405240801], "lat": 41.9, "lon": 12.5})
    assert read_traces(frame).last.isoformat() == "2024-05-24T08:01:00+02:00"


def test_a_few_ambiguous_numbers_are_epochs_unless_the_order_is_given(read, caplog):
    stamps = [1305240800, 1305240801]
    assert local_times(read, stamps)[0] == datetime(2011, 5, 13, 0, 53, 20)
    assert "If they are YYMMDDhhmm, give --date-order ymd" in caplog.text
    assert local_times(read, stamps, date_order="ymd")[0] == datetime(2013, 5, 24, 8)


@pytest.mark.parametrize("step", [1, 15, 60, 100, 300, 3600])
def test_epochs_that_start_like_compact_times_stay_epochs(read, step):
    seconds = range(1305240000, 1305240000 + 30 * step, step)
    expected = [datetime.fromtimestamp(second, UTC).replace(tzinfo=None) for second in seconds]
    assert local_times(read, seconds, tz="UTC") == expected


@pytest.mark.parametrize("digits", [5, 6, 8, 11])
def test_serial_dates(read, caplog, digits):
    times = [datetime(2024, 5, 23, 23, 59) + timedelta(seconds=10 * n) for n in range(30)]
    assert local_times(read, [round(serial(time), digits) for time in times]) == times
    assert "spreadsheet's days" in caplog.text


@pytest.mark.parametrize(
    "cells", ["45436;0,34375", "45436;08:15:00", "2024-05-24;0.34375", "45436;45436,34375"]
)
def test_serial_dates_with_the_time_in_another_column(write, cells):
    path = write(f"user;date;time;lat;lon\na;{cells};41,9;12,5\n")
    assert clean(path) == [("a", "2024-05-24 06:15:00", 41.9, 12.5)]


@pytest.mark.parametrize("step", [1, 0.1, 30.25])
def test_seconds_since_midnight_are_not_serial_dates(read, step):
    with pytest.raises(InputError, match="unreadable time"):
        read(*(f"a,{36000 + step * n:.2f},41.9,12.5" for n in range(20)))


@pytest.mark.parametrize("fraction", [".5e-1", ".5E0", ".05e+1"])
def test_a_fraction_has_no_exponent(read, fraction):
    traces = read(*drive("a"), f"a,2021-03-14 09:00:00{fraction},41.9,12.5")
    assert traces.dropped == {"unreadable time": 1}


def test_unmarked_utc_is_declared_without_moving_the_local_day(read, caplog):
    caplog.set_level("INFO")
    assert read(*drive("a")).first.isoformat() == "2021-03-14T08:00:00+01:00"
    assert "read as Europe/Rome time" in caplog.text
    caplog.clear()
    assert read(*drive("a"), source_tz="utc").first.isoformat() == "2021-03-14T09:00:00+01:00"
    assert "no UTC offset" not in caplog.text
    assert read("a,2021-03-14 08:00+01,41.9,12.5", source_tz="UTC").first.hour == 8
    with pytest.raises(InputError, match="Give --source-tz an IANA name"):
        read(*drive("a"), source_tz="Mars")


@pytest.mark.parametrize(
    ("now", "wall", "utc"),
    [("00:30", "02:29", "00:29"), ("01:30", "02:29", "01:29"), ("01:01", "02:59", "00:59")],
)
def test_the_current_time_decides_the_repeated_hour(write, now, wall, utc):
    at = to_micros(datetime.fromisoformat(f"2021-10-31T{now}Z"))
    feed = read_feed(
        write(f"{HEADER}a,2021-10-31 {wall},41.9,12.5"), ReadOptions(tz="Europe/Rome"), at=at
    )
    assert rows(feed)[0][1] == f"2021-10-31 {utc}:00"


@pytest.mark.parametrize("nothing", ["NULL", "null", "NaN", "None", "NA", "#N/A", r"\N", "-"])
def test_a_null_marker_is_not_a_vehicle_id(read, nothing):
    traces = read(*drive("a"), *drive(nothing, 2))
    assert (traces.users, traces.dropped) == (("a",), {"no vehicle id": 2})


@pytest.mark.parametrize(
    ("written", "meant"),
    [([237.6, 237.61], [-122.4, -122.39]), ([0.01, 0.02, 359.99], [0.01, 0.02, -0.01])],
)
def test_longitudes_from_0_to_360(write, written, meant):
    lines = [f"{n},1615730700,37.7,{lon}" for n, lon in enumerate(written)]
    path = write(HEADER + "\n".join(lines))
    assert [row[3] for row in clean(path)] == meant
    assert read_table(path, [LAT, LON]).coordinates()[1].tolist() == meant


def test_one_longitude_past_180_is_an_error(read, write):
    assert read(*drive("a"), "a,2021-03-14 09:00,41.9,212.5").dropped == {"out of range": 1}
    with pytest.raises(InputError, match=r"line 3: lon '212\.5' isn't from"):
        read_table(write("lat,lon\n41.9,12.5\n41.9,212.5"), [LAT, LON]).coordinates()


@pytest.mark.parametrize(
    ("heading", "cells", "metres"),
    [
        (
            "radius",
            ["300", "300 m", "0.3km", "1000 FT", "1 mile"],
            [300, 300, 300, 304.8, 1609.344],
        ),
        ("radius", ["0,3 km", "1,250 km", "1 200 m", ""], [300, 1250, 1200, 50]),
        ("Radius (km)", ["0.3", "200 m", ""], [300, 200, 50]),
        ("radiusKm", ["2"], [2000]),
        ("radius [in feet]", ["10"], [3.048]),
    ],
)
def test_lengths(write, heading, cells, metres):
    table = read_table(write(f"id;{heading}\n" + "".join(f"1;{c}\n" for c in cells)), RADIUS)
    assert table.lengths("radius", default=50).tolist() == metres


@pytest.mark.parametrize(
    ("heading", "cell", "problem"),
    [
        ("radius", "3 blocks", "is in 'blocks'"),
        ("radius (deg)", "3", "is in 'deg'"),
        ("radius", "wide", "'wide' isn't a number"),
        ("radius", "1,250 m", "'1,250 m' is ambiguous"),
        ("radius", "", "is blank"),
    ],
)
def test_invalid_lengths_are_rejected(write, heading, cell, problem):
    with pytest.raises(InputError, match=f"line 2: radius {problem}"):
        read_table(write(f"id;{heading}\n1;{cell}\n"), RADIUS).lengths("radius")


def test_coordinates_and_times_may_be_skipped(write):
    fields = [Field("id"), LAT, LON, Field("start"), Field("end"), Field("absent", (), False)]
    text = "id,lat,lon,start,end\n1,,,45436.25,45436\n2,41.9,12.5,,\n3,41.9,12.5,13/05/2024,\n"
    table = read_table(write(text), fields)
    np.testing.assert_equal(table.coordinates(skip=table.blank("lat"))[0], [np.nan, 41.9, 41.9])
    skip = {field: table.blank(field) for field in ("start", "end", "absent")}
    start, end, absent = table.times(
        "start", "end", "absent", zone="UTC", end_field="end", skip=skip
    )
    assert [format_time(time, "UTC")[:19] for time in (start[0], end[0], start[2])] == [
        "2024-05-24 06:00:00",
        "2024-05-24 23:59:59",
        "2024-05-13 00:00:00",
    ]
    assert [start[1], *end[1:], *absent] == [BLANK_TIME] * 6


def test_typed_lengths_and_ends():
    assert [parse_length(each, "--radius") for each in (300, "300m", "0.3 km")] == [300] * 3
    with pytest.raises(InputError, match="--radius '1,250' isn't a length"):
        parse_length("1,250", "--radius")
    ends = [parse_timestamp(end, "UTC", is_end=True) for end in ("24 May 2024", "2024-05-24 00:00")]
    assert [format_time(end, "UTC")[11:19] for end in ends] == ["23:59:59", "00:00:00"]


def test_minutes_are_not_seconds_where_that_is_too_fast(write):
    def last(degrees):
        lines = (f"a,13032108{n:02},{41.9 + n * degrees:.5f},12.5\n" for n in range(5))
        return str(read_traces(write("user,time,lat,lon\n" + "".join(lines))).last)

    assert last(0.002) == "2013-03-21 08:04:00+01:00"
    assert last(0.0001) == "2011-04-19 13:00:04+02:00"
