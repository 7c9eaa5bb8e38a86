"""Keeps every column of a table under its own heading, beside the fields that a caller needs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import polars as pl

from mcs_hybrid.readers.columns_by_name import PROPERTY, ColumnMatcher
from mcs_hybrid.readers.layout import IS_MALFORMED, Batch
from mcs_hybrid.readers.values.text import as_text


class AllColumnsMatcher(ColumnMatcher):
    """Finds the fields, and also makes a property of every column that has a heading."""

    def find_header(self, rows: Iterable[Sequence[str]], name: str) -> tuple[int, dict[str, int]]:
        rows = list(rows)
        index, positions = super().find_header(rows, name)
        for position, heading in enumerate(rows[index]):
            if heading.strip():
                field = PROPERTY + heading.strip()
                positions[f"{field}_{position + 1}" if field in positions else field] = position
        return index, positions


def split_properties(batch: Batch) -> tuple[Batch, pl.DataFrame]:
    """Return the batch with only its fields, and its properties under their headings.

    A row in which every field is blank, such as a note below the table, is left out of both.
    """
    columns = batch.layout.columns
    fields = {field: columns[field] for field in columns if not field.startswith(PROPERTY)}
    names = [field for field in columns if field not in fields]
    if not names:
        return batch, pl.DataFrame(height=len(batch.rows))
    is_filled = (as_text(batch.rows[field]).str.strip_chars() != "" for field in fields)
    rows = batch.rows.filter(pl.any_horizontal(IS_MALFORMED, *is_filled))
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
