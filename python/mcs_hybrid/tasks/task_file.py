"""Reads an operator's file of tasks."""

import re
from datetime import datetime
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Bools
from mcs_hybrid.errors import InputError
from mcs_hybrid.reading import peek
from mcs_hybrid.reading.fields import LAT, LON, Field
from mcs_hybrid.reading.formats.geojson import is_geojson, read_geojson
from mcs_hybrid.reading.table import Table, read_table, reworded
from mcs_hybrid.tasks.task_list import MAX_TASKS, Task
from mcs_hybrid.wording import excerpt

MAX_RADIUS_M = 100_000
MAX_VALUE = 10**9
MAX_ID = 200

_ID = Field("id", ("task_id", "task", "name", "label"))
_TASK_FIELDS = (
    _ID,
    LAT,
    LON,
    Field("radius_m", ("radius", "radius_metres", "radius_meters", "range_m")),
    Field("start", ("start_time", "start_utc", "starts", "begin", "from", "opens")),
    Field("end", ("end_time", "end_utc", "ends", "until", "to", "closes", "deadline")),
    Field("value", ("values", "task_value", "worth", "weight"), required=False),
)


class TaskSheet:
    """A table or GeoJSON of tasks, checked but for its times, which need the campaign's zone."""

    def __init__(self, source: Any, encoding: str | None = None) -> None:
        self._geojson = None
        if is_geojson(peek.head(source)):
            self._geojson, data = peek.whole(source)
            source = read_geojson(self._geojson, data, encoding, _ID)
        with reworded(self._geojson):
            table = read_table(source, _TASK_FIELDS, encoding=encoding, max_rows=MAX_TASKS)
            self._table, self._ids = table, _ids(table)
            self._lat, self._lon = table.places()
            _check_metres(table)
            radius, value = table.numbers("radius_m"), table.numbers("value", default=1)
            wrong = (radius <= 0) | (radius > MAX_RADIUS_M)
            _refuse(table, wrong, f"radius_m must be above 0 and at most {MAX_RADIUS_M:,} metres")
            wrong = (value < 0) | (value > MAX_VALUE)
            _refuse(table, wrong, f"value must be from 0 to {MAX_VALUE:,}")
            self._radius_m, self._value = radius, value

    def places(self, radius: float | str | None = None) -> list[Task]:
        """The tasks as ground alone: shapes, radii and values, with a window of no length."""
        never = [0] * len(self._ids)
        lat, lon, radius_m = self._lat.tolist(), self._lon.tolist(), self._radius_m.tolist()
        return list(map(Task, self._ids, lat, lon, radius_m, never, never, self._value.tolist()))

    def tasks(
        self,
        zone: str,
        date_order: str | None = None,
        radius: float | str | None = None,
        start: str | datetime | None = None,
        end: str | datetime | None = None,
    ) -> list[Task]:
        """The tasks. A time without an offset is local to `zone`."""
        with reworded(self._geojson):
            opens, closes = self._table.times(
                "start", "end", zone=zone, date_order=date_order, closing="end"
            )
            _refuse(self._table, closes < opens, "the task ends before it starts. Check its times")
        columns = self._lat, self._lon, self._radius_m, opens, closes, self._value
        return list(map(Task, self._ids, *(column.tolist() for column in columns)))


def _ids(table: Table) -> list[str]:
    ids = table.text("id")
    long = np.array([len(each) > MAX_ID for each in ids])
    _refuse(table, long, f"the id is longer than the limit of {MAX_ID} characters")
    firsts: dict[str, int] = {}
    for row, each in enumerate(ids):
        if firsts.setdefault(each, row) != row:
            raise InputError(
                f"{table.where(row)}: the id '{excerpt(each)}' is also that of "
                f"{table.where(firsts[each])}. Give each task its own."
            )
    return ids


def _check_metres(table: Table) -> None:
    """Columns match whatever unit they name in brackets, and a radius in km would pass unseen."""
    for column in table.headings("radius_m"):
        if re.search(r"(?i)[(\[]\s*(km|kilom\w+|mi|miles?|ft|feet|yd|yards?)\s*[)\]]", column):
            raise InputError(
                f"{table.label}: the column '{excerpt(column)}' isn't in metres. "
                "Convert it, and name it radius_m."
            )


def _refuse(table: Table, wrong: Bools, problem: str) -> None:
    if wrong.any():
        raise InputError(f"{table.where(int(wrong.argmax()))}: {problem}.")
