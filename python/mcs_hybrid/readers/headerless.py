"""Finds the table in text or in a sheet whose header names too little, or that has none."""

import re
from collections.abc import Sequence
from statistics import mode

_NUMBER = re.compile(r"\s*(?:[-+\u2212'(\[]*\.?\d|(?i:POINT)|[NSEW] ?\d+\.\d|[A-Z][a-z]{2}.*\d:\d)")


def find_rows(rows: Sequence[Sequence[str]]) -> tuple[list[str], int] | None:
    """The header, blank if there is none, and the first row of values; None if this is no table."""
    full = [index for index, row in enumerate(rows) if _has_values(row)]
    if not full:
        return None
    width = mode(len(rows[index]) for index in full)
    # A title may have numbers too, but seldom as many as a row.
    numbers = mode(_numbers(rows[index]) for index in full)
    first = next(index for index in full if 2 * _numbers(rows[index]) > numbers)
    if 2 * sum(len(rows[index]) == width for index in full) <= len(rows) - first:
        return None
    above = [cell.strip() for cell in rows[first - 1]] if first else []
    named = len(above) >= width - 1 and 2 * sum(map(bool, above)) > width and not _counts(above)
    return (above + [""] * (width - len(above)) if named else [""] * width), first


def _has_values(row: Sequence[str]) -> bool:
    return _numbers(row) >= 2 and not _counts(row)


def _numbers(row: Sequence[str]) -> int:
    return sum(bool(_NUMBER.match(cell)) for cell in row)


def _counts(row: Sequence[str]) -> bool:
    """Whether these are the numbers that pandas writes over columns that have no names."""
    cells = [cell for cell in row if cell]
    return cells == list(map(str, range(len(cells))))
