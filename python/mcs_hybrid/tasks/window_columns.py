"""Reads the columns that say when a task is open, and decides whether they really hold that."""

import logging
import re
from datetime import timedelta

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.layers import are_edges
from mcs_hybrid.readers.table import Table
from mcs_hybrid.tasks.hours import parse_hours
from mcs_hybrid.times import parse_duration

log = logging.getLogger(__name__)

_PERIOD_WORDS = {
    "hour": "1h",
    "hourly": "1h",
    "day": "1d",
    "daily": "1d",
    "week": "7d",
    "weekly": "7d",
}
_LOOKS_LIKE_HOURS = re.compile(r"(?i)\d\D{1,4}\d|\b(mon|tue|wed|thu|fri|sat|sun|week|daily)")
_LOOKS_LIKE_TIME = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|(19|20)\d\d|\d{5}")
_WRITTEN_TIME = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|\b(19|20)\d\d\b|^\d{5,}[.,T ]\d")
_NUMERIC_TIME = re.compile(r"[3-6]\d{4}|(19|20)\d{6}(\d\d){0,3}|[12]\d{9}(\d{3}){0,3}")
"""Matches a spreadsheet's day number, a date such as 20240524, or a time since 1970."""


def window_fields(table: Table) -> list[str]:
    """The fields among `start` and `end` that have a column of times.

    `from` and `to` may be the ends of a street, as names, house numbers or the ids of nodes. In
    OpenStreetMap, `start_date` is when a street was opened.
    """
    return [field for field in ("start", "end") if _has_times(table, field)]


def schedule_fields(table: Table) -> list[str]:
    """The fields among `announced` and `during` whose columns hold times.

    A file may use these headings for something else, and that column is then kept like any other.
    """
    fields = []
    for field, pattern in (("announced", _LOOKS_LIKE_TIME), ("during", _LOOKS_LIKE_HOURS)):
        cells = set(table.text(field, default="")) - {""}
        if any(map(pattern.search, cells)):
            fields.append(field)
        elif cells:
            log.warning(
                "The column `%s` of %s holds no times, so it is ignored.", field, table.label
            )
    return fields


def parse_every(value: str | timedelta, label: str) -> int | None:
    """The length of a period in microseconds. None means that the task doesn't repeat."""
    return parse_duration(_PERIOD_WORDS.get(str(value).lower(), value), label) or None


def read_every(table: Table) -> list[int | None]:
    """The column `every`, with -1 for a blank cell."""
    texts = table.text("every", default="")
    lengths: dict[str, int | None] = {"": -1}
    for row, text in enumerate(texts):
        if text not in lengths:
            lengths[text] = parse_every(text, f"{table.where(row)}: every")
    return [lengths[text] for text in texts]


def read_during(table: Table) -> list[str]:
    """The column `during`, after checking each cell."""
    texts = table.text("during", default="")
    for text in filter(None, dict.fromkeys(texts)):
        try:
            parse_hours(text)
        except InputError as error:
            raise InputError(f"{table.where(texts.index(text))}: {error}") from None
    return texts


def _has_times(table: Table, field: str) -> bool:
    headings = [heading.rpartition(".")[2].casefold() for heading in table.headings(field)]
    if any(re.fullmatch(f"{field}.?date", heading) for heading in headings):
        return not (table.blank("start") | table.blank("end")).any()
    if not set(headings) <= {"from", "to"}:
        return True
    cells = [cell.removesuffix(".0") for cell in table.text(field, default="") if cell]
    if not all(map(str.isdecimal, cells)):
        are_times = (_WRITTEN_TIME.search(cell) or _NUMERIC_TIME.fullmatch(cell) for cell in cells)
        return 2 * sum(map(bool, are_times)) >= len(cells)
    if are_edges(table.properties.columns):
        return False
    # Some ids look like times since 1970, but about half of them would end before they start.
    pairs = zip(table.text("start", default=""), table.text("end", default=""), strict=True)
    backwards = sum(bool(end) and (len(end), end) < (len(start), start) for start, end in pairs)
    times = sum(bool(_NUMERIC_TIME.fullmatch(cell)) for cell in cells)
    return 4 * (times - backwards) > 3 * len(cells)
