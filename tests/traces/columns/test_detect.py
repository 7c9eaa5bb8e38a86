"""Detecting columns that have unknown headings, or no headings."""

import json
import random
import shlex
import subprocess
import sys
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.traces import read_feed, read_traces
from tests.readers.formats.test_formats import parquet, workbook
from tests.samples import HEADER, drive, rows

AUSTIN, ROME, DUBLIN = (30.26, -97.74), (41.9, 12.5), (53.33, -6.27)


def fleet(place=AUSTIN, vehicles=4, fixes=24, seed=0):
    """Synthetic buses, two to a route and three trips each, with the usual other columns."""
    rng, table = random.Random(seed), []
    for bus in range(vehicles):
        lat, lon = place[0] + 0.02 * bus, place[1] - 0.03 * bus
        for step in range(fixes):
            lat, lon = lat + rng.uniform(0, 0.002), lon + rng.uniform(-0.001, 0.002)
            time = datetime(2024, 5, 24, 8) + timedelta(seconds=30 * step + 7 * bus)
            table.append(
                {
                    "user": f"b{bus}",
                    "time": f"{time}",
                    "lat": round(lat, 6),
                    "lon": round(lon, 6),
                    "trip": 900 + 3 * bus + 3 * step // fixes,
                    "route": bus // 2,
                    "speed": round(rng.uniform(0, 14), 5),
                    "bearing": rng.randrange(360),
                    "phone": 1_512_000_000 + 1717 * (bus // 2),
                    "hdop": round(rng.uniform(0.8, 1.4), 1),
                }
            )
    return pl.DataFrame(table).sort("time")


def shuffled(frame, seed):
    order = random.Random(seed).sample(frame.columns, frame.width)
    return frame.select(**{f"Spalte {'abcdefghijklmnop'[n]}": name for n, name in enumerate(order)})


def error_message(source, **options):
    with pytest.raises(InputError) as caught:
        read_traces(source, **options)
    return str(caught.value)


def pasted(message):
    """The value of the --columns flag that ends a message, as a shell would parse it."""
    typed = message[message.rindex("--columns") :]
    if sys.platform == "win32":
        words = shlex.split(typed)
    else:
        said = subprocess.check_output(f"printf '%s\\n' {typed}", shell=True, encoding="utf-8")
        words = said.splitlines()
    assert len(words) == 2
    return words[1]


SAVED = {
    "header": lambda frame: frame.write_csv(),
    "no header": lambda frame: frame.write_csv(include_header=False),
    "title": lambda frame: (
        "Export of 24 May 2024\n\n" + frame.write_csv(separator=";", decimal_comma=True)
    ),
    "spaces": lambda frame: frame.write_csv(
        separator=" ", include_header=False, quote_style="never"
    ),
    "json": lambda frame: frame.write_ndjson(),
    "sheet": lambda frame: workbook({"A": [frame.columns, *frame.rows()]}),
    "bare sheet": lambda frame: workbook({"A": frame.rows()}),
}


@pytest.mark.parametrize("kind", [*SAVED, "frame"])
@pytest.mark.parametrize("seed", range(2))
def test_columns_are_inferred_from_their_values(write, caplog, kind, seed):
    table = fleet(seed=seed).sort("user" if seed else "time", maintain_order=True)
    source = shuffled(table, seed)
    source = source if kind == "frame" else write(SAVED[kind](source))
    expected = rows(read_traces(table))
    assert rows(read_traces(source)) == expected
    (notice,) = [message for message in caplog.messages if "going by the values" in message]
    assert "runner-up for user" in notice
    assert rows(read_traces(source, columns=pasted(notice))) == expected


@pytest.mark.parametrize(
    "time",
    [
        pl.col("time").dt.replace_time_zone("America/Chicago").dt.epoch("ms"),
        pl.col("time").dt.strftime("%d/%m/%Y %I:%M:%S %p"),
        pl.col("time").dt.strftime("%y%m%d%H%M%S"),
        pl.col("time").dt.epoch("s") / 86_400 + 25_569,
    ],
)
def test_any_format_of_the_time_is_found(write, time):
    table = fleet().with_columns(pl.col("time").str.to_datetime()).with_columns(time)
    assert rows(read_traces(write(shuffled(table, 3).write_csv()))) == rows(read_traces(fleet()))


@pytest.mark.parametrize("point", ["POINT ({lon} {lat})", "POINT({lat} {lon})", "{lat}, {lon}"])
def test_a_point_is_found_either_way_round(write, point):
    cells = pl.Series([point.format(**row) for row in fleet().iter_rows(named=True)])
    table = fleet().drop("lat", "lon").with_columns(place=cells)
    assert rows(read_traces(write(shuffled(table, 4).write_csv()))) == rows(read_traces(fleet()))


@pytest.mark.parametrize("header", [True, False])
def test_an_ambiguous_coordinate_order_gives_one_error(write, header):
    table = fleet(ROME).with_columns(**{f"more {n}": pl.lit(f"x{n}") for n in range(5)})
    table = table.rename({"user": "it's $HOME", "time": "a=b, c", "lat": "N°", "lon": "E"})
    path = write(table.write_csv(include_header=header))
    message = error_message(path)
    assert "which coordinate comes first" in message
    assert all(f"({cell})" in message for cell in table.row(0))
    expected = rows(read_traces(fleet(ROME)))
    assert rows(read_traces(path, columns=pasted(message))) == expected
    assert rows(read_traces(path, tz="Europe/Rome")) == expected


@pytest.mark.parametrize("order", [["lat", "lon"], ["lon", "lat"]])
def test_a_coordinate_order_inferred_from_land_and_sea_is_logged(write, caplog, order):
    path = write(fleet(DUBLIN).select("time", "user", *order).write_csv(include_header=False))
    assert rows(read_traces(path)) == rows(read_traces(fleet(DUBLIN)))
    assert "at sea or in Antarctica, not in Europe/Dublin" in caplog.text


def test_a_part_of_a_name_shows_the_order(write):
    table = fleet(ROME).select("user", "time", posLng="lon", Latitudine="lat")
    assert rows(read_traces(table)) == rows(read_traces(fleet(ROME)))


def test_two_possible_positions_are_an_error():
    table = fleet().with_columns(a=pl.col("lat") + 0.001, b=pl.col("lon") + 0.001)
    assert "more than one pair" in error_message(table.rename({"lat": "p", "lon": "q"}))


def test_a_second_time_is_the_runner_up(caplog):
    received = pl.col("time").str.to_datetime().dt.offset_by("2s")
    table = fleet().with_columns(received=received).rename({"time": "taken"})
    assert rows(read_traces(table)) == rows(read_traces(fleet()))
    assert "runner-up for time is 'received'" in caplog.text


@pytest.mark.parametrize(
    ("vehicle", "other", "values"),
    [
        ("tracker", "trajectory_id", pl.col("trip")),
        ("Wagen", "track_id", pl.col("trip")),
        ("tracker", "id", pl.col("trip")),
        ("device_id", "user_id", pl.lit("acme")),
        ("Wagen", "user_id", pl.lit("acme")),
    ],
)
def test_the_vehicle_wins_over_a_trip_or_an_account(caplog, vehicle, other, values):
    table = fleet().select(values.alias(other), "time", "lat", "lon", pl.col("user").alias(vehicle))
    assert read_traces(table).users == ("b0", "b1", "b2", "b3")
    assert f"user is '{vehicle}'. The runner-up for user is '{other}'" in caplog.text


def test_clear_headings_are_used_without_a_warning(caplog):
    assert len(read_traces(fleet().rename({"user": "id"})).users) == 4
    assert len(read_traces(fleet().with_columns(plate=pl.col("user") + "x")).users) == 4
    assert len(read_traces(fleet().rename({"trip": "traj_id"}), columns="user=traj_id").users) == 12
    assert "--columns" not in caplog.text


def test_a_file_for_each_vehicle_keeps_its_name(write, tmp_path):
    for (user,), track in fleet().group_by("user"):
        write(shuffled(track.drop("user"), 5).write_csv(include_header=False), f"{user}.txt")
    assert rows(read_traces(tmp_path)) == rows(read_traces(fleet()))


def test_other_tables_in_the_folder_are_not_traces(write, tmp_path):
    write(HEADER + "\n".join(drive("a")))
    window = "2021-03-14 08:0{0},2021-03-14 09:00"
    tasks = "".join(f"t{n},41.900{n},12.500{n},{window.format(n)}\n" for n in range(5))
    write("id,lat,lon,start,end\n" + tasks, "tasks.csv")
    line = '1,"LINESTRING (12.5 41.9, 12.51 41.9)",20,' + window.format(0)
    write("id,geometry,radius_m,start,end\n" + line, "streets.csv")
    fuel = "".join(f"2021-03-1{n} 08:00,{41 + n / 4},1.65{n}\n" for n in range(5))
    write("filled,litres,price\n" + fuel, "fuel.csv")
    traces = read_traces(tmp_path)
    assert (traces.users, len(traces.read_summary.skipped)) == (("a",), 3)


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ({}, "user=cab"),
        ({"lat": "lon (°)", "lon": "lat (°)", "user": "my bus"}, "user=my bus"),
        ({"speed": "LAT", "hdop": "LON"}, None),
    ],
)
def test_every_other_error_ends_in_a_flag_that_works(write, names, columns):
    path = write(fleet().rename(names).write_csv())
    corrected = read_traces(path, columns=pasted(error_message(path, columns=columns)))
    assert rows(corrected) == rows(read_traces(fleet()))


