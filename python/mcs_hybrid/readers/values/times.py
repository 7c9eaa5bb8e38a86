"""Turns columns of times into instants, settling what only the whole column can show."""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.readers.values import stamps
from mcs_hybrid.readers.values.digits import is_calendar
from mcs_hybrid.readers.values.spellings import ORDERS, readings
from mcs_hybrid.readers.values.stamps import DAY, EARLIEST, LATEST, SECOND, UNITS
from mcs_hybrid.times import end_of_day, to_micros

logger = logging.getLogger(__name__)

TWICE, NEVER = "happens twice", "never happens"
_MINUTE = 60 * SECOND
_FAST_CLOCK = 5 * _MINUTE  # How far ahead of `now` a live fix may be stamped.
_MICROSECOND = timedelta(microseconds=1)


class Clock:
    """Reads times in two steps: `settle` each batch, then `resolve` each once all have been seen.

    Between the two, a time is `micros`, whether it is `local`, and, while the order of its day and
    month is open, the number of its `date`. `now`, the time at which a live feed is read, settles
    the hour that happens twice.
    """

    def __init__(self, date_order: str | None, now: int | None = None) -> None:
        if date_order is not None and date_order.lower() not in ORDERS:
            raise unknown_name("--date-order", date_order, ORDERS)
        self.changes: Counter[str] = Counter()  # Local times that fell in a change of the clocks.
        self.notes: dict[str, None] = {}  # What was assumed, to be said once.
        self._now = now
        self._calendar: bool | None = None  # Whether earlier numbers were dates, if there were any.
        self._given = date_order and date_order.lower()
        self._open: dict[str, tuple[int, dict[str, int]]] = {}
        self._against: dict[str, str] = {}
        self._examples: dict[tuple[str, str], str] = {}
        self._units: dict[int, tuple[int, str]] = {}
        self._abbreviations: dict[str | None, str] = {}  # Where each was first seen.

    def settle(
        self,
        parts: pl.DataFrame,
        files: pl.Series,
        where: Callable[[int], str],
        *,
        rushed: bool = False,
    ) -> pl.DataFrame:
        """Take in what `stamps.split` gave. `micros` comes back null for what isn't a time.

        `rushed` says that, if the numbers count from 1970, the vehicles are impossibly fast.
        """
        if "calendar" in parts.columns:
            parts = self._calendar_or_epoch(parts, where, rushed)
        elif "unit" in parts.columns and parts["unit"].count() and self._calendar is None:
            self._calendar = False
        if "unit" in parts.columns:
            self._check_units(parts["unit"], files, where)
        times = (
            self._dated(parts, where)
            if "date" in parts.columns
            else parts.select("micros", "local")
        )
        if "abbreviation" in parts.columns:
            times = times.with_columns(parts["abbreviation"])
            for row in parts["abbreviation"].arg_unique():
                self._abbreviations.setdefault(parts[row, "abbreviation"], where(row))
        plausible = pl.col("micros").is_between(EARLIEST, LATEST, closed="left")
        if "date" in times.columns:
            plausible |= pl.col("date").is_not_null()
        return times.with_columns(micros=pl.when(plausible).then("micros"))

    def resolve(self, times: pl.DataFrame, zone: str) -> pl.Series:
        """Microseconds since 1970 of what `settle` returned, local times being in `zone`."""
        micros = times["micros"]
        if "date" in times.columns:
            order = self._order()
            midnights = pl.Series([days[order] * DAY for _, days in self._open.values()])
            micros += midnights.gather(times["date"]).fill_null(0)
        if "abbreviation" in times.columns:
            micros -= self._offsets(times["abbreviation"], micros, zone)
        local = times["local"].arg_true()
        if len(local) == len(micros):
            return self._to_utc(micros, zone)
        return micros.scatter(local, self._to_utc(micros[local], zone)) if len(local) else micros

    def announce(self, zone: str) -> None:
        """Say what was assumed, and what became of times in a change of the clocks."""
        for note in self.notes:
            logger.warning("%s", note)
        taken = "the first" if self._now is None else "the latest that has passed"
        rules = {TWICE: f"{taken} was taken", NEVER: "read with the offset before the change"}
        for kind, number in (+self.changes).items():
            rows = plural(number, "row")
            logger.warning("%s with a local time that %s in %s: %s.", rows, kind, zone, rules[kind])

    def _calendar_or_epoch(
        self, parts: pl.DataFrame, where: Callable[[int], str], rushed: bool
    ) -> pl.DataFrame:
        """A batch that is too small to show which its numbers are follows those before it."""
        calendar, form = parts["calendar"], parts[0, "form"]
        place = where(calendar.is_not_null().arg_true()[0])
        told = self._given == "ymd" or self._calendar
        if told or rushed or is_calendar(calendar, parts["micros"]):
            if not told:
                self.notes[f"Times such as that of {place} are read as {form}."] = None
            self._calendar = True
            return parts.select(micros="calendar", local=True)
        if self._calendar is None and self._now is None:
            self.notes[
                f"Times such as that of {place} are read as counted from 1970. "
                f"If they are {form}, give --date-order ymd."
            ] = None
        self._calendar = False
        return parts

    def _check_units(self, units: pl.Series, files: pl.Series, where: Callable[[int], str]) -> None:
        """Each file's epoch numbers must all be in one unit."""
        rows = pl.DataFrame({"unit": units, "file": files}).with_row_index().drop_nulls()
        changed = pl.col("unit", "file").ne_missing(pl.col("unit", "file").shift())
        for row, unit, file in rows.filter(pl.any_horizontal(changed)).iter_rows():
            known, first = self._units.setdefault(file, (unit, where(row)))
            if unit != known:
                names = {nanos: name for name, nanos in UNITS.items()}
                raise InputError(
                    f"{where(row)}: the time is in {names[unit]}, but that of {first} is in "
                    f"{names[known]}. Put the whole column in one unit."
                )

    def _dated(self, parts: pl.DataFrame, where: Callable[[int], str]) -> pl.DataFrame:
        """Add the midnight of each date that is certain, and number those that aren't."""
        firsts = (
            parts.with_row_index().filter(pl.col("date").is_first_distinct()).drop_nulls("date")
        )
        midnights, numbers = {}, {}
        for row, date in firsts.select("index", "date").iter_rows():
            days = {o: day for o, day in readings(date).items() if EARLIEST <= day * DAY < LATEST}
            if self._given:
                days = dict.fromkeys(ORDERS, days[self._given]) if self._given in days else {}
            if len(days) == len(ORDERS) and len(set(days.values())) == 1:
                midnights[date] = days["ymd"] * DAY
            elif days:
                if date not in self._open:
                    self._note(date, days, f"{where(row)} ({excerpt(date)})")
                midnights[date], numbers[date] = 0, self._open[date][0]
        midnight = pl.when(pl.col("date").is_null()).then(0).otherwise(_lookup(midnights, pl.Int64))
        times = parts.select(pl.col("micros") + midnight, "local")
        return times.hstack(parts.select(_lookup(numbers, pl.UInt32))) if numbers else times

    def _note(self, date: str, days: dict[str, int], example: str) -> None:
        """Keep the first evidence against each order, and of each pair of orders differing."""
        self._open[date] = len(self._open), days
        for order in ORDERS:
            if order not in days:
                self._against.setdefault(order, example)
            for other in days:
                if order in days and days[order] != days[other]:
                    self._examples.setdefault((order, other), example)

    def _order(self) -> str:
        possible = [order for order in ORDERS if order not in self._against]
        if not possible:
            raise InputError(
                f"The dates aren't in one order: {self._against['dmy']} can't be day first, and "
                f"{self._against['mdy']} can't be month first. Give --date-order dmy or mdy to "
                "drop the others, or write dates as YYYY-MM-DD."
            )
        for other in possible[1:]:
            if example := self._examples.get((possible[0], other)):
                words = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
                choices = " or ".join(f"--date-order {o} ({words[o]})" for o in possible)
                raise InputError(
                    f"The date at {example} is ambiguous, and no other settles it. Give {choices}."
                )
        return possible[0]

    def _offsets(self, abbreviations: pl.Series, micros: pl.Series, zone: str) -> pl.Series:
        """What each abbreviation stands for in `zone`, in microseconds; 0 where there is none."""
        year = micros.cast(pl.Datetime("us")).dt.year().fill_null(strategy="max").head(1).item()
        seasons = [datetime(year or 2000, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
        known = {day.tzname(): (day.utcoffset() or timedelta()) // _MICROSECOND for day in seasons}
        for name in abbreviations.drop_nulls().unique(maintain_order=True):
            if name not in known:
                raise InputError(
                    f"{self._abbreviations[name]}: {name} isn't a time of {zone}. Give --tz (or "
                    "--source-tz) its zone, or write an offset such as -06:00 in its place."
                )
        return abbreviations.replace_strict(known, default=0, return_dtype=pl.Int64)

    def _to_utc(self, micros: pl.Series, zone: str) -> pl.Series:
        walls = micros.cast(pl.Datetime("us"))
        utc = walls.dt.replace_time_zone(zone, ambiguous="null", non_existent="null").to_physical()
        odd = (utc.is_null() & micros.is_not_null()).arg_true()
        if odd.is_empty():
            return utc
        minutes, offsets = micros[odd] // _MINUTE, {}
        for minute, rows in minutes.rename("minute").value_counts().iter_rows():
            wall = datetime(1970, 1, 1) + timedelta(minutes=minute)
            before, after = (ZoneInfo(zone).utcoffset(wall.replace(fold=fold)) for fold in (0, 1))
            assert before is not None and after is not None
            self.changes[TWICE if before > after else NEVER] += rows
            second = minute * _MINUTE - after // _MICROSECOND
            passed = self._now is not None and second <= self._now + _FAST_CLOCK
            offsets[minute] = (after if before > after and passed else before) // _MICROSECOND
        return utc.scatter(odd, micros[odd] - minutes.replace_strict(offsets))


def rough_micros(values: pl.Series) -> pl.Series:
    """Near enough to judge motion by: no zone, and the order of day and month that fits most."""
    parts = stamps.split(values).drop("abbreviation", "unit", strict=False)
    files, best = pl.zeros(len(parts), pl.UInt32, eager=True), parts["micros"].clear(len(parts))
    spelled = "calendar" in parts.columns and parts["calendar"].count() >= parts["micros"].count()
    for order in (None, "dmy", "mdy"):
        with suppress(InputError):
            clock = Clock(order)
            micros = clock.resolve(clock.settle(parts, files, str, rushed=spelled), "UTC")
            if order is None:
                return micros
            best = max(best, micros, key=pl.Series.count)
    return best


def parse_time(text: str, zone: str, *, date_order: str | None = None) -> int:
    """Microseconds since 1970 of one time, spelled as in a table. Without an offset it is local."""
    clock = Clock(date_order)
    times = clock.settle(
        stamps.split(pl.Series([text.encode(errors="replace").decode()])),
        pl.Series([0]),
        lambda _: "the time given",
    )
    if times["micros"].null_count():
        raise InputError(
            f"'{excerpt(text)}' isn't a time from {stamps.YEARS}. Write it as 2024-05-24T08:00, "
            "with an offset such as +02:00 if it isn't local."
        )
    micros = int(clock.resolve(times, zone).item())
    clock.announce(zone)
    return micros


def parse_timestamp(
    time: str | datetime, zone: str, date_order: str | None = None, *, closing: bool = False
) -> int:
    """Microseconds since 1970. A time without an offset is local to `zone`.

    With `closing`, a date with no time of day means the end of that day.
    """
    if isinstance(time, datetime) and time.utcoffset() is not None:
        return to_micros(time)
    micros = parse_time(str(time), zone, date_order=date_order)
    return end_of_day(micros, zone) if closing and readings(str(time)) else micros


def _lookup(table: dict[str, int], dtype: type[pl.DataType]) -> pl.Expr:
    keys, values = (
        pl.Series(list(table), dtype=pl.String),
        pl.Series(list(table.values()), dtype=dtype),
    )
    return pl.col("date").replace_strict(keys, values, default=None, return_dtype=dtype)
