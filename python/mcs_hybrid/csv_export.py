"""Writes CSV files, escaping any text that a spreadsheet would run as a formula."""

from pathlib import Path

import polars as pl

from mcs_hybrid.outputs import atomic_file


def _needs_apostrophe(text: pl.Expr) -> pl.Expr:
    """Whether the text starts like a formula. A plain negative number doesn't count.

    Leading apostrophes are ignored, so text that looks escaped is escaped again. Removing one
    apostrophe then always restores the original.
    """
    formula = text.str.contains(r"^'*(\s*[=+\-@]|[\t\r])")
    return formula & ~text.str.contains(r"^'*-[0-9]+(\.[0-9]+)?$")


def escape_formulas(table: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    text = pl.col(pl.String)
    escaped = pl.when(_needs_apostrophe(text)).then("'" + text).otherwise(text)
    return table.with_columns(escaped.name.keep())


def unescape_formulas(cells: list[str]) -> list[str]:
    """Remove the apostrophe that `escape_formulas` added."""
    text = pl.lit(pl.Series(cells, dtype=pl.String))
    original = pl.when(_needs_apostrophe(text)).then(text.str.strip_prefix("'")).otherwise(text)
    return pl.select(original).to_series().to_list()


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """Write a table atomically, with formulas escaped."""
    with atomic_file(path) as stream:
        stream.write(escape_formulas(table).write_csv().encode())
