"""Reads OpenStreetMap's PBF and XML, and the JSON of its Overpass service.

A street network has the ways that a car may drive, split at junctions. A task is a whole way, or
another element with tags.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, groupby, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.errors import InputError, NotATable, import_extra
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.readers.all_columns import AllColumnsMatcher
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.gis.features import Features, read_features
from mcs_hybrid.readers.formats.gis.geojson import read_feature_objects
from mcs_hybrid.readers.formats.gis.geometries import from_geojson
from mcs_hybrid.readers.formats.gis.osm_elements import Elements, Position
from mcs_hybrid.readers.layout import Chunk
from mcs_hybrid.readers.unpacking import SourceFile

logger = logging.getLogger(__name__)

ACCESS_TAGS = ("motorcar", "motor_vehicle", "vehicle", "access")
"""The tags that say whether a car may use a way. The first that is present decides."""
NO_ACCESS = ("no", "private", "agricultural", "forestry", "emergency", "military", "bus", "psv")
"""The values of `ACCESS_TAGS` that keep cars out."""

_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_ROADS = (
    *_MAIN_ROADS,
    *(f"{road}_link" for road in _MAIN_ROADS),
    *("unclassified", "residential", "living_street", "service", "track", "road"),
)
_ALWAYS_KEPT_TAGS = ("name", "highway", "oneway", "junction", "maxspeed")
_COMMON_TAG_COUNT = 30
"""How many of the most common tags become properties. A city has hundreds of rare ones."""


@dataclass(frozen=True)
class _Way:
    id: int
    tags: dict[str, str]
    nodes: list[int]


def read_osm(file: SourceFile, matcher: ColumnMatcher, encoding: str | None) -> Iterator[Chunk]:
    """Read a file as a street network, as districts or as tasks, whichever the caller reads."""
    assert isinstance(matcher, AllColumnsMatcher)
    try:
        if not matcher.reads_network:
            features, part = _read_features(file, matcher, encoding)
            return read_feature_objects(features, file.name, matcher, "OpenStreetMap", None, part)
        if _file_kind(file) == "json":
            ways, positions = _roads_among(Elements(file, encoding, is_json=True))
        else:
            ways, positions = _read_roads(file)
        return _read_network(ways, positions, file.name, matcher)
    except InputError:
        raise
    except (
        RuntimeError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        OverflowError,
    ) as error:
        raise _damage_error(file.name, error) from None


def _file_kind(file: SourceFile) -> str:
    """Return "pbf", "json", or "osm" for XML."""
    if file.head[6:15] == b"OSMHeader":
        return "pbf"
    return "json" if re.match(rb"[^<{]*\{", file.head) else "osm"


def _read_features(
    file: SourceFile, matcher: AllColumnsMatcher, encoding: str | None
) -> tuple[list[dict[str, Any]], str]:
    """Read the layer `roads` or the layer `all`. Return its features, and its name for messages.

    An extract has buildings and trees too, so by default only its roads are tasks. An answer of
    Overpass has only what was asked for.
    """
    kind, layers = _file_kind(file), matcher.layers
    if kind == "pbf":
        if matcher.keeps_all_columns:
            advice = "Convert it to .osm, or export the areas as GeoJSON."
            raise NotATable(file.name, "a PBF file, of which only the roads are read", advice)
        return _road_features(*_read_roads(file)), ", layer roads"
    elements = Elements(file, encoding, is_json=kind == "json")
    everything = elements.features()
    if everything and not any(each["geometry"] for each in everything):
        advice = "End the Overpass query with `out geom;`."
        raise NotATable(file.name, "OpenStreetMap data with no positions", advice)
    if matcher.keeps_all_columns:  # Districts are the areas, or only the boundaries among them.
        areas = [
            each for each in everything if "Polygon" in (each["geometry"] or {}).get("type", "")
        ]
        return [each for each in areas if "boundary" in each["properties"]] or areas, ""
    roads = _road_features(*_roads_among(elements))
    if not layers.text and len(roads) in (0, len(everything)):
        return everything, ""
    is_extract = kind == "osm" and b"Overpass" not in file.head[:1000]
    skips_roads = layers.skips("roads", by_default=not is_extract)
    skips_all = layers.skips("all", by_default=is_extract)
    return (
        (roads, ", layer roads") if skips_all and not skips_roads else (everything, ", layer all")
    )


def _road_features(ways: list[_Way], positions: dict[int, Position]) -> list[dict[str, Any]]:
    features = []
    for way in ways:
        if runs := [
            list(map(positions.get, run)) for run in _split(way.nodes, positions, Counter())
        ]:
            kind, coordinates = ("MultiLineString", runs) if runs[1:] else ("LineString", runs[0])
            geometry = {"type": kind, "coordinates": coordinates}
            features.append({"properties": way.tags | {"id": way.id}, "geometry": geometry})
    return features


def _roads_among(elements: Elements) -> tuple[list[_Way], dict[int, Position]]:
    """The same as `_read_roads`, for elements that are already parsed."""
    ways, positions = [], {}
    for way, places in elements.ways():
        tags = way.get("tags", {})
        if tags.get("highway") in _ROADS and _allows_cars(tags):
            # Overpass may leave out the nodes' ids. A position then identifies its node.
            nodes = list(map(int, way.get("nodes", ()))) or list(map(hash, places))
            positions.update({node: at for node, at in zip(nodes, places, strict=True) if at})
            ways.append(_Way(int(way["id"]), tags, [node for node, _ in groupby(nodes)]))
    return ways, positions


def _read_roads(file: SourceFile) -> tuple[list[_Way], dict[int, Position]]:
    """Return the ways that a car may drive, and the longitude and latitude of their nodes."""
    osmium = import_extra("osmium", "gis")
    try:
        return _read_ways(osmium, osmium.io.FileBuffer(file.read(), _file_kind(file)))
    except osmium.InvalidLocationError as error:
        raise _damage_error(file.name, error) from None


def _damage_error(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} is a damaged OpenStreetMap file ({excerpt(error)}). Download it again."
    )


def _read_network(
    ways: list[_Way], positions: dict[int, Position], name: str, matcher: ColumnMatcher
) -> Iterator[Chunk]:
    visits = Counter(chain.from_iterable(way.nodes for way in ways))
    blocks = [
        (way, number, nodes)
        for way in ways
        for number, nodes in enumerate(_split(way.nodes, positions, visits), 1)
    ]
    if not blocks:
        advice = "Export the ways with a highway tag, together with their nodes."
        raise NotATable(name, "no road that a car may drive", advice)
    if incomplete := sum(any(node not in positions for node in way.nodes) for way in ways):
        message = (
            "%s lacks nodes of %s, as at the edge of an extract. The rest of each way was kept."
        )
        logger.info(message, name, plural(incomplete, "way"))
    return read_features([_features(blocks, positions)], name, matcher, "OpenStreetMap")


def _read_ways(osmium: Any, buffer: Any) -> tuple[list[_Way], dict[int, Position]]:
    # The nodes get a pass of their own, because Overpass may write them after the ways.
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    with osmium.io.Reader(buffer, osmium.osm.NODE) as reader:
        osmium.apply(reader, locations)
    roads = osmium.filter.TagFilter(*(("highway", road) for road in _ROADS))
    processor = osmium.FileProcessor(buffer, osmium.osm.WAY)
    ways = {}  # Extracts that were joined may have a way twice.
    positions = {}
    for way in processor.with_filter(roads).with_filter(locations):
        if _allows_cars(tags := dict(way.tags)):
            nodes = [(node.ref, node.location) for node in way.nodes]
            positions.update({node: (at.lon, at.lat) for node, at in nodes if at.valid()})
            ways[way.id] = _Way(way.id, tags, [node for node, _ in groupby(nodes, itemgetter(0))])
    # The index of locations can't hold the negative ids that an editor gives to new nodes.
    if any(min(way.nodes, default=0) < 0 for way in ways.values()):
        for node in osmium.FileProcessor(buffer, osmium.osm.NODE):
            if node.id < 0 and node.location.valid():
                positions[node.id] = node.lon, node.lat
    return list(ways.values()), positions


def _allows_cars(tags: Mapping[str, str]) -> bool:
    access = next((tags[key] for key in ACCESS_TAGS if key in tags), "yes")
    is_closed = set(access.split(";")) <= set(NO_ACCESS)
    return not is_closed and tags.get("area") != "yes" and tags.get("service") != "emergency_access"


def _split(
    nodes: list[int], positions: Mapping[int, object], visits: Counter[int]
) -> Iterator[list[int]]:
    """Split a way at its junctions, and leave out the segments that touch a missing node."""
    for is_present, group in groupby(nodes, positions.__contains__):
        run = list(group)
        if is_present and len(run) > 1:
            junctions = [index for index in range(1, len(run) - 1) if visits[run[index]] > 1]
            for first, last in pairwise([0, *junctions, len(run) - 1]):
                yield run[first : last + 1]


def _features(
    blocks: list[tuple[_Way, int, list[int]]], positions: Mapping[int, Position]
) -> Features:
    ways = [way for way, number, _ in blocks if number == 1]
    block_way = np.cumsum([number == 1 for _, number, _ in blocks]) - 1
    counts = Counter(chain.from_iterable(way.tags for way in ways))
    common = [tag for tag, _ in counts.most_common(_COMMON_TAG_COUNT)]
    tags = [*_ALWAYS_KEPT_TAGS, *common, *(tag for tag in ACCESS_TAGS if tag in counts)]
    columns = {
        "id": pl.Series([f"{way.id}-{number}" for way, number, _ in blocks]),
        "osm_id": pl.Series([way.id for way in ways])[block_way],
    }
    for tag in tags:
        if tag not in columns:
            values = pl.Series([way.tags.get(tag) for way in ways], dtype=pl.String)
            columns[tag] = values[block_way]
    lines = ([positions[node] for node in nodes] for _, _, nodes in blocks)
    geometries = from_geojson([{"type": "LineString", "coordinates": line} for line in lines], None)
    return Features(list(columns), columns.__getitem__, geometries, range(1, len(blocks) + 1))
