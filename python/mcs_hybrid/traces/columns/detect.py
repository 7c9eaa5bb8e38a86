"""Chooses the columns of each trace file, by name or else by values, and explains the choice."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress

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
    format_columns_flag,
    has_measures,
)
from mcs_hybrid.readers.layout import Layout
from mcs_hybrid.traces.columns import names, time_and_position
from mcs_hybrid.traces.columns.explain import TablePreview, column_numbers
from mcs_hybrid.traces.columns.infer_from_values import ColumnGuess, ColumnInferrer
from mcs_hybrid.traces.columns.measure_columns import check_no_ties, match_measures
from mcs_hybrid.traces.columns.names import FIELDS, POSITION_FIELDS
from mcs_hybrid.traces.columns.sample import ColumnSample


class FixColumnDetector(ColumnMatcher):
    """Detects the columns of a fix by their headings, and by their values where needed.

    `zone` is the local time zone, if the user gave it. The columns of `measures` are fields too.
    With measures, or for a `live` feed, `unused_numbers` collects the other numeric columns.
    """

    infers_from_values = True
    _optional: Sequence[str] = ()  # Fields that are usually required, but not by this detector.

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
        self.id_replaces_file_name = False  # See `ColumnGuess.replaces_file_name`.
        self._prefers_column = True
        self._live = live
        self._zone = zone
        self._measures = measures
        self._chosen: dict[tuple[str, ...], dict[str, int]] = {}
        # For `id_advice`: the first inferred table, its chosen columns and its fallback id column.
        self._first_inferred: tuple[TablePreview, dict[str, int], int | None] | None = None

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
        if not {"ns", "ew"} & {*found, *named}:
            found |= time_and_position.find_hemispheres(columns, found)
        self._chosen[tuple(header)] = found
        if self._live or self._measures:
            spare = (c for c in columns if c.position not in found.values())
            numeric = (c for c in spare if not names.is_telemetry(c.heading) and c.is_numeric)
            self.unused_numbers |= dict.fromkeys(column.heading.strip() for column in numeric)
        return dict(found)

    def find_header(self, rows: Iterable[Sequence[str]], name: str) -> tuple[int, dict[str, int]]:
        rows = list(rows)
        try:
            return super().find_header(rows, name)
        except NotATable:
            if self._live and self._measures:  # It may be a feed of measurements alone.
                with suppress(NotATable):
                    detector = MeasurementColumnDetector(None, self._measures)
                    index, found = detector.find_header(rows, name)
                    if has_measures(found) and not found.keys() & POSITION_FIELDS:
                        return index, found
            raise

    def missing(self, present: Collection[str]) -> list[str]:
        return super().missing([*present, *self._optional])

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
        return f"{table.describe_columns()} {advice} {table.columns_flag(found)}"

    def trust_no_other_ids(self) -> None:
        """Accept a column such as Transit_ID only if the tracks show that it is the id."""
        self._chosen.clear()
        self._prefers_column, self.id_replaces_file_name = False, False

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
        if time and time.heading_matches(names.STORED_AT):
            has_other = "date" in found or any(c.has_times or c.is_time_of_day for c in spare)
            misleading |= {"time"} if has_other else set()
        position_columns = {key: by_heading[key] for key in POSITION_FIELDS if key in by_heading}
        usable = (
            column.in_degrees if field in ("lat", "lon") else column.points
            for field, column in position_columns.items()
        )
        pair = [position_columns[field] for field in ("lat", "lon") if field in position_columns]
        if not all(usable) and not (len(pair) == 2 and time_and_position.has_other_units(*pair)):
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
        is_doubtful = time.heading_matches(names.WINDOW) or time.heading_matches(names.STORED_AT)
        if is_doubtful and "time" not in self.named_columns:
            return True
        if any(columns[found[field]].is_trips for field in found.keys() & {"point", "latlon"}):
            return True
        if "user" in self.named_columns or "user" not in found:
            return "user" not in self.named_columns and bool(spare)
        user = columns[found["user"]]
        is_vague = user.heading_matches(names.TRIP) or user.heading_matches(names.GENERIC_ID)
        return is_vague or any(column.heading_matches(names.VEHICLE) for column in spare)

    def _needs_no_position(
        self, fields: Mapping[str, ColumnSample], columns: Sequence[ColumnSample]
    ) -> bool:
        """Whether this is a live feed of measurements alone."""
        if not (self._live and has_measures(fields)) or fields.keys() & POSITION_FIELDS:
            return False
        return not any(_may_be_position(c) for c in columns if c not in fields.values())

    def _infer(
        self, columns: list[ColumnSample], found: dict[str, int], name: str
    ) -> dict[str, int]:
        """Infer the remaining fields from the values, or raise an error that asks the user."""
        examples = [excerpt(next(iter(column.cells), "blank"), 30) for column in columns]
        table = TablePreview([column.heading for column in columns], examples, self.named_columns)
        fields = {field: columns[position] for field, position in found.items()}
        if "time" not in self.named_columns and _is_window(fields, columns):
            del fields["time"]
            fields.pop("end", None)
        kept = {GROUP: fields.pop(GROUP).position} if GROUP in fields else {}
        named = self.named_columns
        absent = [f"{key} ({named[key]!r})" for key in named if named[key] and key not in found]
        fixed = self.named_columns.keys() - ({"user"} if absent else set())
        is_apart = self._needs_no_position(fields, columns)
        if is_apart:  # Other quantities must not be tried as coordinates.
            columns = [c for c in columns if not c.is_decimal or c.has_times or _may_be_position(c)]
        file = name if self._prefers_column else None
        inferrer = ColumnInferrer(columns, fields, fixed, file, snapshot=self._live)
        date_only = "time" not in fields and "date" in fields and fields["date"].is_date
        missing = self.missing(dict.fromkeys([*fields, *kept], 0))
        if is_apart:
            guess = inferrer.infer_without_position()
        elif missing or (date_only and any(column.is_time_of_day for column in columns)):
            guess = inferrer.infer_all(self._zone)
        elif self.named_columns.keys() >= {"user", "time"}:
            guess = ColumnGuess(fields)
        else:
            guess = inferrer.infer_vehicle()
        self.id_replaces_file_name |= guess.replaces_file_name
        if absent:
            guess.doubt = f"no column for {', '.join(absent)}"
        chosen = column_numbers(guess.fields)
        if guess.doubt:
            raise table.ambiguity_error(guess, name, self._optional)
        if self._first_inferred is None:
            fallback = guess.fallback_id.position if guess.fallback_id else None
            self._first_inferred = table, chosen, fallback
        table.log_choice(guess, found, name)
        return chosen | kept


class MeasurementColumnDetector(FixColumnDetector):
    """Detects the columns of measurements that arrive without the fixes, and need no position."""

    _optional = POSITION_FIELDS

    def __init__(self, columns: Columns, measures: Sequence[Measure]) -> None:
        # The same --columns may serve the fixes, and so name a position that this file lacks.
        named = ColumnMatcher(FIELDS, columns).named_columns
        kept = {
            field: named[field] for field in named if field not in (*POSITION_FIELDS, "ns", "ew")
        }
        super().__init__(kept, measures=measures)

    def _needs_no_position(
        self, fields: Mapping[str, ColumnSample], columns: Sequence[ColumnSample]
    ) -> bool:
        return True


def _may_be_position(column: ColumnSample) -> bool:
    is_hinted = column.heading_matches(names.NORTH) or column.heading_matches(names.EAST)
    return bool(is_hinted or column.points or (column.could_be_coordinate and column.is_precise))


def _is_window(fields: Mapping[str, ColumnSample], columns: Sequence[ColumnSample]) -> bool:
    """Whether the time column is the start or end of a window, and so not the time of a fix.

    A `start` column does give the time of a trip's list of points, unless the table holds tasks.
    """
    if "time" not in fields or not fields["time"].heading_matches(names.WINDOW):
        return False
    is_task = any(column.heading_matches(names.RADIUS) for column in columns)
    return is_task or not any(column.is_trips for column in columns)
