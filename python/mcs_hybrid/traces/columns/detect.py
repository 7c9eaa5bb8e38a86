"""Chooses the columns of each trace file, by name or else by values, and explains the choice."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import (
    GROUP,
    ColumnMatcher,
    Columns,
    Field,
    check_width,
    format_column,
    format_columns_flag,
)
from mcs_hybrid.readers.layout import Layout
from mcs_hybrid.traces.columns import names
from mcs_hybrid.traces.columns.infer_from_values import ColumnGuess, ColumnInferrer
from mcs_hybrid.traces.columns.measure_columns import check_no_ties, match_measures
from mcs_hybrid.traces.columns.names import FIELDS, POSITION_FIELDS
from mcs_hybrid.traces.columns.sample import ColumnSample

logger = logging.getLogger(__name__)

_FIELD_ORDER = ("user", "time", "date", *POSITION_FIELDS)  # As messages list them.


@dataclass(frozen=True)
class _TablePreview:
    """A file's headings and an example cell of each column, for messages."""

    header: Sequence[str]
    examples: list[str]

    def name(self, position: int) -> str:
        heading = self.header[position].strip()
        return f"'{excerpt(heading, 40)}'" if heading else f"column {position + 1}"

    def describe_columns(self) -> str:
        cells = []
        for position, example in enumerate(self.examples):
            heading = f" {self.name(position)}" if self.header[position].strip() else ""
            cells.append(f"{position + 1}{heading} ({example})")
        return f"Its columns are {', '.join(cells)}."


