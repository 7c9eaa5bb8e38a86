"""Delimited text: finding the header and the separator, and splitting lines into fields."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.fields import Wanted, sampled
from mcs_hybrid.readers.headerless import find_rows
from mcs_hybrid.readers.layout import RAGGED, TextLayout

HEADER_LINES = 50

# A comma comes late, since it may be the decimal mark in a file with another separator.
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_LINES_IN_A_CELL = 100
_TITLE_BYTES = 1024


@dataclass(frozen=True, kw_only=True)
class Delimited(TextLayout):
    """Fields at fixed positions between separators."""

    separator: str
    width: int
    positions: dict[str, int]
    header: bytes = b""  # The whole line.

    def rows_start(self, block: bytes) -> int | None:
        if not self.header:
            cells = _cells(block[: block.find(b"\n")].decode(), self.separator)
            return 0 if len(cells) == self.width and _is_row(cells, self.positions) else None
        if block.startswith(self.header):
            return len(self.header)
        # Each file may have its own title.
        start = block.find(b"\n" + self.header, 0, _TITLE_BYTES)
        if start < 0 or block[:start].count(self.separator.encode()) > 2 * (self.width - 2):
            return None  # So many cells above it may be another header and its rows.
        return start + 1 + len(self.header)

    def split(self, block: bytes) -> pl.DataFrame:
        if self.separator == " ":
            block = _single_spaced(block)
        if self.header:  # Files joined end to end repeat it.
            block = block.replace(b"\n" + self.header, b"\n\n")
        if quoted := b'"' in block:
            block = self._well_quoted(block)
        cells = _scan(block, self.separator, self.width + 1, quoted=quoted)
        fields = {field: pl.col(str(position)) for field, position in self.positions.items()}
        extra = pl.col(str(self.width)).str.strip_chars().str.len_bytes().fill_null(0) > 0
        return cells.select(extra.alias(RAGGED), **fields).collect()

    def _well_quoted(self, block: bytes) -> bytes:
        """The same rows, each on one line, so that a stray quote can't swallow the rows after."""
        separator = f"\\x{ord(self.separator):02x}"
        cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
        lines = split_lines(block)
        odd = (~lines.str.contains(f"^{cell}(?:{separator}{cell})*$")).arg_true()
        if odd.is_empty():
            return block
        mended, done = lines.to_list(), 0
        for index in odd:
            if index >= done:
                cells, used = self._record(mended[index : index + _LINES_IN_A_CELL])
                quoted = ('"' + cell.replace('"', '""').replace("\n", " ") + '"' for cell in cells)
                done = index + used
                mended[index:done] = [self.separator.join(quoted)] + [""] * (used - 1)
        return "\n".join([*mended, ""]).encode()

    def _record(self, lines: list[str]) -> tuple[list[str], int]:
        """The cells of the row that starts on the first of these lines, and the lines it takes."""
        ended = (line + "\n" for line in lines)
        reader = csv.reader(ended, delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
            if reader.line_num == 1 or len(cells) == self.width:
                return cells, reader.line_num
        except csv.Error:
            pass
        return _cells(lines[0], self.separator), 1


def sniff_delimited(block: bytes, name: str, wanted: Wanted) -> tuple[Delimited, int]:
    """The layout of a file that starts with this block, and where its rows begin."""
    lines = first_lines(block)
    if (positions := wanted.numbered()) and (found := _by_number(lines, positions)):
        separator, width, start = found
        return _chosen(block, start, separator, [""] * width, name, wanted), start
    candidates = list(_candidates(lines))
    index, _ = wanted.find_header((cells for *_, cells in candidates), name)
    end, separator, header = candidates[index]
    below = [line for start, _, line in lines if start >= end and line.strip(separator + " ")]
    if below and not any(separator in line and re.search(r"\d", line) for line in below):
        raise NotATable(name, f"no rows of numbers under '{excerpt(separator.join(header))}'")
    return _chosen(block, end, separator, header, name, wanted), end


def sniff_unnamed(block: bytes, name: str, wanted: Wanted) -> tuple[Delimited, int] | None:
    """As `sniff_delimited`, for a table whose columns must be told by their values."""
    lines = first_lines(block)
    tables = [
        (separator, *found)
        for separator in _SEPARATORS
        if (found := find_rows([_cells(line, separator) for *_, line in lines]))
    ]
    if not tables:
        return None
    # A mark that parts a header too is the separator, though any title has spaces.
    separator, header, first = max(tables, key=lambda table: table[0] != " " and any(table[1]))
    start = lines[first - 1][1] if any(header) else lines[first][0]
    return _chosen(block, start, separator, header, name, wanted), start


def _chosen(
    block: bytes, start: int, separator: str, header: list[str], name: str, wanted: Wanted
) -> Delimited:
    """The layout of the rows from `start` on. A blank `header` is none."""
    every = Delimited(
        format=f"{_SEPARATORS[separator]}-separated text",
        columns={},
        header=block[block.rfind(b"\n", 0, start - 1) + 1 : start] if any(header) else b"",
        separator=separator,
        width=len(header),
        positions={str(position): position for position in range(len(header))},
    )

    def sample() -> pl.DataFrame:
        rows = every.split(b"\n" + block[start:]).filter(~pl.col(RAGGED)).drop(RAGGED)
        rows = rows.filter(pl.any_horizontal(pl.all().is_not_null()))
        return rows[sampled(len(rows))]

    positions = wanted.choose(header, name, sample)
    columns = {field: header[at].strip() or str(at + 1) for field, at in positions.items()}
    return replace(every, columns=columns, positions=positions)


def first_lines(block: bytes) -> list[tuple[int, int, str]]:
    """The start, end and text of the first lines that aren't blank."""
    found = zip(range(HEADER_LINES), re.finditer(rb"(?m)^[ \t,;|]*+[^\n]+\n", block), strict=False)
    return [(line.start(), line.end(), line[0][:-1].decode()) for _, line in found]


def split_lines(block: bytes) -> pl.Series:
    """The lines of a block."""
    # A block has no carriage returns left, so as a separator it splits nothing.
    return _scan(block, "\r", 1, quoted=False).collect().to_series().fill_null("")


def _scan(block: bytes, separator: str, width: int, *, quoted: bool) -> pl.LazyFrame:
    return pl.scan_csv(
        block,
        has_header=False,
        separator=separator,
        quote_char='"' if quoted else None,
        schema={str(position): pl.String for position in range(width)},
        missing_columns="insert",
        extra_columns="ignore",
        truncate_ragged_lines=True,
    )


def _candidates(lines: Sequence[tuple[int, int, str]]) -> Iterator[tuple[int, str, list[str]]]:
    """Each way to read each line as a header."""
    for _, end, line in lines:
        for mark, cells in readings(line):
            yield end, mark, cells


def readings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each separator that a header may have, and its cells then."""
    marks = [mark for mark in _SEPARATORS if mark in line.strip(" ")] or [","]
    for mark in marks[:-1] if len(marks) > 1 and marks[-1] == " " else marks:
        yield mark, _cells(line, mark)


def _by_number(
    lines: Sequence[tuple[int, int, str]], positions: dict[str, int]
) -> tuple[str, int, int] | None:
    """The separator, the width and the first row: the first with a digit in the columns given."""
    for separator in _SEPARATORS:
        rows = [(start, _cells(line, separator)) for start, _, line in lines]
        rows = [row for row in rows if len(row[1]) > max(positions.values())]
        starts = [start for start, cells in rows if _is_row(cells, positions)]
        if starts and 2 * len(rows) >= sum(start >= rows[0][0] for start, _, _ in lines):
            widths = sorted(len(cells) for _, cells in rows)
            return separator, widths[len(widths) // 2], starts[0]
    return None


def _is_row(cells: list[str], positions: dict[str, int]) -> bool:
    return any(re.match(r"\W*\d", cells[position]) for position in positions.values())


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip(" ")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return [cell.strip().strip('"') for cell in line.split(separator)]


def _single_spaced(block: bytes) -> bytes:
    """Columns lined up with spaces, with the padding taken out."""
    codes = np.frombuffer(block, np.uint8)
    if ((codes[1:] == ord(" ")) & (codes[:-1] <= ord(" "))).any():
        return re.sub(rb"(?m)^ +|(?<= ) +", b"", block)
    return block
