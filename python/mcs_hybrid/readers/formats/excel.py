"""Excel workbooks: every sheet that has the wanted columns."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator

import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.fields import Wanted, sampled
from mcs_hybrid.readers.formats.delimited import HEADER_LINES
from mcs_hybrid.readers.formats.excel_display import Display, column_number
from mcs_hybrid.readers.formats.later_headers import sections
from mcs_hybrid.readers.headerless import find_rows
from mcs_hybrid.readers.layout import LINE, Layout, Piece, stem_or_folder
from mcs_hybrid.readers.sources import HEAD, File

MAX_CELLS = 50_000_000


def read_excel(file: File, wanted: Wanted, skip: Callable[[NotATable], None]) -> Iterator[Piece]:
    """Where several sheets are read and none has a user column, a sheet's name is its user."""
    found, problems = [], []
    for title, cells, display in _sheets(file):
        name = f"{file.name}, sheet {excerpt(title)}"
        rows = cells.with_row_index(LINE, 1).filter(
            pl.any_horizontal(pl.exclude(LINE).is_not_null())
        )
        try:
            header, first, positions = _table(rows.drop(LINE), name, wanted)
        except NotATable as problem:
            problems.append(problem)
            continue
        parts = sections(rows.slice(first), header, positions, wanted, name)
        found.append((title, [(columns, display.from_1900(part)) for columns, part in parts]))
    if not found:
        raise problems[0] if problems else NotATable(file.name, "empty")
    for other in problems:
        skip(other)
    several = len(found) > 1
    for title, tables in found:
        for columns, rows in tables:
            user_of = _sheet if several else stem_or_folder
            layout = Layout(format="Excel", columns=columns, user_of=user_of)
            yield Piece(layout, rows, part=f", sheet {excerpt(title)}" if several else "")


def _table(rows: pl.DataFrame, name: str, wanted: Wanted) -> tuple[list[str], int, dict[str, int]]:
    """The headings, the first row of values, and each field's column."""
    top = [[cell or "" for cell in row] for row in rows.head(HEADER_LINES).rows()]
    try:
        index = wanted.find_header(top, name)[0]
        header, first = top[index], index + 1
    except NotATable:
        if not (wanted.by_values and (found := find_rows(top))):
            raise
        header, first = found
    if wanted.numbered() and (found := find_rows(top)):  # Any first row would pass for the header.
        header, first = found
    positions = wanted.choose(header, name, lambda: rows[first:][sampled(len(rows) - first)])
    return [cell or f"column {at + 1}" for at, cell in enumerate(header)], first, positions


def _sheet(name: str) -> str:
    return name.rpartition(", sheet ")[2]


def _sheets(file: File) -> Iterator[tuple[str, pl.DataFrame, Display]]:
    import fastexcel

    data = file.read()
    try:
        _check_workbook(data, file.name)
        book, display = fastexcel.read_excel(data), Display(data)
        for title in book.sheet_names:
            sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            if sheet.width:
                left = sheet.selected_columns[0].absolute_index
                yield title, display.as_shown(sheet.to_polars(), title, left), display
    except InputError:
        raise
    except (
        fastexcel.FastExcelError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        SyntaxError,
        OSError,
        RuntimeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{file.name} is a damaged workbook ({excerpt(error)}). Save it again, or as CSV."
        ) from None


def _check_workbook(data: bytes, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one cell in a far corner could exhaust memory."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    sheets = [member for member in archive.namelist() if member.startswith("xl/worksheets/")]
    if not sheets:
        raise NotATable(name, "not a workbook", "Save the table as .xlsx or CSV.")
    for member in sheets:
        with archive.open(member) as sheet:
            corner = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet.read(HEAD))
        if corner and column_number(corner[1]) * int(corner[2]) > MAX_CELLS:
            raise InputError(
                f"{name} has a sheet that reaches cell {(corner[1] + corner[2]).decode()}; the "
                f"limit is {MAX_CELLS:,} cells. Clear the stray cells, or save it as CSV."
            )
