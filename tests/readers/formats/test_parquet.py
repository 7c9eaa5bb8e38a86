"""Parquet as pyarrow, pandas and geopandas write it, whether it is loaded or left on disk."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.formats import dataframes, parquet
from mcs_hybrid.traces import read_traces
from tests.readers.formats.gis.test_features import fleet
from tests.samples import FIXES, clean

TABLE = pd.DataFrame(FIXES, columns=["user", "time", "lat", "lon"])
TABLE["time"] = pd.to_datetime(TABLE["time"], utc=True)


@pytest.fixture(params=[0, parquet.IN_MEMORY_BYTES], ids=["on disk", "loaded"])
def path(request, monkeypatch, tmp_path):
    monkeypatch.setattr(parquet, "IN_MEMORY_BYTES", request.param)
    monkeypatch.setattr(dataframes, "CHUNK_ROWS", 2)
    return tmp_path / "fleet [1].parquet"


@pytest.mark.parametrize("zone", ["+05:30", "-03:30", "+01:00", "Asia/Tokyo", "UTC"])
def test_a_time_with_any_zone_is_converted_to_utc(path, zone, capfd):
    TABLE.assign(time=TABLE["time"].dt.tz_convert(zone)).to_parquet(path, row_group_size=1)
    assert clean(path) == FIXES
    assert "panic" not in capfd.readouterr().err


@pytest.mark.parametrize("store_schema", [True, False])
@pytest.mark.parametrize("nested", [True, False])
def test_int96_is_utc(path, store_schema, nested):
    table = pa.table(TABLE.assign(time=TABLE["time"].dt.tz_localize(None)))
    if nested:
        table = pa.table({"tags": [[1], [], None], "fix": table.to_struct_array()})
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=store_schema)
    assert clean(path) == FIXES


def test_other_times_with_no_zone_are_local(path):
    local = TABLE["time"].dt.tz_convert("Europe/Rome").dt.tz_localize(None)
    TABLE.assign(time=local, user=TABLE["user"].astype("category")).to_parquet(path)
    assert clean(path) == FIXES


def test_partition_folders_become_a_column(path):
    TABLE.to_parquet(path, partition_cols=["user"])
    assert clean(path) == FIXES


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_geoparquet_with_heights_and_a_second_geometry(path, encoding):
    frame = fleet(3857)
    frame = frame.assign(around=frame.buffer(9), geometry=frame.force_3d(20))
    frame[["around", "vehicle", "time", "geometry"]].to_parquet(path, geometry_encoding=encoding)
    assert [(*row[:2], round(row[2], 9), round(row[3], 9)) for row in clean(path)] == FIXES


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"crs": None}, "no coordinate system is declared"),
        ({"crs": {"name": "mine"}}, "can't be placed on the Earth"),
        ({"encoding": "TWKB"}, "geometries in 'twkb'"),
        ({"encoding": 7}, "damaged GeoParquet metadata"),
    ],
)
def test_geo_metadata_that_cannot_be_used(path, column, message):
    fleet(3857).to_parquet(path)
    table = pq.read_table(path)
    geo = json.loads(table.schema.metadata[b"geo"])
    geo["columns"]["geometry"] |= column
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    with pytest.raises(InputError, match=message):
        read_traces(path)


def test_row_numbers_continue_across_chunks(path):
    TABLE.assign(lat=[41.9, 41.9, None]).to_parquet(path)
    assert ", row 3: " in read_traces(path).read_summary.examples["unreadable position"]


def test_text_that_is_not_marked_as_text(tmp_path):
    cells = {"user": [b"van", bytes(range(4))], "time": [b"2024-05-24T06:00:00Z"] * 2}
    pq.write_table(pa.table(cells | {"lat": [41.9] * 2, "lon": [12.5] * 2}), tmp_path / "hive")
    assert read_traces(tmp_path / "hive").users == ("00010203", "van")
