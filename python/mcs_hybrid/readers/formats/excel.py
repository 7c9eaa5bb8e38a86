"""Reads Excel workbooks: every sheet that has the required columns."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator

import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import ColumnMatcher, sample_indices
from mcs_hybrid.readers.file_names import vehicle_from_file_name
from mcs_hybrid.readers.formats.delimited import HEADER_LINES
from mcs_hybrid.readers.formats.excel_formatting import CellFormatting, column_number
from mcs_hybrid.readers.formats.headerless import locate_table
from mcs_hybrid.readers.formats.mid_file_headers import split_sheet_at_headers
from mcs_hybrid.readers.layout import LINE, Chunk, Layout
from mcs_hybrid.readers.unpacking import ARCHIVE_ERRORS, HEAD_BYTES, SourceFile

MAX_CELLS = 50_000_000  # In one sheet.

_DAMAGE_ERRORS = (*ARCHIVE_ERRORS, LookupError, SyntaxError, RuntimeError, ValueError)
_LAST_CELL = re.compile(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')


def read_excel(
    file: SourceFile, matcher: ColumnMatcher, skip: Callable[[NotATable], None]
) -> Iterator[Chunk]:
    """Read a workbook. With several sheets and no vehicle column, a sheet's name is the vehicle."""
    sheets, problems = [], []
    for title, cells, formatting in _load_sheets(file):
        name = f"{file.name}, sheet {excerpt(title)}"
        rows = cells.with_row_index(LINE, 1)
        rows = rows.filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))
        try:
            header, first, positions = _find_table(rows.drop(LINE), name, matcher)
        except NotATable as problem:
            problems.append(problem)
            continue
        parts = split_sheet_at_headers(rows.slice(first), header, positions, matcher, name)
        tables = [(columns, formatting.convert_1904_dates(part)) for columns, part in parts]
        sheets.append((title, tables))
    if not sheets:
        raise problems[0] if problems else NotATable(file.name, "empty")
    for unusable in problems:
        skip(unusable)
    several = len(sheets) > 1
    for title, tables in sheets:
        for columns, rows in tables:
            vehicle_from_name = _sheet_title if several else vehicle_from_file_name
            layout = Layout(format="Excel", columns=columns, vehicle_from_name=vehicle_from_name)
            yield Chunk(layout, rows, part=f", sheet {excerpt(title)}" if several else "")


def _find_table(
    rows: pl.DataFrame, name: str, matcher: ColumnMatcher
) -> tuple[list[str], int, dict[str, int]]:
    """Return a sheet's headings, the index of its first data row, and each field's column."""
    top = [[cell or "" for cell in row] for row in rows.head(HEADER_LINES).rows()]
    try:
        index = matcher.find_header(top, name)[0]
        header, first = top[index], index + 1
    except NotATable:
        if not (matcher.infers_from_values and (location := locate_table(top))):
            raise
        header, first = location
    # With columns given by number, any first row would be accepted as the header.
    if matcher.positions_by_number() and (location := locate_table(top)):
        header, first = location
    data = rows[first:]
    positions = matcher.choose(header, name, lambda: data[sample_indices(len(data))])
    return [cell or f"column {index + 1}" for index, cell in enumerate(header)], first, positions


def _sheet_title(name: str) -> str:
    return name.rpartition(", sheet ")[2]


def _load_sheets(file: SourceFile) -> Iterator[tuple[str, pl.DataFrame, CellFormatting]]:
    import fastexcel

    data = file.read()
    try:
        _check_workbook(data, file.name)
        book, formatting = fastexcel.read_excel(data), CellFormatting(data)
        for title in book.sheet_names:
            sheet = book.load_sheet(title, header_row=None, skip_rows=0, dtypes="string")
            if sheet.width:
                first_column = sheet.selected_columns[0].absolute_index
                yield title, formatting.apply(sheet.to_polars(), title, first_column), formatting
    except InputError:
        raise
    except (fastexcel.FastExcelError, *_DAMAGE_ERRORS) as error:
        raise InputError(
            f"{file.name} is a damaged workbook ({excerpt(error)}). Save it again, or as CSV."
        ) from None


def _check_workbook(data: bytes, name: str) -> None:
    """Reject a zip that isn't a workbook, or that has a huge sheet.

    A sheet is loaded as a full rectangle, so one cell in a far corner could exhaust the memory.
    """
    archive = zipfile.ZipFile(io.BytesIO(data))
    sheets = [member for member in archive.namelist() if member.startswith("xl/worksheets/")]
    if not sheets:
        raise NotATable(name, "not a workbook", "Save the table as .xlsx or CSV.")
    for member in sheets:
        with archive.open(member) as sheet:
            corner = _LAST_CELL.search(sheet.read(HEAD_BYTES))
        if corner and column_number(corner[1]) * int(corner[2]) > MAX_CELLS:
            raise InputError(
                f"{name} has a sheet that reaches cell {(corner[1] + corner[2]).decode()}; the "
                f"limit is {MAX_CELLS:,} cells. Clear the stray cells, or save it as CSV."
            )
