"""JSON Lines: one object on each line, nested or not."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from mcs_hybrid.traces.delimited import first_lines, split_lines
from mcs_hybrid.traces.fields import Wanted
from mcs_hybrid.traces.layout import RAGGED, TextLayout
from mcs_hybrid.traces.messages import NotATable

_DEPTH = 5


@dataclass(frozen=True, kw_only=True)
class JsonLines(TextLayout):
    """Fields at fixed JSONPaths."""

    paths: dict[str, str]

    def split(self, block: bytes) -> pl.DataFrame:
        # Slower than polars' NDJSON reader, but a broken line costs only itself, and a value
        # may be a number on one line and a string on the next.
        line = pl.col("line").str.strip_chars().str.strip_suffix(",")
        fields = {field: line.str.json_path_match(path) for field, path in self.paths.items()}
        lost = pl.all_horizontal(pl.col(list(fields)).is_null()) & ~line.is_in(["", "[", "]"])
        lines = split_lines(block).to_frame("line").lazy()
        return lines.with_columns(**fields).select(lost.alias(RAGGED), *fields).collect()


def sniff_json(block: bytes, name: str, wanted: Wanted) -> JsonLines:
    """The layout of a file that starts with this block."""
    keys: dict[tuple[str, ...], None] = {}
    for _, _, line in first_lines(block):
        try:
            keys.update(dict.fromkeys(_leaves(json.loads(line.strip().removesuffix(",")), ())))
        except (ValueError, RecursionError):
            continue
    paths = [path for path in keys if path and not any(p[:-1] == path for p in keys)]
    if not paths:
        raise NotATable(name, "not JSON Lines", "Put one whole object on each line.")
    header = [".".join(path) for path in paths]
    _, positions = wanted.find_header([header], name)
    return JsonLines(
        format="JSON Lines",
        columns={field: header[position] for field, position in positions.items()},
        paths={field: _json_path(paths[position]) for field, position in positions.items()},
    )


def _leaves(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    if isinstance(value, dict) and len(path) < _DEPTH:
        for key, child in value.items():
            if key.isprintable() and not {"'", "\\"} & set(key):  # JSONPath can't spell these.
                yield from _leaves(child, (*path, key))
    else:
        yield path


def _json_path(path: tuple[str, ...]) -> str:
    return "$" + "".join(f"['{key}']" for key in path)
