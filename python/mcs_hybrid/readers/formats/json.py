"""Reads JSON. A file with one record on each line has a parser of its own, which is faster."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.columns_by_name import ColumnMatcher, sample_indices
from mcs_hybrid.readers.formats.delimited import first_lines, split_lines
from mcs_hybrid.readers.formats.json_documents import (
    MAX_DOCUMENT_BYTES,
    check_document_size,
    decode_json,
    read_documents,
)
from mcs_hybrid.readers.formats.nested.arrays import arrays_to_objects
from mcs_hybrid.readers.formats.nested.levels import MAX_PATH
from mcs_hybrid.readers.formats.nested.records import RecordFinder
from mcs_hybrid.readers.layout import IS_MALFORMED, Chunk, TextLayout, frame_by_position
from mcs_hybrid.readers.unpacking import SourceFile

# polars would round it, and so merge ids such as those of SIM cards.
_LONG_INTEGER = r'([^\\]": ?)([0-9]{20,})(\s*[,}])'
_OWNTRACKS_OTHER_TYPES = ("lwt", "waypoint", "waypoints", "card", "cmd", "status", "steps", "dump")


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
        line = pl.col("line")
        fields = {field: line.str.json_path_match(path) for field, path in self.paths.items()}
        unparsed = pl.all_horizontal(pl.col(list(fields)).is_null()) & (line != "")
        lines = split_lines(block).to_frame("line").lazy()
        lines = lines.select(
            line.str.strip_chars().str.replace_all(_LONG_INTEGER, '${1}"${2}"${3}')
        )
        return lines.with_columns(**fields).select(unparsed.alias(IS_MALFORMED), *fields).collect()


def sniff_json(block: bytes, name: str, matcher: ColumnMatcher) -> JsonLinesLayout:
    """Return the layout of a JSON Lines file that starts with `block`."""
    keys: dict[tuple[str, ...], None] = {}
    # A sensor's key may first appear far down, so one line of each shape is read too.
    lines = split_lines(b"\n" + block)
    shapes = lines.str.extract_all(r'"[^"]*"\s*:').list.join("")
    unlike = lines.filter(shapes.is_first_distinct()).head(200)
    for line in [*(text for _, _, text in first_lines(block)), *unlike]:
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


def read_json(file: SourceFile, matcher: ColumnMatcher, encoding: str | None) -> Iterator[Chunk]:
    """Read the records of one JSON document or of several, wherever they lie."""
    groups = (
        [arrays_to_objects(each, matcher) for each in documents if not _is_not_a_fix(each)]
        for documents in read_documents(file, encoding)
    )
    return RecordFinder(file.name, "JSON", matcher).read(filter(None, groups))


def read_json_text(file: SourceFile, encoding: str | None) -> str:
    """Read and decode a whole JSON document."""
    data = file.read(MAX_DOCUMENT_BYTES + 1)
    check_document_size(len(data), file.name)
    return decode_json(data, file.name, encoding)


def _is_not_a_fix(document: dict[str, Any]) -> bool:
    """Whether it is one of the other messages that OwnTracks logs between its fixes."""
    return document.get("_type") in _OWNTRACKS_OTHER_TYPES


def _leaf_paths(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    if isinstance(value, dict) and len(path) < MAX_PATH:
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