def test_one_fix_per_vehicle_needs_a_clear_id_heading(write):
    snapshot = fleet().head(4).select("route", "time", "lat", "lon", "user")
    assert len(read_feed(snapshot.rename({"user": "BusNo"}), ReadOptions(tz="UTC")).users) == 4
    path = write(json.dumps(snapshot.rename({"user": "Wagen"}).to_dicts()))
    with pytest.raises(InputError, match="names the vehicle") as caught:
        read_feed(path, ReadOptions(tz="UTC"))
    assert len(read_feed(path, ReadOptions(tz="UTC", columns=pasted(str(caught.value)))).users) == 4


def test_real_buses_with_no_header(real_data, write):
    path = real_data / "austin-buses" / "2016-11-25.csv"
    table = shuffled(pl.read_csv(path, infer_schema=False), 1)
    assert read_traces(write(table.write_csv(include_header=False))).fixes.equals(
        read_traces(path).fixes
    )


def in_turns(table):
    """The same buses, each out on a day of its own."""
    days = pl.duration(days=pl.col("user").rank("dense"))
    return table.with_columns(pl.col("time").str.to_datetime() + days).sort("time")


@pytest.mark.parametrize("trip", ["trip_id", "trajectory_id", "id"])
@pytest.mark.parametrize("table", [fleet(), in_turns(fleet())], ids=["together", "in turns"])
def test_a_tracker_of_any_name_wins_over_its_trips(table, trip):
    named = table.select("time", "lat", "lon", pl.col("trip").alias(trip), Kasten="user")
    assert rows(read_traces(named)) == rows(read_traces(table))


