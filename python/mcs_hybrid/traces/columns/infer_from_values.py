"""Infers a table's vehicle, time and position columns from their values."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from mcs_hybrid.messages import excerpt
from mcs_hybrid.traces.columns import time_and_position, vehicle_ids
from mcs_hybrid.traces.columns.names import POSITION_FIELDS, RADIUS, SOME_ID, VEHICLE, WINDOW
from mcs_hybrid.traces.columns.sample import ColumnSample
from mcs_hybrid.traces.columns.time_and_position import PositionColumns, TimeColumns
from mcs_hybrid.traces.columns.track_stats import SampleFixes
from mcs_hybrid.traces.columns.vehicle_ids import MIXED_JUMP_SHARE, likeliest_id

_MAX_TRIP_SECONDS = 86_400


@dataclass
class ColumnGuess:
    """The likeliest column for each field. If `doubt` is set, it says why the user must decide."""

    fields: dict[str, ColumnSample]
    doubt: str = ""
    runners_up: dict[str, ColumnSample] = field(default_factory=dict)
    fallback_id: ColumnSample | None = None  # Suggested if the chosen id turns out to be wrong.
    swapped: dict[str, ColumnSample] | None = None  # Set if lat and lon could be swapped.
    order_reason: str = ""  # What would be wrong with the fixes if lat and lon were swapped.
    row_number: ColumnSample | None = None  # A column whose heading wrongly suggests the vehicle.
    replaces_file_name: bool = False  # The values would also fit one vehicle for each file.


class ColumnInferrer:
    """Tries choices of columns, and keeps one whose fixes move as vehicles do.

    `found` has the fields that are known from headings. The fields in `fixed` were set by the user
    and are not inferred. `file` is the file's name, or None if no column may replace that name as
    the id. A `snapshot` may have one fix for each vehicle.
    """

    def __init__(
        self,
        columns: Sequence[ColumnSample],
        found: Mapping[str, ColumnSample],
        fixed: Set[str],
        file: str | None = None,
        *,
        snapshot: bool = False,
    ) -> None:
        self._file = file
        self._snapshot = snapshot
        self._found = found
        self._may_choose_id = "user" not in fixed
        self._may_choose_end = "end" not in {*fixed, *found}
        self._unused = [column for column in columns if column not in found.values()]
        self._is_task_table = any(column.heading_matches(RADIUS) for column in columns)
        self._times = time_and_position.find_time_columns(found, self._unused)
        self._positions = time_and_position.find_position_columns(found, self._unused)
        self._choices = [
            (time, position)
            for time, position in product(self._times, self._positions)
            if not {*time.fields.values()} & {*position.fields.values()}
        ]

    def has_mixed_tracks(self) -> bool:
        """Whether the id column found by its heading mixes several vehicles in one track."""
        user = self._found.get("user")
        if not (user and self._choices and self._may_choose_id):
            return False
        time, position = self._choices[0]
        return position.fixes(time).track_stats(user.codes).jump_share > MIXED_JUMP_SHARE

    def infer_vehicle(self) -> ColumnGuess:
        """Infer only the id column, when the headings give the time and the position."""
        if self._choices:
            return self._evaluate(*self._choices[0], accept_sole_spare=False)[0]
        fields = dict(self._found)
        by_heading = [c for c in self._unused if c.heading_matches(VEHICLE) and c.could_be_id]
        if by_heading and not ("user" in fields and fields["user"].heading_matches(VEHICLE)):
            fields["user"] = by_heading[0]
        guess = ColumnGuess(fields, fallback_id=likeliest_id(None, self._unused))
        if self._may_choose_id:
            self._drop_row_number(guess, None)
            self._prefer_column_to_file_name(guess, None, self._unused)
        return guess

    def infer_without_position(self) -> ColumnGuess:
        """Infer the vehicle and the time of measurements. A position only helps to find the id."""
        guess = self.infer_vehicle()
        if self._times and not self._choices:
            guess.fields |= self._times[0].fields
        guess.fields = {
            key: guess.fields[key] for key in guess.fields if key not in POSITION_FIELDS
        }
        if not guess.fields.keys() & {"time", "date"}:
            guess.doubt = "no column for time"
        return guess

    def infer_all(self, zone: str | None) -> ColumnGuess:
        """Infer all fields, from the first time and position that give plausible tracks."""
        for time, position in self._choices:
            guess, plausible = self._evaluate(time, position, accept_sole_spare=True)
            is_window = any(column.heading_matches(WINDOW) for column in time.fields.values())
            if plausible and (not is_window or (position.trips and not self._is_task_table)):
                self._check_alternatives(guess, time, position)
                break
        else:
            guess = self._uncertain_guess()
            if not self._choices:
                return guess
            position = self._choices[0][1]
        rest = {key: column for key, column in guess.fields.items() if key not in position.fields}
        if ordered := time_and_position.choose_coordinate_order(position, zone):
            position, guess.order_reason = ordered
            guess.fields = rest | position.fields
        else:
            guess.swapped = rest | position.swapped.fields
            order = "its values don't show which coordinate comes first"
            guess.doubt = f"{guess.doubt}, and {order}" if guess.doubt else order
        return guess

    def _evaluate(
        self, time: TimeColumns, position: PositionColumns, *, accept_sole_spare: bool
    ) -> tuple[ColumnGuess, bool]:
        """Choose the other columns for a time and position, and say if the tracks are plausible."""
        fixes = position.fixes(time)
        fields = {**self._found, **time.fields, **position.fields}
        if position.trips and self._may_choose_end and (end := self._find_end_column(time)):
            fields["end"] = end
        spare = [column for column in self._unused if column not in fields.values()]
        guess = ColumnGuess(fields)
        if self._may_choose_id:
            self._drop_row_number(guess, fixes)
            ids = vehicle_ids.rank_ids(fixes, fields.get("user"), spare)
            if not ids and accept_sole_spare and (sole := vehicle_ids.sole_spare_id(fixes, spare)):
                ids = [sole]
            fields |= {"user": ids[0]} if ids else {}
            guess.runners_up = {"user": ids[1]} if len(ids) > 1 else {}
            self._prefer_column_to_file_name(guess, fixes, spare)
            not_chosen = [column for column in spare if column is not fields.get("user")]
            guess.fallback_id = likeliest_id(fixes, not_chosen)
            if "user" not in fields and (constant := vehicle_ids.constant_id(spare)):
                guess.runners_up = {"user": constant}
        user = fields.get("user")
        stats = fixes.track_stats(user.codes if user else None)
        if guess.row_number and not user and stats.jump_share > MIXED_JUMP_SHARE:
            heading = excerpt(guess.row_number.heading)
            guess.doubt = (
                f"'{heading}' is different on every row, so it may number rows, not vehicles"
            )
        if not stats.steps:  # With one fix for each vehicle, only the headings can decide.
            is_vehicle = bool(
                user and (user.heading_matches(VEHICLE) or user.heading_matches(SOME_ID))
            )
            return guess, is_vehicle and position.order_known and len(self._times) == 1
        return guess, stats.is_smooth and stats.has_plausible_interval

    def _drop_row_number(self, guess: ColumnGuess, fixes: SampleFixes | None) -> None:
        user = guess.fields.get("user")
        times = len(np.unique(self._times[0].seconds)) if self._times else 0
        if not (user and vehicle_ids.numbers_rows(user, fixes, times)):
            return
        is_one_track = fixes is not None and fixes.track_stats().is_smooth
        if not self._snapshot or (vehicle_ids.is_database_key(user) and is_one_track):
            guess.row_number = guess.fields.pop("user")

    def _prefer_column_to_file_name(
        self, guess: ColumnGuess, fixes: SampleFixes | None, spare: Sequence[ColumnSample]
    ) -> None:
        if "user" in guess.fields or self._file is None:
            return
        if user := vehicle_ids.id_over_file_name(fixes, spare, self._file):
            guess.fields["user"], guess.replaces_file_name = user, True

    def _find_end_column(self, start: TimeColumns) -> ColumnSample | None:
        """Find a column whose times come soon after each trip's start."""
        for column in self._unused:
            if column.times is not None and column not in start.fields.values():
                seconds = column.times - start.seconds
                if ((seconds > 1) & (seconds < _MAX_TRIP_SECONDS)).mean() > 0.8:
                    return column
        return None

    def _check_alternatives(
        self, guess: ColumnGuess, time: TimeColumns, position: PositionColumns
    ) -> None:
        """Record in `guess` any other time or position that also gives plausible tracks.

        Another time, such as the time of receipt, differs little, so it is only a runner-up.
        Another position could be anywhere, so the user must decide.
        """
        user = guess.fields.get("user")

        def fits(other_time: TimeColumns, other_position: PositionColumns) -> bool:
            if user in (*other_time.fields.values(), *other_position.fields.values()):
                return False
            stats = other_position.fixes(other_time).track_stats(user.codes if user else None)
            return stats.has_plausible_interval and stats.is_smooth if stats.steps else True

        for other_time, other_position in self._choices:
            if other_position is position:
                if other_time is not time and not position.trips and fits(other_time, position):
                    guess.runners_up.setdefault("time", other_time.fields["time"])
            elif other_time is time and not _same_position(other_position, position):
                others = set(other_position.fields.values()) - set(position.fields.values())
                moving = all(column.is_precise and column.cells.n_unique() > 1 for column in others)
                if others and moving and fits(time, other_position):
                    guess.doubt = "more than one pair of its columns could be the position"

    def _uncertain_guess(self) -> ColumnGuess:
        """The columns to suggest when no choice gives plausible tracks."""
        if not self._choices:
            if self._times:
                fields, missing = self._times[0].fields, ["lat", "lon"]
            elif self._positions:
                fields, missing = self._positions[0].fields, ["time"]
            else:
                fields, missing = {}, ["time", "lat", "lon"]
            missing = [name for name in missing if name not in self._found] or missing
            fields = {**self._found, **fields}
            spare = [c for c in self._unused if c not in fields.values() and c.looks_like_id]
            if self._may_choose_id and (likeliest := likeliest_id(None, spare)):
                fields.setdefault("user", likeliest)
            return ColumnGuess(fields, f"no column for {', '.join(missing)}")
        guess = self._evaluate(*self._choices[0], accept_sole_spare=True)[0]
        if "user" not in guess.fields and guess.fallback_id:
            guess.fields["user"] = guess.fallback_id
        guess.doubt = guess.doubt or "neither names nor values identify its columns"
        return guess


def _same_position(one: PositionColumns, other: PositionColumns) -> bool:
    """Whether both are the same position, written once as a point and once as two columns."""
    ends = zip(sorted(one.median), sorted(other.median), strict=True)
    return len(one.fields) != len(other.fields) and all(abs(a - b) < 1e-4 for a, b in ends)
