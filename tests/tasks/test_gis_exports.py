"""Task files and maps as GIS tools, open data portals and OpenStreetMap export them."""

import json
import logging
import shutil
import sqlite3
from contextlib import closing

import geopandas
import osmium
import pandas as pd
import polars as pl
import pytest
import shapely

from mcs_hybrid import InputError
from mcs_hybrid.streets.districts import read_districts
from mcs_hybrid.streets.street_map import read_streets
from mcs_hybrid.tasks.export import task_names
from mcs_hybrid.tasks.task_file import TaskFile

FLAGS = {"radius": 100, "start": "2024-01-08 08:00", "end": "2024-01-08 09:00"}
EIGHT = 1_704_700_800_000_000
OAK = shapely.LineString([(9, 45), (9.001, 45), (9.002, 45)])
ELM = shapely.LineString([(9.001, 44.999), (9.001, 45), (9.001, 45.001)])
PARK = shapely.box(9, 45, 9.004, 45.004).difference(shapely.box(9.001, 45.001, 9.002, 45.002))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)


@pytest.fixture
def write(tmp_path):
    def write(content, name="input"):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return name

    return write


def read(source):
    return TaskFile(source).tasks("UTC", **FLAGS).rows


def ids(source):
    return [task.id for task in read(source)]


def assert_shapes(tasks, *expected):
    found = [shapely.from_wkt(t.geometry) or shapely.Point(t.lon, t.lat) for t in tasks]
    assert [each.geom_type for each in found] == [each.geom_type for each in expected]
    assert shapely.hausdorff_distance(found, expected).max() < 1e-6


def frame(**shapes):
    return geopandas.GeoDataFrame({"name": list(shapes)}, geometry=[*shapes.values()], crs=4326)


def write_osm(path):
    """Two roads that cross at a traffic light, a park with a hole, and a tree."""
    nodes = {}
    rings = [PARK.exterior, *PARK.interiors]
    ways = [[nodes.setdefault(at, len(nodes) + 1) for at in x.coords] for x in (OAK, ELM, *rings)]
    tags = [{"highway": "residential", "name": name} for name in ("Oak", "Elm")] + [{}, {}]
    with osmium.SimpleWriter(str(path)) as writer:
        for at, node in nodes.items():
            own = {"highway": "traffic_signals"} if node == 2 else {}
            writer.add_node(osmium.osm.mutable.Node(id=node, location=at, tags=own))
        writer.add_node(osmium.osm.mutable.Node(id=99, location=(9, 46), tags={"natural": "tree"}))
        for way, (members, own) in enumerate(zip(ways, tags, strict=True), 101):
            writer.add_way(osmium.osm.mutable.Way(id=way, nodes=members, tags=own))
        members, own = [("w", 103, "outer"), ("w", 104, "inner")], {"type": "multipolygon"}
        own["name"] = "Park"
        writer.add_relation(osmium.osm.mutable.Relation(id=200, members=members, tags=own))
    return path


@pytest.mark.parametrize("form", ["gpkg", "directed", "graphml", "geojson", "folder", "frame"])
def test_osmnx_gives_each_street_once(tmp_path, form, caplog):
    osmnx = pytest.importorskip("osmnx")
    graph = osmnx.graph_from_xml(write_osm(tmp_path / "a.osm"), simplify=False, retain_all=True)
    graph.remove_edges_from([e[:3] for e in graph.edges(keys=True, data="name") if not e[3]])
    nodes, source = osmnx.graph_to_gdfs(graph)
    if form in ("gpkg", "directed"):
        osmnx.save_graph_geopackage(graph, source := "a.gpkg", directed=form == "directed")
    elif form == "graphml":
        osmnx.save_graphml(graph, source := "a.graphml")
    elif form != "frame":
        (tmp_path / "out").mkdir()
        nodes.to_file("out/nodes.geojson")
        source.to_file("out/edges.geojson")
        source = "out" if form == "folder" else "out/edges.geojson"
    tasks = read(source)
    assert sorted(task_names(tasks)) == ["Elm", "Elm", "Oak", "Oak"]
    assert {task.start for task in tasks} == {EIGHT}
    assert len(read_streets(source)) == 4
    assert ("Not used: nodes" in caplog.text) == (form in ("gpkg", "directed", "folder"))


