"""Joins pieces of files into batches, so that many small files cost little more than one."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.layout import FILE, LINE, RAGGED, Batch, Piece, TextLayout

Group: TypeAlias = list[tuple[int, Piece]]  # Each piece, after the number of its file.

_BYTES_A_ROW = 32


def groups(pieces: Iterable[tuple[int, Piece]]) -> Iterator[Group]:
    """Runs of pieces that have one layout and make up about a block."""
    group: Group = []
    size = 0
    for file, piece in pieces:
        if group and (size >= decoding.BLOCK // 2 or not _alike(group[0][1], piece)):
            yield group
            group, size = [], 0
        group.append((file, piece))
        size += len(piece.content) * (1 if isinstance(piece.content, bytes) else _BYTES_A_ROW)
    if group:
        yield group


def join(group: Group, names: Sequence[str]) -> Batch:
    """The rows of a group that aren't blank."""
    layout = group[0][1].layout
    contents: list[Any] = [piece.content for _, piece in group]
    if isinstance(layout, TextLayout):
        sizes = np.array([piece.lines for _, piece in group])
        shifts = np.array([piece.first_line for _, piece in group]) - sizes.cumsum() + sizes
        lines = pl.Series(LINE, np.arange(sizes.sum()) + shifts.repeat(sizes))
        rows = layout.split(b"".join([b"\n", *contents])).slice(1).hstack([lines])
    else:
        sizes = np.array([len(content) for content in contents])
        rows = pl.concat(contents)
        if RAGGED not in rows.columns:
            rows = rows.with_columns(pl.lit(False).alias(RAGGED))
    files = np.array([file for file, _ in group], dtype=np.uint32).repeat(sizes)
    rows = _without_blanks(rows.hstack([pl.Series(FILE, files)]), list(layout.columns))
    line_text = partial(_line_text, group) if isinstance(layout, TextLayout) else None
    return Batch(rows, layout, names, line_text)


def _alike(one: Piece, other: Piece) -> bool:
    if isinstance(one.content, bytes) or isinstance(other.content, bytes):
        return one.layout is other.layout or one.layout == other.layout
    return one.layout == other.layout and one.content.schema == other.content.schema


def _without_blanks(rows: pl.DataFrame, fields: list[str]) -> pl.DataFrame:
    texts = [field for field in fields if rows[field].dtype == pl.String]
    # Spaces sort first, so a column's least value shows whether it has any blank.
    if any(
        not rows[f].null_count() and (f not in texts or str(rows[f].min()) > "!") for f in fields
    ):
        return rows
    filled = [
        (pl.col(field).str.strip_chars() != "") if field in texts else pl.col(field).is_not_null()
        for field in fields
    ]
    return rows.filter(pl.any_horizontal(RAGGED, *filled))


def _line_text(group: Group, file: int, line: int) -> str:
    piece = next(p for number, p in group if number == file and line < p.first_line + p.lines)
    assert isinstance(piece.content, bytes)
    index = line - piece.first_line
    return piece.content.split(b"\n", index + 1)[index].decode()
