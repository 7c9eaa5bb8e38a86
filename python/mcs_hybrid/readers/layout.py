"""What a format's reader works out about a file, and the rows that it hands on."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from mcs_hybrid.messages import excerpt

RAGGED = "_ragged"
FILE = "_file"
LINE = "_line"


def stem(name: str) -> str:
    """A file's name without folders or extensions."""
    return re.sub(r"(?i)(\.[a-z]\w{0,7})?(\.(gz|bz2|xz))?$", "", re.split(r"[/\\]", name)[-1])


def stem_or_folder(name: str) -> str:
    """A file's stem, unless that is a date: a vehicle's daily files go by their folder."""
    *folders, _ = re.split(r"[/\\]", name)
    is_dated = re.fullmatch(r"(19|20)\d\d([-_.]\d\d){2}([-_T ][-_.:\d]+)?", stem(name))
    return folders[-1] if is_dated and folders and folders[-1].strip(".") else stem(name)


def folder_above(name: str, levels: int) -> str:
    """The name of the folder so many levels above a file; blank if there is none."""
    parts = re.split(r"[/\\]", name)[::-1] if levels else []
    return parts[levels].strip(".") if levels < len(parts) else ""


def parting_level(names: Sequence[str]) -> int:
    """How many levels above these files their folders first differ; 0 if they never do."""
    levels = range(1, max((len(re.findall(r"[/\\]", name)) for name in names), default=0) + 1)
    return next((at for at in levels if len({folder_above(name, at) for name in names}) > 1), 0)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A format, and which column holds each field."""

    format: str
    columns: dict[str, str]
    utc: bool = False  # Times without an offset are UTC by the format's definition.
    user_of: Callable[[str], str] = stem_or_folder  # Where no column has the user.
    unit: str = "row"


@dataclass(frozen=True, kw_only=True)
class TextLayout(Layout):
    """A layout with a row on each line, so that many files can be parsed as one block."""

    unit: str = "line"

    def rows_start(self, block: bytes) -> int | None:
        """Where the rows begin in a file's first block; None if it isn't plainly laid out so."""
        raise NotImplementedError

    def split(self, block: bytes) -> pl.DataFrame:
        """One row of text fields for each line, blank or not, and the column RAGGED.

        The block starts with a blank line, or polars would take a first "x^" for a zlib stream.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of one file: lines of text, or a frame that has the column LINE."""

    layout: Layout
    content: bytes | pl.DataFrame
    first_line: int = 1
    lines: int = 0
    part: str = ""  # Which sheet of a workbook.


@dataclass(frozen=True)
class Batch:
    """Rows of one layout: a column for each field found, and FILE, LINE and RAGGED."""

    rows: pl.DataFrame
    layout: Layout
    files: Sequence[str]
    line_text: Callable[[int, int], str] | None = None

    def where(self, row: int) -> str:
        """The file and line of a row."""
        file, line = self.rows[row, FILE], self.rows[row, LINE]
        return f"{self.files[file]}, {self.layout.unit} {line}"

    def quote(self, row: int) -> str:
        """Where a row is, and what it says."""
        if self.line_text:
            text = self.line_text(self.rows[row, FILE], self.rows[row, LINE])
        else:
            cells = (self.rows[field].slice(row, 1) for field in self.layout.columns)
            text = ", ".join(str(as_text(cell).fill_null("").item()) for cell in cells)
        return f"{self.where(row)}: {excerpt(text)}"


def side_by_side(columns: Iterable[pl.Series]) -> pl.DataFrame:
    """Columns that are known by their place, since their names may repeat."""
    return pl.DataFrame({str(place): column for place, column in enumerate(columns)})


def plain_text(value: object) -> str | None:
    """JSON and Python can spell half of a surrogate pair, which no text column can hold."""
    return None if value is None else str(value).encode(errors="replace").decode()


def as_ids(text: pl.Series) -> pl.Series:
    """Ids as typed, but the same wherever they look the same: accents composed, spaces plain."""
    return text.str.normalize("NFC").str.replace_all("\u00a0", " ", literal=True).str.strip_chars()


def as_text(values: pl.Series) -> pl.Series:
    """Values as a person would type them: 12, not 12.0. Null where they have no such form."""
    if values.dtype.is_float():
        return values.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if values.dtype == pl.Binary:
        # Hive and Impala store text as bytes, and don't mark it.
        digits = values.bin.encode("hex")
        is_text = digits.str.contains("^([2-6].|7[^f])*$").fill_null(False)
        return values.set(~is_text, None).cast(pl.String).zip_with(is_text, digits)
    if values.dtype in (pl.Datetime, pl.Date):  # polars panics at a database's "infinity".
        values = values.set(~values.dt.year().is_between(0, 9999).fill_null(False), None)
    if values.dtype == pl.Object:
        return pl.Series(
            [None if value is None else str(value) for value in values], dtype=pl.String
        )
    if values.dtype.is_nested() or values.dtype == pl.Duration:
        return pl.repeat(None, len(values), dtype=pl.String, eager=True)
    return values.cast(pl.String)