def test_other_lines_in_both_directions_stay_two_tasks(caplog):
    both = frame(out=OAK, back=OAK.reverse())
    assert ids(both) == ["out", "back"]
    assert "1 street in both directions, and each counts twice" in caplog.text
    assert ids(both.assign(u=[1, 2], v=[2, 1])) == ["out"]
    assert ids(both.assign(u=[1, 2], v=[2, 1], value=[1, 2])) == ["out", "back"]


@pytest.mark.parametrize("mark", ["#", "|layername="])
@pytest.mark.parametrize("source", ["city.gpkg", "city.zip"])
def test_a_layer_is_chosen_after_the_path(tmp_path, caplog, source, mark):
    (tmp_path / "city").mkdir()
    layers = {"roads": frame(Oak=OAK), "Bus lanes": frame(Elm=ELM)}
    layers |= {"wards": frame(Ward=PARK), "parks": frame(Park=PARK)}
    for name, layer in layers.items():
        layer.to_file("city.gpkg", layer=name)
        layer.to_file(f"city/{name}.shp")
    shutil.make_archive("city", "zip", "city")
    assert sorted(ids(source)) == ["Elm", "Oak", "Park", "Ward"]
    assert f"{source} has several layers. Used: " in caplog.text
    assert sorted(ids(f"{source}{mark}parks,roads")) == ["Oak", "Park"]
    assert read_streets(source).names == ["Oak"]
    assert read_streets(f"{source}{mark}bus lanes").names == ["Elm"]
    assert read_districts(source).names == ["Ward"]
    assert read_districts(f"{source}{mark}parks").names == ["Park"]
    with pytest.raises(InputError, match=r"has no layer 'rods' .* Its layers are: .*roads"):
        read(f"{source}{mark}parks,rods")


def test_other_layer_names():
    frame(Oak=OAK).to_file("ward #1.gpkg", layer="only")
    assert ids("ward #1.gpkg") == ids("ward #1.gpkg#only") == ["Oak"]
    with pd.ExcelWriter("a.xlsx") as book:
        for month in ("May", "June"):
            pd.DataFrame({"id": [month], "wkt": OAK.wkt}).to_excel(book, sheet_name=month)
    assert ids("a.xlsx#June") == ["June"]


def test_edits_in_a_write_ahead_log_are_read_and_no_file_changes(tmp_path, caplog):
    frame(Oak=OAK, Elm=ELM).to_file("a.gpkg", SPATIAL_INDEX="NO")
    with closing(sqlite3.connect("a.gpkg", isolation_level=None)) as editor:
        editor.execute("PRAGMA journal_mode = WAL")
        editor.execute("UPDATE a SET name = 'Ash' WHERE name = 'Elm'")
        before = {file: file.read_bytes() for file in tmp_path.iterdir()}
        assert ids("a.gpkg") == ids(".") == ["Oak", "Ash"]
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    assert "Skipped" not in caplog.text


@pytest.mark.parametrize("name", ["a.gpkg", "a.fgb", "a.shp", "a.geojson"])
def test_long_ids_beside_a_null_stay_distinct(name):
    numbers = pd.array([2**53, None, 2**53 + 1], dtype="Int64")
    frame(a=OAK, b=OAK, c=ELM).assign(task_id=numbers).to_file(name)
    assert {str(2**53), str(2**53 + 1)} < set(ids(name))


