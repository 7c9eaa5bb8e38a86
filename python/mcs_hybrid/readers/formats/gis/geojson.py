"""Reads GeoJSON: a feature collection, one feature, or a sequence of them (RFC 7946 and 8142)."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.columns_by_name import MAX_COLUMNS, ColumnMatcher
from mcs_hybrid.readers.formats.gis.features import Features, read_features, wants_geometry
from mcs_hybrid.readers.formats.gis.geometries import from_geojson
from mcs_hybrid.readers.formats.gis.timed_lines import timed_lines_to_points
from mcs_hybrid.readers.formats.json import read_json_text
from mcs_hybrid.readers.layout import Chunk
from mcs_hybrid.readers.sparse_columns import SparseColumns
from mcs_hybrid.readers.unpacking import SourceFile
from mcs_hybrid.readers.values.text import text_series

_BETWEEN_DOCUMENTS = re.compile(r"[\s,\0]*")  # What may separate the documents of a sequence.
_STANDARD_MEMBERS = {"type", "id", "geometry", "properties", "bbox", "crs"}
_CHUNK_FEATURES = 50_000  # The most features in one chunk of GeoJSON lines.
_MAX_DEPTH = 4  # Levels of nested properties that are flattened.


def read_geojson(file: SourceFile, matcher: ColumnMatcher, encoding: str | None) -> Iterator[Chunk]:
    """Read a whole GeoJSON file, with one row for each feature."""
    features, crs = _parse(read_json_text(file, encoding), file.name)
    yield from read_feature_objects(features, file.name, matcher, "GeoJSON", crs)


def read_geojson_lines(
    file: SourceFile, matcher: ColumnMatcher, encoding: str | None
) -> Iterator[Chunk]:
    """Read GeoJSON with one feature on each line. Traces are streamed, one chunk at a time."""
    if wants_geometry(matcher):
        return read_geojson(file, matcher, encoding)
    return read_features(_read_lines(file, matcher, encoding), file.name, matcher, "GeoJSON")


def read_feature_objects(
    features: list[Any],
    name: str,
    matcher: ColumnMatcher,
    format_name: str,
    crs: Any,
    part: str = "",
) -> Iterator[Chunk]:
    """Convert parsed features to rows. For traces, lines with a time for each point are tracks."""
    points = None if wants_geometry(matcher) else timed_lines_to_points(features, name, matcher)
    features, numbers = points or (features, range(1, len(features) + 1))
    layer = _to_features(features, numbers, matcher, crs)
    return read_features([layer], name, matcher, format_name, part)


def _to_features(
    items: Sequence[Any], numbers: Sequence[int], matcher: ColumnMatcher, crs: Any
) -> Features:
    """Convert GeoJSON feature objects to `Features`. Nested properties get dotted names."""
    features = [item if isinstance(item, dict) else {"geometry": item or ""} for item in items]
    rows = [_properties(item) for item in features]
    counts = Counter(chain.from_iterable(rows))
    # A city from OpenStreetMap has thousands of tags. The ones that matter are common.
    kept = {name for name, _ in counts.most_common(MAX_COLUMNS - 3)}
    names = [name for name in counts if name in kept]
    if _use_feature_ids([item.get("id") for item in features], names, matcher):
        names += ["_id"] if any(name.lstrip("@").lower() == "id" for name in names) else ["id"]
        for row, feature in zip(rows, features, strict=True):
            row[names[-1]] = feature.get("id")
    return Features(
        names,
        lambda name: text_series([row.get(name) for row in rows]),
        from_geojson([item.get("geometry") for item in features], crs),
        numbers,
        [item is None for item in items],
        SparseColumns(rows).__getitem__,
    )


def _use_feature_ids(ids: list[Any], names: list[str], matcher: ColumnMatcher) -> bool:
    """Whether to add the features' `id` members as a column beside their properties."""
    if all(value is None for value in ids):
        return False
    if matcher.keeps_all_columns:
        return not any(name.lstrip("@").lower() == "id" for name in names)
    if not any(field.name == "id" for field in matcher.fields):
        # Ids that count from 0 are only a data frame's index.
        return any(str(value) != str(row) for row, value in enumerate(ids))
    id_columns = matcher.match(names).get("id")
    return None not in ids or not id_columns or names[id_columns[0]].lstrip("@").lower() == "id"


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    """A feature's properties and non-standard members, where some trackers put a time or a name."""
    row = _flatten(feature.get("properties"))
    if feature.keys() <= _STANDARD_MEMBERS:
        return row
    extra = {key: value for key, value in feature.items() if key not in _STANDARD_MEMBERS}
    return _flatten(extra) | row


def _flatten(properties: Any, prefix: str = "", depth: int = _MAX_DEPTH) -> dict[str, Any]:
    if not isinstance(properties, dict):
        return {}
    if not prefix and dict not in map(type, properties.values()):
        return properties
    row = {}
    for key, value in properties.items():
        if isinstance(value, dict) and depth:
            row.update(_flatten(value, f"{prefix}{key}.", depth - 1))
        else:
            row[prefix + key] = value
    return row


def _parse(text: str, name: str) -> tuple[list[Any], Any]:
    """Return the features of every document in the text, and their declared coordinate system."""
    features = []
    systems = set()
    offset = 0
    decoder = json.JSONDecoder(strict=False)
    while (gap := _BETWEEN_DOCUMENTS.match(text, offset)) and gap.end() < len(text):
        try:
            document, offset = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} isn't valid JSON: {excerpt(error)}.") from None
        match document:
            case {"features": items}:
                pass
            case {"coordinates": _} | {"geometries": _}:
                items = [{"geometry": document}]
            case _:
                items = document if isinstance(document, list) else [document]
        if not isinstance(items, list):
            raise InputError(f"{name} has no list of features. Export it again.")
        features += [item or {} for item in items]
        systems.add(_parse_crs(document.get("crs")) if isinstance(document, dict) else None)
    if len(systems - {None}) > 1:
        raise InputError(f"{name} declares several coordinate systems. Export it in one.")
    return features, next(iter(systems - {None}), None)


def _parse_crs(member: Any) -> str | None:
    """Parse the `crs` member of GeoJSON from before RFC 7946, which GDAL still writes."""
    match member:
        case {"properties": {"name": str(name)}} | {"properties": {"href": str(name)}}:
            return re.sub(r"(?i).*/epsg/(?:0/)?(\d+)\b.*", r"EPSG:\1", name)
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
    return str(member) if member else None


def _read_lines(
    file: SourceFile, matcher: ColumnMatcher, encoding: str | None
) -> Iterator[Features]:
    blocks = decoding.TextDecoder(file, encoding).blocks()
    lines = (line.strip(b"\x1e \t,") for *_, block in blocks for line in block.split(b"\n"))
    items = map(_parse_line, filter(None, lines))
    first = 1
    while features := list(islice(items, _CHUNK_FEATURES)):
        crs = _parse_crs(features[0].get("crs")) if features[0] else None
        yield _to_features(features, range(first, first + len(features)), matcher, crs)
        first += len(features)


def _parse_line(line: bytes) -> dict[str, Any] | None:
    """Parse one feature. Return None for a broken line, so that only its row is lost."""
    try:
        feature = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return feature if isinstance(feature, dict) else None
