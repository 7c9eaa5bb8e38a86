"""Tells a file's format by its first bytes, whatever its extension."""

import re

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.decoding import marked_encoding
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.formats.recorded.gtfs import is_gtfs
from mcs_hybrid.readers.formats.recorded.nmea import is_nmea
from mcs_hybrid.readers.sources import File

# These often quote a header and a few rows, so their content would mislead.
_NOTES = re.compile(r"(?i)[/\\](readme|licen[cs]e)\b[^/\\]*$|\.(md|rst)$")
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]|\0+")
_MAGICS = {b"PAR1": "Parquet", b"PK\x03\x04": "Excel", b"fgb\x03fgb": "FlatGeobuf"}
_FEATURES = re.compile(r'"type"\s*:\s*"Feature(Collection)?"|"features"\s*:\s*\[\s*[{\]]')
_GEOMETRY = re.compile(r'\{\s*"type"\s*:\s*"\w+"\s*,\s*"(coordinates|geometries)"')
_FEATURE_LINE = re.compile(r"\x1e?\{.*\}[ \t]*[\r\n]\s*\{")
_OBJECT_LINE = re.compile(r'[\r\n]\{ ?".*\}[ \t]*([\r\n]|$)')
_HOLDER = re.compile(r'"\s*:\s*\[\s*[{\[\]]|\{\s*"\d+"\s*:|^\{\s*[\r\n]')
_FORMATS = (
    "Those that can are delimited text, Parquet, .xlsx, JSON, GeoJSON, GeoPackage, Shapefile, "
    "FlatGeobuf, KML, GPX, NMEA and GTFS-realtime."
)
_START = 2048


def detect(file: File, wanted: Wanted) -> str:
    """The name of a format. "text" is any table with a separator."""
    if not file.named and _NOTES.search(file.name):
        raise NotATable(file.name, "notes, not a table")
    head = file.head
    for magic, form in _MAGICS.items():
        if head.startswith(magic):
            return form
    if head.startswith(b"SQLite format 3\0") and head[68:70] == b"GP":
        return "GeoPackage"
    if is_gtfs(head):
        return "GTFS-realtime"
    start = _text(head[:_START])
    if start.startswith("<") and (root := re.search(r"<(?:\w+:)?(gpx|kml)\b", _text(head))):
        return root[1].upper()
    if start.startswith(("{", "[", "\x1e")) and (kind := _geojson(_text(head), wanted)):
        return kind
    is_json = bool(re.match(r"\[\s*[{\]]", start) or re.search(r'(?m)^\s?{\s*"', start))
    if not is_json and b"$" in head and is_nmea(_text(head), wanted):
        return "NMEA"
    if len(_CONTROLS.findall(start[:200])) > 3:
        raise NotATable(file.name, "not in a format that can be read", _FORMATS)
    if is_json:
        return "JSON" if _is_document(_text(head)) else "JSON Lines"
    return "text"


def _text(head: bytes) -> str:
    return head.decode(marked_encoding(head) or "latin-1", "ignore").lstrip("\ufeff \t\r\n")


def _is_document(start: str) -> bool:
    """Whether JSON is one array or object that holds rows, rather than a row on each line."""
    if not start.startswith("{"):
        return bool(re.match(r"\[\s*[{\]]", start))
    return not _OBJECT_LINE.search(start) and bool(_HOLDER.search(start))


def _geojson(start: str, wanted: Wanted) -> str | None:
    if _GEOMETRY.match(start) and not _FEATURE_LINE.match(start):
        return "GeoJSON"
    if not (_FEATURES.search(start) and re.search(r'"geometry"|"Feature', start)):
        return None
    if '"features"' in start or not _FEATURE_LINE.match(start):
        return "GeoJSON"
    # Columns given by path or by number are those of the lines as plain JSON.
    by_path = (re.match(r"\d+$|(properties|geometry)\.", each) for each in wanted.named.values())
    return None if any(by_path) else "GeoJSON lines"
