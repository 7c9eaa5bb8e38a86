"""Reads the roads of an OpenStreetMap extract (PBF or XML) with pyosmium.

Only the ways that a car may drive are kept. They are split at junctions, one feature to a block.
"""

import logging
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
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.gis.features import Features, read_features
from mcs_hybrid.readers.formats.gis.geometries import from_geojson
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


def read_osm(file: SourceFile, matcher: ColumnMatcher) -> Iterator[Chunk]:
    """Read an extract, with one row for each block of each road."""
    osmium = import_extra("osmium", "gis")
    buffer = osmium.io.FileBuffer(file.read(), "pbf" if file.head[6:15] == b"OSMHeader" else "osm")
    try:
        ways, positions = _read_ways(osmium, buffer)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{file.name} is a damaged OpenStreetMap file ({excerpt(error)}). Download it again."
        ) from None
    visits = Counter(chain.from_iterable(way.nodes for way in ways))
    blocks = [
        (way, number, nodes)
        for way in ways
        for number, nodes in enumerate(_split(way.nodes, positions, visits), 1)
    ]
    if not blocks:
        advice = "Export the ways with a highway tag, together with their nodes."
        raise NotATable(file.name, "no road that a car may drive", advice)
    if incomplete := sum(any(node not in positions for node in way.nodes) for way in ways):
        message = (
            "%s lacks nodes of %s, as at the edge of an extract. The rest of each way was kept."
        )
        logger.info(message, file.name, plural(incomplete, "way"))
    return read_features([_features(blocks, positions)], file.name, matcher, "OpenStreetMap")


def _read_ways(osmium: Any, buffer: Any) -> tuple[list[_Way], dict[int, tuple[float, float]]]:
    """Return the ways that a car may drive, and the longitude and latitude of their nodes."""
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
    blocks: list[tuple[_Way, int, list[int]]], positions: Mapping[int, tuple[float, float]]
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
