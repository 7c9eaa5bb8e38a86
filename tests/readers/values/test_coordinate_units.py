"""Coordinates that aren't decimal degrees, and dates of six digits."""

import polars as pl
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.traces import read_traces

# South and west, in Santiago, so that a lost sign shows.
PLACES = [(-33.45 - step / 600, -70.65 - step / 1200) for step in range(8)]


def minutes(degrees, form):
    whole, rest = divmod(round(abs(degrees) * 3600, 3), 3600)
    return form.format(d=int(whole), m=rest / 60, wm=int(rest // 60), s=rest % 60)


def scaled(factor):
    return lambda degrees, _: str(round(degrees * factor))


def written(form):
    return lambda degrees, letter: minutes(degrees, form).replace("H", letter)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time;latitudeE7;longitudeE7", scaled(10**7)),
        ("time;gps_lat_e6;gps_lon_e6", scaled(10**6)),
        ("time;lat;lon", scaled(10**7)),
        ("time;position_lat;position_long", scaled(2**31 / 180)),
        ("time;lat;lon", written("-{d}{m:07.4f}")),
        ("time;lat;a;lon;b", written("{d}{m:07.4f};H")),
        ("", written("{d}{m:07.4f};H")),
        ("", written("{d}{m:07.4f}H")),
        ("time;lat;lon", written("{d}°{m:.4f}'H")),
        ("time;Breite;Laenge", written("{d}° {wm}' {s:.2f}\" H")),
        ("time;lat;lon", written("H {d} {m:.4f}")),
        ("time;lat;lon", written("-{d}:{wm:02}:{s:05.2f}")),
    ],
)
def test_every_notation_gives_the_same_places(write, header, cell):
    lines = [
        f"2025-04-08T07:0{n}:00Z;{cell(lat, 'S')};{cell(lon, 'W')}"
        for n, (lat, lon) in enumerate(PLACES)
    ]
    fixes = read_traces(write("\n".join([header, *lines, ""]))).fixes
    assert fixes.select("lat", "lon").rows() == [pytest.approx(each, abs=2e-6) for each in PLACES]


@pytest.mark.parametrize(
    ("header", "north", "east"),
    [("lat,lon", 4_640_000, 291_000), ("y,x", 5004.5, 1425.5), ("lat,lon", 5075.5, 1425.5)],
)
def test_metres_are_not_taken_for_angles(write, header, north, east):
    lines = "".join(f"a,2025-04-08T07:0{n}:00Z,{north + n},{east + n}\n" for n in range(8))
    with pytest.raises(InputError, match="not metres"):
        read_traces(write(f"user,time,{header}\n{lines}"))


@pytest.mark.parametrize(
    ("header", "stamp", "order"),
    [
        ("date,time", "250408,070{}00", "ymd"),
        ("date,time", "080425,070{}00.00", "dmy"),
        ("date,time", "80425,07:0{}", "dmy"),
        ("Tag,Uhr", "040825,07:0{}:00", "mdy"),
        ("time", "250408 070{}00", "ymd"),
    ],
)
def test_a_date_of_six_digits_needs_its_order(write, header, stamp, order):
    lines = "".join(f"{stamp.format(n)},{lat},{lon}\n" for n, (lat, lon) in enumerate(PLACES))
    path = write(f"{header},lat,lon\n{lines}")
    times = read_traces(path, source_tz="UTC", date_order=order).fixes["time"]
    assert times.cast(pl.String).str.head(16).to_list() == [f"2025-04-08 07:0{n}" for n in range(8)]
    with pytest.raises(InputError, match=r"ambiguous.*--date-order"):
        read_traces(path)


@pytest.mark.parametrize(
    ("cells", "order", "days"),
    [
        (["50408"], "dmy", ["2008-04-05"]),
        (["30425", "40425"], "dmy", ["2025-04-03", "2025-04-04"]),
        (["52408"], "mdy", ["2008-05-24"]),
        (["45436"], "dmy", ["2024-05-24"]),
        (["40425"], "dmy", ["2010-09-04"]),
        (["39592", "39593"], "dmy", ["2008-05-24", "2008-05-25"]),
    ],
)
def test_five_digits_are_a_date_without_its_zero_or_else_a_serial(write, cells, order, days):
    lines = "".join(
        f"{cell},07:0{n},{lat},{lon}\n" for cell in cells for n, (lat, lon) in enumerate(PLACES)
    )
    traces = read_traces(write(f"date,time,lat,lon\n{lines}"), source_tz="UTC", date_order=order)
    assert traces.fixes["time"].dt.date().unique().sort().cast(pl.String).to_list() == days
