"""`SparseColumns`: makes typed columns of rows that each have only a few of them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from mcs_hybrid.readers.values.text import typed_series


class SparseColumns:
    """The columns of `rows`. The time that they take depends on the filled cells, not on all."""

    def __init__(self, rows: Sequence[Mapping[str, Any]]) -> None:
        self._rows = rows

    @property
    def headings(self) -> list[str]:
        """The headings, in the order in which the rows first have them."""
        return list(self._cells)

    def __getitem__(self, heading: str) -> pl.Series:
        cell_by_row = self._cells[heading]
        values = typed_series(list(cell_by_row.values()))
        if len(values) == len(self._rows):
            return values
        return values.clear(len(self._rows)).scatter(list(cell_by_row), values)

    @cached_property
    def _cells(self) -> dict[str, dict[int, Any]]:
        cells: dict[str, dict[int, Any]] = {}
        for index, row in enumerate(self._rows):
            for heading, cell in row.items():
                cells.setdefault(heading, {})[index] = cell
        return cells
