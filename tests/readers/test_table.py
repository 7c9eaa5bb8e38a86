"""`read_table`, which drops no row, and live feeds."""

from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.columns_by_name import LAT, LON, Field
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.read_table import read_table
from mcs_hybrid.tasks.fleet import read_fleet
from mcs_hybrid.traces import read_feed
from tests.samples import CSV, FIXES, HEADER, rows

FIELDS = [Field("id", ("task",)), LAT, LON, Field("start"), Field("end"), Field("value", (), False)]
COSTS = [Field("user"), Field("cost")]
TASKS = (
    "Tasks for April\n\nTask;Latitude;Longitude;Start;End;Value (EUR)\n"
    "007;41,9;12,5;03/04/2021 08:00;13/04/2021 09:00;0,1\n\n"
    '"a;b";-41,125;12,5;2021-04-03T08:00Z;2021-04-04;\n'
)


def test_a_table_from_a_spreadsheet(write):
    path = write(TASKS.encode("utf-16"))
    table = read_table(path, FIELDS)
    assert (len(table), "value" in table, table.where(1)) == (2, True, f"{path}, line 6")
    assert table.text("id") == ["007", "a;b"]
    np.testing.assert_equal(table.coordinates(), ([41.9, -41.125], [12.5, 12.5]))
    assert table.decimals("value", default=1) == [Decimal("0.1"), Decimal(1)]
    start, end = table.times("start", "end", zone="Europe/Rome")
    assert [
        str(time) for time in np.concatenate([start, end]).astype("M8[us]").astype("M8[h]")
    ] == [
        "2021-04-03T06",
        "2021-04-03T08",
        "2021-04-13T07",
        "2021-04-03T22",
    ]


def test_an_absent_optional_field_takes_its_default():
    table = read_table(pl.DataFrame({"user": [1, 2]}), [Field("user"), Field("cost", (), False)])
    assert "cost" not in table
    assert (table.text("user"), table.numbers("cost", default=1).tolist()) == (["1", "2"], [1, 1])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,5", "1,250", "1.234,5", "1 000"], ["1.5", "1.25", "1234.5", "1000"]),
        (["1.5", "1,250", "1,234.5", "1.250"], ["1.5", "1250", "1234.5", "1.25"]),
        (["1.250", "\u22123", "1e2"], ["1.25", "-3", "100"]),
    ],
)
def test_the_decimal_mark_is_inferred_from_the_table(write, cells, numbers):
    table = read_table(write("user;cost\n" + "\n".join(f"a;{cell}" for cell in cells)), COSTS)
    assert table.decimals("cost") == [Decimal(number) for number in numbers]


@pytest.mark.parametrize(
    ("cell", "problem"),
    [
        ("1,250", "'1,250' is ambiguous"),
        ("nan", "'nan' isn't a number"),
        ("1e999", "'1e999' isn't a number"),
        ("\x1b[2J", r"'\\x1b\[2J' isn't a number"),
        ("", "is blank"),
    ],
)
def test_the_first_bad_number_is_named(write, cell, problem):
    table = read_table(write(f"user;cost\na;1\nb;{cell}\nc;x\n"), COSTS)
    with pytest.raises(InputError, match=f"line 3: cost {problem}"):
        table.numbers("cost")


def test_bad_coordinates_and_times_are_named(write):
    table = read_table(write("id,lat,lon,start,end\na,-122.4,37.7,soon,03/04/2021 08:00"), FIELDS)
    with pytest.raises(InputError, match=r"line 2: lat '-122\.4' .* swapped"):
        table.coordinates()
    with pytest.raises(InputError, match="line 2: start 'soon' isn't a time"):
        table.times("start", zone="UTC")
    with pytest.raises(InputError, match="--date-order"):
        table.times("end", zone="UTC")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("user,cost\n", "has no rows"),
        ("user,cost\na,1,5\n", "line 2: a,1,5 doesn't fit the header"),
        ("user,cost\n" + "a,1\n" * 4, "limit of 3"),
    ],
)
def test_tables_that_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_table(write(text), COSTS, max_rows=3)


@pytest.mark.parametrize("text", ["", "\ufeff\r\n", "[]", HEADER, HEADER + "a,1615730700,,\n"])
def test_an_empty_feed_is_accepted(write, text):
    feed = read_feed(write(text), ReadOptions(tz="UTC"))
    assert feed.users == ()
    assert feed.positions(np.array([0]), 1)[0].shape == (0, 1)


def test_a_feed_reads_like_traces(write):
    assert rows(read_feed(write(CSV), ReadOptions(tz="Europe/Rome"))) == FIXES
    snapshot = "id,time,lat,lon\n" + "".join(f"{i},{1615730700 + i},41.9,12.5\n" for i in range(20))
    assert len(read_feed(write(snapshot), ReadOptions(tz="UTC")).users) == 20


def test_a_feed_that_is_not_positions_is_refused(write):
    with pytest.raises(InputError, match="a web page"):
        read_feed(write("<html>503 Service Unavailable</html>"), ReadOptions(tz="UTC"))
    with pytest.raises(InputError, match="names the vehicle"):
        read_feed(write("Wagen,time,lat,lon\n7,1615730700,41.9,12.5"), ReadOptions(tz="UTC"))


def test_a_total_below_a_fleet_is_not_a_vehicle(write, caplog):
    fleet, costs = read_fleet(write("user,cost\na,1\nb,2\nTotal,3\n"))
    assert list(fleet) == list(costs) == ["a", "b"]
    assert "line 4 is a total" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "user\nBus 12\nvan\n",
        "Vehicle ID\r\nBus 12\r\nvan\r\n",
        'user\n"Bus 12"\n\nvan',
        "user;depot\nBus 12;north\nvan;south\n",
    ],
)
def test_a_fleet_may_be_a_plain_list_of_ids(write, text):
    assert read_fleet(write(text)) == ({"Bus 12": (), "van": ()}, {})


def test_a_fleet_may_have_no_digit_or_be_separated_by_spaces(write):
    assert list(read_fleet(write("user,sensors\nann,noise\n"))[0]) == ["ann"]
    assert read_fleet(write("user cost\nann 2\n")) == ({"ann": ()}, {"ann": 2_000_000})
