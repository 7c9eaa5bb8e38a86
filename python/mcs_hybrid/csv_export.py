"""Writes CSV files that are safe to open in a spreadsheet, and reads their text back."""

from pathlib import Path

import polars as pl

from mcs_hybrid.outputs import atomic_file


def _needs_apostrophe(text: pl.Expr) -> pl.Expr:
    """Text that has one before a formula gets another, so that taking one off is never wrong."""
    formula = text.str.contains(r"^'*(\s*[=+\-@]|[\t\r])")
    return formula & ~text.str.contains(r"^'*-[0-9]+(\.[0-9]+)?$")


def escape_formulas(table: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    text = pl.col(pl.String)
    guarded = pl.when(_needs_apostrophe(text)).then("'" + text).otherwise(text)
    return table.with_columns(guarded.name.keep())


def unescape_formulas(cells: list[str]) -> list[str]:
    """Take off the apostrophe that `escape_formulas` put on."""
    text = pl.lit(pl.Series(cells, dtype=pl.String))
    typed = pl.when(_needs_apostrophe(text)).then(text.str.strip_prefix("'")).otherwise(text)
    return pl.select(typed).to_series().to_list()


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """Write a table whole or not at all."""
    with atomic_file(path) as stream:
        stream.write(escape_formulas(table).write_csv().encode())
