"""Every GIS format gives the same rows, from files as geopandas and GDAL write them."""

import gzip
import json
import shutil
import sqlite3
import sys
from contextlib import closing

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.columns_by_name import LAT, LON, Field
from mcs_hybrid.readers.read_table import read_table
from mcs_hybrid.traces import read_traces
from tests.samples import CELLS, CSV, FIXES, clean, rows

FIELDS = [
    Field("id", ("name",), required=False),
    Field("geometry", ("wkt",), unless=("lat",)),
    *(Field(each.name, each.aliases, required=False) for each in (LAT, LON)),
]
SHAPES = {
    "points": ["POINT Z (12.5 41.9 7)", "POINT Z (12.123456789012345 41.8 9)"],
    "lines": ["LINESTRING (12.5 41.9, 12.6 41.8)", "LINESTRING (12 41, 12.1 41, 12.1 41.2)"],
    "areas": [
        "POLYGON ((12 41, 12 42, 13 42, 12 41), (12.1 41.5, 12.3 41.9, 12.1 41.9, 12.1 41.5))",
        "MULTIPOLYGON (((12 41, 12 42, 13 42, 12 41)), ((14 41, 14 42, 15 42, 14 41)))",
    ],
}


def zipped_shapefile(frame, path):
    (path.parent / "parts").mkdir()
    frame.to_file(path.parent / "parts" / "streets.shp")
    return shutil.make_archive(path, "zip", path.parent / "parts")


def gzipped_geopackage(frame, path):
    frame.to_file(path.with_suffix(".gpkg"))
    path.write_bytes(gzip.compress(path.with_suffix(".gpkg").read_bytes()))


def with_only_parquet_types(frame, path):
    """Write the type GEOMETRY without GeoParquet's metadata, as DuckDB and Spark may."""
    frame.to_parquet(path, schema_version="2.0.0")
    path.write_bytes(path.read_bytes().replace(b"\x18\x03geo", b"\x18\x03xyz"))


def by_gdal(suffix, **options):
    def write(frame, path):
        frame.to_file(path.with_suffix(suffix), **options)
        return path.with_suffix(suffix)

    return write


WRITERS = {
    "geojson": by_gdal(".geojson"),
    "geojson lines": by_gdal(".geojsonl", COORDINATE_PRECISION=15),
    "geojson sequence": by_gdal(".geojsons", COORDINATE_PRECISION=15),
    "geopackage": by_gdal(".gpkg"),
    "gzipped geopackage": gzipped_geopackage,
    "flatgeobuf": by_gdal(".fgb", SPATIAL_INDEX="NO"),
    "shapefile": by_gdal(".shp"),
    "zipped shapefile": zipped_shapefile,
    "kml": by_gdal(".kml", driver="KML"),
    "kmz": by_gdal(".kmz", driver="LIBKML"),
    "geoparquet": lambda frame, path: frame.to_parquet(path, write_covering_bbox=True),
    "geoarrow": lambda frame, path: frame.to_parquet(path, geometry_encoding="geoarrow"),
    "geoparquet 2": lambda frame, path: frame.to_parquet(path, schema_version="2.0.0"),
    "parquet's geometry type": with_only_parquet_types,
    "renamed geometry": lambda frame, path: frame.rename_geometry("shape").to_parquet(path),
    "frame": lambda frame, _: frame,
}


def saved(frame, kind, folder):
    source = WRITERS[kind](frame, folder / "streets")
    return folder / "streets" if source is None else source


def fleet(crs=4326):
    table = pd.DataFrame(CELLS, columns=["vehicle", "time", "north", "east"])
    places = gpd.points_from_xy(table.pop("east"), table.pop("north"), crs=4326)
    return gpd.GeoDataFrame(table, geometry=places).to_crs(crs)