def test_a_placemark_inherits_the_nearest_time_span(write):
    def span(hour):
        times = f"<begin>2024-01-08T{hour}:00Z</begin><end>2024-01-08T{hour}:30Z</end>"
        return f"<TimeSpan>{times}</TimeSpan>"

    def mark(own=""):
        return f"<Placemark>{own}<Point><coordinates>9,45</coordinates></Point></Placemark>"

    inner = f"<Folder>{span(11)}{mark()}<Folder>{mark()}{mark(span(12))}</Folder></Folder>"
    view = f"<Folder><LookAt>{span(13)}</LookAt>{mark()}</Folder>"
    tasks = read(write(f"<kml><Document>{span(10)}{inner}{view}</Document></kml>"))
    assert [8 + (task.start - EIGHT) / 3.6e9 for task in tasks] == [11, 11, 12, 10]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "jsonl"])
@pytest.mark.parametrize(
    "encode",
    [
        shapely.to_wkt,
        shapely.to_geojson,
        lambda shape: shape.wkb_hex,
        lambda shape: str(shape.__geo_interface__),
        lambda shape: f'{{"type": "Feature", "geometry": {shapely.to_geojson(shape)}}}',
    ],
    ids=["wkt", "geojson", "wkb", "python", "feature"],
)
def test_the_geometry_is_found_by_its_values(suffix, encode):
    cells = {"name": ["Oak", "Elm"], "shape": "Polyline", "centre": encode(OAK.centroid)}
    table = pl.DataFrame(cells | {"Tracé": [encode(OAK), encode(ELM)]})
    if suffix == "tsv":
        table.drop("shape").write_csv("a.tsv", separator="\t")
    else:
        kind = {"xlsx": "excel", "jsonl": "ndjson"}.get(suffix, suffix)
        getattr(table, f"write_{kind}")(f"a.{suffix}")
    tasks = read(f"a.{suffix}")
    assert_shapes(tasks, OAK, ELM)
    assert "Tracé" not in json.loads(tasks[0].columns)
    assert read_streets(f"a.{suffix}").names == ["Oak", "Elm"]


def test_a_geometry_nested_in_json_rows(write):
    rows = [{"name": "Oak", "the_geom": OAK.__geo_interface__}]
    (task,) = tasks = read(write(rows))
    assert_shapes(tasks, OAK)
    assert json.loads(task.columns) == {"name": "Oak"}
    assert read_streets("input").names == ["Oak"]


