"""`StreetMap`: a street network with its ids, names and properties, as read from a user's file."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.arrays import Bools, Ints, Shapes, enumerate_runs
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import describe_group, excerpt, plural
from mcs_hybrid.readers.map_shapes import ShapeTable, read_shape_table
from mcs_hybrid.shapes import simple_parts, undirected_keys
from mcs_hybrid.streets.network import StreetNetwork
from mcs_hybrid.streets.overlap import require_overlap
from mcs_hybrid.streets.street_columns import StreetColumns
from mcs_hybrid.traces.fixes import Traces

logger = logging.getLogger(__name__)

MIN_CONNECTED_SHARE = 0.5
"""The share of a network's length that its largest connected part must have."""

_STREET_LAYERS = r"edges|road|street|cent(re|er)_?line|highway"


@dataclass(frozen=True, eq=False, repr=False)
class StreetMap:
    """A street network and what its file says about each street. Made by `read_streets`."""

    network: StreetNetwork
    ids: list[str]
    """Each street's unique id: from the file's id column, or else its row number from 1."""
    names: list[str | None]
    properties: pl.DataFrame
    """The file's own properties, with one row for each street. It may have no columns."""
    label: str
    """The name of the file, for messages."""

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<StreetMap {self.label}: {plural(len(self), 'street')}>"

    def __reduce__(self) -> tuple[type["StreetMap"], tuple[Any, ...]]:
        return StreetMap, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def shapes(self) -> Shapes:
        """Each street as a LineString."""
        network = self.network
        street, _ = enumerate_runs(np.diff(network.starts))
        return np.asarray(shapely.linestrings(network.lon, network.lat, indices=street))


def read_streets(source: Any, encoding: str | None = None, label: str | None = None) -> StreetMap:
    """Read a street network from a path or a data frame. A `StreetMap` is returned as it is.

    The source may be an OpenStreetMap extract, a graph that osmnx saved, or lines in any GIS format
    or table. A row with several separate lines gives a street for each. A row without a usable line
    is skipped and counted in a notice. `label` replaces the source's name in messages.
    """
    if isinstance(source, StreetMap):
        return source
    table = read_shape_table(source, "lines", _STREET_LAYERS, encoding)
    table = replace(table, label=label or table.label)
    columns = StreetColumns(table)
    ids, names, directions = columns.ids(), columns.names(), columns.directions().to_numpy()
    lines, rows = _single_lines(table.shapes)
    if not len(lines):
        raise InputError(f"{table.label} has no line with a length. Check the file.")
    if len(skipped := np.setdiff1d(np.arange(len(ids)), rows)):
        problem = "skipped for having no length or no valid line"
        logger.warning("%s: %s", table.label, describe_group("street", problem, list(ids[skipped])))
    keep = ~_is_second_direction(table, lines, directions[rows] == 0)
    lines, rows = lines[keep], rows[keep]
    vertices = shapely.get_coordinates(lines)
    network = StreetNetwork.from_vertices(
        np.append(0, shapely.get_num_coordinates(lines).cumsum()),
        vertices[:, 0],
        vertices[:, 1],
        direction=directions[rows],
        classes=columns.classes()[rows],
        speed_limit_kmh=columns.speed_limits_kmh()[rows],
    )
    _check_connected(network, table.label)
    _log_summary(table, network, columns.used)
    properties = (
        table.properties[rows] if table.properties.width else pl.DataFrame(height=len(rows))
    )
    return StreetMap(network, _unique(ids[rows]), names[rows].to_list(), properties, table.label)


def check_overlap(streets: StreetMap, traces: Traces) -> None:
    """Raise `InputError` if no fix is near a street. The message says where each of them is."""
    lat, lon = traces.fixes["lat"].to_numpy(), traces.fixes["lon"].to_numpy()
    require_overlap(
        streets.shapes, f"streets of {streets.label}", lat, lon, f"the fixes of {traces.label}"
    )


def _single_lines(shapes: Shapes) -> tuple[Shapes, Ints]:
    """The LineStrings in the shapes, and the row of each. Parts that continue each other merge."""
    shapes = shapes.copy()
    is_multi = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
    is_multi &= shapely.get_num_geometries(shapes) > 1
    shapes[is_multi] = shapely.line_merge(shapes[is_multi], directed=True)
    return simple_parts(shapes, 1)


def _is_second_direction(table: ShapeTable, lines: Shapes, is_two_way: Bools) -> Bools:
    """Which lines repeat an earlier one. osmnx has an edge for each direction of a street."""
    if not (table.columns("osmid") and table.columns("reversed", "key")):
        return np.zeros(len(lines), bool)
    keys = pl.DataFrame({"line": undirected_keys(lines), "is_two_way": is_two_way})
    is_first = keys.to_struct().is_first_distinct()
    return np.asarray(is_two_way & ~is_first.to_numpy())


def _unique(ids: Iterable[str]) -> list[str]:
    """Append -2, -3 and so on to the ids that repeat an earlier one."""
    result = list(ids)
    taken = set(result)
    last_number: dict[str, int] = {}
    for index, original in enumerate(result):
        if original not in last_number:
            last_number[original] = 1
            continue
        while result[index] in taken:
            last_number[original] += 1
            result[index] = f"{original}-{last_number[original]}"
        taken.add(result[index])
    return result


def _check_connected(network: StreetNetwork, label: str) -> None:
    if network.connected_share < MIN_CONNECTED_SHARE:
        raise InputError(
            f"The streets of {label} are mostly disconnected: the largest connected part has "
            f"{np.floor(100 * network.connected_share):.0f}% of their length. Lines join only "
            "where they share a vertex, to within a metre. If they cross or end without one, snap "
            "and split them at the junctions in a GIS. If the file has only selected streets or "
            "several towns, give the whole network of one area."
        )


def _log_summary(table: ShapeTable, network: StreetNetwork, used: dict[str, str]) -> None:
    columns = ", ".join(f"{role} from {excerpt(heading, 40)}" for role, heading in used.items())
    logger.info(
        "Read %s (%s km, %s one-way) from %s (%s): %s.",
        plural(len(network), "street"),
        f"{network.length_m.sum() / 1000:,.1f}",
        f"{np.count_nonzero(network.direction):,}",
        table.label,
        table.format,
        columns or "no column for direction, class or name",
    )
