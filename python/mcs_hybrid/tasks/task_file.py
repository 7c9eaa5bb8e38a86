"""Reads and validates a task file, which is a table or a GIS file."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.readers.columns_by_name import LAT, LON, Field
from mcs_hybrid.readers.geometry_cells import GEOMETRY
from mcs_hybrid.readers.read_table import read_table, without_columns_advice
from mcs_hybrid.readers.table import BLANK_TIME, Table
from mcs_hybrid.readers.time.resolve_to_utc import parse_timestamp
from mcs_hybrid.readers.values.lengths import METRES_PER_UNIT, parse_length
from mcs_hybrid.tasks.hours import parse_hours
from mcs_hybrid.tasks.ids import ID, duplicate_id_error, is_id_heading, read_ids
from mcs_hybrid.tasks.locations import read_locations
from mcs_hybrid.tasks.own_columns import (
    read_label,
    read_other_columns,
    resolve_measures,
    result_headings,
)
from mcs_hybrid.tasks.pieces import STREET_PIECE_M
from mcs_hybrid.tasks.task_list import MAX_TASKS, Task, TaskList
from mcs_hybrid.tasks.window_columns import (
    parse_every,
    read_during,
    read_every,
    schedule_fields,
    window_fields,
)
from mcs_hybrid.times import DAY

if TYPE_CHECKING:
    from mcs_hybrid.streets.street_map import StreetMap

log = logging.getLogger(__name__)

MAX_RADIUS_M = 100_000
MAX_VALUE = 10**9
MAX_PASSES = 1000

_RADIUS_ALIASES = [
    f"radius_{word}{unit}" for unit in METRES_PER_UNIT if unit.isalpha() for word in ("", "in_")
]
_TASK_FIELDS = (
    ID,
    replace(GEOMETRY, required=False),
    replace(LAT, unless=("geometry",)),
    replace(LON, unless=("geometry",)),
    *(
        Field(name, aliases, required=False)
        for name, aliases in {
            "radius_m": ("radius", "radius_metres", "radius_meters", "range_m", *_RADIUS_ALIASES),
            "start": ("start_time", "start_utc", "starts", "begin", "from", "opens"),
            "end": ("end_time", "end_utc", "ends", "until", "to", "closes", "deadline"),
            "start_date": (),
            "end_date": (),
            "value": ("values", "task_value", "worth", "weight"),
            "passes": (),
            "every": (),
            "during": (),
            "announced": (),
            "policy": (),  # A replay's export has each task once for each policy and budget.
        }.items()
    ),
)
_RADIUS_RULE = f"must be above 0 and at most {MAX_RADIUS_M:,} metres"
_LINE_WKT = re.compile(r"(MULTI)?LINESTRING")


class _Schedules(NamedTuple):
    """The tasks' fields of these names, as columns."""

    every: Iterable[int | None] = repeat(None)
    zone: Iterable[str | None] = repeat(None)
    during: Iterable[str | None] = repeat(None)
    announced: Iterable[int | None] = repeat(None)