def feature(geometry="POINT (12.5 41.9)", **members):
    if isinstance(geometry, str):
        geometry = shapely.from_wkt(geometry).__geo_interface__
    return {"type": "Feature", "geometry": geometry, **members}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.mark.parametrize(
    ("shapes", "crs"), [("points", 4326), ("lines", 32633), ("areas", 3035)]
)  # The last system has north as its first axis.
@pytest.mark.parametrize("kind", WRITERS)
def test_shapes_come_as_wkt_in_degrees(tmp_path, kind, shapes, crs):
    drawn = gpd.GeoSeries.from_wkt(SHAPES[shapes], crs=4326)
    frame = gpd.GeoDataFrame({"name": ["Città", "007"], "x": 5}, geometry=drawn).to_crs(crs)
    table = read_table(saved(frame, kind, tmp_path), FIELDS)
    assert table.text("id") == ["Città", "007"] and "lon" not in table
    assert table.where(1).endswith(", feature 2")
    read = shapely.from_wkt(table.text("geometry"))
    assert not shapely.has_z(read).any()
    assert shapely.hausdorff_distance(read, drawn.array).max() < (1e-12 if crs == 4326 else 1e-7)
    assert shapely.area(read) == pytest.approx(shapely.area(drawn.array), abs=1e-6)


@pytest.mark.parametrize("crs", [4326, 32633])
@pytest.mark.parametrize("kind", WRITERS)
def test_points_are_fixes(tmp_path, kind, crs):
    read = clean(saved(fleet(crs).assign(x=3, y=4), kind, tmp_path))
    assert [(*row[:2], round(row[2], 9), round(row[3], 9)) for row in read] == FIXES


@pytest.mark.parametrize("indent", [None, 0, 2, "\t"])
def test_geojson_however_indented(write, indent):
    assert clean(write(fleet().to_json(indent=indent, sort_keys=True))) == FIXES


def test_a_null_id_property_does_not_hide_the_features_own(write):
    text = collection(
        feature(id="own", properties={"id": None, "name": "x"}),
        feature(id=7, properties={"id": "given"}),
        feature(id=8, properties=None),
    )
    assert read_table(write(text), FIELDS).text("id") == ["own", "given", "8"]


def test_an_export_from_openstreetmap(write):
    ways = [
        feature(
            SHAPES["lines"][0],
            id=f"way/{n}",
            properties={"@id": f"way/{n}", "name": "Via Appia"}
            | {f"tag:{n}:{k}": "yes" for k in range(900)},
        )
        for n in range(3)
    ]
    assert read_table(write(collection(*ways)), FIELDS).text("id") == ["way/0", "way/1", "way/2"]


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ({"type": "LineString", "coordinates": [[12, 41]]}, "don't make a LineString"),
        ({"type": "Polygon", "coordinates": [[12, 41], [13, 41]]}, "don't make a Polygon"),
        ({"type": "Point", "coordinates": ["east", 41]}, "don't make a Point"),
        ({"type": "Circle"}, "'Circle' isn't a geometry"),
        ("POINT (37 -122)", "look swapped"),
        ("POINT (292000 4641000)", "no coordinate system is declared"),
    ],
)
def test_a_malformed_geometry_names_its_feature(write, geometry, message):
    with pytest.raises(InputError, match=rf"streets\.geojson, feature 2: .*{message}"):
        read_table(write(collection(feature(), feature(geometry)), "streets.geojson"), FIELDS)


def test_a_fix_with_no_point_is_dropped(tmp_path):
    frame = pd.concat([fleet(), fleet()[:1].assign(vehicle="lost").set_geometry([None], crs=4326)])
    for kind in ("geojson", "geopackage", "geoparquet", "geoarrow", "frame"):
        assert read_traces(saved(frame, kind, tmp_path)).dropped == {"unreadable position": 1}


def test_a_large_geoparquet_2_file(tmp_path, monkeypatch):
    monkeypatch.setattr("mcs_hybrid.readers.formats.parquet.IN_MEMORY_BYTES", 0)
    assert rows(read_traces(saved(fleet(), "geoparquet 2", tmp_path))) == FIXES


def test_a_bare_geometry_is_a_feature(write):
    text = shapely.to_geojson(shapely.from_wkt(SHAPES["lines"][0]))
    assert read_table(write(text), FIELDS).text("geometry") == SHAPES["lines"][:1]


def test_only_a_broken_line_is_dropped_and_members_count_as_properties(write):
    lines = [
        json.dumps(feature(f"POINT ({lon} {lat})", properties={"car": user}, time=time))
        for user, time, lat, lon in CELLS
    ]
    path = write("\n".join([*lines, lines[0][:30]]))
    for columns in (None, "user=properties.car"):
        traces = read_traces(path, columns=columns)
        assert (rows(traces), traces.dropped) == (FIXES, {"malformed row": 1})


