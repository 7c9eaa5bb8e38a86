"""GeoJSON: a collection of features, one feature, or a sequence of them (RFC 7946 and 8142)."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.reading import decoding
from mcs_hybrid.reading.fields import Wanted
from mcs_hybrid.reading.formats.gis.features import Features, read_features, wants_shapes
from mcs_hybrid.reading.formats.gis.geometries import from_mappings
from mcs_hybrid.reading.formats.jsonl import whole_text
from mcs_hybrid.reading.layout import Piece
from mcs_hybrid.reading.sources import File
from mcs_hybrid.wording import excerpt

_TYPE = re.compile(r'"type"\s*:\s*"Feature(Collection)?"|"features"\s*:\s*\[\s*[{\]]')
_FEATURE_LINE = re.compile(r'\x1e?\{(?!.*"features")(?=.*"Feature").*\}\s*[\r\n]\s*\{')
_BETWEEN = re.compile(r"[\s,\0]*")
_RUN = 50_000
_DEPTH = 4


def is_geojson(start: str) -> bool:
    """Whether a file that starts with this text is GeoJSON."""
    if not start.startswith(("{", "[", "\x1e")):
        return False
    return bool(_TYPE.search(start)) and bool(re.search(r'"geometry"|"Feature', start))


def is_sequence(start: str) -> bool:
    """Whether GeoJSON that starts with this text has a feature on each line."""
    return bool(_FEATURE_LINE.match(start))


def read_geojson(file: File, wanted: Wanted, encoding: str | None, start: str) -> Iterator[Piece]:
    """A row for each feature. Traces with a feature on each line are read a run at a time."""
    if is_sequence(start) and not wants_shapes(wanted):
        runs = _line_runs(file, wanted, encoding)
    else:
        features, crs = _parse(whole_text(file, encoding), file.name)
        runs = iter([as_features(features, wanted, crs)])
    yield from read_features(runs, file.name, wanted, "GeoJSON")


def as_features(items: Sequence[Any], wanted: Wanted, crs: Any = None, first: int = 1) -> Features:
    """GeoJSON's feature objects. Nested properties go by dotted names."""
    features = [each if isinstance(each, dict) else {"geometry": each or ""} for each in items]
    rows = [_flattened(each.get("properties")) for each in features]
    names = list(Counter(chain.from_iterable(rows)))
    if _takes_own_ids([each.get("id") for each in features], names, wanted):
        names += ["_id"] if any(name.lstrip("@").lower() == "id" for name in names) else ["id"]
        for row, feature in zip(rows, features, strict=True):
            row[names[-1]] = feature.get("id")
    return Features(
        names,
        lambda name: pl.Series([_text(row.get(name)) for row in rows], dtype=pl.String),
        from_mappings([each.get("geometry") for each in features], crs),
        range(first, first + len(rows)),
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


def _text(value: object) -> str | None:
    """JSON can spell half of a surrogate pair, which no text column can hold."""
    return None if value is None else str(value).encode(errors="replace").decode()


def _parse(text: str, name: str) -> tuple[list[Any], Any]:
    """The features of each document in a text, and the coordinate system that they declare."""
    features, systems, at = [], set(), 0
    decoder = json.JSONDecoder(strict=False)
    while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} isn't valid JSON: {excerpt(error)}.") from None
        items = document.get("features", [document]) if isinstance(document, dict) else document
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
        yield as_features(run, wanted, crs, first)
        first += len(run)


def _line(line: bytes) -> dict[str, Any] | None:
    """A broken line costs only itself."""
    try:
        feature = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return feature if isinstance(feature, dict) else None
