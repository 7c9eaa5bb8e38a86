"""KML: placemarks, with their names, extended data, times and geometries. KMZ is a zip of it."""

import re
from collections.abc import Iterator
from typing import Any, TypeAlias

from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.formats.gis.feature_rows import wants_shapes
from mcs_hybrid.readers.formats.gis.geojson import read_objects
from mcs_hybrid.readers.formats.gis.timed_lines import FOLDER
from mcs_hybrid.readers.formats.markup import Markup
from mcs_hybrid.readers.layout import Piece
from mcs_hybrid.readers.sources import File

_PROPERTIES = {
    ("Placemark", "name"): "name",
    ("Placemark", "description"): "description",
    ("TimeStamp", "when"): "timestamp",
    ("TimeSpan", "begin"): "begin",
    ("TimeSpan", "end"): "end",
}
_Folder: TypeAlias = tuple[int, str]  # The number of features before it, and its name.

_FOLDERS = ("Folder", "Document")
_KINDS = {"Point": "Point", "LineString": "LineString", "LinearRing": "LineString"}


class _Placemarks(Markup):
    """Collects placemarks as GeoJSON's features."""

    def __init__(self, file: File) -> None:
        super().__init__(file, "KML")
        self.features: list[dict[str, Any]] = []
        self.folders: list[list[_Folder]] = []  # Those around each feature, outermost first.
        self._open: list[_Folder] = []
        self._properties: dict[str, Any] = {}
        self._parts: list[dict[str, Any]] = []
        self._key = ""

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "Placemark":
            self._properties, self._parts = {}, []
        elif tag in _FOLDERS:
            self._open.append((len(self.features), ""))
        elif tag in ("Data", "SimpleData"):
            self._key = attributes.get("name", "")
        elif tag in ("Polygon", "Track"):
            kind = "Polygon" if tag == "Polygon" else "LineString"
            self._parts.append({"type": kind, "coordinates": []})

    def closed(self, tag: str, text: str) -> None:
        parent = self.path[-2]
        if tag == "Placemark":
            if "coordTimes" in self._properties:  # A marker may share a track's placemark.
                self._parts = [part for part in self._parts if part["type"] == "LineString"]
            self.features.append({"properties": self._properties, "geometry": _whole(self._parts)})
            self.folders.append([*self._open])
        elif tag in _FOLDERS:
            self._open.pop()
        elif tag == "name" and parent in _FOLDERS:
            self._open[-1] = self._open[-1][0], text
        elif "Placemark" not in self.path or "LookAt" in self.path or "Camera" in self.path:
            return
        elif (parent, tag) in _PROPERTIES:
            self._properties.setdefault(_PROPERTIES[parent, tag], text)
        elif tag == "SimpleData" or (parent, tag) == ("Data", "value"):
            self._properties[self._key] = text
        elif tag == "coordinates" and parent in _KINDS:
            self._add(parent, [each.split(",") for each in re.sub(r"\s*,\s*", ",", text).split()])
        elif (parent, tag) == ("Track", "when"):
            self._properties.setdefault("coordTimes", []).append(text)
        elif (parent, tag) == ("Track", "coord"):  # An empty one stands for a time with no fix.
            self._parts[-1]["coordinates"].append(text.replace(",", " ").split())

    def _add(self, kind: str, positions: list[list[str]]) -> None:
        if "Polygon" in self.path:
            rings = self._parts[-1]["coordinates"]
            rings.insert(0 if "outerBoundaryIs" in self.path else len(rings), positions)
        else:
            single = kind == "Point" and len(positions) == 1
            self._parts.append(
                {"type": _KINDS[kind], "coordinates": positions[0] if single else positions}
            )


def read_kml(file: File, wanted: Wanted, encoding: str | None) -> Iterator[Piece]:
    """A row for each placemark, in whatever folder."""
    placemarks = _Placemarks(file)
    placemarks.parse(encoding)
    features = placemarks.features
    if not wants_shapes(wanted):
        features = _folders_as_tracks(features, placemarks.folders, wanted)
    return read_objects(features, file.name, wanted, "KML", "OGC:CRS84")


def _folders_as_tracks(
    features: list[dict[str, Any]], folders: list[list[_Folder]], wanted: Wanted
) -> list[dict[str, Any]]:
    """Points with a time stamp are fixes, and where no data name their vehicle, a folder does."""
    timed = [at for at, each in enumerate(features) if "coordTimes" in each["properties"]]
    for at, (_, name) in zip(timed, _parting([folders[at] for at in timed]), strict=False):
        features[at]["properties"][FOLDER] = name
    stamped = [
        (folder, each)
        for folder, each in zip(folders, features, strict=True)
        if "timestamp" in each["properties"] and (each["geometry"] or {}).get("type") == "Point"
    ]
    if timed or not stamped:
        return features
    keys = list({key for _, each in stamped for key in each["properties"]})
    level = _parting([around for around, _ in stamped])
    if "user" in wanted.match(keys) or not level:
        return [each for _, each in stamped]
    tracks: dict[_Folder, dict[str, Any]] = {}
    for folder, (_, each) in zip(level, stamped, strict=True):
        line = {"type": "LineString", "coordinates": []}
        about = {"name": folder[1], "coordTimes": []}
        track = tracks.setdefault(folder, {"geometry": line, "properties": about})
        track["geometry"]["coordinates"].append(each["geometry"]["coordinates"])
        track["properties"]["coordTimes"].append(each["properties"]["timestamp"])
    return list(tracks.values())


def _parting(folders: list[list[_Folder]]) -> tuple[_Folder, ...]:
    """The outermost folders that differ are the vehicles': inner ones sort points or days."""
    return next((level for level in zip(*folders, strict=False) if len(set(level)) > 1), ())


def _whole(parts: list[dict[str, Any]]) -> dict[str, Any] | None:
    kinds = {part["type"] for part in parts}
    if len(parts) < 2:
        return parts[0] if parts else None
    if len(kinds) > 1:
        return {"type": "GeometryCollection", "geometries": parts}
    return {"type": f"Multi{kinds.pop()}", "coordinates": [part["coordinates"] for part in parts]}
