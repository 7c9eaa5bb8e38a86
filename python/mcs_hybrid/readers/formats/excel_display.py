"""A workbook's cells as it shows them, which only their number formats and merges tell."""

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
from mcs_hybrid.readers.values.units import METRES

_Edit: TypeAlias = tuple[str, str]  # A pattern, and what replaces it.

_MIDNIGHT = r"^(\d{4}-\d\d-\d\d)[ T]00:00:00$"
_DATE = _MIDNIGHT, "${1}"
_DAY_ZERO = r"^(?:1899-12-3[01]|1904-01-01) (\d\d:\d\d:\d\d(?:\.\d+)?)$"
# The built-in formats with a date and no time (ECMA-376, 18.8.30); from 27 on, East Asia's.
_BUILT_IN = {*range(14, 18), *range(27, 32), 36, 50, 51, 54, 57, 58}
_LITERALS = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)
_CELL = re.compile(rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]{1,3})(\d+)")(?=[^>]*?\bs="(\d+)")')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_DAY_NUMBER = r"^[2-7]\d{4}(\.\d+)?$"
_DAYS_1900_TO_1904 = 1462
_TIMES = ("time", "date", "start", "end", "start_date", "end_date")


class Display:
    """What a workbook says of how its cells look."""

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._book = self._xml("xl/workbook.xml")
        settings = self._book.find("{*}workbookPr")
        self._from_1904 = settings is not None and settings.get("date1904") in ("1", "true")

    def as_shown(self, cells: pl.DataFrame, title: str, left: int) -> pl.DataFrame:
        """Text in which a date has no midnight, a time no day, and a length its unit.

        `left` columns precede the cells.
        """
        cells = cells.select(pl.all().str.replace(_DAY_ZERO, "${1}"))
        midnights = cells.select(pl.any_horizontal(pl.all().str.contains(_MIDNIGHT)).any()).item()
        edits = {style: edit for style, edit in self._edits.items() if midnights or edit != _DATE}
        if not edits and not any(column.has_nulls() for column in cells):
            return cells
        sheet, columns = self._sheet(title), cells.get_columns()
        edited: dict[tuple[bytes, _Edit], list[int]] = {}
        for cell in _CELL.finditer(sheet) if edits else ():
            if (edit := edits.get(int(cell[3]))) and 0 < int(cell[2]) <= len(cells):
                edited.setdefault((cell[1], edit), []).append(int(cell[2]) - 1)
        for (letters, edit), rows in edited.items():
            if 0 <= (at := column_number(letters) - 1 - left) < len(columns):
                columns[at].scatter(rows, columns[at][rows].str.replace(*edit))
        for at, sources in _merged(sheet, len(cells)).items():
            if 0 <= at - left < len(columns):
                columns[at - left] = columns[at - left].gather(sources)
        return pl.DataFrame(columns)

    def from_1900(self, fields: pl.DataFrame) -> pl.DataFrame:
        """With day numbers that no format marks as dates counted as they are everywhere else."""
        if not self._from_1904:
            return fields
        days = pl.col([field for field in _TIMES if field in fields.columns])
        moved = (days.cast(pl.Float64, strict=False) + _DAYS_1900_TO_1904).cast(pl.String)
        number = pl.when(days.str.contains(_DAY_NUMBER)).then(moved.str.strip_suffix(".0"))
        return fields.with_columns(number.otherwise(days))

    def _sheet(self, title: str) -> bytes:
        sheet = {e.get("name"): e for e in self._book.iterfind(".//{*}sheet")}.get(title)
        if sheet is None:
            return b""
        link = {key.rpartition("}")[2]: value for key, value in sheet.items()}["id"]
        links = {e.get("Id"): e.get("Target", "") for e in self._xml("xl/_rels/workbook.xml.rels")}
        return self._archive.read(posixpath.normpath(posixpath.join("/xl", links[link]))[1:])

    @cached_property
    def _edits(self) -> dict[int, _Edit]:
        """What each style that shows a date alone, or a unit, does to a cell's text."""
        styles = self._xml("xl/styles.xml")
        formats: dict[str | None, _Edit | None] = {str(each): _DATE for each in _BUILT_IN}
        for each in styles.iterfind("{*}numFmts/{*}numFmt"):
            formats[each.get("numFmtId")] = _edit(each.get("formatCode", "").lower())
        cells = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        return {at: edit for at, each in cells if (edit := formats.get(each.get("numFmtId")))}

    def _xml(self, member: str) -> ElementTree.Element:
        if member not in self._archive.namelist():  # A binary workbook has none of these.
            return ElementTree.Element("absent")
        return ElementTree.fromstring(self._archive.read(member))


def _edit(code: str) -> _Edit | None:
    digits = _LITERALS.sub("", code)
    if re.search("[dy]", digits) and not re.search("[hs]", digits):
        return _DATE
    unit = re.sub(r'["\\ ]', "", "".join(_LITERALS.findall(code.partition(";")[0])))
    # A comma after the digits shows thousands, so that the cell itself holds metres.
    plain = re.fullmatch(r"([0#.,]*[0#]|general) *", digits.partition(";")[0])
    return (r"^([\d.]+)$", f"${{1}} {unit}") if plain and unit in METRES else None


def _merged(sheet: bytes, height: int) -> dict[int, Ints]:
    """The row that each cell shows, in columns merged downwards, as pandas writes an index."""
    columns: dict[int, Ints] = {}
    for letters, top, bottom in _MERGED.findall(sheet, max(0, sheet.find(b"mergeCells"))):
        if (at := column_number(letters) - 1) not in columns:
            columns[at] = np.arange(height)
        columns[at][int(top) : int(bottom)] = max(0, int(top) - 1)
    return columns


def column_number(letters: bytes) -> int:
    """1 for A, 27 for AA."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
