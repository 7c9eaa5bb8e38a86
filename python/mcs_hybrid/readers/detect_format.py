"""Detects a file's format from its first bytes, whatever its extension."""

import re

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.all_columns import AllColumnsMatcher
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.decoding import detect_bom_encoding
from mcs_hybrid.readers.formats.gis.detect import detect_shape_format
from mcs_hybrid.readers.formats.gps.gtfs import is_gtfs
from mcs_hybrid.readers.formats.gps.nmea import is_nmea
from mcs_hybrid.readers.unpacking import SourceFile

# Documentation often quotes a header and a few rows, so it is recognised by its file name.
_DOCUMENTATION = re.compile(r"(?i)[/\\](readme|licen[cs]e)\b[^/\\]*$|\.(md|rst)$")
_CONTROL_CHARACTERS = re.compile(r"[\x01-\x08\x0e-\x19]|\0+")
_MAGIC_BYTES = {b"PAR1": "Parquet", b"PK\x03\x04": "Excel", b"fgb\x03fgb": "FlatGeobuf"}
_FEATURES = re.compile(r'"type"\s*:\s*"Feature(Collection)?"|"features"\s*:\s*\[\s*[{\]]')
_GEOMETRY = re.compile(r'\{\s*"type"\s*:\s*"\w+"\s*,\s*"(coordinates|geometries)"')
_FEATURE_LINE = re.compile(r"\x1e?\{.*\}[ \t]*[\r\n]\s*\{")
_OBJECT_LINE = re.compile(r'[\r\n]\{ ?".*\}[ \t]*([\r\n]|$)')
# A JSON object that contains rows: it has an array of them or numbered keys, or is indented.
_ROW_CONTAINER = re.compile(r'"\s*:\s*\[\s*[{\[\]]|\{\s*"\d+"\s*:|^\{\s*[\r\n]')
_SUPPORTED_FORMATS = (
    "The supported formats are delimited text, Parquet, .xlsx, JSON, GeoJSON, GeoPackage, "
    "Shapefile, FlatGeobuf, KML, GPX, NMEA and GTFS-realtime."
)
_START_BYTES = 2048  # How much of a file the quick checks look at.


def detect_format(file: SourceFile, matcher: ColumnMatcher) -> str:
    """Return the name of the file's format. "text" means any delimited text."""
    if not file.explicit and _DOCUMENTATION.search(file.name):
        raise NotATable(file.name, "notes, not a table")
    head = file.head
    for magic, format_name in _MAGIC_BYTES.items():
        if head.startswith(magic):
            return format_name
    if head.startswith(b"SQLite format 3\0") and head[68:70] == b"GP":
        return "GeoPackage"
    if isinstance(matcher, AllColumnsMatcher) and (
        kind := detect_shape_format(head, _decode(head))
    ):
        return kind
    if is_gtfs(head):
        return "GTFS-realtime"
    start = _decode(head[:_START_BYTES])
    if start.startswith("<") and (root := re.search(r"<(?:\w+:)?(gpx|kml)\b", _decode(head))):
        return root[1].upper()
    if start.startswith(("{", "[", "\x1e")) and (kind := _geojson_format(_decode(head), matcher)):
        return kind
    is_json = bool(re.match(r"\[\s*[{\]]", start) or re.search(r'(?m)^\s?{\s*"', start))
    if not is_json and b"$" in head and is_nmea(_decode(head), matcher):
        return "NMEA"
    if len(_CONTROL_CHARACTERS.findall(start[:200])) > 3:
        raise NotATable(file.name, "not in a format that can be read", _SUPPORTED_FORMATS)
    if is_json:
        return "JSON" if _is_json_document(_decode(head)) else "JSON Lines"
    return "text"


def _decode(head: bytes) -> str:
    return head.decode(detect_bom_encoding(head) or "latin-1", "ignore").lstrip("\ufeff \t\r\n")


def _is_json_document(start: str) -> bool:
    """Whether JSON is one array or object that contains the rows, and not one row on each line."""
    if not start.startswith("{"):
        return bool(re.match(r"\[\s*[{\]]", start))
    return not _OBJECT_LINE.search(start) and bool(_ROW_CONTAINER.search(start))


def _geojson_format(start: str, matcher: ColumnMatcher) -> str | None:
    """Return "GeoJSON" or "GeoJSON lines", or None if the text should be read as other JSON."""
    if _GEOMETRY.match(start) and not _FEATURE_LINE.match(start):
        return "GeoJSON"
    if not (_FEATURES.search(start) and re.search(r'"geometry"|"Feature', start)):
        return None
    if '"features"' in start or not _FEATURE_LINE.match(start):
        return "GeoJSON"
    # If --columns gives a JSON path or a column number, the lines are read as plain JSON Lines.
    columns = matcher.named_columns.values()
    by_path = (re.match(r"\d+$|(properties|geometry)\.", column) for column in columns)
    return None if any(by_path) else "GeoJSON lines"
