"""Reading streets from centreline files, OpenStreetMap extracts and osmnx's graphs."""

import bz2
import gzip
import json
import logging
import pickle
import sys
from pathlib import Path

import geopandas
import numpy as np
import osmium
import pandas as pd
import polars as pl
import pytest
import shapely

from mcs_hybrid import InputError, read_traces
from mcs_hybrid.readers import map_shapes
from mcs_hybrid.streets.network import CLOSED_CLASS, STREET_CLASSES
from mcs_hybrid.streets.street_map import check_overlap, read_streets

FIXTURES = Path(__file__).parents[1] / "fixtures" / "streets"


def blocks(count, lon=9.0, lat=45.0):
    """Streets that continue each other eastwards."""
    xs = lon + 0.001 * np.arange(count + 1)
    return [shapely.LineString([(xs[k], lat), (xs[k + 1], lat)]) for k in range(count)]


def read_columns(**columns):
    count = len(next(iter(columns.values())))
    return read_streets(pl.DataFrame({**columns, "wkt": [line.wkt for line in blocks(count)]}))


def write_geojson(path, geometries):
    features = [{"type": "Feature", "properties": {}, "geometry": item} for item in geometries]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def classes(streets):
    return [STREET_CLASSES[code] for code in streets.network.street_class]


@pytest.fixture
def town():
    columns = {
        "id": [7, 8, 9],
        "FULLNAME": ["Main St", None, "Rue de l'Été"],
        "oneway": ["B", "FT", "TF"],
        "lanes": pd.array([2, None, 1], dtype="Int64"),
        "paved": [True, False, True],
        "width": [7.5, 6.0, None],
    }
    return geopandas.GeoDataFrame(columns, geometry=blocks(3), crs=4326)


def assert_is_town(streets):
    assert streets.ids == ["7", "8", "9"]
    assert streets.names == ["Main St", None, "Rue de l'Été"]
    assert streets.network.direction.tolist() == [0, 1, -1]
    assert shapely.equals_exact(streets.shapes, blocks(3), 1e-7).all()


@pytest.mark.parametrize("crs", [4326, 32632])
@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp.zip", "a.fgb", "a.parquet", None])
def test_gis_formats_keep_their_properties_and_types(town, tmp_path, name, crs):
    source = town = town.to_crs(crs)
    if name == "a.parquet":
        town.to_parquet(source := tmp_path / name)
    elif name:
        options = {"SPATIAL_INDEX": "NO"} if name == "a.fgb" else {}
        town.to_file(source := tmp_path / name, **options)
    streets = read_streets(source)
    assert_is_town(streets)
    assert streets.properties.columns == list(town.columns[:-1])
    assert streets.properties.row(0) == (7, "Main St", "B", 2, True, 7.5)
    assert streets.properties["width"][2] is None
    assert streets.properties.schema["paved"] == pl.Boolean
    assert streets.properties.schema["id"] == pl.Int64


def test_tables_and_frames_may_hold_wkt_wkb_or_shapely_objects(town, tmp_path):
    town.to_csv(tmp_path / "a.csv", index=False)
    town.to_wkb(hex=True).to_csv(tmp_path / "b.csv", index=False, sep=";")
    town.to_wkb().to_parquet(tmp_path / "c.parquet")
    (tmp_path / "d.geojson.gz").write_bytes(gzip.compress(town.to_json().encode()))
    text = pl.read_csv(tmp_path / "a.csv")
    objects = text.with_columns(geometry=pl.Series(blocks(3), dtype=pl.Object))
    for source in [*tmp_path.iterdir(), text, objects, town.to_wkt(), pd.DataFrame(town)]:
        assert_is_town(read_streets(source))


def test_kml_is_read(town, tmp_path):
    town.rename(columns={"FULLNAME": "name"}).to_file(tmp_path / "a.kml", driver="KML")
    assert_is_town(read_streets(tmp_path / "a.kml"))


def test_a_street_map_is_returned_as_it_is_and_can_be_pickled(town):
    streets = read_streets(town)
    assert read_streets(streets) is streets
    assert_is_town(pickle.loads(pickle.dumps(streets)))


def test_the_layer_of_roads_is_chosen(town, tmp_path):
    town.set_geometry(blocks(3, lat=45.1)).to_file(tmp_path / "a.gpkg", layer="rivers")
    town.to_file(tmp_path / "a.gpkg", layer="roads")
    assert_is_town(read_streets(tmp_path / "a.gpkg"))


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("oneway", ["yes", "no", "-1", None, "reversible"], [1, 0, -1, 0, 0]),
        ("oneway", [True, False], [1, 0]),
        ("oneway", [1.0, 0.0, -1.0], [1, 0, -1]),
        ("oneway", ["t", "f"], [1, 0]),
        ("ONE_WAY", ["B", "F", "T"], [0, 1, -1]),
        ("DIR_TRAVEL", ["FT", "TF", ""], [1, -1, 0]),
        ("direction", ["N", "S", "E"], [0, 0, 0]),
        ("REVERSE_CO", [0.1, 1e6], [0, 1]),
    ],
)
def test_direction_codes(heading, cells, expected):
    assert read_columns(**{heading: cells}).network.direction.tolist() == expected


