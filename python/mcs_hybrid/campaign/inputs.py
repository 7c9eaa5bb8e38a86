"""Reads what an operator supplies: tasks, costs and live positions."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Bools
from mcs_hybrid.campaign import peek
from mcs_hybrid.campaign.clock import end_of_day
from mcs_hybrid.campaign.geojson import is_geojson, read_geojson
from mcs_hybrid.campaign.gtfs import is_gtfs, read_gtfs
from mcs_hybrid.campaign.money import millionths
from mcs_hybrid.campaign.task_list import Task
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.tasks import MAX_TASKS
from mcs_hybrid.traces import LAT, LON, Field, Table, Traces, read_feed, read_table
from mcs_hybrid.traces.rows import FIELDS as TRACE_FIELDS
from mcs_hybrid.wording import excerpt

log = logging.getLogger(__name__)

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
_USER = next(field for field in TRACE_FIELDS if field.name == "user")
_COST_FIELDS = (Field("user", _USER.aliases), Field("cost", ("price", "fee", "payment")))


class TaskSheet:
    """A table or GeoJSON of tasks, checked but for its times, which need the campaign's zone."""

    def __init__(self, source: Any, encoding: str | None = None) -> None:
        self._geojson = None
        if is_geojson(peek.head(source)):
            self._geojson, data = peek.whole(source)
            source = read_geojson(self._geojson, data, encoding, _ID)
        with _reworded(self._geojson):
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

    def tasks(self, zone: str, date_order: str | None = None) -> list[Task]:
        """The tasks. A time without an offset is local to `zone`."""
        with _reworded(self._geojson):
            start, end = self._table.times("start", "end", zone=zone, date_order=date_order)
            if len(days := np.flatnonzero(self._table.is_date("end"))):
                log.info("An end that is only a date is taken as the end of that day.")
                end[days] = [end_of_day(midnight, zone) for midnight in end[days].tolist()]
            _refuse(self._table, end < start, "the task ends before it starts. Check its times")
        columns = self._lat, self._lon, self._radius_m, start, end, self._value
        return list(map(Task, self._ids, *(column.tolist() for column in columns)))


def read_costs(source: Any, encoding: str | None = None) -> dict[str, int]:
    """Each listed user's price in millionths, from a table or a mapping."""
    if source is None or isinstance(source, Mapping):
        return {
            str(user): millionths(cost, f"The cost of {excerpt(user, 40)},")
            for user, cost in (source or {}).items()
        }
    with _reworded(None):
        table = read_table(source, _COST_FIELDS, encoding=encoding)
        users, amounts = table.text("user"), table.decimals("cost")
    costs: dict[str, int] = {}
    for row, (user, amount) in enumerate(zip(users, amounts, strict=True)):
        try:
            cost = millionths(amount, "cost")
            if costs.setdefault(user, cost) != cost:
                raise InputError(f"'{excerpt(user)}' has another cost above. Keep one of them.")
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
    return costs


def read_positions(source: Any, zone: str, **reading: Any) -> Traces:
    """Live positions, from anything that `read_feed` takes or from GTFS-realtime."""
    if not is_gtfs(peek.head(source)):
        return read_feed(source, tz=zone, **reading)
    name, data = peek.whole(source)
    with _reworded(name, "vehicle"):
        return read_feed(read_gtfs(name, data), tz=zone)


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


@contextmanager
def _reworded(file: str | None, row: str = "feature") -> Iterator[None]:
    """Name the `file` that a frame was made from, and don't advise --columns: that is for fixes."""
    try:
        yield
    except InputError as error:
        advice = r"(Say which is which|Choose one)[^:]*: --columns.*"
        message = re.sub(advice, "Rename the columns.", str(error))
        if file:
            message = message.replace("the frame, row", f"{file}, {row}").replace("the frame", file)
        raise InputError(message) from None
