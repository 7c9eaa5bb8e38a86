"""Reads GeoPackage, FlatGeobuf and Shapefile with GDAL, through pyogrio."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError, NotATable, import_extra
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.all_columns import AllColumnsMatcher
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.gis.features import Features, read_features
from mcs_hybrid.readers.formats.gis.geometries import from_wkb
from mcs_hybrid.readers.layout import Chunk

_ROW_NUMBER_KEYS = ("fid", "ogc_fid", "objectid")
_UNDEFINED_CRS = ("Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS")


def read_shapefile(
    name: str,
    parts: Mapping[str, bytes],
    matcher: ColumnMatcher,
    encoding: str | None,
    skip: Callable[[NotATable], None],
) -> Iterator[Chunk]:
    """Read a Shapefile. `parts` has the content of each of its files, by extension."""
    if missing := [f".{suffix}" for suffix in ("shp", "shx", "dbf") if suffix not in parts]:
        reason = f"a Shapefile without its {' and '.join(missing)}"
        raise NotATable(name, reason, "Keep its files together, in one folder or zip.")
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for suffix, data in parts.items():
            archive.writestr(f"layer.{suffix}", data)
    encoding = None if "cpg" in parts else encoding
    yield from read_layers(name, buffer.getvalue(), "Shapefile", matcher, skip, encoding)


def read_layers(
    name: str,
    data: bytes,
    format_name: str,
    matcher: ColumnMatcher,
    skip: Callable[[NotATable], None],
    encoding: str | None = None,
) -> Iterator[Chunk]:
    """Read every layer that has the required columns."""
    try:
        pyogrio = import_extra("pyogrio", "gis")
    # A GIS file in the same folder must not stop the traces from being read.
    except InputError as error:
        raise NotATable(name, f"a {format_name}, which needs pyogrio", str(error)) from None
    with _gdal_errors(name, format_name):
        layers = pyogrio.list_layers(data).tolist()
    # A GeoPackage may also have tables without geometry, such as QGIS's table of styles.
    titles = [title for title, kind in layers if kind] or [title for title, _ in layers]
    problems = []
    for title in titles:
        part = f", layer {excerpt(title)}" if len(titles) > 1 else ""
        with _gdal_errors(name, format_name):
            key = pyogrio.read_info(data, layer=title).get("fid_column")
            options = {"force_2d": True, "datetime_as_string": True, "return_fids": True}
            layer = pyogrio.raw.read(data, layer=title, encoding=encoding, **options)
        try:
            features = _features(key, matcher, *layer)
            yield from read_features([features], name, matcher, format_name, part)
        except NotATable as problem:
            problems.append(problem)
    if len(problems) == len(titles):
        errors = (problem for problem in problems if problem.reason != "empty")
        raise next(errors, problems[0] if problems else NotATable(name, "empty"))
    for unusable in problems:
        skip(unusable)


def _features(
    key: str, matcher: ColumnMatcher, info: dict[str, Any], ids: Any, shapes: Any, arrays: Any
) -> Features:
    columns = dict(zip(info["fields"], arrays, strict=True))
    declared_types = dict(zip(info["fields"], info["dtypes"], strict=True))
    size = len(ids)
    # GDAL returns a table's primary key separately.
    if key and key.lower() not in _ROW_NUMBER_KEYS:
        columns[key] = ids
    crs = None if any(value in str(info["crs"]) for value in _UNDEFINED_CRS) else info["crs"]

    def values(name: str) -> pl.Series:
        array = columns[name]
        declared = str(declared_types.get(name))
        # pyogrio returns integers and booleans as floats if any of them is null.
        if isinstance(matcher, AllColumnsMatcher) and declared.startswith(("int", "bool")):
            dtype = pl.Boolean if declared == "bool" else pl.Int64
            return pl.Series(array, nan_to_null=True).cast(dtype)
        if array.dtype.kind in "iufb":
            return pl.Series(array)
        texts = [None if value is None else str(value) for value in array]
        return pl.Series(texts, dtype=pl.String)

    cells = pl.Series([None] * size if shapes is None else shapes.tolist(), dtype=pl.Binary)
    return Features(list(columns), values, from_wkb(cells, crs), range(1, size + 1))


@contextmanager
def _gdal_errors(name: str, format_name: str) -> Iterator[None]:
    """Hide GDAL's warnings about its temporary files, and report any exception as damage."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise InputError(
            f"{name} is a damaged {format_name} ({excerpt(error)}). Export it again."
        ) from None
