"""Dates in workbooks, as openpyxl, XlsxWriter and pandas write them."""

from datetime import date, datetime, time

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, to_excel

from mcs_hybrid.readers.columns_by_name import Field
from mcs_hybrid.readers.read_table import read_table
from tests.readers.formats.test_formats import NAMES, TYPED
from tests.samples import FIXES, clean

EPOCHS = pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904], ids=str)
MIDNIGHT = datetime(2024, 5, 25)


def saved(folder, rows, epoch=CALENDAR_WINDOWS_1900, formats=(), **options):
    book = openpyxl.Workbook(**options)
    book.epoch = epoch
    sheet = book.create_sheet("Tasks & fixes")
    for row in [[], *rows]:
        sheet.append([None, *row])
    for cell, code in dict(formats).items():
        sheet[cell].number_format = code
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def last_days(path):
    """The day of May in which each `end` falls, a moment before it."""
    (ends,) = read_table(path, [Field("end")]).times("end", zone="UTC", end_field="end")
    return pd.to_datetime(ends - 1, unit="us").day.tolist()


@EPOCHS
@pytest.mark.parametrize("iso_dates", [False, True])
def test_an_end_date_includes_its_day_and_a_midnight_does_not(tmp_path, epoch, iso_dates):
    rows = [["end"], [date(2024, 5, 25)], [MIDNIGHT], [datetime(2024, 5, 25, 8)]]
    assert last_days(saved(tmp_path, rows, epoch, iso_dates=iso_dates)) == [25, 24, 25]


@pytest.mark.parametrize(
    ("code", "day"),
    [
        ("mm-dd-yy", 25),
        ("[$-x-sysdate]dddd\\, mmmm dd\\, yyyy", 25),
        ('d "days, short of" mmm', 25),
        ("m/d/yy h:mm", 24),
        ("DD/MM/YYYY HH:MM", 24),
    ],
)
def test_the_number_format_distinguishes_a_date_from_midnight(tmp_path, code, day):
    assert last_days(saved(tmp_path, [["end"], [MIDNIGHT]], formats={"B3": code})) == [day]


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_dates_from_pandas(tmp_path, engine):
    pd.DataFrame({"end": [MIDNIGHT.date()]}).to_excel(tmp_path / "a.xlsx", engine=engine)
    assert last_days(tmp_path / "a.xlsx") == [25]


@EPOCHS
def test_date_and_time_in_separate_columns(tmp_path, epoch):
    rows = [(user, time.date(), time.time(), *place) for user, time, *place in TYPED]
    assert clean(saved(tmp_path, [["user", "date", *NAMES[1:]], *rows], epoch)) == FIXES


@EPOCHS
def test_serial_dates_use_the_workbooks_date_system(tmp_path, epoch):
    rows = [(user, to_excel(time, epoch), *place) for user, time, *place in TYPED]
    assert clean(saved(tmp_path, [NAMES, *rows], epoch)) == FIXES


def test_a_second_header_in_another_order(tmp_path):
    rows = [NAMES, TYPED[0], NAMES, TYPED[1], NAMES[::-1], TYPED[2][::-1]]
    assert clean(saved(tmp_path, rows)) == FIXES


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_an_index_that_pandas_merges(tmp_path, engine):
    frame = pd.DataFrame(TYPED, columns=NAMES).set_index(["user", "time"])
    frame.to_excel(tmp_path / "book.xlsx", engine=engine, startcol=1, startrow=2)
    assert clean(tmp_path / "book.xlsx") == FIXES


@pytest.mark.parametrize(
    ("code", "metres"),
    [('0.0 "km"', 1500), (r"0.0\ \k\m", 1500), ('0.0, "km"', 1.5), ("0.00", 1.5)],
)
def test_a_unit_that_only_the_format_shows(tmp_path, code, metres):
    book = saved(tmp_path, [["radius"], [1.5]], formats={"B3": code})
    assert read_table(book, [Field("radius")]).lengths("radius").tolist() == [metres]


@EPOCHS
def test_a_tasks_date_and_time_in_separate_columns(tmp_path, epoch):
    cells = [["End date", "End"], [MIDNIGHT.date(), time(9)], [MIDNIGHT.date(), None]]
    table = read_table(saved(tmp_path, cells, epoch), [Field("end"), Field("end_date")])
    (ends,) = table.times("end", zone="UTC", end_field="end")
    assert (ends // 10**6 - 1_716_595_200).tolist() == [9 * 3600, 86_399]