def test_an_unknown_direction_is_two_way_with_a_notice(caplog):
    assert read_columns(oneway=["yes", "up"]).network.direction.tolist() == [1, 0]
    assert "1 street with an unknown direction ('up')" in caplog.text


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"fclass": ["primary", "footway", "new"]}, ["primary", CLOSED_CLASS, "unknown"]),
        ({"CLAZZ": [11.0, 41.0], "FLAGS": [1.0, 4.0]}, ["motorway", CLOSED_CLASS]),
        ({"highway": ["service"] * 2, "access": ["no", None]}, [CLOSED_CLASS, "service"]),
        ({"type": ["St", "Ave"], "class": [11, 12]}, ["unknown", "unknown"]),
    ],
)
def test_class_codes(columns, expected):
    assert classes(read_columns(**columns)) == expected


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("maxspeed", ["50", "25 mph", "none", "0"], [50, 40.2, np.nan, np.nan]),
        ("kmh", ["5.0E+01", "\uff13\uff10", "999"], [50, 30, np.nan]),
        ("speed_mph", [30], [48.3]),
        ("SPEED_LIMIT", [25, 30], [40.2, 48.3]),
        ("SPEED_LIMIT", [50, 30], [50, 30]),
    ],
)
def test_speed_limits(heading, cells, expected):
    limits = read_columns(**{heading: cells}).network.speed_limit_kmh
    np.testing.assert_allclose(limits, expected, atol=0.1)


def test_ids_are_unique():
    assert read_columns(id=["a", "a", "a"]).ids == ["1", "2", "3"]
    ids = ["a", "a", "a-2", None, *map(str, range(20))]
    assert read_columns(id=ids).ids[:4] == ["a", "a-3", "a-2", "row-4"]


def test_the_columns_that_were_used_are_logged(town, caplog):
    with caplog.at_level(logging.INFO):
        read_streets(town)
    [line] = caplog.messages
    assert "3 streets" in line and "name from FULLNAME, direction from oneway" in line


def test_parts_merge_if_they_continue_each_other_and_heights_are_dropped():
    a, b, c, d = shapely.force_3d(blocks(4), 12)
    shapes = [shapely.MultiLineString([a, b, d]), shapely.MultiLineString([c])]
    streets = read_streets(geopandas.GeoDataFrame({"id": ["x", "y"]}, geometry=shapes, crs=4326))
    assert streets.ids == ["x", "x-2", "y"]
    assert streets.properties["id"].to_list() == ["x", "x", "y"]
    assert shapely.get_num_coordinates(streets.shapes).tolist() == [3, 2, 2]


def test_a_few_bad_rows_are_skipped_in_one_notice(tmp_path, caplog):
    bad_lines = [[[9, 45], [9, 45]], [[9, 45]], [], [[9, 45], [9, 450]], [[9, 45], [9, None]]]
    geometries = [
        *({"type": "LineString", "coordinates": line} for line in bad_lines),
        *(None, {"type": "Point", "coordinates": [9, 45]}),
        *(line.__geo_interface__ for line in blocks(10)),
    ]
    streets = read_streets(write_geojson(tmp_path / "a.geojson", geometries))
    assert streets.ids == [str(row) for row in range(8, 18)]
    assert streets.properties.shape == (10, 0)
    [notice] = caplog.messages
    assert "7 streets skipped" in notice


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([shapely.Point(9, 45), shapely.box(9, 45, 10, 46)], "must have lines.*1 points"),
        (blocks(6)[::2], "mostly disconnected.*33%.*share a vertex"),
        (blocks(3, lon=37.7, lat=-122.4), "feature 1.*look swapped"),
        (blocks(3, lon=500_000, lat=4_900_000), "no coordinate system"),
        ([shapely.LineString([(9, 45), (9, 45)])], "no line with a length"),
        ([], "no rows"),
    ],
)
def test_an_unusable_file_gets_one_error(tmp_path, shapes, message):
    path = write_geojson(tmp_path / "a.geojson", [shape.__geo_interface__ for shape in shapes])
    with pytest.raises(InputError, match=message):
        read_streets(path)


def test_limits_on_size(town, tmp_path, monkeypatch):
    with (tmp_path / "a.osm.pbf").open("wb") as file:
        file.truncate(151 * 10**6)
    with pytest.raises(InputError, match=r"151 MB.*150 MB"):
        read_streets(tmp_path / "a.osm.pbf")
    monkeypatch.setattr(map_shapes, "MAX_SHAPES", 2)
    with pytest.raises(InputError, match="limit of 2"):
        read_streets(town)


