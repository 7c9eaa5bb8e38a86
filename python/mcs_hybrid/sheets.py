"""Writes CSV files that are safe to open in a spreadsheet."""

from pathlib import Path

import polars as pl

from mcs_hybrid.outputs import replacing


def as_text(table: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    text = pl.col(pl.String)
    formula = text.str.contains(r"^\s*[=+\-@]|^[\t\r]") & ~text.str.contains(
        r"^-[0-9]+(\.[0-9]+)?$"
    )
    return table.with_columns(pl.when(formula).then("'" + text).otherwise(text).name.keep())


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """Write a table whole or not at all."""
    with replacing(path) as stream:
        stream.write(as_text(table).write_csv().encode())
