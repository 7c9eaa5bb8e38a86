"""Reads CSV and other delimited text: finds the header and the separator, and splits the lines."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import ColumnMatcher, sample_indices
from mcs_hybrid.readers.formats.headerless import locate_table
from mcs_hybrid.readers.layout import IS_MALFORMED, TextLayout

HEADER_LINES = 50  # The header must be within this many lines of the start.

# In order of preference. The comma is late, since it may be the decimal mark in a file with another
# separator.
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_MAX_LINES_PER_ROW = 100  # For a row with line breaks inside quotes.
_MAX_TITLE_BYTES = 1024  # For a title above a header that is known from another file.


@dataclass(frozen=True, kw_only=True)
class DelimitedLayout(TextLayout):
    """The layout of delimited text: the separator, and the position of each field."""

    separator: str
    width: int
    positions: dict[str, int]
    header: bytes = b""  # The whole header line. Empty if the file has no header.

    def rows_start(self, block: bytes) -> int | None:
        if not self.header:
            cells = _split_line(block[: block.find(b"\n")].decode(), self.separator)
            return 0 if len(cells) == self.width and _is_data_row(cells, self.positions) else None
        if block.startswith(self.header):
            return len(self.header)
        # Each file may have its own title.
        start = block.find(b"\n" + self.header, 0, _MAX_TITLE_BYTES)
        if start < 0 or block[:start].count(self.separator.encode()) > 2 * (self.width - 2):
            return None  # With so many cells, the text above may be another header and its rows.
        return start + 1 + len(self.header)

    def split(self, block: bytes) -> pl.DataFrame:
        if self.separator == " ":
            block = _collapse_spaces(block)
        if self.header:  # Concatenated files repeat the header.
            block = block.replace(b"\n" + self.header, b"\n\n")
        if quoted := b'"' in block:
            block = self._repair_quotes(block)
        cells = _scan(block, self.separator, self.width + 1, quoted=quoted)
        fields = {field: pl.col(str(position)) for field, position in self.positions.items()}
        has_extra_cell = pl.col(str(self.width)).str.strip_chars().str.len_bytes().fill_null(0) > 0
        return cells.select(has_extra_cell.alias(IS_MALFORMED), **fields).collect()

    def _repair_quotes(self, block: bytes) -> bytes:
        """Rewrite each row on one line, so that an unmatched quote can't absorb the next rows."""
        separator = f"\\x{ord(self.separator):02x}"
        cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
        lines = split_lines(block)
        badly_quoted = (~lines.str.contains(f"^{cell}(?:{separator}{cell})*$")).arg_true()
        if badly_quoted.is_empty():
            return block
        repaired = lines.to_list()
        done = 0
        for index in badly_quoted:
            if index >= done:
                cells, line_count = self._parse_row(repaired[index : index + _MAX_LINES_PER_ROW])
                quoted = ('"' + cell.replace('"', '""').replace("\n", " ") + '"' for cell in cells)
                done = index + line_count
                repaired[index:done] = [self.separator.join(quoted)] + [""] * (line_count - 1)
        return "\n".join([*repaired, ""]).encode()

    def _parse_row(self, lines: list[str]) -> tuple[list[str], int]:
        """Parse the row that starts on `lines[0]`. Return its cells and its number of lines."""
        text = (line + "\n" for line in lines)
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            cells = next(reader)
            if reader.line_num == 1 or len(cells) == self.width:
                return cells, reader.line_num
        except csv.Error:
            pass
        return _split_line(lines[0], self.separator), 1


def sniff_delimited(block: bytes, name: str, matcher: ColumnMatcher) -> tuple[DelimitedLayout, int]:
    """Return the layout of a file that starts with `block`, and the offset of its first row."""
    lines = first_lines(block)
    positions = matcher.positions_by_number()
    if positions and (sniffed := _sniff_by_position(lines, positions)):
        separator, width, start = sniffed
        return _make_layout(block, start, separator, [""] * width, name, matcher), start
    shortened = ((end, _shorten_quoted(line)) for _, end, line in lines)
    # A list of vehicles may have no number, and only one column, with a heading such as Bus ID.
    is_list = [field.name for field in matcher.fields if field.required] == ["user"]
    candidates = [
        (end, *split) for end, line in shortened for split in header_candidates(line, is_list)
    ]
    index, _ = matcher.find_header((cells for *_, cells in candidates), name)
    end, separator, header = candidates[index]
    below = [line for start, _, line in lines if start >= end and line.strip(separator + " ")]
    has_numbers = any(separator in line and re.search(r"\d", line) for line in below)
    if below and not has_numbers and not is_list:
        raise NotATable(name, f"no rows of numbers under '{excerpt(separator.join(header))}'")
    return _make_layout(block, end, separator, header, name, matcher), end