@pytest.mark.parametrize("has_header", [True, False])
def test_esri_json(write, caplog, has_header):
    park = frame(Park=PARK).to_crs(3857).geometry.orient_polygons(exterior_cw=True)[0]
    geometry = {"rings": park.__geo_interface__["coordinates"]}
    system = {"spatialReference": {"wkid": 102100, "latestWkid": 3857}}
    attributes = {"NAME": "Park", "START": EIGHT // 1000 + 60_000}
    header = {"geometryType": "esriGeometryPolygon", **system}
    types = {"NAME": "esriFieldTypeString", "START": "esriFieldTypeDate"}
    header["fields"] = [{"name": name, "type": kind} for name, kind in types.items()]
    feature = {"geometry": geometry | ({} if has_header else system), "attributes": attributes}
    document = {**(header if has_header else {}), "features": [feature]}
    source = write(document | {"exceededTransferLimit": True})
    (task,) = TaskFile(source).tasks("Europe/Rome", radius=100, end="2024-01-09").rows
    assert_shapes([task], PARK)
    assert (task.id, task.start) == ("Park", EIGHT + 60 * 10**6)
    assert "only the first 1 feature" in caplog.text
    assert read_districts(source).names == ["Park"]


@pytest.mark.parametrize("steps", [False, 10**6])
def test_topojson(write, steps):
    topojson = pytest.importorskip("topojson")
    layers = [frame(Oak=OAK, Elm=ELM), frame(Park=PARK)]
    topology = topojson.Topology(layers, object_name=["roads", "parks"], prequantize=steps)
    source = write(topology.to_json())
    assert_shapes(read(f"{source}#parks"), PARK)
    assert task_names(read(source)) == ["Oak", "Elm", "Park"]
    assert read_districts(source).names == ["Park"]


def test_topojson_that_repeats_an_arc_too_often_is_refused(write):
    line = {"type": "LineString", "arcs": [0] * 5000}
    document = {"type": "Topology", "objects": {"a": line}, "arcs": [[[0, 0]] * 5000]}
    with pytest.raises(InputError, match="more vertices than the limit"):
        read(write(document))


def test_an_openstreetmap_extract_gives_its_roads(tmp_path, caplog):
    assert_shapes(read(write_osm(tmp_path / "a.osm.pbf")), OAK, ELM)
    assert ids(write_osm(tmp_path / "a.osm")) == ["101", "102"]
    assert "Used: roads. Not used: all." in caplog.text
    assert_shapes(read("a.osm#all"), shapely.Point(9, 46), OAK, ELM, PARK)
    assert read_districts("a.osm").names == ["Park"]


def positions(line):
    return [{"lat": lat, "lon": lon} for lon, lat in line.coords]


def test_overpass_json_with_nodes_after_the_ways(write):
    way = {"type": "way", "id": 1, "nodes": [1, 2, 3], "tags": {"highway": "primary"}}
    nodes = [{"type": "node", "id": i, **at} for i, at in enumerate(positions(OAK), 1)]
    nodes[1]["tags"] = {"highway": "crossing"}
    source = write({"version": 0.6, "elements": [way, *nodes]})
    assert_shapes(read(source), OAK)
    assert read_streets(source).ids == ["1-1"]


def test_overpass_json_with_geometries_and_centres(write):
    rings = [PARK.exterior, *PARK.interiors]
    members = [{"type": "way", "ref": 5, "geometry": positions(ring)} for ring in rings]
    elements = [
        {"type": "way", "id": 1, "geometry": positions(rings[0]), "tags": {"highway": "footway"}},
        {"type": "way", "id": 2, "geometry": positions(rings[0]), "tags": {"leisure": "park"}},
        {"type": "way", "id": 3, "center": {"lat": 45, "lon": 9}, "nodes": [7], "tags": {"a": "b"}},
        {"type": "relation", "id": 1, "members": members, "tags": {"type": "boundary"}},
    ]
    tasks = read(write({"osm3s": {}, "elements": elements}))
    loop, area = shapely.LineString(rings[0]), shapely.Polygon(rings[0])
    assert_shapes(tasks, loop, area, shapely.Point(9, 45), PARK)
    assert [task.id for task in tasks] == ["way/1", "way/2", "way/3", "relation/1"]


def test_overpass_xml_gives_all_that_was_asked_for(write):
    nodes = "".join(f'<nd ref="{i}" lon="{x}" lat="{y}"/>' for i, (x, y) in enumerate(OAK.coords))
    road = f'<way id="1">{nodes}<tag k="highway" v="primary"/></way>'
    shop = '<way id="2"><center lat="45" lon="9"/><nd ref="8"/><tag k="shop" v="yes"/></way>'
    source = write(f'<osm version="0.6" generator="Overpass API">{road}{shop}</osm>')
    assert_shapes(read(source), OAK, shapely.Point(9, 45))
    assert ids(f"{source}#roads") == ["1"]


@pytest.mark.parametrize(
    ("first", "last"),
    [
        ([65280011, 65280012], [65280013, 65280014]),
        ([1704700900, 1904700800], [1804700800, 1504700800]),
        (["node/65280011", "cluster_123456_654321"], ["node/65280012", "J1"]),
        ([1900, 2000], [1998, 2098]),
        (["Oak St", "Elm St", "2000 Road"], ["Elm St", "Ash St", "Oak St"]),
    ],
)
def test_from_and_to_may_be_the_ends_of_a_street(first, last):
    tasks = read(pl.DataFrame({"wkt": OAK.wkt, "From": first, "To": last}))
    assert {task.start for task in tasks} == {EIGHT}
    assert json.loads(tasks[0].columns) == {"From": first[0], "To": last[0]}


def test_from_and_to_may_be_seconds_since_1970():
    (task,) = read(pl.DataFrame({"wkt": [OAK.wkt], "from": 1704700860, "to": 1704700920}))
    assert task.start == EIGHT + 60 * 10**6


def test_a_few_bad_shapes_are_repaired_or_skipped(write, caplog):
    bow_tie = [[[9, 45], [9.01, 45.01], [9.01, 45], [9, 45.01], [9, 45]]]
    bad = [None, {"type": "Polygon", "coordinates": bow_tie}]
    bad += [{"type": "LineString", "coordinates": [[9, 45]] * count} for count in (1, 2)]
    shapes = bad + [OAK.__geo_interface__] * 12
    features = [
        {"type": "Feature", "properties": {"value": 2}, "geometry": each} for each in shapes
    ]
    tasks = read(write(features))
    assert [task.id for task in tasks] == ["2", *map(str, range(5, 17))]
    assert shapely.from_wkt(tasks[0].geometry).area == pytest.approx(0.01**2 / 2)
    assert "1 shape repaired: input, feature 2." in caplog.text
    assert "3 shapes skipped for being empty, unreadable or of no size" in caplog.text
    with pytest.raises(InputError, match="feature 1: its geometry is empty"):
        read(write(features[:-1]))


def test_a_row_with_no_position_and_no_other_field_is_counted(write, caplog):
    assert ids(write(f'code,Line\n7,\n8,"{OAK.wkt}"\n')) == ["1"]
    assert "Skipped 1 line with no position, such as input, line 2." in caplog.text


def test_a_ring_that_touches_itself_is_always_repaired():
    ring = [(0, 0), (2, 0), (1, 1), (3, 1), (2, 0), (4, 0), (4, 4), (0, 4)]
    (task,) = read(frame(a=shapely.Polygon([(x / 1000, y / 1000) for x, y in ring])))
    shape = shapely.from_wkt(task.geometry)
    assert shape.is_valid
    assert shape.area == pytest.approx(15e-6)


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        lambda features: {"layers": [{"featureSet": {"features": features}}]},
        lambda features: {"fieldAliases": {"a": "x" * 200_000}, "features": features},
    ],
)
def test_other_forms_of_esri_json(write, wrap):
    geometry = {"hasZ": True, "hasM": True, "paths": [[[*at, 0, None] for at in OAK.coords]]}
    assert_shapes(read(write(wrap([{"attributes": {"FID": 1}, "geometry": geometry}]))), OAK)


