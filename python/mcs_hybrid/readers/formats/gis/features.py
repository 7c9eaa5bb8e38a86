"""Converts GIS features to rows: their properties, and their geometry as the caller needs it.

A caller with a field named `geometry` gets WKT. A caller with `lat` and `lon` gets the coordinates
of points.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.all_columns import AllColumnsMatcher
from mcs_hybrid.readers.columns_by_name import PROPERTY, ColumnMatcher, sample_indices
from mcs_hybrid.readers.formats.gis.geometries import Geometries
from mcs_hybrid.readers.layout import IS_MALFORMED, LINE, Chunk, Layout, frame_by_position
from mcs_hybrid.readers.values.text import as_text, to_valid_text

# The fields that say where a row is.
_POSITION_FIELDS = ("geometry", "lat", "lon", "point", "latlon", "ns", "ew")


@dataclass(frozen=True)
class Features:
    """Consecutive features of a layer. `values(name)` loads a property only when it is needed."""

    names: Sequence[str]
    values: Callable[[str], pl.Series]
    geometries: Geometries
    numbers: Sequence[int]  # Each feature's number in the file, from 1.
    is_malformed: Sequence[bool] | None = None
    # Loads a property with its own type, where `values` would give text.
    typed_values: Callable[[str], pl.Series] | None = None


def wants_geometry(matcher: ColumnMatcher) -> bool:
    """Whether the caller accepts any geometry, and not only points."""
    return any(field.name == "geometry" for field in matcher.fields)


def read_features(
    feature_chunks: Iterable[Features],
    name: str,
    matcher: ColumnMatcher,
    format_name: str,
    part: str = "",
) -> Iterator[Chunk]:
    """Convert one layer to chunks of rows. Its first features decide the columns."""
    layout = None
    for features in feature_chunks:
        if not len(features.numbers):
            continue
        if layout is None:
            use_geometry, error = _use_geometry(features, name + part, matcher)
            are_trips = error is not None and _are_trips(features, matcher, only_layer=not part)
        if matcher.keeps_all_columns and use_geometry:
            chunk = _with_all_properties(features, name, matcher, format_name, part)
            layout = chunk.layout
            yield chunk
            continue
        if are_trips:
            geometry = {"geometry": features.geometries.wkt(name + part, features.numbers)}
        else:
            geometry = _geometry_columns(features, name + part, matcher) if use_geometry else {}
        if layout is None:
            sources = _choose_columns(features, geometry, name + part, matcher, error)
            columns = {field: names[0] for field, names in sources.items()}
            properties = _property_fields(features, matcher)
            layout = Layout(format=format_name, columns=columns | properties, row_noun="feature")
        cells = {
            field: geometry[names[0]] if names[0] in geometry else _coalesce(features, names)
            for field, names in sources.items()
        }
        cells |= _load_properties(features, properties)
        rows = pl.DataFrame({**cells, LINE: pl.Series(np.asarray(features.numbers))})
        if features.is_malformed is not None:
            rows = rows.with_columns(pl.Series(IS_MALFORMED, features.is_malformed))
        yield Chunk(layout, rows, part=part)
    if layout is None:
        raise NotATable(name + part, "empty")


def _property_fields(features: Features, matcher: ColumnMatcher) -> dict[str, str]:
    names = features.names if isinstance(matcher, AllColumnsMatcher) else ()
    return {f"{PROPERTY}{to_valid_text(label.strip())}": label for label in names if label.strip()}


def _load_properties(features: Features, fields: dict[str, str]) -> dict[str, pl.Series]:
    load = features.typed_values or features.values
    return {field: load(label) for field, label in fields.items()}


def _with_all_properties(
    features: Features, name: str, matcher: ColumnMatcher, format_name: str, part: str
) -> Chunk:
    columns = _property_fields(features, matcher)
    cells = _load_properties(features, columns)
    cells["geometry"] = features.geometries.wkb(name + part)
    cells[LINE] = pl.Series(np.asarray(features.numbers))
    columns["geometry"] = "geometry"
    layout = Layout(format=format_name, columns=columns, row_noun="feature")
    return Chunk(layout, pl.DataFrame(cells), part=part)


def _use_geometry(
    features: Features, name: str, matcher: ColumnMatcher
) -> tuple[bool, NotATable | None]:
    """Decide whether the position comes from the geometry.

    If the geometry is unusable, also return the error to raise if no property has a position.
    """
    fields = {field.name for field in matcher.fields}
    named = [column for field, column in matcher.named_columns.items() if field in _POSITION_FIELDS]
    properties = {item.casefold() for item in features.names}
    values = features.geometries.values
    absent = np.isnan(values).all() if values.ndim == 2 else all(item is None for item in values)
    if absent or not fields & {"geometry", "lat"} or properties & set(map(str.casefold, named)):
        return False, None
    if wants_geometry(matcher):
        return True, None
    lon, lat = features.geometries.points(name)
    if np.isnan(lon).all():
        advice = "Export a point, with its time, for each fix."
        if "point" in fields:
            advice += " If each line is a trip with a start time, give --columns point=geometry"
        return False, NotATable(name, "no points", advice)
    if features.geometries.crs is None and not (np.maximum(abs(lon), abs(lat)) <= 360).any():
        reason = "not in degrees, and no coordinate system is declared"
        return False, NotATable(name, reason, "Export it with one, or in WGS 84 (EPSG:4326).")
    return True, None


def _are_trips(features: Features, matcher: ColumnMatcher, *, only_layer: bool) -> bool:
    """Whether the features are trips: lines with a time and a vehicle.

    Streets to be sensed have a time too, but only a plain id. In a file with other layers, such
    lines were more likely drawn from the fixes in another layer.
    """
    shapes = features.geometries.values
    if not any(getattr(shape, "geom_type", "") == "LineString" for shape in shapes):
        return False
    if matcher.named_columns.get("point") == "geometry":
        return True
    matches = matcher.match(features.names)
    if not (only_layer and matches.keys() >= {"user", "time"}) or "lat" in matches:
        return False
    return not re.fullmatch(r"(?i)[\W_]*(object_?)?id", features.names[matches["user"][0]])


def _geometry_columns(
    features: Features, name: str, matcher: ColumnMatcher
) -> dict[str, pl.Series]:
    if wants_geometry(matcher):
        return {"geometry": features.geometries.wkt(name, features.numbers)}
    lon, lat = (pl.Series(degrees).fill_nan(None) for degrees in features.geometries.points(name))
    if column := matcher.named_columns.get("point") or matcher.named_columns.get("latlon"):
        return {column: pl.select(pl.concat_list(lon.rename("x"), lat.rename("y"))).to_series()}
    return {"lat": lat, "lon": lon}


def _choose_columns(
    features: Features,
    geometry: dict[str, pl.Series],
    name: str,
    matcher: ColumnMatcher,
    error: NotATable | None,
) -> dict[str, list[str]]:
    """Return the properties that hold each field. `id`, `ID` and OpenStreetMap's `@id` are one."""
    by_key: dict[str, list[str]] = {}
    for label in features.names:
        key = label if label in matcher.named_columns.values() else label.lstrip("@_").casefold()
        by_key.setdefault(key, []).append(label)
    groups = [sorted(group, key=lambda label: label != key) for key, group in by_key.items()]
    # Ignore the properties that repeat the position: the geometry takes priority.
    while geometry:
        matches = matcher.match([group[0] for group in groups])
        hidden = {index for field in _POSITION_FIELDS for index in matches.get(field, [])}
        if not hidden:
            break
        groups = [group for index, group in enumerate(groups) if index not in hidden]
    header = [group[0] for group in groups]

    def sample() -> pl.DataFrame:
        columns = [*(_coalesce(features, group) for group in groups), *geometry.values()]
        return frame_by_position(column[sample_indices(len(column))] for column in columns)

    try:
        if not header and not geometry:
            raise NotATable(name, "features with neither geometry nor properties")
        if "geometry" in geometry and wants_geometry(matcher):
            positions = matcher.find_header([[*header, *geometry]], name)[1]
        else:
            positions = matcher.choose([*header, *geometry], name, sample)
    except NotATable:
        if error and "lat" not in matcher.match(header):
            raise error from None
        raise
    sources = [*groups, *([column_name] for column_name in geometry)]
    fields = (field for field in positions if not field.startswith(PROPERTY))
    return {field: sources[positions[field]] for field in fields}


def _coalesce(features: Features, names: list[str]) -> pl.Series:
    """The first non-blank value among the properties `names`, for each feature."""
    if len(names) == 1:
        return features.values(names[0])
    texts = (as_text(features.values(name)).replace("", None) for name in names)
    return pl.select(pl.coalesce(*texts)).to_series()
