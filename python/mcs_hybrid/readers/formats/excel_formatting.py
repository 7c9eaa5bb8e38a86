"""Applies a workbook's number formats and merged cells, so that cells read as Excel shows them."""

import io
import posixpath
import re
import zipfile
from functools import cached_property
from typing import TypeAlias
from xml.etree import ElementTree

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.readers.values.lengths import METRES_PER_UNIT

_Replacement: TypeAlias = tuple[str, str]  # A regular expression, and the text that replaces it.

_MIDNIGHT = r"^(\d{4}-\d\d-\d\d)[ T]00:00:00$"
_DROP_MIDNIGHT = _MIDNIGHT, "${1}"
# How a time of day without a date is loaded.
_TIME_ON_DAY_ZERO = r"^(?:1899-12-3[01]|1904-01-01) (\d\d:\d\d:\d\d(?:\.\d+)?)$"
# The built-in formats with a date and no time (ECMA-376, 18.8.30). From 27 on they are East Asian.
_DATE_FORMAT_IDS = {*range(14, 18), *range(27, 32), 36, 50, 51, 54, 57, 58}
# The parts of a number format that are not placeholders.
_LITERALS = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)
_CELL = re.compile(rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]{1,3})(\d+)")(?=[^>]*?\bs="(\d+)")')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_SERIAL_DATE = r"^[2-7]\d{4}(\.\d+)?$"
_DAYS_1900_TO_1904 = 1462
_TIME_FIELDS = ("time", "date", "start", "end", "start_date", "end_date")


class CellFormatting:
    """The formatting of a workbook's cells, read from its XML."""

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._book = self._xml("xl/workbook.xml")
        settings = self._book.find("{*}workbookPr")
        self._uses_1904 = settings is not None and settings.get("date1904") in ("1", "true")

    def apply(self, cells: pl.DataFrame, title: str, first_column: int) -> pl.DataFrame:
        """Return a sheet's text as shown: dates without 00:00, times without a day, and units.

        Merged cells are filled in. `first_column` is the position in the sheet of the first column
        of `cells`.
        """
        cells = cells.select(pl.all().str.replace(_TIME_ON_DAY_ZERO, "${1}"))
        is_midnight = pl.any_horizontal(pl.all().str.contains(_MIDNIGHT))
        has_midnights = cells.select(is_midnight.any()).item()
        replacements = {
            style: replacement
            for style, replacement in self._replacements.items()
            if has_midnights or replacement != _DROP_MIDNIGHT
        }
        if not replacements and not any(column.has_nulls() for column in cells):
            return cells
        sheet = self._sheet_xml(title)
        columns = cells.get_columns()
        rows_to_change: dict[tuple[bytes, _Replacement], list[int]] = {}
        for cell in _CELL.finditer(sheet) if replacements else ():
            if (replacement := replacements.get(int(cell[3]))) and 0 < int(cell[2]) <= len(cells):
                rows_to_change.setdefault((cell[1], replacement), []).append(int(cell[2]) - 1)
        for (letters, replacement), rows in rows_to_change.items():
            if 0 <= (index := column_number(letters) - 1 - first_column) < len(columns):
                columns[index].scatter(rows, columns[index][rows].str.replace(*replacement))
        for index, sources in _merged_rows(sheet, len(cells)).items():
            if 0 <= index - first_column < len(columns):
                columns[index - first_column] = columns[index - first_column].gather(sources)
        return pl.DataFrame(columns)

    def convert_1904_dates(self, fields: pl.DataFrame) -> pl.DataFrame:
        """Convert unformatted serial dates from the 1904 date system to the usual 1900 system."""
        if not self._uses_1904:
            return fields
        days = pl.col([field for field in _TIME_FIELDS if field in fields.columns])
        shifted = (days.cast(pl.Float64, strict=False) + _DAYS_1900_TO_1904).cast(pl.String)
        number = pl.when(days.str.contains(_SERIAL_DATE)).then(shifted.str.strip_suffix(".0"))
        return fields.with_columns(number.otherwise(days))

    def _sheet_xml(self, title: str) -> bytes:
        sheet = {tag.get("name"): tag for tag in self._book.iterfind(".//{*}sheet")}.get(title)
        if sheet is None:
            return b""
        link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
        relations = self._xml("xl/_rels/workbook.xml.rels")
        links = {tag.get("Id"): tag.get("Target", "") for tag in relations}
        return self._archive.read(posixpath.normpath(posixpath.join("/xl", links[link]))[1:])

    @cached_property
    def _replacements(self) -> dict[int, _Replacement]:
        """The text replacement for each style that shows a date without a time, or a unit."""
        styles = self._xml("xl/styles.xml")
        formats: dict[str | None, _Replacement | None]
        formats = dict.fromkeys(map(str, _DATE_FORMAT_IDS), _DROP_MIDNIGHT)
        for style in styles.iterfind("{*}numFmts/{*}numFmt"):
            formats[style.get("numFmtId")] = _parse_format(style.get("formatCode", "").lower())
        cell_styles = styles.iterfind("{*}cellXfs/{*}xf")
        rules = (formats.get(style.get("numFmtId")) for style in cell_styles)
        return {index: rule for index, rule in enumerate(rules) if rule}

    def _xml(self, member: str) -> ElementTree.Element:
        if member not in self._archive.namelist():  # A binary workbook has no XML members.
            return ElementTree.Element("absent")
        return ElementTree.fromstring(self._archive.read(member))


def _parse_format(code: str) -> _Replacement | None:
    digits = _LITERALS.sub("", code)
    if re.search("[dy]", digits) and not re.search("[hs]", digits):
        return _DROP_MIDNIGHT
    unit = re.sub(r'["\\ ]', "", "".join(_LITERALS.findall(code.partition(";")[0])))
    # A comma after the digits divides by 1,000 for display, so such a cell itself holds metres.
    is_plain_number = re.fullmatch(r"([0#.,]*[0#]|general) *", digits.partition(";")[0])
    has_unit = is_plain_number and unit in METRES_PER_UNIT
    return (r"^([\d.]+)$", f"${{1}} {unit}") if has_unit else None


def _merged_rows(sheet: bytes, height: int) -> dict[int, Ints]:
    """For each column with vertically merged cells, the row whose value each cell shows.

    pandas writes an index in this way.
    """
    columns: dict[int, Ints] = {}
    for letters, top, bottom in _MERGED.findall(sheet, max(0, sheet.find(b"mergeCells"))):
        if (index := column_number(letters) - 1) not in columns:
            columns[index] = np.arange(height)
        columns[index][int(top) : int(bottom)] = max(0, int(top) - 1)
    return columns


def column_number(letters: bytes) -> int:
    """Convert a column's letters to its number: 1 for A, 27 for AA."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
