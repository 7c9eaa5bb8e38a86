"""Converts OpenStreetMap's nodes, ways and relations, from Overpass JSON or XML, to features."""

import json
import re
from collections.abc import Iterator
from typing import Any, TypeAlias

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.formats.json import read_json_text
from mcs_hybrid.readers.formats.xml_parser import XmlParser
from mcs_hybrid.readers.unpacking import SourceFile

Element: TypeAlias = dict[str, Any]
"""A node, a way or a relation, in the form of Overpass JSON."""
Position: TypeAlias = tuple[float, float]

_LINE_TAGS = ("highway", "railway", "barrier", "waterway", "route", "aerialway")
"""A closed way with one of these tags is a line, such as a roundabout, unless it has area=yes."""


class _OsmParser(XmlParser):
    """Collects the elements of OpenStreetMap's XML, with the additions that Overpass makes."""

    def __init__(self, file: SourceFile) -> None:
        super().__init__(file, "OpenStreetMap XML")
        self.elements: list[Element] = []

    def on_start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self.path) == 3:
            self.elements.append({**attributes, "type": tag, "tags": {}})
        if len(self.path) <= 3:
            return
        element = self.elements[-1]
        if tag == "tag":
            element["tags"][attributes["k"]] = attributes["v"]
        elif tag == "center":
            element["center"] = attributes
        elif tag == "member":
            element.setdefault("members", []).append(attributes)
        elif tag == "nd":
            way = element["members"][-1] if self.path[-2] == "member" else element
            way.setdefault("nodes", []).append(attributes.get("ref"))
            way.setdefault("geometry", []).append(attributes if "lat" in attributes else None)

    def on_end(self, tag: str, text: str) -> None:
        pass


class Elements:
    """The elements of one file. An id is text here, whatever type the file gave it."""

    def __init__(self, file: SourceFile, encoding: str | None, *, is_json: bool) -> None:
        if is_json:
            try:
                answer = json.loads(read_json_text(file, encoding))
            except (json.JSONDecodeError, RecursionError) as error:
                raise InputError(f"{file.name} isn't valid JSON: {excerpt(error)}.") from None
            elements = answer["elements"]
            if "error" in str(answer.get("remark")):  # The elements are then only a part.
                raise InputError(f"{file.name} is incomplete: {excerpt(answer['remark'])}")
        else:
            (parser := _OsmParser(file)).parse(encoding)
            elements = parser.elements
        self._by_key: dict[tuple[str, str], Element] = {}
        for element in elements:
            is_deleted = element.get("action") == "delete" or element.get("visible") == "false"
            if element.get("type") in ("node", "way", "relation") and not is_deleted:
                # Overpass may give an element twice, once without its tags.
                merged = self._by_key.setdefault((element["type"], str(element["id"])), {})
                merged.update((key, value) for key, value in element.items() if value != {})

    def ways(self) -> Iterator[tuple[Element, list[Position | None]]]:
        """Each way, and the positions of its nodes. A missing node is None."""
        ways = (each for each in self._by_key.values() if each["type"] == "way")
        return ((way, self._positions(way)) for way in ways)

    def features(self) -> list[dict[str, Any]]:
        """A GeoJSON feature for each element that isn't only a part of another.

        The nodes of a way are parts of it, and so are the members of an area or a route.
        """
        parts: set[tuple[str, str]] = set()
        for element in self._by_key.values():
            parts.update(("node", str(node)) for node in element.get("nodes", ()))
            if _is_shape_relation(element):
                parts.update((each["type"], str(each["ref"])) for each in element["members"])
        chosen = [
            element
            for key, element in self._by_key.items()
            if key not in parts
            and ("members" not in element or "center" in element or _is_shape_relation(element))
        ]
        chosen = [element for element in chosen if element.get("tags")] or chosen
        are_ids_unique = len({str(element["id"]) for element in chosen}) == len(chosen)
        ids = (each["id"] if are_ids_unique else f"{each['type']}/{each['id']}" for each in chosen)
        return [
            {"properties": each.get("tags", {}) | {"id": name}, "geometry": self._geometry(each)}
            for each, name in zip(chosen, ids, strict=True)
        ]

    def _positions(self, way: Element) -> list[Position | None]:
        given = way.get("geometry") or ()
        nodes = (self._by_key.get(("node", str(node))) for node in way.get("nodes", ()))
        return list(map(_position, given if any(given) else nodes))

    def _geometry(self, element: Element) -> dict[str, Any] | None:
        import shapely

        members = [each for each in element.get("members", ()) if each["type"] == "way"]
        ways = [
            each if each.get("geometry") else self._by_key.get(("way", str(each["ref"])), {})
            for each in members
            if not re.match("platform|stop", each.get("role", ""))
        ]
        runs = [run for way in ways or [element] for run in _runs(self._positions(way))]
        if not runs:
            position = _position(element.get("center", element))
            return position and {"type": "Point", "coordinates": list(position)}
        shape: shapely.geometry.base.BaseGeometry
        shape = shapely.MultiLineString(runs) if len(runs) > 1 else shapely.LineString(runs[0])
        tags = element.get("tags", {})
        is_line = tags.keys() & set(_LINE_TAGS) and tags.get("type") != "multipolygon"
        if tags.get("area", "no" if is_line else "yes") != "no" and (members or shape.is_closed):
            area = shapely.build_area(shapely.node(shape))
            shape = shape if area.is_empty else area
        geometry: dict[str, Any] = json.loads(shapely.to_geojson(shape))
        return geometry


def _is_shape_relation(element: Element) -> bool:
    kind = element.get("tags", {}).get("type")
    return "members" in element and kind in ("multipolygon", "boundary", "route")


def _position(node: Element | None) -> Position | None:
    return (float(node["lon"]), float(node["lat"])) if node and "lat" in node else None


def _runs(positions: list[Position | None]) -> list[list[Position]]:
    """Split a way where it lacks a node, as at the edge of an extract."""
    runs: list[list[Position]] = [[]]
    for position in positions:
        if position is None:
            runs.append([])
        else:
            runs[-1].append(position)
    return [run for run in runs if len(run) > 1]
