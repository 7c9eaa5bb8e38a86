"""`TimeParser`: converts times to UTC, and decides what only a whole column can show.

That is the order of day and month, the unit of epoch numbers, whether digits are compact times, and
the meaning of zone abbreviations and of local times near a daylight saving change.
"""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from mcs_hybrid.errors import InputError, unknown_name
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.readers.time import time_formats
from mcs_hybrid.readers.time.date_formats import DATE_ORDERS, parse_date_in_each_order
from mcs_hybrid.readers.time.digit_only_times import is_compact
from mcs_hybrid.readers.time.time_formats import EARLIEST, EPOCH_UNITS, LATEST
from mcs_hybrid.readers.values.text import text_series
from mcs_hybrid.times import DAY, SECOND, end_of_day, to_micros

logger = logging.getLogger(__name__)

REPEATED = "happens twice"  # A local time in the hour that repeats when the clocks go back.
SKIPPED = "never happens"  # A local time in the hour that is skipped when the clocks go forward.
_MINUTE = 60 * SECOND
_MAX_CLOCK_SKEW = 5 * _MINUTE  # How far ahead of `now` the time of a live fix may be.
_MICROSECOND = timedelta(microseconds=1)


class TimeParser:
    """Parses times in two steps: `add_batch` for every batch, and then `resolve` for every result.

    Between the steps, a time is a row with `micros` and whether it is `local`. If its meaning
    depends on the date order, `date` is an index into the ambiguous dates.

    `now` is the time at which a live feed is read. It decides which occurrence of a repeated local
    hour is meant.
    """

    def __init__(self, date_order: str | None, now: int | None = None) -> None:
        if date_order is not None and date_order.lower() not in DATE_ORDERS:
            raise unknown_name("--date-order", date_order, DATE_ORDERS)
        self.clock_changes = Counter[str]()  # Rows with a REPEATED or a SKIPPED local time.
        self.notes: dict[str, None] = {}  # Assumptions to log, as an ordered set.
        self._now = now
        self._date_order = date_order and date_order.lower()
        # Whether the numbers in earlier batches were compact times. None if there were no numbers.
        self._is_compact: bool | None = None
        # For each date that depends on the date order: its index, and its day in each valid order.
        self._ambiguous_dates: dict[str, tuple[int, dict[str, int]]] = {}
        # For each date order that is ruled out, the first date that is invalid in it.
        self._ruled_out: dict[str, str] = {}
        # For each pair of date orders, the first date on which they disagree.
        self._disagreements: dict[tuple[str, str], str] = {}
        # For each file, the unit of its epoch numbers and the location of the first.
        self._epoch_units: dict[int, tuple[int, str]] = {}
        # For each zone abbreviation, the location where it was first seen.
        self._abbreviations: dict[str | None, str] = {}

    def add_batch(
        self,
        parts: pl.DataFrame,
        files: pl.Series,
        where: Callable[[int], str],
        *,
        prefer_calendar: bool = False,
    ) -> pl.DataFrame:
        """Check one result of `split_times`, and record its evidence. Invalid times become null.

        `files` has the file index of each row, and `where(row)` gives its location for messages.
        `prefer_calendar` says that the vehicles would be impossibly fast if the numbers were
        counted from 1970.
        """
        if "calendar" in parts.columns:
            parts = self._compact_or_epoch(parts, where, prefer_calendar)
        elif "unit" in parts.columns and parts["unit"].count() and self._is_compact is None:
            self._is_compact = False
        if "unit" in parts.columns:
            self._check_units(parts["unit"], files, where)
        if "date" in parts.columns:
            times = self._apply_dates(parts, where)
        else:
            times = parts.select("micros", "local")
        if "abbreviation" in parts.columns:
            times = times.with_columns(parts["abbreviation"])
            for row in parts["abbreviation"].arg_unique():
                self._abbreviations.setdefault(parts[row, "abbreviation"], where(row))
        plausible = pl.col("micros").is_between(EARLIEST, LATEST, closed="left")
        if "date" in times.columns:
            plausible |= pl.col("date").is_not_null()
        return times.with_columns(micros=pl.when(plausible).then("micros"))

    def resolve(self, times: pl.DataFrame, zone: str) -> pl.Series:
        """Convert a result of `add_batch` to microseconds since 1970. Local times are in `zone`."""
        micros = times["micros"]
        if "date" in times.columns:
            order = self._choose_date_order()
            midnights = pl.Series([days[order] * DAY for _, days in self._ambiguous_dates.values()])
            micros += midnights.gather(times["date"]).fill_null(0)
        if "abbreviation" in times.columns:
            micros -= self._abbreviation_offsets(times["abbreviation"], micros, zone)
        local = times["local"].arg_true()
        if len(local) == len(micros):
            return self._to_utc(micros, zone)
        return micros.scatter(local, self._to_utc(micros[local], zone)) if len(local) else micros

    def log_assumptions(self, zone: str) -> None:
        """Log the assumptions, and how local times in a daylight saving change were read."""
        for note in self.notes:
            logger.warning("%s", note)
        taken = "the first" if self._now is None else "the latest that has passed"
        rules = {REPEATED: f"{taken} was taken", SKIPPED: "read with the offset before the change"}
        for kind, count in (+self.clock_changes).items():
            rows = plural(count, "row")
            logger.warning("%s with a local time that %s in %s: %s.", rows, kind, zone, rules[kind])

    def _compact_or_epoch(
        self, parts: pl.DataFrame, where: Callable[[int], str], prefer_calendar: bool
    ) -> pl.DataFrame:
        """Decide whether digits are compact times or epoch numbers.

        A batch that is too small to show this follows the batches before it.
        """
        calendar = parts["calendar"]
        pattern = parts[0, "form"]
        location = where(calendar.is_not_null().arg_true()[0])
        already_known = self._date_order == "ymd" or self._is_compact
        if already_known or prefer_calendar or is_compact(calendar, parts["micros"]):
            if not already_known:
                self.notes[f"Times such as that of {location} are read as {pattern}."] = None
            self._is_compact = True
            return parts.select(micros="calendar", local=True)
        if self._is_compact is None and self._now is None:
            note = f"Times such as that of {location} are read as counted from 1970."
            self.notes[f"{note} If they are {pattern}, give --date-order ymd."] = None
        self._is_compact = False
        return parts

    def _check_units(self, units: pl.Series, files: pl.Series, where: Callable[[int], str]) -> None:
        """Check that all the epoch numbers of a file have the same unit."""
        rows = pl.DataFrame({"unit": units, "file": files}).with_row_index().drop_nulls()
        changed = pl.col("unit", "file").ne_missing(pl.col("unit", "file").shift())
        for row, unit, file in rows.filter(pl.any_horizontal(changed)).iter_rows():
            file_unit, first_location = self._epoch_units.setdefault(file, (unit, where(row)))
            if unit != file_unit:
                names = {nanos: name for name, nanos in EPOCH_UNITS.items()}
                raise InputError(
                    f"{where(row)}: the time is in {names[unit]}, but that of {first_location} "
                    f"is in {names[file_unit]}. Put the whole column in one unit."
                )

    def _apply_dates(self, parts: pl.DataFrame, where: Callable[[int], str]) -> pl.DataFrame:
        """Add each unambiguous date to `micros`, and replace the others by their index."""
        first_rows = parts.with_row_index().filter(pl.col("date").is_first_distinct())
        midnights, indices = {}, {}
        for row, date in first_rows.select("index", "date").drop_nulls().iter_rows():
            days = parse_date_in_each_order(date)
            days = {order: day for order, day in days.items() if EARLIEST <= day * DAY < LATEST}
            if chosen := self._date_order:
                days = dict.fromkeys(DATE_ORDERS, days[chosen]) if chosen in days else {}
            if len(days) == len(DATE_ORDERS) and len(set(days.values())) == 1:
                midnights[date] = days["ymd"] * DAY
            elif days:
                if date not in self._ambiguous_dates:
                    self._record_ambiguous_date(date, days, f"{where(row)} ({excerpt(date)})")
                midnights[date], indices[date] = 0, self._ambiguous_dates[date][0]
        has_no_date = pl.col("date").is_null()
        midnight = pl.when(has_no_date).then(0).otherwise(_map_dates(midnights, pl.Int64))
        times = parts.select(pl.col("micros") + midnight, "local")
        return times.hstack(parts.select(_map_dates(indices, pl.UInt32))) if indices else times

    def _record_ambiguous_date(self, date: str, days: dict[str, int], example: str) -> None:
        """Record a date that depends on the date order, and what it shows about each order."""
        self._ambiguous_dates[date] = len(self._ambiguous_dates), days
        for order in DATE_ORDERS:
            if order not in days:
                self._ruled_out.setdefault(order, example)
            for other in days:
                if order in days and days[order] != days[other]:
                    self._disagreements.setdefault((order, other), example)

    def _choose_date_order(self) -> str:
        """Return the date order that fits every date. Raise if none does, or several disagree."""
        possible = [order for order in DATE_ORDERS if order not in self._ruled_out]
        if not possible:
            raise InputError(
                f"The dates aren't in one order: {self._ruled_out['dmy']} can't be day first, and "
                f"{self._ruled_out['mdy']} can't be month first. Give --date-order dmy or mdy to "
                "drop the others, or write dates as YYYY-MM-DD."
            )
        for other in possible[1:]:
            if example := self._disagreements.get((possible[0], other)):
                words = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
                choices = " or ".join(f"--date-order {each} ({words[each]})" for each in possible)
                raise InputError(
                    f"The date at {example} is ambiguous, and no other date shows the order. "
                    f"Give {choices}."
                )
        return possible[0]

    def _abbreviation_offsets(
        self, abbreviations: pl.Series, micros: pl.Series, zone: str
    ) -> pl.Series:
        """The UTC offset of each abbreviation in `zone`, in microseconds; 0 if it is null."""
        year = micros.cast(pl.Datetime("us")).dt.year().fill_null(strategy="max").head(1).item()
        seasons = [datetime(year or 2000, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
        offsets = {t.tzname(): (t.utcoffset() or timedelta()) // _MICROSECOND for t in seasons}
        for name in abbreviations.drop_nulls().unique(maintain_order=True):
            if name not in offsets:
                raise InputError(
                    f"{self._abbreviations[name]}: {name} isn't a time of {zone}. Give --tz (or "
                    "--source-tz) its zone, or write an offset such as -06:00 in its place."
                )
        return abbreviations.replace_strict(offsets, default=0, return_dtype=pl.Int64)

    def _to_utc(self, micros: pl.Series, zone: str) -> pl.Series:
        naive = micros.cast(pl.Datetime("us"))
        utc = naive.dt.replace_time_zone(zone, ambiguous="null", non_existent="null").to_physical()
        unresolved = (utc.is_null() & micros.is_not_null()).arg_true()
        if unresolved.is_empty():
            return utc
        # polars gives null for a repeated or skipped local time. Python's zoneinfo resolves those.
        minutes = micros[unresolved] // _MINUTE
        offsets = {}
        for minute, count in minutes.rename("minute").value_counts().iter_rows():
            moment = datetime(1970, 1, 1) + timedelta(minutes=minute)
            before, after = (ZoneInfo(zone).utcoffset(moment.replace(fold=fold)) for fold in (0, 1))
            assert before is not None and after is not None
            self.clock_changes[REPEATED if before > after else SKIPPED] += count
            second_occurrence = minute * _MINUTE - after // _MICROSECOND
            passed = self._now is not None and second_occurrence <= self._now + _MAX_CLOCK_SKEW
            offsets[minute] = (after if before > after and passed else before) // _MICROSECOND
        return utc.scatter(unresolved, micros[unresolved] - minutes.replace_strict(offsets))


def approximate_micros(values: pl.Series) -> pl.Series:
    """Parse times approximately, which is enough to judge how vehicles move.

    Local times are taken as UTC, and the date order is the one that fits the most rows.
    """
    parts = time_formats.split_times(values).drop("abbreviation", "unit", strict=False)
    files = pl.zeros(len(parts), pl.UInt32, eager=True)
    best = parts["micros"].clear(len(parts))
    compact = "calendar" in parts.columns and parts["calendar"].count() >= parts["micros"].count()
    for order in (None, *DATE_ORDERS):
        with suppress(InputError):
            parser = TimeParser(order)
            times = parser.add_batch(parts, files, str, prefer_calendar=compact)
            micros = parser.resolve(times, "UTC")
            if order is None:
                return micros
            best = max(best, micros, key=pl.Series.count)
    return best


def parse_timestamp(
    time: str | datetime, zone: str, date_order: str | None = None, *, is_end: bool = False
) -> int:
    """Parse one time, in any format that a table may use, as microseconds since 1970.

    A time without an offset is local to `zone`. With `is_end`, a date with no time of day means the
    end of that day.
    """
    if isinstance(time, datetime) and time.utcoffset() is not None:
        return to_micros(time)
    text, parser = str(time), TimeParser(date_order)
    parts = time_formats.split_times(text_series([text]))
    times = parser.add_batch(parts, pl.Series([0]), lambda _: "the time given")
    if times["micros"].null_count():
        raise InputError(
            f"'{excerpt(text)}' isn't a time from {time_formats.VALID_YEARS}. Write it as "
            "2024-05-24T08:00, with an offset such as +02:00 if it isn't local."
        )
    micros = int(parser.resolve(times, zone).item())
    parser.log_assumptions(zone)
    return end_of_day(micros, zone) if is_end and parse_date_in_each_order(text) else micros


def _map_dates(value_by_date: dict[str, int], dtype: type[pl.DataType]) -> pl.Expr:
    keys = pl.Series(list(value_by_date), dtype=pl.String)
    values = pl.Series(list(value_by_date.values()), dtype=dtype)
    return pl.col("date").replace_strict(keys, values, default=None, return_dtype=dtype)
