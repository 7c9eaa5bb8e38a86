"""Reads the placemarks of KML (and KMZ, its zipped form): names, data, times and geometries."""

import re
from collections.abc import Iterator
from typing import Any, TypeAlias

from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.gis.features import wants_geometry
from mcs_hybrid.readers.formats.gis.geojson import read_feature_objects
from mcs_hybrid.readers.formats.gis.timed_lines import FOLDER_PROPERTY
from mcs_hybrid.readers.formats.xml_parser import XmlParser
from mcs_hybrid.readers.layout import Chunk
from mcs_hybrid.readers.unpacking import SourceFile

_PROPERTIES = {
    ("Placemark", "name"): "name",
    ("Placemark", "description"): "description",
    ("TimeStamp", "when"): "timestamp",
    ("TimeSpan", "begin"): "begin",
    ("TimeSpan", "end"): "end",
}
_Folder: TypeAlias = tuple[int, str]  # The number of features before the folder, and its name.

_FOLDER_TAGS = ("Folder", "Document")
_GEOMETRY_TYPES = {"Point": "Point", "LineString": "LineString", "LinearRing": "LineString"}


class _KmlParser(XmlParser):
    """Collects the placemarks of a KML file as GeoJSON features."""

    def __init__(self, file: SourceFile) -> None:
        super().__init__(file, "KML")
        self.features: list[dict[str, Any]] = []
        self.folders: list[list[_Folder]] = []  # Each feature's folders, outermost first.
        self._open_folders: list[_Folder] = []
        self._folder_spans: list[dict[str, str]] = []  # The TimeSpan of each open folder.
        self.inherited_spans: list[dict[str, str]] = []  # Each feature's innermost such TimeSpan.
        self._properties: dict[str, Any] = {}
        self._parts: list[dict[str, Any]] = []
        self._data_name = ""

    def on_start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "Placemark":
            self._properties = {}
            self._parts = []
        elif tag in _FOLDER_TAGS:
            self._open_folders.append((len(self.features), ""))
            self._folder_spans.append({})
        elif tag in ("Data", "SimpleData"):
            self._data_name = attributes.get("name", "")
        elif tag in ("Polygon", "Track"):
            kind = "Polygon" if tag == "Polygon" else "LineString"
            self._parts.append({"type": kind, "coordinates": []})

    def on_end(self, tag: str, text: str) -> None:
        parent = self.path[-2]
        if tag == "Placemark":
            # A track's placemark may also have a marker point.
            if "coordTimes" in self._properties:
                self._parts = [part for part in self._parts if part["type"] == "LineString"]
            geometry = _combine(self._parts)
            self.features.append({"properties": self._properties, "geometry": geometry})
            self.folders.append([*self._open_folders])
            self.inherited_spans.append({})
        elif tag in _FOLDER_TAGS:
            first, span = self._open_folders.pop()[0], self._folder_spans.pop()
            self.inherited_spans[first:] = [own or span for own in self.inherited_spans[first:]]
        elif parent == "TimeSpan" and self.path[-3] in _FOLDER_TAGS:
            self._folder_spans[-1][tag] = text
        elif tag == "name" and parent in _FOLDER_TAGS:
            self._open_folders[-1] = self._open_folders[-1][0], text
        elif "Placemark" not in self.path or "LookAt" in self.path or "Camera" in self.path:
            return
        elif (parent, tag) in _PROPERTIES:
            self._properties.setdefault(_PROPERTIES[parent, tag], text)
        elif tag == "SimpleData" or (parent, tag) == ("Data", "value"):
            self._properties[self._data_name] = text
        elif tag == "coordinates" and parent in _GEOMETRY_TYPES:
            positions = re.sub(r"\s*,\s*", ",", text).split()
            self._add_geometry(parent, [position.split(",") for position in positions])
        elif (parent, tag) == ("Track", "when"):
            self._properties.setdefault("coordTimes", []).append(text)
        elif (parent, tag) == ("Track", "coord"):  # An empty coord means a time with no fix.
            self._parts[-1]["coordinates"].append(text.replace(",", " ").split())

    def _add_geometry(self, kind: str, positions: list[list[str]]) -> None:
        if "Polygon" in self.path:
            rings = self._parts[-1]["coordinates"]
            rings.insert(0 if "outerBoundaryIs" in self.path else len(rings), positions)
        else:
            coordinates = positions[0] if kind == "Point" and len(positions) == 1 else positions
            self._parts.append({"type": _GEOMETRY_TYPES[kind], "coordinates": coordinates})


def read_kml(file: SourceFile, matcher: ColumnMatcher, encoding: str | None) -> Iterator[Chunk]:
    """Read a KML file, with one row for each placemark in any folder."""
    parser = _KmlParser(file)
    parser.parse(encoding)
    features = parser.features
    if wants_geometry(matcher):
        for feature, span in zip(features, parser.inherited_spans, strict=True):
            own = feature["properties"]
            # The placemark's own time comes first, also if it is in its extended data.
            if span and not {"timestamp", "start", "end"} & {*own, *matcher.match(list(own))}:
                own.update(span)
    else:
        features = _folders_as_tracks(features, parser.folders, matcher)
    return read_feature_objects(features, file.name, matcher, "KML", "OGC:CRS84")


def _folders_as_tracks(
    features: list[dict[str, Any]], folders: list[list[_Folder]], matcher: ColumnMatcher
) -> list[dict[str, Any]]:
    """Treat points with a timestamp as fixes. If no property names their vehicle, a folder does."""
    track_indices = [i for i, item in enumerate(features) if "coordTimes" in item["properties"]]
    track_folders = _vehicle_folders([folders[index] for index in track_indices])
    for index, (_, name) in zip(track_indices, track_folders, strict=False):
        features[index]["properties"][FOLDER_PROPERTY] = name
    timed_points = [
        (folder, feature)
        for folder, feature in zip(folders, features, strict=True)
        if "timestamp" in feature["properties"]
        and (feature["geometry"] or {}).get("type") == "Point"
    ]
    if track_indices or not timed_points:
        return features
    keys = list({key for _, feature in timed_points for key in feature["properties"]})
    vehicle_folders = _vehicle_folders([parents for parents, _ in timed_points])
    if "user" in matcher.match(keys) or not vehicle_folders:
        return [feature for _, feature in timed_points]
    tracks: dict[_Folder, dict[str, Any]] = {}
    for folder, (_, feature) in zip(vehicle_folders, timed_points, strict=True):
        line = {"type": "LineString", "coordinates": []}
        properties = {"name": folder[1], "coordTimes": []}
        track = tracks.setdefault(folder, {"geometry": line, "properties": properties})
        track["geometry"]["coordinates"].append(feature["geometry"]["coordinates"])
        track["properties"]["coordTimes"].append(feature["properties"]["timestamp"])
    return list(tracks.values())


def _vehicle_folders(folders: list[list[_Folder]]) -> tuple[_Folder, ...]:
    """Each feature's folder at the outermost level at which the folders differ.

    Those folders are the vehicles. Inner folders only group points or days.
    """
    return next((level for level in zip(*folders, strict=False) if len(set(level)) > 1), ())


def _combine(parts: list[dict[str, Any]]) -> dict[str, Any] | None:
    kinds = {part["type"] for part in parts}
    if len(parts) < 2:
        return parts[0] if parts else None
    if len(kinds) > 1:
        return {"type": "GeometryCollection", "geometries": parts}
    return {"type": f"Multi{kinds.pop()}", "coordinates": [part["coordinates"] for part in parts]}
