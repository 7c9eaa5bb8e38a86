"""Reads GeoPackage, FlatGeobuf, Shapefile and other formats with GDAL, through pyogrio."""

import io
import shutil
import sqlite3
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.errors import InputError, NotATable, import_extra
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.all_columns import layer_choice
from mcs_hybrid.readers.columns_by_name import ColumnMatcher
from mcs_hybrid.readers.formats.gis.features import Features, read_features
from mcs_hybrid.readers.formats.gis.geometries import from_wkb
from mcs_hybrid.readers.layers import layer_name
from mcs_hybrid.readers.layout import Chunk
from mcs_hybrid.readers.unpacking import SourceFile

_ROW_NUMBER_KEYS = ("fid", "ogc_fid", "objectid")
_FORMATS_WITH_LAYERS = ("GeoPackage", "TopoJSON")
_UNDEFINED_CRS = ("Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS")


def read_shapefile(
    name: str,
    parts: Mapping[str, bytes],
    matcher: ColumnMatcher,
    encoding: str | None,
    skip: Callable[[NotATable], None],
) -> Iterator[Chunk]:
    """Read a Shapefile. `parts` has the content of each of its files, by extension."""
    if layer_choice(matcher).skips(layer_name(name)):
        return
    if missing := [f".{suffix}" for suffix in ("shp", "shx", "dbf") if suffix not in parts]:
        reason = f"a Shapefile without its {' and '.join(missing)}"
        raise NotATable(name, reason, "Keep its files together, in one folder or zip.")
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for suffix, data in parts.items():
            archive.writestr(f"layer.{suffix}", data)
    encoding = None if "cpg" in parts else encoding
    yield from read_layers(name, buffer.getvalue(), "Shapefile", matcher, skip, encoding)


def read_with_changes(file: SourceFile) -> bytes:
    """Read a file. If it is an SQLite database with a write-ahead log, include the log's changes.

    A GeoPackage has such a log while it is open in QGIS. SQLite writes to the files that it opens,
    so it gets copies.
    """
    data = file.read()
    log = Path(f"{Path(file.path).resolve()}-wal") if file.path else None
    if log is None or not log.is_file():
        return data
    with _gdal_errors(file.name, "GeoPackage"), tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "copy")).write_bytes(data)
        shutil.copyfile(log, f"{copy}-wal")
        with closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
        return copy.read_bytes()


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
        raise NotATable(name, f"{format_name}, which needs pyogrio", str(error)) from None
    with _gdal_errors(name, format_name):
        layers = pyogrio.list_layers(data).tolist()
    # A GeoPackage may also have tables without geometry, such as QGIS's table of styles.
    has_geometry = any(kind for _, kind in layers)
    titles = {i: title for i, (title, kind) in enumerate(layers) if kind or not has_geometry}
    choice = layer_choice(matcher)
    has_layers = len(titles) > 1 or bool(choice.text and format_name in _FORMATS_WITH_LAYERS)
    problems = []
    for index, title in titles.items():
        if has_layers and choice.skips(title):
            continue
        part = f", layer {excerpt(title)}" if has_layers else ""
        read = partial(pyogrio.raw.read, data, layer=index, encoding=encoding, return_fids=True)
        with _gdal_errors(name, format_name):
            features = _features(pyogrio.read_info(data, layer=index).get("fid_column"), read)
        try:
            yield from read_features([features], name, matcher, format_name, part)
        except NotATable as problem:
            problems.append(problem)
    if len(problems) == len(titles):
        errors = (problem for problem in problems if problem.reason != "empty")
        raise next(errors, problems[0] if problems else NotATable(name, "empty"))
    for unusable in problems:
        skip(unusable)


def _features(key: str, read: Callable[..., Any]) -> Features:
    info, ids, shapes, arrays = read(force_2d=True, datetime_as_string=True)
    columns = dict(zip(info["fields"], arrays, strict=True))
    declared_types = dict(zip(info["fields"], info["dtypes"], strict=True))
    size = len(ids)
    # GDAL returns a table's primary key separately.
    if key and key.lower() not in _ROW_NUMBER_KEYS:
        columns[key] = ids
    if "id" in columns and all(value is None for value in columns["id"]):
        del columns["id"]  # GDAL adds it to TopoJSON, where it would hide a column of names.
    crs = None if any(value in str(info["crs"]) for value in _UNDEFINED_CRS) else info["crs"]

    # pyogrio returns integers and booleans as floats if any of them is null.
    for name, array in columns.items():
        declared = str(declared_types.get(name))
        if declared.startswith(("int", "bool")) and array.dtype.kind == "f":
            cells = pl.Series(array, nan_to_null=True)
            columns[name] = cells.cast(pl.Boolean if declared == "bool" else pl.Int64, strict=False)
            if (np.abs(array) >= 2**53).any():  # A float can't hold such an integer exactly.
                columns[name] = _exact_integers(name, ids, read)

    def values(name: str) -> pl.Series:
        array = columns[name]
        if isinstance(array, pl.Series) or array.dtype.kind in "iufb":
            return pl.Series(array)
        items = (item.tolist() if isinstance(item, np.ndarray) else item for item in array)
        texts = [None if item is None else str(item) for item in items]
        return pl.Series(texts, dtype=pl.String)

    cells = pl.Series([None] * size if shapes is None else shapes.tolist(), dtype=pl.Binary)
    return Features(list(columns), values, from_wkb(cells, crs), range(1, size + 1))


def _exact_integers(name: str, ids: Any, read: Callable[..., Any]) -> pl.Series:
    """Read a column again without its nulls, and put them back by the features' `ids`."""
    condition = '"{}" IS NOT NULL'.format(name.replace('"', '""'))
    _, filled_ids, _, (values,) = read(columns=[name], where=condition, read_geometry=False)
    return pl.Series(ids).replace_strict(pl.Series(filled_ids), pl.Series(values), default=None)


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