@pytest.mark.parametrize("zone", [None, "Europe/Rome", "UTC"])
@pytest.mark.parametrize("kind", ["geojson", "geopackage", "flatgeobuf", "shapefile", "frame"])
@pytest.mark.filterwarnings("ignore:.*created as")
def test_typed_times_keep_their_zone(tmp_path, kind, zone):
    times = pd.to_datetime(fleet()["time"]).dt.tz_localize(zone and "Europe/Rome")
    times = times.dt.tz_convert(zone) if zone else times
    assert clean(saved(fleet().assign(time=times), kind, tmp_path)) == FIXES


def test_every_layer_with_the_columns_is_read(tmp_path):
    path = tmp_path / "city.gpkg"
    fleet()[:2].to_file(path, layer="am")
    fleet()[2:].to_file(path, layer="pm")
    fleet().assign(geometry=shapely.box(12, 41, 13, 42)).to_file(path, layer="zones")
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA journal_mode=WAL")  # As QGIS leaves a file that it has edited.
    traces = read_traces(path)
    assert (rows(traces), traces.read_summary.skipped) == (
        FIXES,
        {f"{path}, layer zones": "no points"},
    )
    assert read_table(path, FIELDS).where(2) == f"{path}, layer pm, feature 1"


def test_a_shapefiles_parts_are_gathered(tmp_path):
    folder = tmp_path / "parts"
    folder.mkdir()
    fleet().to_file(folder / "a.b.shp", encoding="cp1252")
    for part in list(folder.iterdir()):
        part.rename(part.with_name(part.name.upper()))
    archive = shutil.make_archive(folder, "gztar", folder)
    for source in (folder, folder / "A.B.SHP", folder / "*.SHP", archive):
        assert clean(source) == FIXES
    (folder / "A.B.DBF").unlink()
    with pytest.raises(InputError, match=r"a Shapefile without its \.dbf"):
        read_traces(folder / "A.B.SHP")


def test_a_shapefile_in_metres_needs_its_prj(tmp_path):
    path = saved(fleet(32633), "shapefile", tmp_path)
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="no coordinate system is declared"):
        read_traces(path)


def test_without_the_extra_a_layer_is_skipped_or_asks_for_it(write, tmp_path, monkeypatch):
    path = saved(fleet(), "geopackage", tmp_path)
    write(CSV)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert clean(tmp_path) == FIXES
    with pytest.raises(InputError, match="'gis' extra"):
        read_traces(path)


def test_the_suggested_flag_corrects_swapped_points(tmp_path):
    path = saved(
        fleet().set_geometry(fleet().geometry.transform(lambda p: p[:, ::-1])), "geojson", tmp_path
    )
    with pytest.raises(InputError, match="--columns lat=lon,lon=lat"):
        read_traces(path)
    assert clean(path, columns="lat=lon,lon=lat") == clean(path, columns="latlon=geometry") == FIXES


def test_a_geopackages_own_key_is_a_column(tmp_path):
    fleet().assign(id=[5, 70, 900]).to_file(tmp_path / "a.gpkg", FID="id")
    assert read_table(tmp_path / "a.gpkg", FIELDS).text("id") == ["5", "70", "900"]


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_a_date_field_stays_a_date(tmp_path, suffix):
    path, ends = (tmp_path / "a").with_suffix(suffix), np.array(["2024-05-25"], "datetime64[D]")
    place = shapely.to_wkb([shapely.Point(12, 41)])
    pyogrio.raw.write(path, place, [ends], ["end"], geometry_type="Point", crs="EPSG:4326")
    assert read_table(path, [Field("end")]).text("end") == ["2024-05-25"]


@pytest.mark.parametrize("crs", [4326, 32633])
@pytest.mark.parametrize("heading", ["geom", "Ort"])
@pytest.mark.parametrize("binary", [True, False])
def test_geometry_as_a_database_exports_it(write, crs, heading, binary):
    points = shapely.set_srid(np.array(fleet(crs).geometry), crs)
    cells = shapely.to_wkb(points, hex=True, include_srid=True)
    cells = cells if binary else [f"SRID={crs};{point.wkt}" for point in points]
    path = write(fleet().drop(columns="geometry").assign(**{heading: cells}).to_csv(index=False))
    assert clean(path) == [pytest.approx(fix) for fix in FIXES]
    shapes = shapely.from_wkt(read_table(path, [Field(heading)]).wkt(heading))
    assert shapely.distance(shapes, fleet().geometry.array).max() < 1e-9