def test_a_status_column_is_not_taken_as_the_id(write):
    table = in_turns(fleet()).select("time", "lat", "lon", day=pl.col("user").rank("dense") % 2)
    assert read_traces(write(table.rename({"day": "state"}).write_csv(), "van.csv")).users == (
        "van",
    )


@pytest.mark.parametrize("saved", ["frame", "pandas", "parquet", "csv"])
def test_the_first_rows_may_all_be_one_vehicles(write, saved):
    step, van = pl.int_range(pl.len()) % 21_000, pl.int_range(pl.len()) // 21_000
    table = pl.DataFrame({"Wagen": [701] * 21_000 + [702] * 21_000}).with_columns(
        time=1_716_530_400 + 2 * step, lat=41.9 + step / 1e6 + van / 20, lon=12.5
    )
    sources = {
        "frame": lambda: table,
        "pandas": table.to_pandas,
        "parquet": lambda: write(parquet(table)),
        "csv": lambda: write(table.write_csv()),
    }
    assert read_traces(sources[saved]()).users == ("701", "702")


@pytest.mark.parametrize("heading", ["CARNO", "Wagen"])
def test_files_that_each_hold_part_of_one_vehicle(write, tmp_path, caplog, heading):
    for (trip,), track in fleet().group_by("trip"):
        part = track.select("time", "lat", "lon", ("70" + pl.col("user")).alias(heading))
        write(part.write_csv(), f"export {trip}.csv")
    assert len(read_traces(tmp_path).users) == {"CARNO": 4, "Wagen": 12}[heading]
    assert f"user is '{heading}'" in caplog.text  # As the choice, or as the runner-up.


