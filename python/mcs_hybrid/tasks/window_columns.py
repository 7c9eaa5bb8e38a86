"""Decides whether the columns that matched `start` and `end` hold the times of a window."""

import re

from mcs_hybrid.readers.layers import are_edges
from mcs_hybrid.readers.table import Table

_LOOKS_LIKE_TIME = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|(19|20)\d\d|\d{5}")
_NUMERIC_TIME = re.compile(r"[3-6]\d{4}|(19|20)\d{6}(\d\d){0,3}|[12]\d{9}(\d{3}){0,3}")
"""Matches a spreadsheet's day number, a date such as 20240524, or a time since 1970."""


def window_fields(table: Table) -> list[str]:
    """The fields among `start` and `end` that have a column of times.

    `from` and `to` may be the ends of a street, as names, house numbers or the ids of nodes. In
    OpenStreetMap, `start_date` is when a street was opened.
    """
    return [field for field in ("start", "end") if _has_times(table, field)]


def _has_times(table: Table, field: str) -> bool:
    headings = [heading.rpartition(".")[2].casefold() for heading in table.headings(field)]
    if any(re.fullmatch(f"{field}.?date", heading) for heading in headings):
        return not (table.blank("start") | table.blank("end")).any()
    if not set(headings) <= {"from", "to"}:
        return True
    cells = [cell.removesuffix(".0") for cell in table.text(field, default="") if cell]
    if not all(map(str.isdecimal, cells)):
        return 2 * sum(bool(_LOOKS_LIKE_TIME.search(cell)) for cell in cells) >= len(cells)
    if are_edges(table.properties.columns):
        return False
    # Some ids look like times since 1970, but about half of them would end before they start.
    pairs = zip(table.text("start", default=""), table.text("end", default=""), strict=True)
    backwards = sum(bool(end) and (len(end), end) < (len(start), start) for start, end in pairs)
    times = sum(bool(_NUMERIC_TIME.fullmatch(cell)) for cell in cells)
    return 4 * (times - backwards) > 3 * len(cells)
