"""Detects the formats for shapes. Of these, only Esri JSON with points can be read as traces."""

import re
from importlib.util import find_spec

_XML_ROOTS = {"osm": "OpenStreetMap", "graphml": "GraphML"}
_JSON_MARKS = {
    "TopoJSON": r'"type"\s*:\s*"Topology"|"arcs"\s*:\s*\[\s*\[\s*\[',
    "OpenStreetMap": r'"osm3s"\s*:'
    r'|"elements"\s*:\s*\[\s*\{[^{}]*"type"\s*:\s*"(node|way|relation)"',
    "Esri JSON": r'"geometryType"\s*:\s*"esri|"fieldAliases"\s*:'
    r'|"features"\s*:\s*\[\s*\{\s*"attributes"'
    r'|"geometry"\s*:\s*\{\s*"(paths|rings|spatialReference|hasZ)"'
    r'|"features"\s*:\s*\[\s*\{\s*"geometry"\s*:\s*\{\s*"(x|points)"',
}


def detect_shape_format(head: bytes, start: str) -> str | None:
    """The name of the format, or None for any other file. `start` is the decoded `head`."""
    if head[6:15] == b"OSMHeader":
        return "OpenStreetMap"
    if start.startswith("<") and (root := re.search(r"<(osm|graphml)\b", start)):
        return _XML_ROOTS[root[1]]
    if not start.startswith(("{", "[")) or re.search(r'"type"\s*:\s*"Feature(Collection)?"', start):
        return None
    found = next((name for name, mark in _JSON_MARKS.items() if re.search(mark, start)), None)
    # Without GDAL, Esri's points can still be read as plain JSON.
    if found == "Esri JSON" and '"x"' in start and not find_spec("pyogrio"):
        return None
    return found