def test_streets_must_overlap_the_fleet(town):
    def fleet(lat, lon):
        times = ["2024-05-01 08:00:00", "2024-05-01 08:01:00"]
        fixes = {"user": "a", "time": times, "lat": lat, "lon": [lon, lon + 0.001]}
        return read_traces(pl.DataFrame(fixes), tz="UTC")

    streets = read_streets(town)
    check_overlap(streets, fleet(45.0005, 9.001))
    with pytest.raises(InputError, match=r"latitude 45.000.*don't overlap.*latitude 41.900"):
        check_overlap(streets, fleet(41.9, 12.5))
    with pytest.raises(InputError, match="look swapped"):
        check_overlap(streets, fleet(9.001, 45.0))


@pytest.mark.parametrize("suffix", ["osm", "osm.gz", "osm.bz2", "osm.pbf"])
def test_openstreetmap_ways_are_split_at_junctions(tmp_path, suffix):
    xml, path = FIXTURES / "synthetic.osm", tmp_path / f"a.{suffix}"
    if suffix == "osm.pbf":
        with osmium.SimpleWriter(path) as writer:
            for item in osmium.FileProcessor(xml):
                writer.add(item)
    else:
        compress = {"osm": bytes, "osm.gz": gzip.compress, "osm.bz2": bz2.compress}[suffix]
        path.write_bytes(compress(xml.read_bytes()))
    streets = read_streets(path)
    assert streets.ids == ["10-1", "10-2", "11-1", "12-1", "13-1", "13-2", "14-1"]
    assert streets.network.direction.tolist() == [0, 0, 0, 1, 0, 0, -1]
    assert streets.network.speed_limit_kmh[:3].round().tolist() == [48, 48, 50]
    assert (streets.names[4], classes(streets)[0]) == ("Rue de l'Été", "primary")


def write_osm(path, ways, nodes):
    """Write the ways before the nodes, and the nodes in falling order, as Overpass may."""
    text = "<osm version='0.6'>"
    for number, (refs, tags) in enumerate(ways, 1):
        text += f"<way id='{number}'>" + "".join(f"<nd ref='{ref}'/>" for ref in refs)
        text += "".join(f"<tag k='{key}' v='{value}'/>" for key, value in tags.items()) + "</way>"
    for node in sorted(nodes, reverse=True):
        text += f"<node id='{node}' lat='45' lon='{9 + node / 1000}'/>"
    path.write_text(text + "</osm>")
    return path


@pytest.mark.parametrize(
    ("tags", "direction"),
    [
        ({"highway": "footway"}, None),
        ({"highway": "service", "area": "yes"}, None),
        ({"highway": "service", "access": "private"}, None),
        ({"highway": "primary", "motor_vehicle": "no"}, None),
        ({"highway": "primary", "access": "no", "motorcar": "yes"}, 0),
        ({"highway": "motorway"}, 1),
        ({"highway": "motorway", "oneway": "no"}, 0),
        ({"highway": "motorway", "oneway": "reversible"}, 0),
        ({"highway": "primary", "junction": "roundabout"}, 1),
    ],
)
def test_openstreetmap_tags(tmp_path, tags, direction):
    ways = [([1, 2], {"highway": "residential"}), ([2, 3], tags)]
    streets = read_streets(write_osm(tmp_path / "a.osm", ways, [1, 2, 3]))
    assert streets.network.direction.tolist() == [0] + ([] if direction is None else [direction])


def test_a_way_with_missing_nodes_keeps_its_other_segments(tmp_path):
    ways = [([-2, -1, 1, 1, 2, 3, 4, 5, 6], {"highway": "primary"})]
    streets = read_streets(write_osm(tmp_path / "a.osm", ways, [-2, -1, 1, 2, 4, 5]))
    assert shapely.get_num_coordinates(streets.shapes).tolist() == [4, 2]


def test_an_unusable_extract_gets_one_error(tmp_path, monkeypatch):
    path = write_osm(tmp_path / "a.osm", [([1, 2], {"highway": "steps"})], [1, 2])
    with pytest.raises(InputError, match="no road that a car may drive"):
        read_streets(path)
    path.write_text(path.read_text()[:-20])
    with pytest.raises(InputError, match="damaged OpenStreetMap file"):
        read_streets(path)
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(InputError, match="'gis' extra"):
        read_streets(path)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("osmnx*")), ids=lambda path: path.name)
def test_osmnx_files_give_the_streets_of_their_extract(path):
    """osmnx wrote these files from synthetic.osm. It merges two ways of Main Street."""
    streets, extract = read_streets(path), read_streets(FIXTURES / "synthetic.osm")
    network = streets.network
    assert len(streets) == 6
    assert network.length_m.sum() == pytest.approx(extract.network.length_m.sum())
    assert set(streets.names) == set(extract.names)
    assert np.isfinite(network.speed_limit_kmh).sum() == 2
    assert sorted(network.direction) == [0, 0, 0, 0, 1, 1]
    for street in np.flatnonzero(network.direction):  # Both are driven northwards.
        assert network.lat[network.starts[street]] < network.lat[network.starts[street] + 1]
