"""GeoJSON points, as a table of text that the table reader then checks."""

import json
import re
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.reading.fields import MAX_COLUMNS, Field, Wanted
from mcs_hybrid.wording import excerpt

_TYPE = re.compile(rb'"type"\s*:\s*"Feature(Collection)?"|"features"\s*:\s*\[')
_DEGREES = re.compile(r"CRS84|\b(4326|4269|4258)\b")


def is_geojson(head: bytes) -> bool:
    """Whether a file that starts like this, in any Unicode encoding, is GeoJSON."""
    plain = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    return plain.startswith((b"{", b"[")) and bool(_TYPE.search(plain))


def read_geojson(name: str, data: bytes, encoding: str | None, id_field: Field) -> pl.DataFrame:
    """One row a feature: lat, lon and its properties. Its id may be a property, or its own."""
    features = _features(name, _parse(name, data, encoding))
    points = [_point(f"{name}, feature {n}", each) for n, each in enumerate(features, 1)]
    properties = [each.get("properties") for each in features]
    rows = [each if isinstance(each, dict) else {} for each in properties]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    if len(keys) > MAX_COLUMNS:
        raise InputError(f"{name} has {len(keys):,} properties; the limit is {MAX_COLUMNS:,}.")
    # A property that repeats a coordinate gives way to the geometry.
    repeats = Wanted([Field("lat"), Field("lon")], None).match(keys)
    skipped = {keys[column] for columns in repeats.values() for column in columns}
    cells = {key: [row.get(key) for row in rows] for key in keys if key not in skipped}
    cells["lon"], cells["lat"] = zip(*points, strict=True)  # type: ignore[assignment]
    has_own_ids = all("id" in each for each in features)
    if not Wanted([Field("id") if has_own_ids else id_field], None).match(keys):
        cells["id"] = [each.get("id", number) for number, each in enumerate(features, 1)]
    columns = {_text(key): [_text(cell) for cell in column] for key, column in cells.items()}
    return pl.DataFrame(columns)


def _text(value: object) -> str:
    return "" if value is None else str(value).encode(errors="replace").decode()


def _parse(name: str, data: bytes, encoding: str | None) -> Any:
    try:
        try:
            return json.loads(data)
        except UnicodeDecodeError:
            return json.loads(data.decode(encoding or "utf-8"))
    except (UnicodeDecodeError, LookupError):
        raise InputError(f"{name} isn't UTF-8. Save it as that, or give --encoding.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} isn't valid JSON: {excerpt(error)}.") from None


def _features(name: str, document: Any) -> list[dict[str, Any]]:
    features = document
    if isinstance(document, dict):
        features = document.get("features", [document])
        if document.get("crs") and not _DEGREES.search(str(document["crs"])):
            raise InputError(f"{name} isn't in degrees. Export it in WGS 84 (EPSG:4326).")
    if not (isinstance(features, list) and features and all(type(f) is dict for f in features)):
        raise InputError(f"{name} has no list of features. It needs a Point for each task.")
    return features


def _point(where: str, feature: dict[str, Any]) -> tuple[object, object]:
    match feature.get("geometry"):
        case {"type": "Point", "coordinates": [lon, lat, *_]}:
            return lon, lat
        case {"type": "MultiPoint", "coordinates": [[lon, lat, *_]]}:
            return lon, lat
    raise InputError(f"{where} isn't a Point. A task is one point, with a radius_m.")