@pytest.mark.parametrize("name", ["{}/track.csv", "{}/20240524.csv", "{}/2024/05/24.csv"])
def test_files_with_the_same_name_take_ids_from_their_folders(write, tmp_path, name):
    for (user,), track in fleet().group_by("user"):
        write(track.select("time", "lat", "lon").write_csv(), name.format(user))
    assert rows(read_traces(tmp_path)) == rows(read_traces(fleet()))


@pytest.mark.parametrize(
    ("renamed", "added"),
    [
        ({"lat": "Breite", "lon": "Laenge"}, {"x": 621_000.5, "y": 3_348_000.5}),
        ({"time": "Zeit"}, {"time": pl.int_range(pl.len()) / 2}),
        ({"lat": "a", "lon": "b"}, {"location": pl.lit("Main Street")}),
    ],
)
def test_values_overrule_a_name_that_misleads(write, renamed, added):
    table = fleet().rename(renamed).with_columns(**added)
    assert rows(read_traces(write(table.write_csv()))) == rows(read_traces(fleet()))


@pytest.mark.parametrize("names", [("date", "time"), ("Tag", "Uhr")])
@pytest.mark.parametrize("spelling", ["digits", "days"])
def test_date_and_time_apart_as_numbers(write, names, spelling):
    time = pl.col("time").str.to_datetime()
    days = time.dt.epoch("s") / 86_400 + 25_569
    parts = {
        "digits": [time.dt.strftime(form).cast(int) for form in ("%Y%m%d", "%H%M%S")],
        "days": [days.cast(int), days % 1],
    }
    table = fleet().select("user", "lat", "lon", **dict(zip(names, parts[spelling], strict=True)))
    assert rows(read_traces(write(table.write_csv()))) == rows(read_traces(fleet()))


@pytest.mark.parametrize("header", [True, False])
def test_trips_are_inferred_from_their_values(write, header):
    points = pl.format("[{}]", pl.format("[{},{}]", "lon", "lat").str.join(","))
    trips = fleet().group_by("trip", "user", maintain_order=True)
    table = trips.agg(a=pl.first("time"), b=pl.last("time"), c=points)
    source = write(shuffled(table, 6).write_csv(include_header=header))
    assert rows(read_traces(source)) == rows(read_traces(fleet()))


@pytest.mark.parametrize("trip", ["traj_id", "id"])
def test_real_buses_that_swap_in_the_middle_of_a_trip(real_data, trip):
    path = real_data / "austin-buses" / "2016-11-25.csv"
    table = pl.read_csv(path, infer_schema=False).rename({"vehicle_id": "Wagen", "trip_id": trip})
    assert read_traces(table).fixes.equals(read_traces(path).fixes)


def test_a_table_as_numpy_saves_it(tmp_path):
    expected = read_traces(fleet()).fixes.with_columns(pl.col("user").to_physical().cast(int) + 701)
    np.savetxt(tmp_path / "fixes", expected.with_columns(pl.col("time").dt.epoch("s")).to_numpy())
    fixes = read_traces(tmp_path / "fixes").fixes
    assert fixes.with_columns(pl.col("user").cast(str).cast(float).cast(int)).equals(expected)


@pytest.mark.parametrize(
    "cell",
    [
        pa.scalar(Decimal("1.5"), pa.decimal256(60, 3)),
        pa.scalar(2**62, pa.timestamp("ms")),
        pa.scalar(date(2024, 5, 24)),
        pa.scalar("POINT (-97.7 30.2)"),
    ],
    ids=["wide decimal", "infinite time", "date", "depot"],
)
def test_another_column_of_any_kind_changes_nothing(tmp_path, cell):
    table = shuffled(fleet(), 0).to_arrow().append_column("more", pa.repeat(cell, len(fleet())))
    pq.write_table(table, tmp_path / "fixes")
    assert rows(read_traces(tmp_path / "fixes")) == rows(read_traces(fleet()))


def test_a_pandas_frame_with_arrow_dates_and_broken_text():
    frame = fleet().with_columns(made=date(2020, 1, 1)).to_pandas(use_pyarrow_extension_array=True)
    frame["note"] = pd.Series("\ud800", frame.index, dtype=object)
    assert rows(read_traces(frame)) == rows(read_traces(fleet()))
