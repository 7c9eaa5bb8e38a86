"""The types that readers pass on: a file's `Layout`, a `Chunk` of a file, and a `Batch` of rows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.file_names import vehicle_from_file_name
from mcs_hybrid.readers.values.text import as_text

# The names of the columns that readers add beside the fields.
IS_MALFORMED = "_ragged"  # Whether the row is broken, for example by having too many cells.
IS_SIMULATED = "_simulated"  # Whether a receiver made the fix up. Only NMEA has this column.
FILE = "_file"  # The index of the row's file in `Batch.files`.
LINE = "_line"  # The row's number in its file, from 1.


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A file's format, and the heading of the column that holds each field."""

    format: str
    columns: dict[str, str]
    utc: bool = False  # Times without an offset are UTC by the format's definition.
    # Maps a file's name to a vehicle id, for files with no vehicle column.
    vehicle_from_name: Callable[[str], str] = vehicle_from_file_name
    row_noun: str = "row"  # What messages call a row: "line", "feature" and so on.


@dataclass(frozen=True, kw_only=True)
class TextLayout(Layout):
    """A layout with one row on each line, so that many files can be parsed as one block."""

    row_noun: str = "line"

    def rows_start(self, block: bytes) -> int | None:
        """The offset of the first row in a file's first block; None unless it has this layout."""
        raise NotImplementedError

    def split(self, block: bytes) -> pl.DataFrame:
        """Parse each line, blank or not, into a row of text fields and the column IS_MALFORMED.

        The block must start with a blank line. Otherwise polars would mistake a block that starts
        with "x^" for a zlib stream.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of one file: lines of text, or a data frame that has the column LINE."""

    layout: Layout
    content: bytes | pl.DataFrame
    first_line: int = 1
    line_count: int = 0
    part: str = ""  # Added to the file's name in messages, such as ", sheet May".


@dataclass(frozen=True)
class Batch:
    """Rows with one layout: a column for each field found, plus FILE, LINE and IS_MALFORMED."""

    rows: pl.DataFrame
    layout: Layout
    files: Sequence[str]
    line_text: Callable[[int, int], str] | None = None

    def where(self, row: int) -> str:
        """The file and line of a row, for a message."""
        file, line = self.rows[row, FILE], self.rows[row, LINE]
        return f"{self.files[file]}, {self.layout.row_noun} {line}"

    def quote(self, row: int) -> str:
        """The file, line and content of a row, for a message."""
        if self.line_text:
            text = self.line_text(self.rows[row, FILE], self.rows[row, LINE])
        else:
            cells = (self.rows[field].slice(row, 1) for field in self.layout.columns)
            text = ", ".join(str(as_text(cell).fill_null("").item()) for cell in cells)
        return f"{self.where(row)}: {excerpt(text)}"


def frame_by_position(columns: Iterable[pl.Series]) -> pl.DataFrame:
    """Make a data frame whose columns are named by position, since their own names may repeat."""
    return pl.DataFrame({str(position): column for position, column in enumerate(columns)})
