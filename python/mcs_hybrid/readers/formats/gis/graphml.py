"""Reads the edges of a street graph in GraphML, as osmnx writes it."""

from collections.abc import Iterator

import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.gis.features import Features, read_features
from mcs_hybrid.readers.formats.gis.geometries import Geometries
from mcs_hybrid.readers.formats.xml_parser import XmlParser
from mcs_hybrid.readers.layout import Chunk
from mcs_hybrid.readers.unpacking import SourceFile
from mcs_hybrid.readers.values.ewkb import parse_wkt
from mcs_hybrid.readers.values.text import text_series


class _GraphmlParser(XmlParser):
    """Collects the attributes of the graph, of each node and of each edge, as text."""

    def __init__(self, file: SourceFile) -> None:
        super().__init__(file, "GraphML")
        self.graph: dict[str, str] = {}
        self.nodes: dict[str, dict[str, str]] = {}
        self.edges: list[dict[str, str]] = []
        self._attribute_names: dict[str, str] = {}
        self._element: dict[str, str] = {}
        self._key = ""

    def on_start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "data":
            self._key = attributes.get("key", "")
        elif tag == "key":
            self._attribute_names[attributes.get("id", "")] = attributes.get("attr.name", "")
        elif tag == "node":
            self._element = self.nodes[attributes.get("id", "")] = {}
        elif tag == "edge":
            names = {"u": "source", "v": "target", "key": "id"}
            self._element = {name: attributes.get(key, "") for name, key in names.items()}
            self.edges.append(self._element)

    def on_end(self, tag: str, text: str) -> None:
        if tag == "data":
            owner = self.graph if self.path[-2] == "graph" else self._element
            owner[self._attribute_names.get(self._key) or self._key] = text

    def straight_line(self, edge: dict[str, str]) -> str:
        """The WKT of the line between an edge's nodes. osmnx omits the geometry of such an edge."""
        ends = (self.nodes.get(edge[end], {}) for end in "uv")
        return "LINESTRING ({}, {})".format(*(f"{end.get('x')} {end.get('y')}" for end in ends))


def read_graphml(file: SourceFile, matcher: ColumnMatcher, encoding: str | None) -> Iterator[Chunk]:
    """Read a graph, with one row for each edge."""
    parser = _GraphmlParser(file)
    parser.parse(encoding)
    edges = parser.edges
    lines = [edge.pop("geometry", "") or parser.straight_line(edge) for edge in edges]
    shapes = parse_wkt(text_series(lines).str.to_uppercase())
    if all(shape is None for shape in shapes):
        advice = "Its nodes need the attributes x and y, as osmnx.save_graphml writes them."
        raise NotATable(file.name, "no edge with a position", advice)
    features = Features(
        list(dict.fromkeys(name for edge in edges for name in edge)),
        lambda name: _restore_type(text_series([edge.get(name) for edge in edges])),
        Geometries(shapes, parser.graph.get("crs")),
        range(1, len(edges) + 1),
    )
    return read_features([features], file.name, matcher, "GraphML")


def _restore_type(cells: pl.Series) -> pl.Series:
    """Parse a column of booleans or numbers. osmnx writes every value with Python's `str`."""
    if cells.is_in(["True", "False"]).all():
        return cells == "True"
    for dtype in (pl.Int64, pl.Float64):
        numbers = cells.cast(dtype, strict=False)
        if numbers.cast(pl.String).equals(cells):
            return numbers
    return cells
