"""Detects a file's format from its first bytes, whatever its extension."""

import re

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers import unsupported_formats
from mcs_hybrid.readers.all_columns import AllColumnsMatcher
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.decoding import BLOCK, detect_bom_encoding
from mcs_hybrid.readers.formats.gis.detect import detect_shape_format
from mcs_hybrid.readers.formats.gps.gtfs_messages import is_gtfs
from mcs_hybrid.readers.formats.gps.nmea import is_nmea
from mcs_hybrid.readers.formats.json_documents import DOCUMENT_END, LOG_LINE, parse_line
from mcs_hybrid.readers.formats.nested.arrays import arrays_to_objects
from mcs_hybrid.readers.formats.nested.records import RecordFinder
from mcs_hybrid.readers.layout import IS_MALFORMED
from mcs_hybrid.readers.unpacking import SourceFile

# Documentation often quotes a header and a few rows, so it is recognised by its file name.
_DOCUMENTATION = re.compile(r"(?i)[/\\](readme|licen[cs]e)\b[^/\\]*$|\.(md|rst)$")
_MAGIC_BYTES = {b"PAR1": "Parquet", b"PK\x03\x04": "Excel", b"fgb\x03fgb": "FlatGeobuf"}
_FEATURES = re.compile(r'"type"\s*:\s*"Feature(Collection)?"|"features"\s*:\s*\[\s*[{\]]')
_GEOMETRY = re.compile(r'\{\s*"type"\s*:\s*"\w+"\s*,\s*"(coordinates|geometries)"')
_FEATURE_LINE = re.compile(r"\x1e?\{.*\}[ \t]*[\r\n]\s*\{")
_OBJECT_LINE = re.compile(r'[\r\n]\{ ?".*\}[ \t]*([\r\n]|$)')
# An array of objects or of arrays, and not a table whose first column is a list of points.
_ARRAY = re.compile(r'\[\s*(\[\s*)?[{\]]|\[\s*\[\s*["\d-](?!.*\]\][\t;|, ]+\w)')
_OWNTRACKS = re.compile(r'"_type"\s*:\s*"location"')  # Not all of its lines are fixes.
# An object that may contain records: it has a list, or several objects side by side.
_MAY_CONTAIN_RECORDS = re.compile(r'\[|\}\s*,\s*"[^"]*"\s*:\s*\{')
# The first tag, after any declarations and comments.
_XML_ROOT = re.compile(
    r"(?s)(?:<[?!](?:--.*?--|[^>\[]*+(?:\[.*?\]\s*)?)>\s*)*+<(?:[\w.-]+:)?([^\W\d][\w.-]*)[\s/>]"
)
_FIRST_LINES = 10  # Those of JSON Lines that are searched for lists of records.
_START_BYTES = 2048  # How much of a file the quick checks look at.


def detect_format(file: SourceFile, matcher: ColumnMatcher) -> str:
    """Return the name of the file's format. "text" means any delimited text."""
    if not file.explicit and _DOCUMENTATION.search(file.name):
        raise NotATable(file.name, "notes, not a table")
    head = file.head
    if head.startswith(b"SQLite format 3\0") and head[68:70] == b"GP":
        return "GeoPackage"
    if kind := _shape_format(head, matcher):
        return kind
    unsupported_formats.reject_known_kinds(file)
    for magic, format_name in _MAGIC_BYTES.items():
        if head.startswith(magic):
            return format_name
    if is_gtfs(head):
        is_json = not head.startswith(b"\n") or head.lstrip().startswith(b'{"')
        several = is_json and DOCUMENT_END.search(file.peek(BLOCK))
        return "GTFS-realtime lines" if several else "GTFS-realtime"
    start = _decode(head[:_START_BYTES])
    if start.startswith("<") and (root := re.search(r"<(?:\w+:)?(gpx|kml)\b", _decode(head))):
        return root[1].upper()
    if start.startswith("<") and (root := _XML_ROOT.match(text := _decode(head))):
        unsupported_formats.reject_xml_root(file, root[1])
        if re.search(r"</|/>|<\?xml", text):  # A table may have headings such as <DATE>.
            return "XML"
    if start.startswith(("{", "[", "\x1e")) and (kind := _geojson_format(_decode(head), matcher)):
        return kind
    is_json = bool(_ARRAY.match(start) or re.search(r'(?m)^\s?{\s*"', start))
    if not is_json and b"$" in head and is_nmea(_decode(head), matcher):
        return "NMEA"
    unsupported_formats.reject_binary(file, start)
    if is_json:
        return "JSON Lines" if _has_record_lines(_decode(head), matcher) else "JSON"
    return "JSON" if '{"' in start and _is_json_log(_decode(head), matcher) else "text"


def _decode(head: bytes) -> str:
    return head.decode(detect_bom_encoding(head) or "latin-1", "ignore").lstrip("\ufeff \t\r\n")


def _shape_format(head: bytes, matcher: ColumnMatcher) -> str | None:
    """The format if it is one for shapes. Of those, only Esri's points can also be traces."""
    if isinstance(matcher, AllColumnsMatcher):
        return detect_shape_format(head, _decode(head))
    has_paths = any("." in column for column in matcher.named_columns.values())
    if b'"features"' in head and b'"x"' in head and not has_paths:
        kind = detect_shape_format(head, _decode(head))
        return kind if kind == "Esri JSON" else None
    return None


def _has_record_lines(start: str, matcher: ColumnMatcher) -> bool:
    """Whether JSON has one record on each line, and isn't made of documents that contain them."""
    if _ARRAY.match(start) or re.match(r"\{\s*[\r\n]", start) or _OWNTRACKS.search(start):
        return False
    lines = re.split(r"[\r\n]+", start, maxsplit=_FIRST_LINES)[:_FIRST_LINES]
    if _OBJECT_LINE.search(start) and not any(map(_MAY_CONTAIN_RECORDS.search, lines)):
        return True
    objects = [parse_line(line) for line in lines if line.startswith("{")]
    objects = [arrays_to_objects(each, matcher) for each in objects if IS_MALFORMED not in each]
    return bool(objects) and RecordFinder("", "", matcher).are_records(objects)


def _is_json_log(start: str, matcher: ColumnMatcher) -> bool:
    """Whether the lines have text and then an object with a position, as OwnTracks' .rec has.

    A table whose last column is JSON starts with a header, or has no position in that column.
    """
    lines = start.splitlines()[:500]
    if not LOG_LINE.fullmatch(lines[0]):
        return False
    return RecordFinder("", "", matcher).has_positions([parse_line(line) for line in lines])


def _geojson_format(start: str, matcher: ColumnMatcher) -> str | None:
    """Return "GeoJSON" or "GeoJSON lines", or None if the text should be read as other JSON."""
    if _GEOMETRY.match(start) and not _FEATURE_LINE.match(start):
        return "GeoJSON"
    if not (_FEATURES.search(start) and re.search(r'"geometry"|"Feature', start)):
        return None
    # Fixes that lie deeper, as Overland sends them, are read as any nested records.
    before = re.split('"(?:geometry"|features"|Feature)', start, maxsplit=1)[0]
    if before.count("{") - before.count("}") > 1 and matcher.infers_from_values:
        return None
    if '"features"' in start or not _FEATURE_LINE.match(start):
        return "GeoJSON"
    # If --columns gives a JSON path or a column number, the lines are read as plain JSON Lines.
    columns = matcher.named_columns.values()
    by_path = (re.match(r"\d+$|(properties|geometry)\.", column) for column in columns)
    return None if any(by_path) else "GeoJSON lines"