class TaskFile:
    """A parsed task file.

    The constructor checks everything that doesn't depend on the campaign's time zone or flags.
    `tasks` and `places` check the rest.
    """

    def __init__(
        self,
        source: Any,
        encoding: str | None = None,
        value: str | None = None,
        streets: "StreetMap | None" = None,
        *,
        measures: Sequence[Measure] = (),
    ) -> None:
        """Read `source`. `value` names the column of values, if it has a non-standard heading.

        With `streets`, lines are laid onto that network and need no radius. `source` may then be
        None, which makes every street a task. With `measures`, each task gets the name of one.
        """
        if source is None and streets is None:
            raise InputError("Give --tasks, or --streets to make every street a task.")
        self._streets = streets
        self._is_every_street = source is None
        if source is None and streets is not None:
            source = _street_tasks(streets, value)
        named = {"value": value} if value else None
        with without_columns_advice():
            table = read_table(
                source,
                _TASK_FIELDS,
                columns=named,
                encoding=encoding,
                max_rows=MAX_TASKS,
                all_columns=not self._is_every_street,
            )
        self._time_fields = window_fields(table) + schedule_fields(table)
        self._fields = ["radius_m", "value", "passes", "every", *self._time_fields]
        self._locations = locations = read_locations(table, self._fields)
        self._table = table = table.filter(locations.is_kept)
        numbers = (np.flatnonzero(locations.is_kept) + 1).tolist()
        self._ids = read_ids(table, numbers, may_repeat="policy" in table)
        radius = table.lengths("radius_m", default=np.nan)
        is_bad = (radius <= 0) | (radius > MAX_RADIUS_M)
        _reject_rows(table, is_bad, f"radius_m {_RADIUS_RULE}")
        is_street = [bool(streets and _LINE_WKT.match(wkt or "")) for wkt in locations.geometry]
        self._needs_no_radius = np.array(is_street, np.bool_)
        self._radius_m = radius
        self._value = table.numbers("value", default=1)
        is_bad = (self._value < 0) | (self._value > MAX_VALUE)
        _reject_rows(table, is_bad, f"value must be from 0 to {MAX_VALUE:,}")
        passes = table.numbers("passes", default=1)
        is_bad = (passes < 1) | (passes > MAX_PASSES) | (passes % 1 != 0)
        _reject_rows(table, is_bad, f"passes must be a whole number from 1 to {MAX_PASSES:,}")
        self._passes = passes.astype(np.int64)
        self._every = read_every(table)
        self._during = read_during(table) if "during" in self._fields else [""] * len(table)
        given = read_label(table, "measure")
        self._ignores_measures = not measures and any(given)
        self._measure = resolve_measures(table, given, measures) if measures else given
        self._requester = read_label(table, "requester")
        self._columns = read_other_columns(table, self._used_headings())

    @property
    def time_columns(self) -> list[str]:
        """Those of start, end, during, announced and every that the file has."""
        return self._time_fields + (["every"] if "every" in self._table else [])

    def places(self, radius: float | str | None = None) -> TaskList:
        """The tasks without their times, for `equip`. Every window is 0 to 0, and none repeats."""
        zeros = np.zeros(len(self._ids), np.int64)
        return self._build_tasks(self._radii(radius), zeros, zeros, _Schedules())

    def tasks(
        self,
        zone: str,
        date_order: str | None = None,
        radius: float | str | None = None,
        start: str | datetime | None = None,
        end: str | datetime | None = None,
        every: str | timedelta | None = None,
        during: str | None = None,
    ) -> TaskList:
        """The tasks. The arguments from `radius` on are the defaults for missing or blank cells.

        A time without a UTC offset is local to `zone`.
        """
        table = self._table
        flags = {"radius_m": radius, "start": start, "end": end}
        self._require_columns(*(name for name, flag in flags.items() if flag is None))
        fields = "start", "end", "announced"
        blank = {name: table.blank(name) | (name not in self._time_fields) for name in fields}
        starts, ends, announced = table.times(
            *fields, zone=zone, date_order=date_order, end_field="end", skip=blank
        )
        for name, times, flag in (("start", starts, start), ("end", ends, end)):
            if flag is None:
                _reject_rows(table, blank[name], f"{name} is blank. Fill it in, or give --{name}")
            elif blank[name].any():
                times[blank[name]] = parse_timestamp(flag, zone, date_order, is_end=name == "end")
        _reject_rows(table, ends < starts, "the task ends before it starts. Check its times")
        if self._ignores_measures:
            log.info("The column `measure` of %s changes nothing without --measure.", table.label)
        if during is not None:
            parse_hours(during, "--during")
        default_every = None if every is None else parse_every(every, "--every")
        periods = [default_every if period == -1 else period for period in self._every]
        hours = [own or during for own in self._during]
        zones = [
            zone if own or (period and period % DAY == 0) else None
            for own, period in zip(hours, periods, strict=True)
        ]
        known = [None if at == BLANK_TIME else at for at in announced.tolist()]
        schedules = _Schedules(periods, zones, hours, known)
        return self._build_tasks(self._radii(radius), starts, ends, schedules)

    def _used_headings(self) -> set[str]:
        """The columns that a task doesn't keep, since they are its fields or our own results."""
        table = self._table
        fields = ["lat", "lon", *self._fields]
        # A column called `shape` may only describe a point, with a word such as "round".
        if any("(" in text or len(text) > 40 for text in table.text("geometry", default="")):
            fields.append("geometry")
        used = {heading for field in fields for heading in table.source_headings(field)}
        used |= set(filter(is_id_heading, table.source_headings("id")))
        used |= {"_id"} if table.from_gis else set()  # The id of a GeoJSON feature.
        return used | result_headings(table, has_streets=self._streets is not None)

    def _require_columns(self, *fields: str) -> None:
        has_radius = "radius_m" in self._table or self._needs_no_radius.all()
        present = self._time_fields + (["radius_m"] if has_radius else [])
        if missing := [field for field in fields if field not in present]:
            flags = ", ".join(f"--{field.removesuffix('_m')}" for field in missing)
            if self._is_every_street:
                raise InputError(f"Every street is a task, so give {flags} for their window.")
            raise InputError(
                f"{self._table.label}: no column for {', '.join(missing)}. Give {flags} for all "
                "the tasks. If the file has them under other names, rename the columns."
            )

    def _radii(self, flag: float | str | None) -> Floats:
        # A street's radius only sizes the box, and the cells that some baselines look at.
        radius_m = np.where(self._needs_no_radius, STREET_PIECE_M / 2, self._radius_m)
        blank = np.isnan(radius_m)
        if flag is None:
            self._require_columns("radius_m")
            _reject_rows(self._table, blank, "radius_m is blank. Fill it in, or give --radius")
            return radius_m
        if not 0 < (metres := parse_length(flag, "--radius")) <= MAX_RADIUS_M:
            raise InputError(f"--radius {_RADIUS_RULE}.")
        return np.where(blank, metres, radius_m)

    def _build_tasks(
        self, radius_m: Floats, start: Ints, end: Ints, schedules: _Schedules
    ) -> TaskList:
        """Make a task of each row, merge identical rows, and check the number of pieces."""
        arrays = self._locations.lat, self._locations.lon, radius_m, start, end, self._value
        every, zones, *hours = schedules
        optional = self._locations.geometry, self._passes.tolist(), every, zones
        own = self._measure, self._requester, self._columns, *hours
        tasks = list(map(Task, self._ids, *(array.tolist() for array in arrays), *optional, *own))
        first_row: dict[str, int] = {}
        for row, task in enumerate(tasks):
            if (first := first_row.setdefault(task.id, row)) != row and tasks[first] != task:
                raise duplicate_id_error(self._table, task.id, first, row)
        rows = list(first_row.values())
        task_list = TaskList([tasks[row] for row in rows], streets=self._streets)
        task_list.check_size(lambda task: self._table.where(rows[task]))
        return task_list


def _street_tasks(streets: "StreetMap", value: str | None) -> pl.DataFrame:
    """A task table of every street, worth its length in km or else its property `value`."""
    import shapely

    table = pl.DataFrame(
        {"id": streets.ids, "geometry": shapely.to_wkt(streets.shapes, -1).tolist()}
    )
    if value is None:
        return table.with_columns(value=streets.network.length_m / 1000)
    if value not in streets.properties.columns:
        raise unknown_name("column of --streets", value, streets.properties.columns)
    return table.with_columns(streets.properties[value])


def _reject_rows(table: Table, is_bad: Bools, problem: str) -> None:
    """Raise `InputError` for the first bad row, if there is one."""
    if is_bad.any():
        raise InputError(f"{table.where(int(is_bad.argmax()))}: {problem}.")
