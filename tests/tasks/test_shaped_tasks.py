"""Reading line and area tasks from GIS files, and exporting them."""

import dataclasses
import json

import geopandas
import numpy as np
import polars as pl
import pyogrio
import pytest
import shapely

from mcs_hybrid import InputError
from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.tasks.export import feature_collection, optional_columns, write_features
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.times import SECOND, format_time

ZONE = "Europe/Rome"
FLAGS = {"radius": "0.1 km", "start": "2024-05-24 08:00", "end": "2024-05-25"}
STREET = "LINESTRING (12.48 41.89, 12.485 41.891, 12.49 41.89)"
PARK = (
    "POLYGON ((12.4 41.8, 12.41 41.8, 12.41 41.81, 12.4 41.8), "
    "(12.406 41.801, 12.408 41.804, 12.408 41.801, 12.406 41.801))"
)
SHAPES = [
    "POINT (12.5 41.9)",
    STREET,
    PARK,
    "MULTIPOINT (12.5 41.9, 12.6 41.9)",
    "MULTILINESTRING ((12.5 41.9, 12.51 41.9), (12.5 41.91, 12.51 41.91))",
    f"MULTIPOLYGON ({PARK.removeprefix('POLYGON ')})",
    f"GEOMETRYCOLLECTION (POINT (12.5 41.9), {STREET})",
]


def read(source, **flags):
    return TaskFile(source).tasks(ZONE, **FLAGS | flags).rows


def table(shapes, **columns):
    return pl.DataFrame({"geometry": shapes, **columns})


def streets(path, *properties):
    line = shapely.from_wkt(STREET).__geo_interface__
    features = [{"type": "Feature", "properties": each, "geometry": line} for each in properties]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.mark.parametrize(
    ("name", "crs"), [("t.geojson", 4326), ("t.gpkg", 32633), ("t.parquet", 3857), ("t.csv", 4326)]
)
def test_every_kind_of_shape_as_geopandas_writes_it(tmp_path, name, crs):
    shapes = shapely.from_wkt(SHAPES)
    frame = geopandas.GeoDataFrame(geometry=shapes, crs=4326).to_crs(crs)
    {"t.parquet": frame.to_parquet, "t.csv": frame.to_csv}.get(name, frame.to_file)(tmp_path / name)
    point, *others = read(tmp_path / name)
    assert (point.id, point.geometry) == ("1", None)
    assert (point.lon, point.lat) == pytest.approx((12.5, 41.9))
    for task, shape in zip(others, shapes[1:], strict=True):
        assert shapely.from_wkt(task.geometry).normalize().equals_exact(shape.normalize(), 1e-9)
        assert shape.distance(shapely.Point(task.lon, task.lat)) < 1e-9


def test_flags_fill_in_only_what_the_file_leaves_out():
    source = table([STREET] * 2, radius=["30 m", None], end=[None, "2024-05-24 09:00"])
    found = [
        (t.radius_m, format_time(t.start, ZONE)[8:19], format_time(t.end, ZONE)[8:19])
        for t in read(source)
    ]
    assert found == [(30, "24 08:00:00", "25 23:59:59"), (100, "24 08:00:00", "24 09:00:00")]
    with pytest.raises(InputError, match=r"row 2: radius_m is blank. Fill it in, or give --radius"):
        read(source, radius=None)
    with pytest.raises(InputError, match=r"no column for radius_m, start. Give --radius, --start"):
        read(table([STREET]), radius=None, start=None)
    with pytest.raises(InputError, match="--radius must be above 0"):
        read(source, radius=0)


def test_places_need_no_times():
    (task,) = TaskFile(table([STREET], every=["1h"], value=[3], start=["soon"])).places(50).rows
    assert (task.start, task.end, task.every, task.value, task.radius_m) == (0, 0, None, 3, 50)


@pytest.mark.parametrize(
    ("properties", "ids"),
    [
        ([{"@id": "way/1", "name": "A"}, {"@id": "way/2", "name": "A"}], ["way/1", "way/2"]),
        ([{"name": name} for name in ("A", None, "A", "A (2)")], ["A", "2", "A (3)", "A (2)"]),
        ([{"name": None}, {"name": "1"}], ["1 (2)", "1"]),
        ([{"Id": 0}, {"Id": 0}], ["1", "2"]),
        ([{"id": None}, {"id": None}], ["1", "2"]),
        ([{"from": "Termini", "to": "16th Street", "lanes": 2}], ["1"]),
    ],
)
def test_a_bare_export_of_streets_works_as_it_is(tmp_path, properties, ids):
    assert [task.id for task in read(streets(tmp_path / "osm.geojson", *properties))] == ids