def test_a_shape_outranks_lat_and_lon_if_it_is_named_as_one_or_they_are_metres(write, caplog):
    row = {"geo_point_2d": {"lon": 9, "lat": 45}, "geo_shape": {"geometry": OAK.__geo_interface__}}
    assert_shapes(read(write([row])), OAK)
    mixed = f'lon,lat,street_wkt\n9,45,"{OAK.wkt}"\n9,46,\n'
    assert_shapes(read(write(mixed)), OAK, shapely.Point(9, 46))
    assert_shapes(read(write(f'X,Y,Line\n500000,4980000,"{OAK.wkt}"\n')), OAK)
    assert_shapes(read(write(f'lon,lat,Line\n9,45,"{OAK.wkt}"\n')), shapely.Point(9, 45))
    assert "To use the shapes in 'Line' instead" in caplog.text


def test_a_very_long_shape_in_a_column_of_any_name(write):
    line = shapely.segmentize(OAK, 2.1e-7)
    assert len(line.wkt) > 2**17  # The limit of Python's csv module.
    (task,) = read(write(f'name,Line\nOak,"{line.wkt}"\n'))
    assert shapely.from_wkt(task.geometry).length == pytest.approx(OAK.length)


def test_what_has_no_shapes_to_read_is_named(write):
    way = {"type": "way", "id": 1, "nodes": [1, 2], "tags": {"highway": "primary"}}
    gml = '<a xmlns:gml="http://www.opengis.net/gml"><gml:posList>45 9 46 9</gml:posList></a>'
    for content, words in [
        ({"osm3s": {}, "elements": [way]}, "out geom"),
        ({"osm3s": {}, "elements": [], "remark": "runtime error: timed out"}, "is incomplete"),
        (gml, "GML, which can't be read"),
    ]:
        with pytest.raises(InputError, match=words):
            read(write(content))
