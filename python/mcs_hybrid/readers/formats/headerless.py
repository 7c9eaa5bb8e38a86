"""Finds where the data starts in text or a sheet whose header is missing or not recognised."""

import re
from collections.abc import Sequence
from statistics import mode

# The start of a number, a WKT point, a coordinate such as "N 41.9", or a time in words.
_NUMERIC_CELL = re.compile(
    r"\s*(?:[-+\u2212'(\[]*\.?\d|(?i:POINT)|[NSEW] ?\d+\.\d|[A-Z][a-z]{2}.*\d:\d)"
)


def locate_table(rows: Sequence[Sequence[str]]) -> tuple[list[str], int] | None:
    """Return the header and the index of the row below it, or None if the rows aren't a table.

    The header's cells are blank if the table has no header.
    """
    data_rows = [index for index, row in enumerate(rows) if _is_data_row(row)]
    if not data_rows:
        return None
    width = mode(len(rows[index]) for index in data_rows)
    # A title may contain numbers too, but seldom as many as a data row.
    usual_count = mode(_count_numbers(rows[index]) for index in data_rows)
    first = next(index for index in data_rows if 2 * _count_numbers(rows[index]) > usual_count)
    if 2 * sum(len(rows[index]) == width for index in data_rows) <= len(rows) - first:
        return None
    for index in reversed(range(max(0, first - 3), first - 1)):  # Units may lie below the header.
        is_header = len(rows[index]) == width == _count_words(rows[index])
        if is_header and len(rows[first - 1]) == width > _count_words(rows[first - 1]):
            first = index + 1
    above = [cell.strip() for cell in rows[first - 1]] if first else []
    is_filled = len(above) >= width - 1 and 2 * sum(map(bool, above)) > width
    header = above if is_filled and not _is_column_numbering(above) else []
    return header + [""] * (width - len(header)), first


def _is_data_row(row: Sequence[str]) -> bool:
    return _count_numbers(row) >= 2 and not _is_column_numbering(row)


def _count_numbers(row: Sequence[str]) -> int:
    return sum(bool(_NUMERIC_CELL.match(cell)) for cell in row)


def _count_words(row: Sequence[str]) -> int:
    """The number of different cells that start like a heading."""
    return len({cell.strip() for cell in row if re.match(r"\s*[^\W\d]", cell)})


def _is_column_numbering(row: Sequence[str]) -> bool:
    """Whether the row is 0, 1, 2..., which pandas writes above columns that have no names."""
    cells = [cell for cell in row if cell]
    return cells == list(map(str, range(len(cells))))
