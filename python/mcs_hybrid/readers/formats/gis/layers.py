"""GeoPackage, FlatGeobuf and Shapefile, which GDAL reads for us through pyogrio."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError, NotATable, import_extra
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.fields import Wanted
from mcs_hybrid.readers.formats.gis.feature_rows import Features, read_features
from mcs_hybrid.readers.formats.gis.geometries import from_wkb
from mcs_hybrid.readers.layout import Piece

_ROW_NUMBERS = ("fid", "ogc_fid", "objectid")
_UNDEFINED = ("Undefined geographic SRS", "Undefined Cartesian SRS", "Undefined SRS")


def read_shapefile(
    name: str,
    parts: Mapping[str, bytes],
    wanted: Wanted,
    encoding: str | None,
    skip: Callable[[NotATable], None],
) -> Iterator[Piece]:
    """The files of one name, by their extensions."""
    if missing := [f".{each}" for each in ("shp", "shx", "dbf") if each not in parts]:
        raise NotATable(
            name,
            f"a Shapefile without its {' and '.join(missing)}",
            "Keep its files together, in one folder or zip.",
        )
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for extension, data in parts.items():
            archive.writestr(f"layer.{extension}", data)
    encoding = None if "cpg" in parts else encoding
    yield from read_layers(name, buffer.getvalue(), "Shapefile", wanted, skip, encoding)


def read_layers(
    name: str,
    data: bytes,
    form: str,
    wanted: Wanted,
    skip: Callable[[NotATable], None],
    encoding: str | None = None,
) -> Iterator[Piece]:
    """Every layer that has the wanted columns."""
    try:
        pyogrio = import_extra("pyogrio", "gis")
    except InputError as error:  # A map that lies beside the traces mustn't stop them being read.
        raise NotATable(name, f"a {form}, which needs pyogrio", str(error)) from None
    with _gdal(name, form):
        listed = pyogrio.list_layers(data).tolist()
    # Beside its layers, a GeoPackage may have plain tables, such as that of QGIS's styles.
    titles = [title for title, kind in listed if kind] or [title for title, _ in listed]
    problems = []
    for title in titles:
        part = f", layer {excerpt(title)}" if len(titles) > 1 else ""
        with _gdal(name, form):
            key = pyogrio.read_info(data, layer=title).get("fid_column")
            options = {"force_2d": True, "datetime_as_string": True, "return_fids": True}
            layer = pyogrio.raw.read(data, layer=title, encoding=encoding, **options)
        try:
            yield from read_features([_features(key, *layer)], name, wanted, form, part)
        except NotATable as problem:
            problems.append(problem)
    if len(problems) == len(titles):
        raise min(problems, key=lambda p: p.reason == "empty", default=NotATable(name, "empty"))
    for other in problems:
        skip(other)


def _features(key: str, about: dict[str, Any], ids: Any, shapes: Any, arrays: Any) -> Features:
    columns, size = dict(zip(about["fields"], arrays, strict=True)), len(ids)
    if key and key.lower() not in _ROW_NUMBERS:  # GDAL keeps a table's primary key apart.
        columns[key] = ids
    crs = None if any(each in str(about["crs"]) for each in _UNDEFINED) else about["crs"]

    def values(name: str) -> pl.Series:
        array = columns[name]
        if array.dtype.kind in "iufb":
            return pl.Series(array)
        return pl.Series([None if each is None else str(each) for each in array], dtype=pl.String)

    cells = pl.Series([None] * size if shapes is None else shapes.tolist(), dtype=pl.Binary)
    return Features(list(columns), values, from_wkb(cells, crs), range(1, size + 1))


@contextmanager
def _gdal(name: str, form: str) -> Iterator[None]:
    """GDAL remarks on its own temporary names, and damage surfaces as any kind of error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        raise InputError(
            f"{name} is a damaged {form} ({excerpt(error)}). Export it again."
        ) from None