def test_passes_and_periods():
    tasks = read(table([STREET] * 4, passes=[3, None, 1, 1], every=["90m", None, "Daily", "48h"]))
    assert [(task.passes, task.every and task.every // SECOND, task.zone) for task in tasks] == [
        (3, 5400, None),
        (1, None, None),
        (1, 86_400, ZONE),
        (1, 172_800, ZONE),
    ]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"geometry": "POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))"}, "isn't valid: Self-intersection"),
        ({"geometry": "LINESTRING (1 1, 1 1)"}, "isn't valid: Too few points"),
        ({"geometry": "POLYGON ((0 0, 1 1, 1 0))"}, "isn't a point, a line or a closed polygon"),
        ({"geometry": "CIRCULARSTRING (0 0, 1 1, 2 0)"}, "isn't a point, a line"),
        ({"geometry": "GEOMETRYCOLLECTION (" * 5000 + STREET + ")" * 5000}, "isn't a point"),
        ({"geometry": "GEOMETRYCOLLECTION (POINT EMPTY)"}, "is empty"),
        ({"geometry": None}, "is empty"),
        ({"geometry": "LINESTRING (37.7 -122.4, 37.8 -122.4)"}, "look swapped"),
        ({"geometry": "LINESTRING (1 1, 551000 4180000)"}, r"\(551000 4180000\) isn't a place"),
        ({"geometry": "LINESTRING (1 1, nan 2)"}, "isn't a place"),
        ({"geometry": "SRID=999999;POINT (1 1)"}, "has SRID=999999"),
        ({"geometry": "LINESTRING (179 1, -179 1)"}, "crosses longitude 180"),
        ({"geometry": "POLYGON ((0 0, 9 0, 9 9, 0 0))"}, "task '2' .* The limit is 500,000"),
        ({"passes": "1.5"}, "passes must be a whole number"),
        ({"passes": "0"}, "passes must be a whole number"),
        ({"every": "5"}, "every '5' isn't a duration"),
    ],
)
def test_a_bad_task_is_named(tmp_path, cells, message):
    good = {"geometry": STREET, "passes": "1", "every": ""}
    pl.DataFrame([good, good | cells]).write_csv(tmp_path / "t.csv")
    with pytest.raises(InputError, match=f"t.csv, line 3: .*{message}"):
        read(tmp_path / "t.csv")


@pytest.fixture
def tasks():
    names = ["=1+1", "'=a", "it's", "-12", "007", 'a,\u2028"b"', "<b>"]
    found = read(table(SHAPES, passes=range(1, 8), every=["1d", "90m"] + [None] * 5, value=0.125))
    return [dataclasses.replace(task, id=name) for task, name in zip(found, names, strict=True)]


def test_a_gis_opens_our_geojson(tasks, tmp_path):
    write_features(tmp_path / "t.geojson", tasks, pl.DataFrame({"covered": np.ones(7)}))
    frame = pyogrio.read_dataframe(tmp_path / "t.geojson")
    assert frame.crs == "EPSG:4326"
    assert frame["id"].tolist() == [task.id for task in tasks]
    assert frame["covered"].dtype == float
    assert frame.geometry.geom_equals(geopandas.GeoSeries.from_wkt(SHAPES, crs=4326)).all()
    ring = feature_collection(shapely.from_wkt([PARK]))["features"][0]["geometry"]["coordinates"][0]
    assert shapely.LinearRing(ring).is_ccw


def test_our_exports_read_back_as_the_same_tasks(tasks, tmp_path):
    write_features(tmp_path / "t.geojson", tasks)
    write_features(tmp_path / "r.geojson", tasks * 2, pl.DataFrame({"policy": [*"aaaaaaabbbbbbb"]}))
    plain = pl.DataFrame(tasks).select("id", "lat", "lon", "radius_m", "start", "end", "value")
    write_csv(plain.with_columns(**optional_columns(tasks)), tmp_path / "t.csv")
    for name in ("t.geojson", "r.geojson", "t.csv"):
        assert TaskFile(tmp_path / name).tasks(ZONE).rows == tasks
