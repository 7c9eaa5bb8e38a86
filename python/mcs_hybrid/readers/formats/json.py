"""Reads JSON Lines, and JSON documents that contain rows. The rows may have nested objects."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import ColumnMatcher, sample_indices
from mcs_hybrid.readers.decoding import detect_bom_encoding
from mcs_hybrid.readers.formats.delimited import first_lines, split_lines
from mcs_hybrid.readers.layout import IS_MALFORMED, Chunk, TextLayout, frame_by_position
from mcs_hybrid.readers.unpacking import HEAD_BYTES, SourceFile

MAX_DOCUMENT_BYTES = 256 << 20  # The limit for JSON that must be parsed whole.

_MAX_DEPTH = 5  # Levels of nested objects that are searched.


@dataclass(frozen=True, kw_only=True)
class JsonLinesLayout(TextLayout):
    """The layout of JSON Lines: the JSONPath of each field."""

    paths: dict[str, str]
    first_keys: bytes  # The keys of the first line, to recognise files with the same layout.

    def rows_start(self, block: bytes) -> int | None:
        return 0 if _first_keys(block) == self.first_keys else None

    def split(self, block: bytes) -> pl.DataFrame:
        # This is slower than polars' NDJSON reader, but a broken line loses only that row, and a
        # value may be a number on one line and a string on the next.
        line = pl.col("line").str.strip_chars()
        fields = {field: line.str.json_path_match(path) for field, path in self.paths.items()}
        unparsed = pl.all_horizontal(pl.col(list(fields)).is_null()) & (line != "")
        lines = split_lines(block).to_frame("line").lazy()
        return lines.with_columns(**fields).select(unparsed.alias(IS_MALFORMED), *fields).collect()


def sniff_json(block: bytes, name: str, matcher: ColumnMatcher) -> JsonLinesLayout:
    """Return the layout of a JSON Lines file that starts with `block`."""
    keys: dict[tuple[str, ...], None] = {}
    for _, _, line in first_lines(block):
        with suppress(ValueError, RecursionError):
            keys.update(dict.fromkeys(_leaf_paths(json.loads(line), ())))
    paths = [path for path in keys if path and not any(other[:-1] == path for other in keys)]
    if not paths:
        raise NotATable(name, "not JSON Lines", "Put one whole object on each line.")
    header = [".".join(path) for path in paths]

    def sample() -> pl.DataFrame:
        lines = split_lines(b"\n" + block).slice(1)
        lines = lines[sample_indices(len(lines))].str.strip_chars()
        return frame_by_position(lines.str.json_path_match(_json_path(path)) for path in paths)

    positions = matcher.choose(header, name, sample)
    return JsonLinesLayout(
        format="JSON Lines",
        columns={field: header[position] for field, position in positions.items()},
        paths={field: _json_path(paths[position]) for field, position in positions.items()},
        first_keys=_first_keys(block),
    )


def read_json_document(
    file: SourceFile, matcher: ColumnMatcher, encoding: str | None
) -> Iterator[Chunk]:
    """Parse a whole JSON document, and pass its rows on as JSON Lines."""
    text = read_json_text(file, encoding)
    try:
        items = _extract_rows(json.loads(text, parse_float=str), matcher)
        block = "".join(json.dumps(item) + "\n" for item in items).encode()
    except (ValueError, RecursionError) as error:
        if re.match(r"\s*\{.*\}\s*\n", text):  # It is JSON Lines with a very long first line.
            block = text.replace("\r", "").encode() + b"\n"
            yield Chunk(sniff_json(block, file.name, matcher), block, 1, block.count(b"\n"))
            return
        problem = f"well-formed JSON ({excerpt(error)})"
        if not text.lstrip().startswith("["):  # It may be some program's settings file.
            raise NotATable(file.name, f"not {problem}") from None
        raise InputError(f"{file.name} isn't {problem}. Export it again.") from None
    if not items:
        raise NotATable(file.name, "empty")
    layout = replace(sniff_json(block, file.name, matcher), format="JSON", row_noun="item")
    yield Chunk(layout, block, 1, len(items))


def _extract_rows(document: Any, matcher: ColumnMatcher) -> list[Any]:
    """Return the rows of an array, of any of pandas' `orient` formats, or of an API's wrapper."""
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
    header = [".".join(path) for path in _leaf_paths(document, ())]
    if not matcher.missing(matcher.match(header)):
        return [document]
    return max(_arrays_of_objects(document, _MAX_DEPTH), key=len, default=[document])


def _arrays_of_objects(parent: dict[str, Any], depth: int) -> Iterator[list[Any]]:
    for key, value in parent.items():
        if re.match("(?i)error|warning|schema", key):
            continue
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            yield value
        elif isinstance(value, dict) and depth:
            yield from _arrays_of_objects(value, depth - 1)


def read_json_text(file: SourceFile, encoding: str | None) -> str:
    """Read and decode a whole JSON document."""
    data = file.read(MAX_DOCUMENT_BYTES + 1)
    if len(data) > MAX_DOCUMENT_BYTES:
        raise InputError(
            f"{file.name} is one JSON document, past the limit of {MAX_DOCUMENT_BYTES >> 20} MiB. "
            "Save it as JSON Lines, with one object or feature on each line."
        )
    # JSON is UTF-8 by definition, so that is tried first: --encoding may be meant for another file.
    for candidate in filter(None, [detect_bom_encoding(data[:HEAD_BYTES]) or "utf-8", encoding]):
        with suppress(UnicodeError):
            return data.decode(candidate).lstrip("\ufeff")
    raise InputError(f"{file.name} isn't UTF-8. Save it as that, or give --encoding.")


def _leaf_paths(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    if isinstance(value, dict) and len(path) < _MAX_DEPTH:
        for key, child in value.items():
            # JSONPath can't express other keys.
            if key.isprintable() and not {"'", "\\"} & set(key):
                yield from _leaf_paths(child, (*path, key))
    else:
        yield path


def _first_keys(block: bytes) -> bytes:
    return b"".join(re.findall(rb'"[^"\n]{0,100}"\s*:', block[: block.find(b"\n")])) or block[:100]


def _json_path(path: tuple[str, ...]) -> str:
    return "$" + "".join(f"['{key}']" for key in path)
