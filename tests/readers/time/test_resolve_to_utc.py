"""Time formats, date orders, time zones and daylight saving changes."""

from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.time.resolve_to_utc import parse_timestamp
from mcs_hybrid.readers.time.zones import check_zone
from mcs_hybrid.traces import read_traces
from tests.samples import HEADER, rows

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
TIME_FORMATS = [
    "2021-03-14 15:05:00",
    "2021-03-14T15:05",
    "2021-3-14 15:05:00",
    "2021-03-14t14:05:00z",
    "2021-03-14T14:05:00.000Z",
    "2021-03-14 14:05:00 UTC",
    "2021-03-14 15:05:00+01",
    "2021-03-14T19:35:00+05:30",
    "2021-03-14 08:05:00 -0600",
    "2021-03-14T15:05:00+01:00[Europe/Rome]",
    "2021/03/14 15:05:00",
    "14/03/2021 15:05",
    "14.03.2021, 15:05:00,0",
    "3/14/2021 3:05:00 PM",
    "3/14/21 3:05\u202fp.m.",
    "14-Mar-21 15:05",
    "March 14th, 2021 at 3:05pm",
    "Sun, 14 Mar 2021 14:05:00 GMT",
    "2021年3月14日 15:05",
    "20210314150500",
    "20210314T140500Z",
    " 1615730700 ",
    "1615730700.0",
    "1615730700000",
    "1615730700000000",
    "1615730700000000000",
]


def times(read, *stamps, **options):
    """The UTC time that each stamp is read as, in order."""
    traces = read(*(f'{i:03},"{stamp}",41.9,12.5' for i, stamp in enumerate(stamps)), **options)
    return [time for _, time, _, _ in rows(traces)]


@pytest.mark.parametrize("stamp", TIME_FORMATS)
def test_time_formats(read, stamp):
    assert times(read, stamp) == ["2021-03-14 14:05:00"]
    assert parse_timestamp(stamp, "Europe/Rome") == 1_615_730_700_000_000


@pytest.mark.parametrize("first", [0, 11, 21])
def test_time_formats_may_be_mixed(read, first):
    stamps = [TIME_FORMATS[first], *TIME_FORMATS[:13], *TIME_FORMATS[15:23]]
    assert times(read, *stamps) == ["2021-03-14 14:05:00"] * len(stamps)


@pytest.mark.parametrize(
    "stamp",
    [
        "08:00",
        "2021-03-14 08:00:00.1e999",
        "2021-03-&4 08:00",
        "2021-02-30 08:00:00",
        "2021-03-14 25:00:00",
        "2021-03-14 13:00 pm",
        "2021-03-14 08:00:00 IST",
        "2021-03-14 08:00:00+99",
        "2021-03-14 08:00:001",
        "1970-01-01 00:00:00",
        "9999-12-31 23:59:59",
        "1.61573E+09",
        "44269.5",
        "0",
        "nan",
        "",
    ],
)
def test_invalid_times_are_rejected(stamp):
    with pytest.raises(InputError, match="isn't a time"):
        parse_timestamp(stamp, "UTC")


@settings(max_examples=40)
@given(
    st.datetimes(datetime(1982, 1, 1), datetime(2098, 1, 1)),
    st.integers(-48, 56),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f%z", "%d %B %Y %I:%M:%S.%f %p %z"]),
)
def test_times_agree_with_the_standard_library(wall, quarters, form):
    moment = wall.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)))
    assert parse_timestamp(moment.strftime(form), "UTC") == (moment - EPOCH) // timedelta(
        microseconds=1
    )


def test_fractions_of_any_length_with_and_without_z(read):
    ends = ["", "Z", ".5", ".25Z", ".000001", ".123456789Z", ".1234567891234"]
    read_as = times(read, *(f"2021-03-14T08:00:00{end}" for end in ends), tz="UTC")
    assert [time[19:] for time in read_as] == ["", "", ".500000", ".250000", ".000001"] + [
        ".123456"
    ] * 2


