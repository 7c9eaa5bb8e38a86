"""Reads an operator's file of tasks."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.fields import LAT, LON, Field
from mcs_hybrid.readers.table import Table, read_table, reworded
from mcs_hybrid.readers.values.times import parse_timestamp
from mcs_hybrid.readers.values.units import METRES, parse_length
from mcs_hybrid.tasks.ids import ID, read_ids, repeated
from mcs_hybrid.tasks.periods import DAY
from mcs_hybrid.tasks.task_list import MAX_TASKS, Task, TaskList
from mcs_hybrid.times import parse_duration

MAX_RADIUS_M = 100_000
MAX_VALUE = 10**9
MAX_PASSES = 1000

_RADII = [f"radius_{word}{unit}" for unit in METRES if unit.isalpha() for word in ("", "in_")]
_TASK_FIELDS = (
    ID,
    Field("geometry", ("wkt", "geom", "the_geom", "wkt_geom", "shape"), required=False),
    replace(LAT, unless=("geometry",)),
    replace(LON, unless=("geometry",)),
    *(
        Field(name, aliases, required=False)
        for name, aliases in {
            "radius_m": ("radius", "radius_metres", "radius_meters", "range_m", *_RADII),
            "start": ("start_time", "start_utc", "starts", "begin", "from", "opens"),
            "end": ("end_time", "end_utc", "ends", "until", "to", "closes", "deadline"),
            "start_date": (),
            "end_date": (),
            "value": ("values", "task_value", "worth", "weight"),
            "passes": (),
            "every": (),
            "policy": (),  # A replay's export has each task once for each policy and budget.
        }.items()
    ),
)
_RADIUS_RULE = f"must be above 0 and at most {MAX_RADIUS_M:,} metres"
_SHAPE = re.compile(r"(?i)(SRID=\d+;\s*)?(MULTI|LINE|POLYGON|GEOMETRYCOLLECTION)\w* ?Z?M? ?(\(|E)")
_TIME = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d|(19|20)\d\d|\d{5}")
_PERIODS = {"hour": "1h", "hourly": "1h", "day": "1d", "daily": "1d", "week": "7d", "weekly": "7d"}


class TaskFile:
    """A table or GIS file of tasks, checked but for what needs the campaign's zone or flags."""

    def __init__(self, source: Any, encoding: str | None = None, value: str | None = None) -> None:
        """`value` names the column of values, if it has no name that is known."""
        named = {"value": value} if value else None
        with reworded(None):
            table = read_table(
                source, _TASK_FIELDS, columns=named, encoding=encoding, max_rows=MAX_TASKS
            )
        self._table, self._timed = table, [f for f in ("start", "end") if _has_times(table, f)]
        self._ids = read_ids(table, may_repeat="policy" in table)
        self._lat, self._lon, self._geometry = _places(table)
        self._radius_m = radius = table.lengths("radius_m", default=np.nan)
        _refuse(table, (radius <= 0) | (radius > MAX_RADIUS_M), f"radius_m {_RADIUS_RULE}")
        self._value = worth = table.numbers("value", default=1)
        _refuse(table, (worth < 0) | (worth > MAX_VALUE), f"value must be from 0 to {MAX_VALUE:,}")
        passes = table.numbers("passes", default=1)
        wrong = (passes < 1) | (passes > MAX_PASSES) | (passes % 1 != 0)
        _refuse(table, wrong, f"passes must be a whole number from 1 to {MAX_PASSES:,}")
        self._passes, self._every = passes.astype(np.int64), _periods(table)

    def places(self, radius: float | str | None = None) -> list[Task]:
        """The tasks as ground alone: shapes, radii and values, with a window of no length."""
        never, nothing = np.zeros(len(self._ids), np.int64), [None] * len(self._ids)
        return self._listed(self._radii(radius), never, never, nothing, None)

    def tasks(
        self,
        zone: str,
        date_order: str | None = None,
        radius: float | str | None = None,
        start: str | datetime | None = None,
        end: str | datetime | None = None,
    ) -> list[Task]:
        """The tasks, with the last three arguments for whatever the file leaves out.

        A time without an offset is local to `zone`.
        """
        table, flags = self._table, {"radius_m": radius, "start": start, "end": end}
        self._need(*(name for name, flag in flags.items() if flag is None))
        blank = {name: table.blank(name) | (name not in self._timed) for name in ("start", "end")}
        opens, closes = table.times(
            "start", "end", zone=zone, date_order=date_order, closing="end", skip=blank
        )
        for name, times, flag in (("start", opens, start), ("end", closes, end)):
            if flag is None:
                _refuse(table, blank[name], f"{name} is blank. Fill it in, or give --{name}")
            elif blank[name].any():
                times[blank[name]] = parse_timestamp(flag, zone, date_order, closing=name == "end")
        _refuse(table, closes < opens, "the task ends before it starts. Check its times")
        return self._listed(self._radii(radius), opens, closes, self._every, zone)

    def _need(self, *fields: str) -> None:
        found = {*self._timed, "radius_m"} if "radius_m" in self._table else {*self._timed}
        if absent := [field for field in fields if field not in found]:
            flags = ", ".join(f"--{field.removesuffix('_m')}" for field in absent)
            raise InputError(
                f"{self._table.label}: no column for {', '.join(absent)}. Give {flags} for all the "
                "tasks. In the file under other names? Rename the columns."
            )

    def _radii(self, flag: float | str | None) -> Floats:
        blank = np.isnan(self._radius_m)
        if flag is None:
            self._need("radius_m")
            _refuse(self._table, blank, "radius_m is blank. Fill it in, or give --radius")
            return self._radius_m
        if not 0 < (metres := parse_length(flag, "--radius")) <= MAX_RADIUS_M:
            raise InputError(f"--radius {_RADIUS_RULE}.")
        return np.where(blank, metres, self._radius_m)

    def _listed(
        self, radius_m: Floats, start: Ints, end: Ints, every: list[Any], zone: str | None
    ) -> list[Task]:
        numbers = (
            each.tolist() for each in (self._lat, self._lon, radius_m, start, end, self._value)
        )
        zones = [zone if each and each % DAY == 0 else None for each in every]
        further = self._geometry, self._passes.tolist(), every, zones
        tasks, firsts = list(map(Task, self._ids, *numbers, *further)), dict[str, int]()
        for row, task in enumerate(tasks):
            if (first := firsts.setdefault(task.id, row)) != row and tasks[first] != task:
                raise repeated(self._table, task.id, first, row)
        rows = list(firsts.values())
        listed = TaskList([tasks[row] for row in rows])
        listed.check_size(lambda task: self._table.where(rows[task]))
        return listed.rows


