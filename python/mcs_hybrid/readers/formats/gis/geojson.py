"""GeoJSON: a collection of features, one feature, or a sequence of them (RFC 7946 and 8142)."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.fields import MAX_COLUMNS, Wanted
from mcs_hybrid.readers.formats.gis.feature_rows import Features, read_features, wants_shapes
from mcs_hybrid.readers.formats.gis.geometries import from_mappings
from mcs_hybrid.readers.formats.gis.timed_lines import track_points
from mcs_hybrid.readers.formats.jsonl import whole_text
from mcs_hybrid.readers.layout import Piece, plain_text
from mcs_hybrid.readers.sources import File

_BETWEEN = re.compile(r"[\s,\0]*")
_MEMBERS = {"type", "id", "geometry", "properties", "bbox", "crs"}
_RUN = 50_000
_DEPTH = 4


def read_geojson(file: File, wanted: Wanted, encoding: str | None) -> Iterator[Piece]:
    """A row for each feature."""
    features, crs = _parse(whole_text(file, encoding), file.name)
    yield from read_objects(features, file.name, wanted, "GeoJSON", crs)


def read_geojson_lines(file: File, wanted: Wanted, encoding: str | None) -> Iterator[Piece]:
    """With a feature on each line, traces are read a run at a time."""
    if wants_shapes(wanted):
        return read_geojson(file, wanted, encoding)
    return read_features(_line_runs(file, wanted, encoding), file.name, wanted, "GeoJSON")


def read_objects(
    features: list[Any], name: str, wanted: Wanted, form: str, crs: Any
) -> Iterator[Piece]:
    """The rows of feature objects. As traces, lines with a time for each point are tracks."""
    points = None if wants_shapes(wanted) else track_points(features, name, wanted)
    features, numbers = points or (features, range(1, len(features) + 1))
    return read_features([_as_run(features, numbers, wanted, crs)], name, wanted, form)


def _as_run(items: Sequence[Any], numbers: Sequence[int], wanted: Wanted, crs: Any) -> Features:
    """GeoJSON's feature objects. Nested properties go by dotted names."""
    features = [each if isinstance(each, dict) else {"geometry": each or ""} for each in items]
    rows = [_properties(each) for each in features]
    counts = Counter(chain.from_iterable(rows))
    # A city from OpenStreetMap has thousands of tags, and those that matter are common.
    kept = {name for name, _ in counts.most_common(MAX_COLUMNS - 3)}
    names = [name for name in counts if name in kept]
    if _takes_own_ids([each.get("id") for each in features], names, wanted):
        names += ["_id"] if any(name.lstrip("@").lower() == "id" for name in names) else ["id"]
        for row, feature in zip(rows, features, strict=True):
            row[names[-1]] = feature.get("id")
    return Features(
        names,
        lambda name: pl.Series([plain_text(row.get(name)) for row in rows], dtype=pl.String),
        from_mappings([each.get("geometry") for each in features], crs),
        numbers,
        [each is None for each in items],
    )


def _takes_own_ids(ids: list[Any], names: list[str], wanted: Wanted) -> bool:
    """Whether the features' own ids stand in where they have no property called id."""
    if all(each is None for each in ids):
        return False
    if not any(field.name == "id" for field in wanted.fields):
        return any(str(each) != str(row) for row, each in enumerate(ids))  # Not a frame's index.
    found = wanted.match(names).get("id")
    return None not in ids or not found or names[found[0]].lstrip("@").lower() == "id"


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    """Some trackers put a time or a name beside the properties, as the format allows."""
    row = _flattened(feature.get("properties"))
    if feature.keys() <= _MEMBERS:
        return row
    return _flattened({key: value for key, value in feature.items() if key not in _MEMBERS}) | row


def _flattened(properties: Any, prefix: str = "", depth: int = _DEPTH) -> dict[str, Any]:
    if not isinstance(properties, dict):
        return {}
    if not prefix and dict not in map(type, properties.values()):
        return properties
    row = {}
    for key, value in properties.items():
        if isinstance(value, dict) and depth:
            row.update(_flattened(value, f"{prefix}{key}.", depth - 1))
        else:
            row[prefix + key] = value
    return row


def _parse(text: str, name: str) -> tuple[list[Any], Any]:
    """The features of each document in a text, and the coordinate system that they declare."""
    features, systems, at = [], set(), 0
    decoder = json.JSONDecoder(strict=False)
    while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, gap.end())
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
        features += [each or {} for each in items]
        systems.add(_crs(document.get("crs")) if isinstance(document, dict) else None)
    if len(systems - {None}) > 1:
        raise InputError(f"{name} declares several coordinate systems. Export it in one.")
    return features, next(iter(systems - {None}), None)


def _crs(member: Any) -> str | None:
    """The `crs` member of GeoJSON from before RFC 7946, which GDAL still writes."""
    match member:
        case {"properties": {"name": str(name)}} | {"properties": {"href": str(name)}}:
            return re.sub(r"(?i).*/epsg/(?:0/)?(\d+)\b.*", r"EPSG:\1", name)
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
    return str(member) if member else None


def _line_runs(file: File, wanted: Wanted, encoding: str | None) -> Iterator[Features]:
    blocks = decoding.Text(file, encoding).blocks()
    lines = (line.strip(b"\x1e \t,") for *_, block in blocks for line in block.split(b"\n"))
    items, first = map(_line, filter(None, lines)), 1
    while run := list(islice(items, _RUN)):
        crs = _crs(run[0].get("crs")) if run[0] else None
        yield _as_run(run, range(first, first + len(run)), wanted, crs)
        first += len(run)


def _line(line: bytes) -> dict[str, Any] | None:
    """A broken line costs only itself."""
    try:
        feature = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return feature if isinstance(feature, dict) else None
