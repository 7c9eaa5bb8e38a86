"""Keeps every column of a table under its own heading, beside the fields that a caller needs."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.readers.columns_by_name import PROPERTY, ColumnMatcher, Columns, Field, check_width
from mcs_hybrid.readers.geometry_cells import (
    GEOMETRY_TYPE,
    find_geometry,
    geometry_rank,
    join_geojson,
)
from mcs_hybrid.readers.layers import LayerChoice
from mcs_hybrid.readers.layout import IS_MALFORMED, Batch
from mcs_hybrid.readers.values.coordinates import parse_degrees
from mcs_hybrid.readers.values.text import as_text

logger = logging.getLogger(__name__)


class AllColumnsMatcher(ColumnMatcher):
    """Finds the fields, and also makes a property of every column that has a heading.

    If the headings give no position, the geometry is the column whose values are geometries.
    """

    reads_network = False
    """Whether the caller reads streets that must join at their junctions."""

    def __init__(self, fields: Sequence[Field], columns: Columns, layers: LayerChoice) -> None:
        super().__init__(fields, columns)
        self.layers = layers

    def find_header(self, rows: Iterable[Sequence[str]], name: str) -> tuple[int, dict[str, int]]:
        rows = list(rows)
        try:
            index, positions = super().find_header(rows, name)
        except NotATable:
            if (found := _header_above_geometry(rows)) is None:
                raise
            index, geometry = found
            positions = self._fields_beside(geometry, rows[index], name)
        return index, positions | _property_positions(rows[index])

    def choose(
        self, header: Sequence[str], name: str, sample: Callable[[], pl.DataFrame]
    ) -> dict[str, int]:
        check_width(header, name)
        matches = self.match(header)
        has_position = matches.keys() >= {"lat", "lon"}
        columns = [] if has_position and "geometry" in matches else sample().get_columns()
        is_named = any(geometry_rank(columns[i]) for i in matches.get("geometry", ()) if columns)
        if not columns or is_named or not (geometry := find_geometry(header, columns)):
            return super().choose(header, name, sample)
        if not (has_position and _has_degrees(columns[matches["lat"][0]])):
            return self._fields_beside(geometry, header, name) | _property_positions(header)
        positions, heading = super().choose(header, name, sample), header[geometry["geometry"]]
        if re.search("(?i)geom|shape|wkt", heading):
            return positions | geometry
        if geometry_rank(columns[geometry["geometry"]]) > 1:
            logger.info(
                "%s: the position is from its lat and lon. To use the shapes in '%s' instead, "
                "rename that column to geometry.",
                *(name, excerpt(heading, 40)),
            )
        return positions

    def _fields_beside(
        self, geometry: dict[str, int], header: Sequence[str], name: str
    ) -> dict[str, int]:
        """Match the other fields, given the columns of the geometry."""
        matches = self.match(header)
        hidden = [index for field in ("geometry", "lat", "lon") for index in matches.get(field, ())]
        renamed = ["" if index in hidden else heading for index, heading in enumerate(header)]
        renamed[geometry["geometry"]] = "geometry"
        return super().find_header([renamed], name)[1] | geometry


def layer_choice(matcher: ColumnMatcher) -> LayerChoice:
    """The layers that the user named. Traces are read from all the layers."""
    return matcher.layers if isinstance(matcher, AllColumnsMatcher) else LayerChoice()


def _has_degrees(cells: pl.Series) -> bool:
    return (parse_degrees(cells, "NS").abs() <= 360).any()


def _property_positions(header: Sequence[str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, heading in enumerate(header):
        if heading.strip():
            field = PROPERTY + heading.strip()
            positions[f"{field}_{position + 1}" if field in positions else field] = position
    return positions


def _header_above_geometry(rows: list[Sequence[str]]) -> tuple[int, dict[str, int]] | None:
    """Find a row with a geometry and an equally wide header above it.

    Return the index of the header and the geometry's columns. Of several possible headers, such as
    a title and the true one, it is the one with the most headings.
    """
    for end, row in enumerate(rows):
        above = [index for index in range(end) if len(rows[index]) == len(row)]
        if above and any(re.search(r"[(\[]|[0-9A-Fa-f]{40}", cell) for cell in row):
            index = max(above, key=lambda index: sum(bool(cell.strip()) for cell in rows[index]))
            cells = [pl.Series([cell], dtype=pl.String) for cell in row]
            if geometry := find_geometry(rows[index], cells):
                return index, geometry
    return None


def join_geometry(batch: Batch) -> Batch:
    """Make one column of a GeoJSON geometry whose type and coordinates are in two."""
    columns, rows = dict(batch.layout.columns), batch.rows
    if GEOMETRY_TYPE not in columns:
        return batch
    rows = rows.with_columns(geometry=join_geojson(rows[GEOMETRY_TYPE], rows["geometry"]))
    for field in (PROPERTY + columns[GEOMETRY_TYPE].strip(), GEOMETRY_TYPE):
        del columns[field]
        rows = rows.drop(field)
    return replace(batch, rows=rows, layout=replace(batch.layout, columns=columns))


def split_properties(batch: Batch) -> tuple[Batch, pl.DataFrame]:
    """Return the batch with only its fields, and its properties under their headings.

    A row in which every field is blank, such as a note below the table, is left out of both, and
    counted in a warning.
    """
    columns = batch.layout.columns
    fields = {field: columns[field] for field in columns if not field.startswith(PROPERTY)}
    names = [field for field in columns if field not in fields]
    if not names:
        return batch, pl.DataFrame(height=len(batch.rows))
    is_filled = (as_text(batch.rows[field]).str.strip_chars() != "" for field in fields)
    is_kept = pl.any_horizontal(IS_MALFORMED, *is_filled).fill_null(False)
    rows = batch.rows.filter(is_kept)
    if skipped := len(batch.rows) - len(rows):
        first = batch.rows.select(~is_kept).to_series().arg_max() or 0
        count = plural(skipped, batch.layout.row_noun)
        logger.warning("Skipped %s with no position, such as %s.", count, batch.where(first))
    properties = {name.removeprefix(PROPERTY): _to_plain_type(rows[name]) for name in names}
    batch = replace(batch, rows=rows.drop(names), layout=replace(batch.layout, columns=fields))
    return batch, pl.DataFrame(properties)


def _to_plain_type(cells: pl.Series) -> pl.Series:
    """Convert a column to booleans, finite numbers or stripped text. A blank cell is null."""
    if cells.dtype == pl.Boolean or cells.dtype.is_integer():
        return cells
    if cells.dtype.is_numeric():
        numbers = cells.cast(pl.String).cast(pl.Float64)  # A 32-bit 0.1 stays 0.1.
        return numbers.set(~numbers.is_finite().fill_null(False), None)
    if cells.dtype in (pl.List, pl.Array):
        texts = ["; ".join(map(str, items or ())) for items in cells.to_list()]
        cells = pl.Series(texts, dtype=pl.String)
    return as_text(cells).str.strip_chars().replace("", None)