def _has_times(table: Table, field: str) -> bool:
    """OpenStreetMap's `from` and `to` are where a route runs, and `start_date` when it opened."""
    if any(re.fullmatch(rf"(?i){field}.?date", heading) for heading in table.headings(field)):
        return not (table.blank("start") | table.blank("end")).any()
    if set(table.headings(field)) <= {"from", "to"}:
        return any(map(_TIME.search, table.text(field, default="")))
    return True


def _places(table: Table) -> tuple[Floats, Floats, list[str | None]]:
    """A line or an area overrules `lat` and `lon`, which overrule anything else in `geometry`."""
    texts, geometry = table.wkt("geometry"), list[str | None]([None] * len(table))
    unplaced = table.blank("lat") & table.blank("lon") & ("geometry" in table)
    by_shape = unplaced | [bool(_SHAPE.match(text)) for text in texts]
    (lat, lon), shaped = table.places(skip=by_shape), np.flatnonzero(by_shape)
    if len(shaped):
        from mcs_hybrid.tasks.wkt import read_shapes

        lat[shaped], lon[shaped], shapes = read_shapes(
            [texts[row] for row in shaped], lambda each: table.where(int(shaped[each]))
        )
        for row, shape in zip(shaped, shapes, strict=True):
            geometry[row] = shape
    return lat, lon, geometry


def _periods(table: Table) -> list[int | None]:
    texts, lengths = table.text("every", default="0"), {}
    for row, text in enumerate(texts):
        if text not in lengths:
            what = f"{table.where(row)}: every"
            lengths[text] = parse_duration(_PERIODS.get(text.lower(), text), what) or None
    return [lengths[text] for text in texts]


def _refuse(table: Table, wrong: Bools, problem: str) -> None:
    if wrong.any():
        raise InputError(f"{table.where(int(wrong.argmax()))}: {problem}.")