def sniff_headerless(
    block: bytes, name: str, matcher: ColumnMatcher
) -> tuple[DelimitedLayout, int] | None:
    """As `sniff_delimited`, for a table whose columns must be inferred from their values."""
    lines = first_lines(block)
    tables = [
        (separator, *location)
        for separator in _SEPARATORS
        if (location := locate_table([_split_line(line, separator) for *_, line in lines]))
    ]
    if not tables:
        return None
    # Prefer a separator that also splits a header, except the space, which splits any title.
    separator, header, first = max(tables, key=lambda table: table[0] != " " and any(table[1]))
    start = lines[first - 1][1] if any(header) else lines[first][0]
    return _make_layout(block, start, separator, header, name, matcher), start


def _make_layout(
    block: bytes, start: int, separator: str, header: list[str], name: str, matcher: ColumnMatcher
) -> DelimitedLayout:
    """Choose the columns for the rows from offset `start`. A blank `header` means no header."""
    all_columns = DelimitedLayout(
        format=f"{_SEPARATORS[separator]}-separated text",
        columns={},
        header=block[block.rfind(b"\n", 0, start - 1) + 1 : start] if any(header) else b"",
        separator=separator,
        width=len(header),
        positions={str(index): index for index in range(len(header))},
    )

    def sample() -> pl.DataFrame:
        rows = all_columns.split(b"\n" + block[start:])
        rows = rows.filter(~pl.col(IS_MALFORMED)).drop(IS_MALFORMED)
        rows = rows.filter(pl.any_horizontal(pl.all().is_not_null()))
        return rows[sample_indices(len(rows))]

    positions = matcher.choose(header, name, sample)
    columns = {field: header[index].strip() or str(index + 1) for field, index in positions.items()}
    return replace(all_columns, columns=columns, positions=positions)


def first_lines(block: bytes) -> list[tuple[int, int, str]]:
    """Return (start offset, end offset, text) for each of the first lines that aren't blank."""
    lines = islice(re.finditer(rb"(?m)^[ \t,;|]*+[^\n]+\n", block), HEADER_LINES)
    return [(line.start(), line.end(), line[0][:-1].decode()) for line in lines]


def split_lines(block: bytes) -> pl.Series:
    """Split a block into its lines."""
    # Decoding has removed every carriage return, so this separator never splits a line.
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


def header_candidates(line: str, may_be_one_column: bool = False) -> list[tuple[str, list[str]]]:
    """Return (separator, cells) for each separator that the header line may have."""
    found = [separator for separator in _SEPARATORS if separator in line.strip(" ")] or [","]
    if len(found) > 1 and found[-1] == " ":
        found.pop()
    if may_be_one_column and found == [" "]:
        found.insert(0, ",")
    return [(separator, _split_line(line, separator)) for separator in found]


def _shorten_quoted(line: str) -> str:
    """Cut the middle out of a long quoted cell, such as a shape, which `csv` would refuse."""
    parts = line.split('"')
    parts[1::2] = [part[:500] + part[500:][-500:] for part in parts[1::2]]
    return '"'.join(parts)


def _sniff_by_position(
    lines: Sequence[tuple[int, int, str]], positions: dict[str, int]
) -> tuple[str, int, int] | None:
    """Return (separator, width, offset of the first row) for columns that are given by number.

    The first row is the first line that has a number in one of those columns.
    """
    for separator in _SEPARATORS:
        rows = [(start, _split_line(line, separator)) for start, _, line in lines]
        rows = [row for row in rows if len(row[1]) > max(positions.values())]
        starts = [start for start, cells in rows if _is_data_row(cells, positions)]
        if starts and 2 * len(rows) >= sum(start >= rows[0][0] for start, _, _ in lines):
            widths = sorted(len(cells) for _, cells in rows)
            return separator, widths[len(widths) // 2], starts[0]
    return None


def _is_data_row(cells: list[str], positions: dict[str, int]) -> bool:
    return any(re.match(r"\W*\d", cells[position]) for position in positions.values())


def _split_line(line: str, separator: str) -> list[str]:
    line = line.strip(" ")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return [cell.strip().strip('"') for cell in line.split(separator)]


def _collapse_spaces(block: bytes) -> bytes:
    """Remove the padding from columns that are aligned with spaces."""
    codes = np.frombuffer(block, np.uint8)
    if ((codes[1:] == ord(" ")) & (codes[:-1] <= ord(" "))).any():
        return re.sub(rb"(?m)^ +|(?<= ) +", b"", block)
    return block
