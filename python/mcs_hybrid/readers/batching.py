"""Joins chunks of files into batches, so that many small files cost little more than one."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from mcs_hybrid.readers import decoding
from mcs_hybrid.readers.layout import FILE, IS_MALFORMED, LINE, Batch, Chunk, TextLayout

ChunkGroup: TypeAlias = list[tuple[int, Chunk]]  # Pairs of (index of the file, chunk).

_BYTES_PER_ROW = 32  # The assumed size of a row in a chunk that is a data frame.


def group_chunks(chunks: Iterable[tuple[int, Chunk]]) -> Iterator[ChunkGroup]:
    """Group consecutive chunks that have the same layout, up to about one block in size."""
    group: ChunkGroup = []
    size = 0
    for file_index, chunk in chunks:
        if group and (size >= decoding.BLOCK // 2 or not _same_layout(group[0][1], chunk)):
            yield group
            group, size = [], 0
        group.append((file_index, chunk))
        size += len(chunk.content) * (1 if isinstance(chunk.content, bytes) else _BYTES_PER_ROW)
    if group:
        yield group


def join_chunks(group: ChunkGroup, file_names: Sequence[str]) -> Batch:
    """Parse a group of chunks as one batch, without its blank rows."""
    layout = group[0][1].layout
    contents: list[Any] = [chunk.content for _, chunk in group]
    if isinstance(layout, TextLayout):
        sizes = np.array([chunk.line_count for _, chunk in group])
        shifts = np.array([chunk.first_line for _, chunk in group]) - sizes.cumsum() + sizes
        lines = pl.Series(LINE, np.arange(sizes.sum()) + shifts.repeat(sizes))
        rows = layout.split(b"".join([b"\n", *contents])).slice(1).hstack([lines])
    else:
        sizes = np.array([len(content) for content in contents])
        rows = pl.concat(contents)
        if IS_MALFORMED not in rows.columns:
            rows = rows.with_columns(pl.lit(False).alias(IS_MALFORMED))
    file_indices = np.array([file_index for file_index, _ in group], dtype=np.uint32).repeat(sizes)
    rows = _drop_blank_rows(rows.hstack([pl.Series(FILE, file_indices)]), list(layout.columns))
    line_text = partial(_line_text, group) if isinstance(layout, TextLayout) else None
    return Batch(rows, layout, file_names, line_text)


def _same_layout(one: Chunk, other: Chunk) -> bool:
    if isinstance(one.content, bytes) or isinstance(other.content, bytes):
        return one.layout is other.layout or one.layout == other.layout
    return one.layout == other.layout and one.content.schema == other.content.schema


def _drop_blank_rows(rows: pl.DataFrame, fields: list[str]) -> pl.DataFrame:
    text_fields = [field for field in fields if rows[field].dtype == pl.String]
    # Whitespace sorts first, so a column's minimum shows whether it has any blank cell.
    if any(
        not rows[field].null_count() and (field not in text_fields or str(rows[field].min()) > "!")
        for field in fields
    ):
        return rows
    filled = [pl.col(field).str.strip_chars() != "" for field in text_fields]
    filled += [pl.col(field).is_not_null() for field in fields if field not in text_fields]
    return rows.filter(pl.any_horizontal(IS_MALFORMED, *filled))


def _line_text(group: ChunkGroup, file_index: int, line: int) -> str:
    """The original text of one line of a group, to quote in a message."""
    chunks = (chunk for index, chunk in group if index == file_index)
    chunk = next(chunk for chunk in chunks if line < chunk.first_line + chunk.line_count)
    assert isinstance(chunk.content, bytes)
    index = line - chunk.first_line
    return chunk.content.split(b"\n", index + 1)[index].decode()
