"""JSON: one object on each line, or one document that holds the rows. They may be nested."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.decoding import marked_encoding
from mcs_hybrid.readers.fields import Wanted, sampled
from mcs_hybrid.readers.formats.delimited import first_lines, split_lines
from mcs_hybrid.readers.layout import RAGGED, Piece, TextLayout, side_by_side
from mcs_hybrid.readers.sources import HEAD, File

MAX_ARRAY = 256 << 20

_DEPTH = 5


@dataclass(frozen=True, kw_only=True)
class JsonLines(TextLayout):
    """Fields at fixed JSONPaths."""

    paths: dict[str, str]
    first_keys: bytes  # A line with its values taken out.

    def rows_start(self, block: bytes) -> int | None:
        return 0 if _first_keys(block) == self.first_keys else None

    def split(self, block: bytes) -> pl.DataFrame:
        # Slower than polars' NDJSON reader, but a broken line costs only itself, and a value
        # may be a number on one line and a string on the next.
        line = pl.col("line").str.strip_chars()
        fields = {field: line.str.json_path_match(path) for field, path in self.paths.items()}
        lost = pl.all_horizontal(pl.col(list(fields)).is_null()) & (line != "")
        lines = split_lines(block).to_frame("line").lazy()
        return lines.with_columns(**fields).select(lost.alias(RAGGED), *fields).collect()


def sniff_json(block: bytes, name: str, wanted: Wanted) -> JsonLines:
    """The layout of a file that starts with this block."""
    keys: dict[tuple[str, ...], None] = {}
    for _, _, line in first_lines(block):
        try:
            keys.update(dict.fromkeys(_leaves(json.loads(line), ())))
        except (ValueError, RecursionError):
            continue
    paths = [path for path in keys if path and not any(p[:-1] == path for p in keys)]
    if not paths:
        raise NotATable(name, "not JSON Lines", "Put one whole object on each line.")
    header = [".".join(path) for path in paths]

    def sample() -> pl.DataFrame:
        lines = split_lines(b"\n" + block).slice(1)
        lines = lines[sampled(len(lines))].str.strip_chars()
        return side_by_side(lines.str.json_path_match(_json_path(path)) for path in paths)

    positions = wanted.choose(header, name, sample)
    return JsonLines(
        format="JSON Lines",
        columns={field: header[position] for field, position in positions.items()},
        paths={field: _json_path(paths[position]) for field, position in positions.items()},
        first_keys=_first_keys(block),
    )


def read_json_document(file: File, wanted: Wanted, encoding: str | None) -> Iterator[Piece]:
    """A document has to be parsed whole. Its items are then read as lines."""
    text = whole_text(file, encoding)
    try:
        items = _items(json.loads(text, parse_float=str), wanted)
        block = "".join(json.dumps(item) + "\n" for item in items).encode()
    except (ValueError, RecursionError) as error:
        if re.match(r"\s*\{.*\}\s*\n", text):  # JSON Lines after all, with a long first line.
            block = text.replace("\r", "").encode() + b"\n"
            yield Piece(sniff_json(block, file.name, wanted), block, 1, block.count(b"\n"))
            return
        if not text.lstrip().startswith("["):  # It may be any program's settings.
            raise NotATable(file.name, f"not well-formed JSON ({excerpt(error)})") from None
        raise InputError(
            f"{file.name} isn't well-formed JSON ({excerpt(error)}). Export it again."
        ) from None
    if not items:
        raise NotATable(file.name, "empty")
    layout = replace(sniff_json(block, file.name, wanted), format="JSON", unit="item")
    yield Piece(layout, block, 1, len(items))


def _items(document: Any, wanted: Wanted) -> list[Any]:
    """The rows of an array, of any of pandas' orients, or of the object that an API puts around."""
    match document:
        case list():
            return document
        case {"columns": [*names], "data": [*rows]} if all(isinstance(row, list) for row in rows):
            return [dict(zip(map(str, names), row, strict=False)) for row in rows]
    parts = list(document.values())
    if parts and all(isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts):
        if all(map(str.isdigit, document)):
            return parts
        if all(map(str.isdigit, parts[0])):
            return [{name: cells[row] for name, cells in document.items()} for row in parts[0]]
    header = [".".join(path) for path in _leaves(document, ())]
    if not wanted.missing(dict.fromkeys(wanted.match(header), 0)):
        return [document]
    return max(_arrays(document, _DEPTH), key=len, default=[document])


def _arrays(holder: dict[str, Any], depth: int) -> Iterator[list[Any]]:
    for key, value in holder.items():
        if re.match("(?i)error|warning|schema", key):
            continue
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            yield value
        elif isinstance(value, dict) and depth:
            yield from _arrays(value, depth - 1)


def whole_text(file: File, encoding: str | None) -> str:
    """A JSON document that has to be parsed whole."""
    data = file.read(MAX_ARRAY + 1)
    if len(data) > MAX_ARRAY:
        raise InputError(
            f"{file.name} is one JSON document, past the limit of {MAX_ARRAY >> 20} MiB. "
            "Save it as JSON Lines, with one object or feature on each line."
        )
    # JSON is UTF-8 by definition, so --encoding may be meant for another of the files.
    for each in filter(None, [marked_encoding(data[:HEAD]) or "utf-8", encoding]):
        with suppress(UnicodeError):
            return data.decode(each).lstrip("\ufeff")
    raise InputError(f"{file.name} isn't UTF-8. Save it as that, or give --encoding.")


def _leaves(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    if isinstance(value, dict) and len(path) < _DEPTH:
        for key, child in value.items():
            if key.isprintable() and not {"'", "\\"} & set(key):  # JSONPath can't spell these.
                yield from _leaves(child, (*path, key))
    else:
        yield path


def _first_keys(block: bytes) -> bytes:
    return b"".join(re.findall(rb'"[^"\n]{0,100}"\s*:', block[: block.find(b"\n")])) or block[:100]


def _json_path(path: tuple[str, ...]) -> str:
    return "$" + "".join(f"['{key}']" for key in path)
