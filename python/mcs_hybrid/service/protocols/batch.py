"""A plain batch of fixes: a JSON array, JSON lines or CSV, told apart by their content."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt, join_first
from mcs_hybrid.readers.decoding import marked_encoding
from mcs_hybrid.readers.fields import says_utc
from mcs_hybrid.service.protocols.inflating import TooLarge
from mcs_hybrid.service.protocols.sent import Sent, parse_json
from mcs_hybrid.traces.columns.finding import WantedFix

MAX_BATCH = 50_000
_FIELDS = ("user", "time", "lat", "lon")
_MAX_KEYS, _MAX_SHAPES = 200, 50


def read_batch(body: bytes, charset: str | None = None) -> tuple[list[Sent], list[str]]:
    """The rows of a batch, and what to call each in a message."""
    text = _decoded(body, charset)
    match text.lstrip()[:1]:
        case "":
            return [], []
        case "[":
            found = _objects(enumerate(parse_json(text), 1), "item")
        case "{":
            found = _objects(_lines(text), "line")
        case _:
            found = _table(text)
    rows = list(islice(found, MAX_BATCH + 1))
    if len(rows) > MAX_BATCH:
        raise TooLarge(f"A batch may hold {MAX_BATCH:,} fixes. Send them in several.")
    return [row for _, row in rows], [place for place, _ in rows]


def _decoded(body: bytes, charset: str | None) -> str:
    try:
        return body.decode(marked_encoding(body) or charset or "utf-8").lstrip("\ufeff")
    except (ValueError, LookupError):
        raise InputError(
            f"The body isn't {excerpt(charset or 'UTF-8', 40)} text. Name its encoding, as in "
            "Content-Type: text/csv; charset=cp1252"
        ) from None


def _lines(text: str) -> Iterator[tuple[int, Any]]:
    """One object on each line, or else one object in all."""
    if not text.lstrip().partition("\n")[0].rstrip().endswith("}"):
        yield 1, parse_json(text)
        return
    for number, line in enumerate(io.StringIO(text), 1):
        if line.strip():
            yield number, parse_json(line, number)


def _objects(items: Iterator[tuple[int, Any]], unit: str) -> Iterator[tuple[str, Sent]]:
    shapes: dict[tuple[str, ...], Sequence[int]] = {}
    for number, item in items:
        if not isinstance(item, dict):
            row = Sent(None, None, None, None, "it isn't an object of user, time, lat and lon")
        elif item.keys() >= {"user", "time", "lat", "lon"}:
            row = Sent(item["user"], item["time"], item["lat"], item["lon"])
        else:
            keys = tuple(item)
            if keys not in shapes and len(shapes) < _MAX_SHAPES:  # Matching names is slow.
                shapes[keys] = _columns(keys)
            columns = shapes.get(keys) or [keys.index(f) if f in keys else -1 for f in _FIELDS]
            row = _row(keys, list(item.values()), columns)
        yield f"{unit} {number}", row


def _table(text: str) -> Iterator[tuple[str, Sent]]:
    first = text.lstrip()[:10_000].splitlines()[0]
    lines = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=max(",;\t|", key=first.count),
        skipinitialspace=True,
    )
    filled = (cells for cells in lines if any(cells))
    try:
        header = tuple(next(filled, ()))
        columns = _columns(header)
        if missing := [f for f, column in zip(_FIELDS[1:], columns[1:], strict=True) if column < 0]:
            names = join_first([f"'{excerpt(name, 40)}'" for name in header], 12)
            raise InputError(
                f"The batch has no column for {', '.join(missing)}: its first line is {names}. "
                "Begin it with user,time,lat,lon."
            )
        for cells in filled:
            row = _row(header, cells, columns)
            if len(cells) < len(header) or any(cells[len(header) :]):
                row = row._replace(fault=f"it has {len(cells)} values for {len(header)} columns")
            yield f"line {lines.line_num}", row
    except csv.Error as error:
        raise InputError(f"The batch isn't CSV at line {lines.line_num}: {error}.") from None


def _columns(names: tuple[str, ...]) -> list[int]:
    """Where each field is, by the names that a file of traces may give it; -1 if nowhere."""
    found = WantedFix(None).match(names[:_MAX_KEYS])
    return [found.get(field, [-1])[0] for field in _FIELDS]


def _row(names: Sequence[str], values: Sequence[Any], columns: Sequence[int]) -> Sent:
    user, time, lat, lon = (values[c] if 0 <= c < len(values) else None for c in columns)
    if isinstance(time, str) and says_utc(names[columns[1]][:100]):
        time += "Z" * (":" in time and not set("Z+-") & set(time[10:]))
    return Sent(user, time, lat, lon)
