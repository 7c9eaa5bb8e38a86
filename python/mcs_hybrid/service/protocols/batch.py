"""Parses a batch of fixes or measurements, which is a JSON array, JSON lines or CSV."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.messages import excerpt, join_first
from mcs_hybrid.readers.columns_by_name import name_implies_utc
from mcs_hybrid.readers.decoding import detect_bom_encoding
from mcs_hybrid.service.http_body import TooLarge
from mcs_hybrid.service.protocols.batch_columns import FIELDS, find_columns
from mcs_hybrid.service.protocols.validation import RawFix, parse_json

MAX_BATCH = 50_000  # Fixes in one batch.
_MAX_KEY_SETS = 50  # Distinct sets of JSON keys that are searched in one batch, since it is slow.

_FindColumns = Callable[[Sequence[str]], Sequence[int]]


def parse_batch(
    body: bytes,
    charset: str | None = None,
    measures: Sequence[Measure] = (),
    *,
    has_positions: bool = True,
    guess_id: bool = False,
) -> tuple[list[RawFix], Callable[[int], str]]:
    """Return the rows of a batch, and a function that names a row for messages, as "line 7".

    `measures` and `guess_id` are those of `find_columns`.
    """
    find = partial(find_columns, measures=measures, guess_id=guess_id)
    text, lines = _decode(body, charset), list[int]()
    match text.lstrip()[:1]:
        case "":
            parsed: Iterator[RawFix] = iter(())
        case "[":
            parsed = _json_fixes(parse_json(text), find)
        case "{":
            parsed = _json_fixes(_json_lines(text, lines), find)
        case _:
            parsed = _csv_fixes(text, lines, find, FIELDS if has_positions else FIELDS[:2])
    rows = list(islice(parsed, MAX_BATCH + 1))
    if len(rows) > MAX_BATCH:
        noun = "fixes" if has_positions else "rows"
        raise TooLarge(f"A batch may hold {MAX_BATCH:,} {noun}. Send them in several.")
    return rows, lambda index: f"line {lines[index]}" if lines else f"item {index + 1}"


def _decode(body: bytes, charset: str | None) -> str:
    try:
        return body.decode(detect_bom_encoding(body) or charset or "utf-8").lstrip("\ufeff")
    except (ValueError, LookupError):
        raise InputError(
            f"The body isn't {excerpt(charset or 'UTF-8', 40)} text. Name its encoding, as in "
            "Content-Type: text/csv; charset=cp1252"
        ) from None


def _json_lines(text: str, lines: list[int]) -> Iterator[Any]:
    """Yield each JSON value, and append its line to `lines`. A lone object may span many lines."""
    if not text.lstrip().partition("\n")[0].rstrip().endswith("}"):
        lines.append(1)
        yield parse_json(text)
        return
    for number, line in enumerate(io.StringIO(text), 1):
        if line.strip():
            lines.append(number)
            yield parse_json(line, number)


def _json_fixes(items: Iterable[Any], find: _FindColumns) -> Iterator[RawFix]:
    cache: dict[tuple[str, ...], Sequence[int]] = {}
    for item in items:
        if not isinstance(item, dict):
            row = RawFix(None, None, None, None, "it isn't an object of names and values")
        elif "user" in item and "time" in item and "lat" in item and "lon" in item:
            pop = item.pop  # The usual case. `RawFix(...)` would take twice as long.
            row = tuple.__new__(
                RawFix, (pop("user"), pop("time"), pop("lat"), pop("lon"), "", item)
            )
        else:
            keys = tuple(item)
            if keys not in cache and len(cache) < _MAX_KEY_SETS:
                cache[keys] = find(keys)
            columns = cache.get(keys) or [keys.index(f) if f in keys else -1 for f in FIELDS]
            row = _to_fix(keys, list(item.values()), columns)
        yield row


def _csv_fixes(
    text: str, lines: list[int], find: _FindColumns, needed: Sequence[str]
) -> Iterator[RawFix]:
    """Yield each row, and append its line to `lines`."""
    first_line = text.lstrip()[:10_000].splitlines()[0]
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=max(",;\t|", key=first_line.count),
        skipinitialspace=True,
    )
    records = (cells for cells in reader if any(cells))
    try:
        header = tuple(next(records, ()))
        columns = find(header)
        if missing := [f for f, column in zip(needed[1:], columns[1:], strict=False) if column < 0]:
            names = join_first([f"'{excerpt(name, 40)}'" for name in header], 12)
            raise InputError(
                f"The batch has no column for {', '.join(missing)}: its first line is {names}. "
                f"Begin it with {','.join(needed)}."
            )
        for cells in records:
            row = _to_fix(header, cells, columns)
            if len(cells) < len(header) or any(cells[len(header) :]):
                error = f"it has {len(cells)} values for {len(header)} columns"
                row = row._replace(error=error, fields=None)
            lines.append(reader.line_num)
            yield row
    except csv.Error as error:
        raise InputError(f"The batch isn't CSV at line {reader.line_num}: {error}.") from None


def _to_fix(names: Sequence[str], values: Sequence[Any], columns: Sequence[int]) -> RawFix:
    user, time, lat, lon = (values[c] if 0 <= c < len(values) else None for c in columns)
    if isinstance(time, str) and name_implies_utc(names[columns[1]][:100]):
        # The column's name says UTC, so mark a time that has no offset.
        time += "Z" * (":" in time and not set("Z+-") & set(time[10:]))
    pairs = enumerate(zip(names, values, strict=False))
    return RawFix(user, time, lat, lon, "", dict(pair for c, pair in pairs if c not in columns))
