"""A table of coverage by district, as cells for the macro `district_table` or as plain text."""

from collections.abc import Mapping

import polars as pl

from mcs_hybrid.report.text import Table, table_of, table_text
from mcs_hybrid.streets.district_coverage import OUTSIDE


def worst_first(districts: pl.DataFrame, *ties: str) -> pl.DataFrame:
    """Sort by `covered` and then by `ties`. The row for what is outside every district is last."""
    is_outside = pl.col("district") == OUTSIDE
    return districts.sort(is_outside, "covered", *ties, nulls_last=True, maintain_order=True)


def district_cells(districts: pl.DataFrame, more: Mapping[str, str] | None = None) -> Table:
    """The cells of a table from `district_coverage`, without the districts that have no items.

    The least covered come first. The kilometres are left out if nothing has a length.

    Args:
        districts: Has the columns `district`, `km`, `covered` and `covered_km`.
        more: The heading of each further column of shares (0 to 1) to show, by its name.
    """
    rows = worst_first(districts).filter(pl.col("covered").is_not_null())
    columns = {"district": rows["district"].to_list()}
    if rows["km"].sum() > 0:
        for name, heading in {"km": "km", "covered_km": "covered, km"}.items():
            columns[heading] = [f"{km:,.1f}" for km in rows[name]]
    for name, heading in {"covered": "covered", **(more or {})}.items():
        columns[heading] = ["-" if share is None else f"{share:.1%}" for share in rows[name]]
    return table_of(columns)


def district_text(districts: pl.DataFrame) -> str:
    """The table of `district_cells` for the terminal."""
    return table_text(*district_cells(districts))
