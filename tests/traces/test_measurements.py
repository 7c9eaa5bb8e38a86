"""Reading measurements, with the fixes and apart from them."""

import json
import logging

import polars as pl
import pytest

from mcs_hybrid import InputError, read_traces
from mcs_hybrid.measurements.measure import parse_measures
from mcs_hybrid.measurements.validity import SCHEMA
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.traces import convert, read_feed, write_traces
from mcs_hybrid.traces.archive import open_traces
from mcs_hybrid.traces.columns.names import is_telemetry
from mcs_hybrid.traces.out_of_core import external_sort, measurement_store
from mcs_hybrid.traces.read_measurements import read_measurements
from tests.readers.formats.test_formats import workbook

T = 1_716_537_600  # 2024-05-24 08:00 UTC.
UTC = ReadOptions(tz="UTC")
PM25 = parse_measures("pm25")


def write(tmp_path, text, name="log.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def rows(table):
    assert table.schema == SCHEMA
    table = table.with_columns(pl.col("time") // 10**6 - T)
    return table.sort(*SCHEMA, nulls_last=True).rows()


def apart(source, measures=PM25, options=UTC, **keywords):
    return rows(pl.concat(read_measurements(source, options, measures, **keywords)))


def fleet(days=3):
    return pl.DataFrame(
        {"user": user, "time": T + hour * 3600, "lat": 48.1 + hour / 1e4, "lon": 11.5}
        | {"PM2.5 (ug/m3)": None if hour == 5 else hour + index / 2, "no2": 1.5}
        for index, user in enumerate("ab")
        for hour in range(24 * days)
    )


def test_a_row_gives_its_measurement_whatever_its_position(tmp_path):
    path = write(
        tmp_path,
        "user;time;lat;lon;PM2.5 (ug/m3);speed;no2\n"
        f"a;{T};48,1;11,5;1,5;3;7\na;{T + 1};;;-9999;3;7\na;{T + 2};0;0;NA;3;7\n"
        f"a;{T + 3};48,1;11,5;error;3;7\n;{T + 4};48,1;11,5;4;3;7\nb;{T};;;5;3;7\n",
    )
    traces = read_traces(path, measure=["pm25", "o3"])
    assert rows(traces.measurements) == [
        ("a", 0, "pm25", 1.5),
        ("a", 1, "pm25", -9999),
        ("a", 2, "pm25", None),
        ("a", 3, "pm25", None),
        ("b", 0, "pm25", 5),
    ]
    assert (len(traces.fixes), traces.users, traces.measures) == (2, ("a",), ("pm25",))
    assert traces.dropped == {"at (0, 0)": 1, "no vehicle id": 1}
    assert traces.read_summary.units == {"pm25": "ug/m3"}
    assert traces.read_summary.unused_numbers == ("no2",)


def test_a_long_table_repeats_its_fixes_without_a_warning(tmp_path):
    path = write(
        tmp_path,
        "user,time,lat,lon,parameter,value,unit\n"
        f"a,{T},48.1,11.5,PM2.5,1,ug/m3\na,{T},48.1,11.5,o3,2,ppb\na,{T + 9},48.1,11.5,PM2.5,3,\n",
    )
    traces = read_traces(path, measure="pm25")
    assert rows(traces.measurements) == [("a", 0, "pm25", 1), ("a", 9, "pm25", 3)]
    assert (len(traces.fixes), traces.dropped) == (2, {})
    assert traces.read_summary.units == {"pm25": "ug/m3"}
    assert traces.read_summary.unused_numbers == ("o3",)


def test_an_exact_heading_settles_a_tie(tmp_path):
    path = write(tmp_path, f"user,time,lat,lon,pm25 (raw),pm25 (dry)\na,{T},48.1,11.5,1,2\n")
    with pytest.raises(InputError, match=r"could both be pm25.*--measure 'pm25=pm25 \(raw\)'"):
        read_traces(path, measure="pm25")
    assert read_traces(path, measure="pm25=pm25 (dry)").measurements["value"].to_list() == [2]


def test_a_feed_names_its_unused_numbers_and_may_have_no_fix(tmp_path):
    path = write(tmp_path, f"user,time,lat,lon,pm25,battery\na,{T},,,4,90\n")
    feed = read_feed(path, UTC, measures=PM25)
    assert (rows(feed.measurements), feed.users, feed.dropped) == ([("a", 0, "pm25", 4)], (), {})
    assert read_feed(path, UTC).read_summary.unused_numbers == ("pm25",)


@pytest.mark.parametrize("kind", ["frame", "traces", "on disk", "converted", "indexed"])
def test_an_archive_loads_the_measurements_of_a_span(kind, tmp_path, monkeypatch):
    source = fleet()
    if kind == "on disk":
        monkeypatch.setattr(external_sort, "MAX_ROWS_IN_MEMORY", 10)
        monkeypatch.setattr(measurement_store, "MAX_ROWS_IN_MEMORY", 10)
    elif kind == "traces":
        source = read_traces(source, measure="pm25")
    elif kind != "frame":
        monkeypatch.setattr(convert, "MAX_UNINDEXED_FIXES", 10 if kind == "indexed" else 10**6)
        write_traces(read_traces(source, measure=["pm25", "no2"]), source := tmp_path / "c.parquet")
        plain = read_traces(source)
        assert (len(plain.fixes), plain.dropped, len(plain.measurements)) == (144, {}, 0)
    with open_traces(source, measures=parse_measures(["pm25", "o3"])) as archive:
        assert (archive.measures, archive.units) == (("pm25",), {"pm25": "ug/m3"})
        assert (archive.unused_numbers, archive.size) == (("no2",), 144)
        span = archive.load((T + 5 * 3600) * 10**6, (T + 30 * 3600) * 10**6)
        assert len(span.fixes) == 50
        assert rows(span.measurements) == [
            (user, hour * 3600, "pm25", None if hour == 5 else hour + index / 2)
            for index, user in enumerate("ab")
            for hour in range(5, 30)
        ]


def test_only_a_converted_file_with_measurements_needs_version_2(tmp_path):
    for measure, version in (("o3", 1), ("pm25", 2)):
        write_traces(read_traces(fleet(), measure=measure), tmp_path / "c.parquet")
        stored = pl.read_parquet_metadata(tmp_path / "c.parquet")["mcs_hybrid.traces"]
        assert json.loads(stored)["version"] == version


def test_measurements_apart_take_the_vehicle_from_a_column_an_argument_or_the_name(tmp_path):
    path = write(tmp_path, "time,pm25\n2024-05-24 10:00:00,4\n", "bus7.csv")
    berlin = ReadOptions(tz="Europe/Berlin")
    assert apart(path, options=berlin) == [("bus7", 0, "pm25", 4)]
    assert apart(path, options=berlin, vehicle="x") == [("x", 0, "pm25", 4)]
    path = write(tmp_path, f"device,time,quantity,value\na,{T},pm25,4\n")
    assert apart(path, vehicle="x") == [("a", 0, "pm25", 4)]
    with pytest.raises(InputError, match="names the vehicle"):
        apart(pl.DataFrame({"time": [T], "pm25": [4]}))


def test_measurements_apart_report_what_is_left_out(tmp_path, caplog):
    path = write(tmp_path, f"user,time,pm25,no2\na,{T},4,1\n,{T},5,1\na,soon,6,1\n")
    with caplog.at_level(logging.INFO):
        assert apart(path) == [("a", 0, "pm25", 4)]
    dropped, unused = caplog.messages
    assert "Dropped 2 rows" in dropped and "line 4" in dropped and "'no2'" in unused
    with pytest.raises(InputError, match=r"no column for o3.*'pm25', 'no2'. Rename one to o3"):
        apart(path, parse_measures("o3"))


def test_pm1_is_not_pm10(tmp_path):
    path = write(tmp_path, f"user,time,PM1.0 (ug/m3),PM10.0 (ug/m3)\na,{T},1,10\n")
    measures = parse_measures(["pm1", "pm10"])
    assert apart(path, measures) == [("a", 0, "pm1", 1), ("a", 0, "pm10", 10)]


def test_a_long_table_may_spell_a_measure_in_two_ways_but_not_qualify_it(tmp_path):
    text = f"user,time,parameter,value\na,{T},{{}},1\nb,{T},{{}},2\n"
    assert len(apart(write(tmp_path, text.format("pm25", "PM2.5")))) == 2
    with pytest.raises(InputError, match="could both be pm25"):
        apart(write(tmp_path, text.format("pm25 (raw)", "pm25 (dry)")))


def test_a_measure_is_never_taken_for_another_field(tmp_path):
    lines = "".join(f"{T + n},48.1,11.5,{20 + n}\n" for n in range(3))
    traces = read_traces(write(tmp_path, "epoch,lat,lon,id\n" + lines), measure="count=id")
    assert (traces.users, traces.measurements["value"].to_list()) == (("log",), [20, 21, 22])


@pytest.mark.parametrize("kind", ["json", "geojson", "pandas", "xlsx", "parquet"])
def test_any_format_with_named_fields_has_measurements(kind, tmp_path):
    table, path = fleet(1), tmp_path / f"log.{kind}"
    if kind == "json":
        nested = pl.struct("PM2.5 (ug/m3)", "no2").alias("sensors")
        table.select("user", "time", "lat", "lon", nested).write_ndjson(path)
    elif kind == "geojson":
        features = [
            {"type": "Feature", "properties": row}
            | {"geometry": {"type": "Point", "coordinates": [row.pop("lon"), row.pop("lat")]}}
            for row in table.to_dicts()
        ]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    elif kind == "xlsx":
        path.write_bytes(workbook({"A": [table.columns, *table.rows()]}))
    elif kind == "parquet":
        table.write_parquet(path)
    source = table.to_pandas() if kind == "pandas" else path
    expected = rows(read_traces(table, measure="pm25").measurements)
    assert len(expected) == 48
    assert rows(read_traces(source, measure="pm25").measurements) == expected == apart(source)


def test_a_feed_may_have_no_position_columns(tmp_path):
    lines = "".join(f"a,{T + n},4.5,{30.25 + n},{20.5 + n}\n" for n in range(3))
    feed = read_feed(write(tmp_path, "user,time,pm25,no2,o3\n" + lines), UTC, measures=PM25)
    assert (len(feed.measurements), feed.read_summary.unused_numbers) == (3, ("no2", "o3"))


@pytest.mark.parametrize("row", ["", "a,2024-05-24T06:00:00Z,\n"])
def test_a_feed_with_no_position_columns_may_have_no_values(write, row):
    path = write(f"user,time,pm25\n{row}")
    traces = read_feed(path, ReadOptions(tz="UTC"), measures=parse_measures("pm25"))
    assert traces.measurements["value"].to_list() == [None] * bool(row)


def test_measurements_apart_find_columns_as_traces_do(tmp_path):
    lines = "".join(f"{n},2024-05-24T08:00:0{n}Z,B{n % 2},4.5,30.25,20.5\n" for n in range(6))
    path = write(tmp_path, "_id,taken,Transit_ID,pm25,no2,o3\n" + lines)
    options = ReadOptions(columns="lat=Y,lon=X")
    assert [row[:2] for row in apart(path, options=options)][2:4] == [("B0", 4), ("B1", 1)]


def test_a_rollover_moves_measurements_with_their_fixes():
    late = pl.col("time") - (pl.col("user") == "b") * 1024 * 7 * 86_400
    moved = read_traces(fleet().with_columns(late), measure="pm25")
    assert rows(moved.measurements) == rows(read_traces(fleet(), measure="pm25").measurements)


def test_telemetry_is_told_from_quantities():
    usual = "speed GPS_Speed_m/s batt batteryLevel hdop alt totalDistance route_id _id io239 tst"
    assert all(map(is_telemetry, usual.split()))
    quantities = "pm25 NO no2 humidity temp_c wind_speed noise_db CO2 pressure light_lux"
    assert not any(map(is_telemetry, quantities.split()))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["-9,999", "6.5", "1,207.5"], [-9999, 6.5, 1207.5]),
        (["-9.999", "6,5", "1 207,5"], [-9999, 6.5, 1207.5]),
        (["1,250", "12,345", "n/a"], [1.25, 12.345, None]),
        ([], []),
    ],
)
def test_a_column_shows_which_mark_separates_thousands(tmp_path, cells, values):
    lines = "".join(f"a;{T + n};{cell}\n" for n, cell in enumerate(cells))
    assert [row[3] for row in apart(write(tmp_path, "user;time;pm25\n" + lines))] == values


def test_an_id_numbers_rows_only_if_the_times_differ(tmp_path):
    at_once = "".join(f"{n},{T},3\n" for n in range(7))
    assert len({row[0] for row in apart(write(tmp_path, "id,time,pm25\n" + at_once))}) == 7
    long = "".join(
        f"{n},{T + n // 3},48.1,11.5,{['pm25', 'o3', 'no'][n % 3]},1\n" for n in range(30)
    )
    path = write(tmp_path, "id,time,lat,lon,parameter,value\n" + long)
    assert read_traces(path).users == ("log",)


def test_a_measure_that_first_appears_far_down_a_file_is_kept(write):
    rows = [{"user": "a", "time": 1615708800 + n, "lat": 41.9, "lon": 12.5} for n in range(80)]
    rows[70]["pm25"] = 7
    jsonl = write("\n".join(map(json.dumps, rows)), "log.jsonl")
    header, late = "user,time,lat,lon", "a,1615708870,41.9,12.5,7"
    csv = write(f"{header}\na,1615708800,41.9,12.5\n{header},pm25\n{late}\n")
    for file in (jsonl, csv):
        assert read_traces(file, measure="pm25").measurements["value"].drop_nulls().to_list() == [7]
