"""Reads a map, such as streets or districts: shapes with all their properties.

One bad shape must not block a large file, so it is returned as None or empty. The caller counts it.
"""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.arrays import Shapes
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.all_columns import AllColumnsMatcher
from mcs_hybrid.readers.any_source import Reader
from mcs_hybrid.readers.columns_by_name import PROPERTY
from mcs_hybrid.readers.file_list import list_files
from mcs_hybrid.readers.formats.gis.geometries import describe_bad_position
from mcs_hybrid.readers.geometry_cells import GEOMETRY, cells_to_wkt
from mcs_hybrid.readers.layers import LayerChoice
from mcs_hybrid.readers.layout import FILE, LINE, Batch
from mcs_hybrid.readers.read_table import read_batches, without_columns_advice
from mcs_hybrid.readers.values.ewkb import parse_wkt
from mcs_hybrid.readers.values.text import as_ids, as_text

MAX_SHAPES = 1_000_000
"""The limit on the rows of a map."""
MAX_MEGABYTES = 500
"""The limit on the size of a map's file."""
MAX_COMPRESSED_MEGABYTES = 150
"""The limit on the size of a map's file, if it is compressed."""

_COMPRESSED_SUFFIXES = (".pbf", ".gz", ".bz2", ".xz", ".zip", ".kmz")
_SIZE_ADVICE = "Cut out the area that you need, for example with `osmium extract` or in QGIS."
_DIMENSIONS = {"lines": 1, "polygons": 2}


@dataclass(frozen=True)
class ShapeTable:
    """The rows of a map. A shape that is unreadable or isn't on the globe is None or empty."""

    shapes: Shapes
    properties: pl.DataFrame
    label: str
    format: str

    def columns(self, *names: str) -> list[str]:
        """The headings that match `names`, in the order of `names`.

        Matching ignores case and punctuation. A name is a regular expression.
        """
        keys = {label: re.sub(r"[\W_]", "", label.casefold()) for label in self.properties.columns}
        return [label for name in names for label, key in keys.items() if re.fullmatch(name, key)]

    def text(self, heading: str) -> pl.Series:
        """A column as stripped text. A blank cell is null."""
        return as_ids(as_text(self.properties.get_column(heading).rename(""))).replace("", None)


class _MapMatcher(AllColumnsMatcher):
    keeps_all_columns = True


@dataclass(frozen=True)
class _Layer:
    """One file, or one layer or sheet of a file."""

    name: str
    file: str
    format: str
    row_noun: str
    rows: pl.DataFrame
    shapes: Shapes


def read_shape_table(
    source: Any, kind: Literal["lines", "polygons"], layer_pattern: str, encoding: str | None
) -> ShapeTable:
    """Read the layers and files of `source` in which at least half of the shapes are `kind`.

    If the path names no layer, and some have a name that matches `layer_pattern`, those are used.
    """
    choice = LayerChoice(source)
    matcher = _MapMatcher([GEOMETRY], None, choice)
    matcher.reads_network = kind == "lines"
    reader = Reader(choice.source, matcher, encoding=encoding)
    _check_file_sizes(reader.paths)
    with without_columns_advice():
        all_layers = _read_layers(reader, choice)
    layers = [layer for layer in all_layers if _mostly_has(layer.shapes, _DIMENSIONS[kind])]
    if not layers:
        raise _wrong_shapes_error(all_layers, kind, reader.label)
    if not choice.text:
        layers = [each for each in layers if re.search(layer_pattern, each.name.lower())] or layers
    choice.log_used(reader.label, dict.fromkeys(layer.name for layer in layers))
    rows = pl.concat([layer.rows for layer in layers], how="diagonal_relaxed")
    properties = [
        (column.fill_nan(None) if column.dtype.is_float() else column).rename(name[len(PROPERTY) :])
        for name, column in rows.to_dict().items()
        if name.startswith(PROPERTY)
    ]
    shapes = np.concatenate([_shapes_on_globe(layer) for layer in layers])
    table = pl.DataFrame(properties or None, height=len(rows))
    return ShapeTable(shapes, table, reader.label, layers[0].format)


def _check_file_sizes(paths: list[str]) -> None:
    for path, size, _ in list_files(paths):
        is_compressed = path.lower().endswith(_COMPRESSED_SUFFIXES)
        limit = MAX_COMPRESSED_MEGABYTES if is_compressed else MAX_MEGABYTES
        if size > limit * 10**6:
            raise InputError(
                f"{excerpt(path)} has {size / 10**6:,.0f} MB. The limit for a map in "
                f"{'a compressed' if is_compressed else 'one'} file is {limit} MB. {_SIZE_ADVICE}"
            )


def _read_layers(reader: Reader, choice: LayerChoice) -> list[_Layer]:
    limit = f"the limit of {MAX_SHAPES:,}"
    too_many = InputError(f"{reader.label} has more shapes than {limit}. {_SIZE_ADVICE}")
    by_file: dict[tuple[str, int], list[Batch]] = {}
    for name, batch in read_batches(reader, choice, MAX_SHAPES, too_many):
        by_file.setdefault((name, batch.rows[0, FILE]), []).append(batch)
    layers = []
    for (name, file), batches in by_file.items():
        layout = batches[0].layout
        rows = pl.concat([batch.rows for batch in batches], how="diagonal_relaxed")
        cells = rows["geometry"]
        if layout.row_noun == "feature" and cells.dtype == pl.Binary:
            with np.errstate(all="ignore"):
                shapes = shapely.from_wkb(cells.to_numpy(), on_invalid="ignore")
        else:
            shapes = parse_wkt(cells_to_wkt(as_text(cells).fill_null("")).str.to_uppercase())
        rows = rows.drop("geometry", PROPERTY + layout.columns["geometry"].strip(), strict=False)
        layers.append(
            _Layer(name, reader.files[file], layout.format, layout.row_noun, rows, shapes)
        )
    return layers


def _mostly_has(shapes: Shapes, dimension: int) -> bool:
    return bool((shapely.get_dimensions(shapes) == dimension).mean() >= 0.5)


def _wrong_shapes_error(layers: list[_Layer], kind: str, label: str) -> InputError:
    if not layers:
        return InputError(f"{label} has no rows. It needs {kind}.")
    dimensions = np.concatenate([shapely.get_dimensions(layer.shapes) for layer in layers])
    nouns = ("missing or unreadable", "points", "lines", "polygons")
    counts = zip(np.bincount(dimensions + 1), nouns, strict=False)
    found = ", ".join(f"{count:,} {noun}" for count, noun in counts if count)
    return InputError(f"{label} must have {kind}, but its geometries are: {found}. Check the file.")


def _shapes_on_globe(layer: _Layer) -> Shapes:
    """Replace each shape that isn't on the globe with None. Raise an error if most are not."""
    points, point_row = shapely.get_coordinates(layer.shapes, return_index=True)
    is_outside = ~(np.abs(points) <= (180, 90)).all(axis=1)
    bad_rows = np.unique(point_row[is_outside])
    if 2 * len(bad_rows) > len(layer.shapes):
        x, y = points[is_outside][0]
        where = f"{layer.file}, {layer.row_noun} {layer.rows[int(bad_rows[0]), LINE]}"
        raise InputError(f"{where}: {describe_bad_position(x, y, None)}.")
    shapes = layer.shapes.copy()
    shapes[bad_rows] = None
    return shapes