class FixColumnDetector(ColumnMatcher):
    """Detects the columns of a fix by their headings, and by their values where needed.

    `zone` is the local time zone, if the user gave it. The columns of `measures` are fields too.
    With measures, or for a `live` feed, `unused_numbers` collects the other numeric columns.
    """

    infers_from_values = True

    def __init__(
        self,
        columns: Columns,
        by: str | None = None,
        zone: str | None = None,
        *,
        measures: Sequence[Measure] = (),
        live: bool = False,
    ) -> None:
        named = ColumnMatcher(FIELDS, columns).named_columns
        if named.get("point") or named.get("latlon"):  # A named point overrides lat and lon.
            named = {"lat": "", "lon": "", "point": ""} | named
        if by is not None and not by.strip():
            raise InputError("--by needs the name or the number of a column.")
        kept = {} if by is None else {GROUP: by}
        super().__init__((*FIELDS, *map(Field, kept)), named | kept)
        self.unused_numbers: dict[str, None] = {}  # An ordered set of headings.
        self._zone = zone
        self._measures = measures
        self._lists_unused = live or bool(measures)
        self._chosen: dict[tuple[str, ...], dict[str, int]] = {}
        # For `id_advice`: the first inferred table, its chosen columns and its fallback id column.
        self._first_inferred: tuple[_TablePreview, dict[str, int], int | None] | None = None

    def match(self, header: Sequence[str], reserved: Iterable[int] = ()) -> dict[str, list[int]]:
        measured = match_measures(self._measures, header)
        matches = super().match(header, [*reserved, *measured.values()])
        return matches | {field: [position] for field, position in measured.items()}

    def choose(
        self, header: Sequence[str], name: str, sample: Callable[[], pl.DataFrame]
    ) -> dict[str, int]:
        """Map each field to a column's position. Files with the same header share one choice."""
        if (cached := self._chosen.get(tuple(header))) is not None:
            return dict(cached)
        check_no_ties(self._measures, header, name)
        found = {field: claims[0] for field, claims in self.match(header).items()}
        if complete := not self.missing(found):
            found = super().choose(header, name, sample)
            headings = [ColumnSample(*numbered, pl.Series()) for numbered in enumerate(header)]
            all_used = len(set(found.values())) == len(header)
            if all_used and not self._needs_value_check(headings, found):
                return found
        check_width(header, name)
        rows = sample()
        if rows.is_empty():
            return super().choose(header, name, sample)
        columns = [ColumnSample(index, header[index], values) for index, values in enumerate(rows)]
        trusted = self._drop_misleading(columns, found)
        certain = complete and trusted == found and not self._needs_value_check(columns, found)
        fields = {field: columns[position] for field, position in found.items()}
        named = self.named_columns.keys()
        if not certain or ColumnInferrer(columns, fields, named).has_mixed_tracks():
            found = self._infer(columns, trusted, name)
        self._chosen[tuple(header)] = found
        if self._lists_unused:
            spare = (c for c in columns if c.position not in found.values())
            numeric = (c for c in spare if not names.is_telemetry(c.heading) and c.is_numeric)
            self.unused_numbers |= dict.fromkeys(column.heading.strip() for column in numeric)
        return dict(found)

    def id_advice(self, *, suggest_column: bool) -> str:
        """Advice on how to give the vehicle id.

        If `suggest_column` and there is a likely unused column, the advice names it. Otherwise the
        advice is to take each file as one vehicle.
        """
        if self._first_inferred is None:
            return (
                "Give each vehicle an id, a track or a file of its own. "
                "If each file is one vehicle after all, give --columns user="
            )
        table, found, likeliest = self._first_inferred
        found = {field: position for field, position in found.items() if field != "user"}
        if suggest_column and likeliest is not None:
            advice = "Leave user= blank if each file is one vehicle. The likeliest is"
            found["user"] = likeliest
        else:
            advice = "Put the vehicle's column after user=, or take each file as one vehicle with"
        return f"{table.describe_columns()} {advice} {self._columns_flag(table, found)}"

    def swap_advice(self, layout: Layout) -> str:
        """Advice on how to read this layout with latitude and longitude swapped."""
        columns = {field: excerpt(column, 100) for field, column in layout.columns.items()}
        if "lat" in columns and "lon" in columns:
            swap = {"lat": columns["lon"], "lon": columns["lat"]}
        elif "latlon" in columns:
            swap = {"point": columns["latlon"]}
        else:
            swap = {"latlon": columns["point"]}
        rest = {key: name for key, name in self.named_columns.items() if key not in POSITION_FIELDS}
        flag = format_columns_flag(swap | rest)
        return f"Latitude and longitude look swapped. To swap them back, give {flag}"

    def _drop_misleading(
        self, columns: Sequence[ColumnSample], found: Mapping[str, int]
    ) -> dict[str, int]:
        """`found` without misleading headings, such as x and y in metres beside degrees."""
        spare = [column for column in columns if column.position not in found.values()]
        by_heading = {field: columns[found[field]] for field in found.keys() - self.named_columns}
        misleading = set[str]()
        time = by_heading.get("time")
        if time and not (time.has_times or time.is_time_of_day or "date" in found):
            misleading |= {"time"} if any(column.has_times for column in spare) else set()
        position_columns = {key: by_heading[key] for key in POSITION_FIELDS if key in by_heading}
        usable = (
            column.in_degrees if field in ("lat", "lon") else column.points
            for field, column in position_columns.items()
        )
        if position_columns and not all(usable):
            others = sum(
                2 if column.points else column.could_be_coordinate and column.is_precise
                for column in spare
            )
            misleading |= position_columns.keys() if others >= 2 else set()
        return {field: position for field, position in found.items() if field not in misleading}

    def _needs_value_check(self, columns: Sequence[ColumnSample], found: Mapping[str, int]) -> bool:
        """Whether to check the values even though the headings give every field."""
        spare = [column for column in columns if column.position not in found.values()]
        if "time" not in found:
            return bool(spare)
        time = columns[found["time"]]
        if "time" not in self.named_columns and time.heading_matches(names.WINDOW):
            return True
        if any(columns[found[field]].is_trips for field in found.keys() & {"point", "latlon"}):
            return True
        if "user" in self.named_columns or "user" not in found:
            return "user" not in self.named_columns and bool(spare)
        user = columns[found["user"]]
        is_vague = user.heading_matches(names.TRIP) or user.heading_matches(names.GENERIC_ID)
        return is_vague or any(column.heading_matches(names.VEHICLE) for column in spare)

    def _infer(
        self, columns: list[ColumnSample], found: dict[str, int], name: str
    ) -> dict[str, int]:
        """Infer the remaining fields from the values, or raise an error that asks the user."""
        examples = [excerpt(next(iter(column.cells), "blank"), 30) for column in columns]
        table = _TablePreview([column.heading for column in columns], examples)
        fields = {field: columns[position] for field, position in found.items()}
        if "time" not in self.named_columns and _is_window(fields, columns):
            del fields["time"]
            fields.pop("end", None)
        kept = {GROUP: fields.pop(GROUP).position} if GROUP in fields else {}
        named = self.named_columns
        absent = [f"{key} ({named[key]!r})" for key in named if named[key] and key not in found]
        fixed = self.named_columns.keys() - ({"user"} if absent else set())
        inferrer = ColumnInferrer(columns, fields, fixed)
        date_only = "time" not in fields and "date" in fields and fields["date"].is_date
        missing = self.missing(dict.fromkeys([*fields, *kept], 0))
        if missing or (date_only and any(column.is_time_of_day for column in columns)):
            guess = inferrer.infer_all(self._zone)
        elif self.named_columns.keys() >= {"user", "time"}:
            guess = ColumnGuess(fields)
        else:
            guess = inferrer.infer_vehicle()
        if absent:
            guess.doubt = f"no column for {', '.join(absent)}"
        chosen = _column_numbers(guess.fields)
        if guess.doubt:
            raise self._ambiguity_error(table, guess, name)
        if self._first_inferred is None:
            fallback = guess.fallback_id.position if guess.fallback_id else None
            self._first_inferred = table, chosen, fallback
        self._log_choice(table, guess, found, name)
        return chosen | kept

    def _log_choice(
        self, table: _TablePreview, guess: ColumnGuess, by_name: Mapping[str, int], name: str
    ) -> None:
        chosen = _column_numbers(guess.fields)
        changed = [field for field in chosen if by_name.get(field) != chosen[field]]
        inferred = [f"{field} is {table.name(chosen[field])}" for field in changed]
        notes = [f"going by the values, {', '.join(inferred)}."] if inferred else []
        if (inferred or guess.runners_up) and "user" not in chosen:
            notes.append("The file's name gives the id.")
        if guess.order_reason:
            notes.append(f"The other way round, the fixes {guess.order_reason}.")
        for field, column in guess.runners_up.items():
            opening = "The" if notes else f"{field} is {table.name(chosen[field])}. The"
            notes.append(f"{opening} runner-up for {field} is {table.name(column.position)}.")
        if notes:
            whole = self._columns_flag(table, chosen)
            logger.warning("%s: %s To change that, edit %s", name, " ".join(notes), whole)

    def _ambiguity_error(self, table: _TablePreview, guess: ColumnGuess, name: str) -> InputError:
        chosen, advice = _column_numbers(guess.fields), table.describe_columns()
        if guess.swapped:
            swapped = self._columns_flag(table, _column_numbers(guess.swapped))
            other = swapped.removeprefix("--columns ")
            advice += f" With the coordinates the other way round, it would be {other}."
        if missing := ColumnMatcher(FIELDS, None).missing(chosen):
            advice += f" None seems to hold {' or '.join(missing)}. If one does, name it in"
        else:
            advice += " Check the likeliest choice against them, and give it:"
        advice += f" {self._columns_flag(table, chosen, missing)}"
        # A read of many files skips a `NotATable`, but must not skip a file that clearly has fixes.
        coordinates = (column for field, column in guess.fields.items() if field in POSITION_FIELDS)
        if guess.swapped and all(column.is_precise for column in coordinates):
            return InputError(f"{name}: {guess.doubt}. {advice}")
        return NotATable(name, guess.doubt, advice)

    def _columns_flag(
        self, table: _TablePreview, found: Mapping[str, int], missing: Sequence[str] = ()
    ) -> str:
        """The --columns flag that selects `found`, with a placeholder for each missing field."""
        columns = {field: format_column(index, table.header) for field, index in found.items()}
        blank = {field: "" for field, column in self.named_columns.items() if not column}
        if columns.keys() & {"point", "latlon"}:
            blank = {field: "" for field in blank if field not in POSITION_FIELDS}
        whole = blank | {"user": ""} | columns | dict.fromkeys(missing, "COLUMN")
        return format_columns_flag({field: whole[field] for field in _in_order(whole)})


def _column_numbers(fields: Mapping[str, ColumnSample]) -> dict[str, int]:
    return {field: fields[field].position for field in _in_order(fields)}


def _in_order(fields: Mapping[str, object]) -> list[str]:
    return sorted(fields, key=lambda field: (*_FIELD_ORDER, field).index(field))


def _is_window(fields: Mapping[str, ColumnSample], columns: Sequence[ColumnSample]) -> bool:
    """Whether the time column is the start or end of a window, and so not the time of a fix.

    A `start` column does give the time of a trip's list of points, unless the table holds tasks.
    """
    if "time" not in fields or not fields["time"].heading_matches(names.WINDOW):
        return False
    is_task = any(column.heading_matches(names.RADIUS) for column in columns)
    return is_task or not any(column.is_trips for column in columns)