def test_an_offset_after_a_long_fraction_counts_among_local_times(read, caplog):
    stamps = [f"2021-03-14 08:00:00.1234567{end}" for end in ("", "", "", "Z", "+03")]
    assert [time[11:13] for time in times(read, *stamps)] == ["07", "07", "07", "08", "05"]
    assert "3 rows with no UTC offset" in caplog.text


def test_offsets_across_a_daylight_saving_change(read):
    stamps = "2021-03-28 01:55:00+01:00", "2021-03-28 03:05:00+02:00"
    assert times(read, *stamps) == ["2021-03-28 00:55:00", "2021-03-28 01:05:00"]


def test_eight_o_clock_stays_local_either_side_of_a_change(read):
    traces = read("a,2021-03-27 08:00,41.9,12.5", "a,2021-03-29 08:00,41.9,12.5")
    assert traces.first.isoformat() == "2021-03-27T08:00:00+01:00"
    assert traces.last.isoformat() == "2021-03-29T08:00:00+02:00"


def test_times_that_happen_twice_or_never(read, caplog):
    traces = read("a,2021-10-31 02:30:10,41.9,12.5", "b,2021-03-28 02:30:10,41.9,12.5")
    assert [row[1] for row in rows(traces)] == ["2021-10-31 00:30:10", "2021-03-28 01:30:10"]
    assert traces.read_summary.clock_changes == {"happens twice": 1, "never happens": 1}
    assert "happens twice in Europe/Rome" in caplog.text


def test_seconds_and_milliseconds_in_one_column(read):
    with pytest.raises(InputError, match=r"line 4: .* milliseconds.*line 2 is in seconds"):
        times(read, 1615730700, 1615730760, 1615730820000)


def test_each_file_may_have_its_own_unit(write):
    paths = [write(f"{HEADER}{n},1615730700{n},41.9,12.5", f"f{n}") for n in ("000", "000000")]
    assert {row[1] for row in rows(read_traces(paths))} == {"2021-03-14 14:05:00"}


def test_an_ambiguous_date_needs_date_order(read):
    stamps = "03/04/2021 08:00", "04/04/2021 08:00"
    with pytest.raises(InputError, match=r"line 2 \(03/04/2021\).*--date-order dmy.*mdy"):
        times(read, *stamps)
    assert times(read, *stamps, date_order="dmy")[0] == "2021-04-03 06:00:00"
    assert times(read, *stamps, date_order="mdy")[0] == "2021-03-04 07:00:00"
    assert times(read, stamps[1]) == ["2021-04-04 06:00:00"]
    with pytest.raises(InputError, match="year first"):
        times(read, "14/03/21 08:00")


def test_a_later_file_decides_the_date_order(write):
    first = write(HEADER + "a,03/04/2021 08:00,41.9,12.5", "1.csv")
    later = write("lat,lon,user,time\n41.9,12.5,a,13/04/2021 08:00", "2.csv")
    assert read_traces([first, later]).first.isoformat() == "2021-04-03T08:00:00+02:00"


def test_dates_in_two_orders(read):
    with pytest.raises(InputError, match=r"line 3 .* can't be day first.*line 2 .* month first"):
        times(read, "13/04/2021 08:00", "04/14/2021 08:00")


def test_a_column_named_utc_is_not_local(write):
    path = write("user,Time (UTC),lat,lon\na,2021-03-14 08:00,41.9,12.5")
    assert read_traces(path).first.isoformat() == "2021-03-14T09:00:00+01:00"


def test_zones(read, caplog):
    caplog.set_level("INFO")
    assert read("a,2021-03-14 08:00,-33.87,151.2").zone == "Australia/Sydney"
    assert "Australia/Sydney, from the coordinates" in caplog.text
    assert times(read, "2021-03-14 08:00", tz="asia/tokyo") == ["2021-03-13 23:00:00"]
    with pytest.raises(InputError, match="Did you mean America/New_York"):
        check_zone("New York")
