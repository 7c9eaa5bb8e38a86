"""Row numbers, sensors side by side, and columns that are better ids than the file names."""

import random

import polars as pl
import pytest

from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.traces import read_feed, read_traces
from tests.traces.columns.test_detect import error_message, fleet

ROW = pl.int_range(pl.len())
ONE_BUS = fleet(vehicles=1, fixes=60).select("time", "lat", "lon")
BUSES = ("b0", "b1", "b2", "b3")


@pytest.mark.parametrize(
    ("heading", "values", "rows"),
    [
        ("id", ROW, 60),
        ("ObjectID", ROW + 1, 6),
        ("_id", ROW * 7 + 7_100_000, 60),
        ("_id", pl.format("6650f1a2b3c4d5e6f7a8{}", ROW + 1000), 60),
    ],
)
def test_a_row_number_is_not_the_vehicle(write, caplog, heading, values, rows):
    path = write(ONE_BUS.head(rows).with_columns(values.alias(heading)).write_csv(), "bus7.csv")
    assert read_traces(path).users == ("bus7",)
    assert f"'{heading}' numbers the rows" in caplog.text
    assert len(read_traces(path, columns=f"user={heading}").users) == rows


def test_a_row_number_is_never_suggested(caplog):
    table = fleet().select("time", "lat", "lon", _id=ROW, INDEX=ROW + 1, Wagen="user")
    assert read_traces(table).users == BUSES
    assert "runner-up" not in caplog.text
    message = error_message(table.drop("Wagen"))
    assert "'_id' is different on every row" in message and "--columns user=," in message


def test_one_fix_for_each_vehicle_keeps_its_ids():
    snapshot = fleet(vehicles=8, fixes=1).select("time", "lat", "lon", "user", id=ROW + 1)
    assert len(read_traces(snapshot.drop("user")).users) == 8
    layer = snapshot.rename({"id": "OBJECTID", "user": "Transit_ID"})
    assert read_feed(layer, ReadOptions(tz="UTC")).users[:4] == BUSES


def side_by_side(names, seconds_apart, jitter=0):
    rng = random.Random(0)
    return pl.DataFrame(
        {
            "time": 1_716_530_400 + 12 * step + seconds_apart * index + rng.randint(0, jitter),
            "lat": 52.37 + step / 1e4 + rng.gauss(0, 2e-5),
            "lon": 4.89 + rng.gauss(0, 2e-5),
            "humidity": 60 + step % 7,
            "name": name,
        }
        for index, name in enumerate(names)
        for step in range(30)
    )


@pytest.mark.parametrize(("seconds_apart", "jitter"), [(0, 0), (4, 0), (3, 4)])
@pytest.mark.parametrize(
    ("heading", "names"),
    [("entity_id", ("350110", "351110", "352110")), ("Sensor", ("1", "2")), ("Kasten", "ABC")],
)
def test_sensors_side_by_side_stay_apart(heading, names, seconds_apart, jitter):
    table = side_by_side(names, seconds_apart, jitter).rename({"name": heading})
    assert read_traces(table).users == tuple(names)


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("co2", 412 + ROW % 2),
        ("cell_id", 70_001 + ROW % 3),
        ("link_id", 500 + ROW // 5 % 3),
        ("category", pl.Series(random.Random(1).choices(["good", "fair"], k=60))),
        ("project_id", pl.lit("P2024")),
    ],
)
def test_other_columns_do_not_divide_or_rename_one_vehicle(write, heading, values):
    path = write(ONE_BUS.with_columns(values.alias(heading)).write_csv(), "van.csv")
    assert read_traces(path).users == ("van",)


@pytest.mark.parametrize(
    ("heading", "name"), [("Transit_ID", "export.csv"), ("Wagen", "BUS02_2023_01.csv")]
)
def test_a_column_wins_over_the_name_of_its_file(write, heading, name):
    table = ONE_BUS.with_columns(pl.lit("BUS02").alias(heading), Year=2023)
    assert read_traces(write(table.write_csv(), name)).users == ("BUS02",)


def test_files_keep_their_names_if_the_column_would_merge_vehicles(write, tmp_path, caplog):
    for (user,), track in fleet().group_by("user"):
        write(track.select("time", "lat", "lon", Kunde_ID=4711).write_csv(), f"{user}.csv")
    assert read_traces(tmp_path).users == BUSES
    assert "read again" in caplog.text


def test_real_monthly_files_are_named_by_their_column(real_data):
    paths = sorted((real_data / "salt-lake-air").glob("*.csv.gz"))
    assert read_traces(paths).users == ("BUS02", "BUS03", "TRX02")
