"""Chooses the vehicle id column: the one with the fewest values that gives smooth tracks."""

import re
from collections.abc import Sequence

import numpy as np

from mcs_hybrid.readers.file_names import stem
from mcs_hybrid.traces.columns.names import (
    GENERIC_ID,
    ID_SUFFIX,
    NOT_A_VEHICLE,
    ROW_NUMBER,
    SOME_ID,
    TRACKER_STATE,
    TRIP,
    UNLIKELY_VEHICLE,
    VEHICLE,
)
from mcs_hybrid.traces.columns.sample import ColumnSample
from mcs_hybrid.traces.columns.track_stats import SampleFixes, TrackStats

MIXED_JUMP_SHARE = 0.15  # With a larger share of jumps, a track holds several vehicles.
_JUMP_SHARE_TOLERANCE = 0.03  # Columns whose shares of jumps are this close are equally good.
_MAX_COLUMNS = 40  # The most columns that are tried.
# With fewer rows, ids that all differ may be real: ones that count up by one, and any others.
_MIN_COUNTED_ROWS, _MIN_NUMBERED_ROWS = 5, 10
# The greatest `turn_spread` of sensors side by side, with a heading such as sensor_id and without.
_MAX_SPREAD_OF_IDS, _MAX_SPREAD = 1.2, 0.45
_MAX_TURN_SECONDS = 600  # Codes that repeat less often than this may be the places on a route.
_SERIAL = r"^\d{5,}$|\pL"
_ID_HEADING = re.compile("(id|unit|sender|number)$")


def rank_ids(
    fixes: SampleFixes, named: ColumnSample | None, others: Sequence[ColumnSample]
) -> list[ColumnSample]:
    """The columns that could be the vehicle id, best first.

    `named` is the column that the headings suggest, if any. An empty result means that the rows are
    all one vehicle, or that the values do not show which vehicle they belong to.
    """
    others = [column for column in others if column.could_be_id][:_MAX_COLUMNS]
    columns = [named, *others] if named else others
    stats = {column: fixes.track_stats(column.codes) for column in columns}
    merged = fixes.track_stats()
    separating = _separating_columns(stats, merged, len(fixes))
    by_heading = [column for column in others if column.heading_matches(VEHICLE)]
    by_heading = [col for col in by_heading if stats[col].is_smooth or not stats[col].steps]
    separating = separating or _columns_side_by_side(fixes, stats)
    separating = separating or _columns_active_in_turn(fixes, stats)
    if named is None:
        # A constant, such as a logger's model, would merge files whose names are the real ids.
        by_heading = [col for col in by_heading if stats[col].vehicles > 1 or _is_fleet_number(col)]
        return list(dict.fromkeys([*by_heading, *separating])) or _snapshot_ids(fixes, stats)
    named_stats = stats[named]
    by_heading = [column for column in by_heading if stats[column].steps or not named_stats.steps]
    coarser = [column for column in separating if stats[column].vehicles < named_stats.vehicles]
    coarser = [column for column in coarser if not column.heading_matches(NOT_A_VEHICLE)]
    enclosing = [column for column in coarser if fixes.is_stable_within(column.codes, named.codes)]
    if named_stats.jump_share > MIXED_JUMP_SHARE:  # Such as an account that several trackers share.
        better = [*by_heading, *separating]
    elif named.heading_matches(GENERIC_ID) and not named_stats.steps:  # It may number the rows.
        has_name = [c for c in others if c.heading_matches(SOME_ID) and not _is_unlikely(c)]
        has_name += [c for c in _snapshot_ids(fixes, stats) if c is not named]
        own_ids = [c for c in has_name if is_database_key(named) and _same_grouping(c, named)]
        better = [*by_heading, *coarser, *own_ids]
    elif named.heading_matches(GENERIC_ID):
        better = [column for column in by_heading if stats[column].vehicles < named_stats.vehicles]
        better += [c for c in enclosing if c.looks_like_id and _has_trips(stats[c], named_stats)]
    elif named.heading_matches(TRIP):
        better = [*by_heading, *enclosing]
    else:
        better = []
    alternatives = [col for col in [*by_heading, *coarser] if not _same_grouping(col, named)]
    return list(dict.fromkeys([*better, named, *alternatives]))


def sole_spare_id(fixes: SampleFixes, others: Sequence[ColumnSample]) -> ColumnSample | None:
    """The table's only unused column, if it looks like ids of vehicles active one after another."""
    if len(others) != 1 or not others[0].could_be_id or others[0].mostly_matches("^[01]$"):
        return None
    stats = fixes.track_stats(others[0].codes)
    fits = stats.vehicles == fixes.count_runs(others[0].codes) and 3 * stats.steps >= len(fixes)
    return others[0] if fits else None


def is_database_key(column: ColumnSample) -> bool:
    """Whether a column has the heading that MongoDB, SQLite or ArcGIS gives to a row's key."""
    return column.heading.rpartition(".")[2].strip().casefold() in ("_id", "objectid")


def numbers_rows(column: ColumnSample, fixes: SampleFixes | None, times: int) -> bool:
    """Whether a column such as `id` or `_id` identifies each row, and not a vehicle.

    A table with one fix for each vehicle has such ids too, but it often repeats its times. `times`
    counts the different times in the table.
    """
    count = int(column.codes.max(initial=0))
    if not column.heading_matches(ROW_NUMBER) or count < _MIN_COUNTED_ROWS:
        return False
    if fixes is None:
        return is_database_key(column) or (column.is_counter and times >= _MIN_COUNTED_ROWS)
    stats = fixes.track_stats(column.codes)
    if stats.median_seconds or stats.mean_metres:
        return False
    if count < _MIN_NUMBERED_ROWS:
        is_one_track = times >= stats.vehicles and fixes.track_stats().is_smooth
        return column.is_counter and is_one_track
    if column.mostly_matches(r"^[-\da-fA-F]{20,}$"):  # A database's key, or a tracker's.
        return fixes.track_stats().is_smooth
    is_one_track = fixes.track_stats().is_smooth
    is_key = is_database_key(column) or (column.is_counter and is_one_track)
    has_many_times = 2 * times >= count or (is_key and times >= _MIN_COUNTED_ROWS)
    is_log = is_key or is_one_track or fixes.is_in_time_order
    return column.mostly_matches(r"^\d+$") and has_many_times and is_log


def id_over_file_name(
    fixes: SampleFixes | None, others: Sequence[ColumnSample], file: str
) -> ColumnSample | None:
    """A column that names the vehicle, although the fixes also fit one vehicle for each file.

    Its one value is part of the file's name, or its heading is like Transit_ID.
    """

    def fits(column: ColumnSample) -> bool:
        is_id = column.heading_matches(SOME_ID)
        if column.codes.max() == 1:
            value = next(iter(column.cells), "")
            word = rf"(?i)(?<![^\W_]){re.escape(value)}(?![^\W_])"
            in_name = re.search(word, stem(file)) and (is_id or _has_letters_and_digits(column))
            return bool(in_name) or (is_id and len(value) > 2 and len(column.cells) > 1)
        if fixes is None:
            return is_id and not column.is_counter
        in_turn = fixes.active_in_turn(column.codes, elsewhere=False)
        return is_id and in_turn and _has_letters_and_digits(column)

    possible = [column for column in others if column.could_be_id and not _is_unlikely(column)]
    found = filter(fits, possible[:_MAX_COLUMNS])
    return max(found, key=lambda column: column.heading_matches(SOME_ID), default=None)


def constant_id(others: Sequence[ColumnSample]) -> ColumnSample | None:
    """A column with one id in every row, which may be a better id than the file's name."""
    constant = (column for column in others if column.could_be_id and column.codes.max() == 1)
    return next((col for col in constant if _may_be_vehicle(col) and _may_suggest(col)), None)


def likeliest_id(fixes: SampleFixes | None, others: Sequence[ColumnSample]) -> ColumnSample | None:
    """The id column to suggest when the values are not conclusive."""

    def rank(column: ColumnSample) -> tuple[bool, bool, bool, float, int]:
        stats = fixes.track_stats(column.codes) if fixes else TrackStats(0, 0, 0, 0, 0)
        is_counter = column.mostly_matches(r"^\d+$") and bool((np.diff(column.codes) != 0).all())
        is_flag = column.mostly_matches("^.?$")
        return (
            not column.heading_matches(VEHICLE),
            column.heading_matches(NOT_A_VEHICLE) or is_flag,
            is_counter and not stats.steps,
            round(stats.jump_share, 1),
            stats.vehicles,
        )

    possible = [column for column in others if column.could_be_id and _may_suggest(column)]
    return min(possible[:_MAX_COLUMNS], key=rank, default=None)


def _separating_columns(
    stats: dict[ColumnSample, TrackStats], merged: TrackStats, rows: int
) -> list[ColumnSample]:
    """The columns that separate mixed fixes into smooth tracks.

    A trip id does that too, so columns with fewer distinct values come first.
    """
    if merged.jump_share <= MIXED_JUMP_SHARE:
        return []
    # A random split also has fewer jumps, because each step has more time. But its steps are no
    # shorter, so the mean distance must fall too.
    found = [
        column
        for column, own in stats.items()
        if own.is_smooth and 3 * own.steps >= rows and 2 * own.mean_metres < merged.mean_metres
    ]
    limit = min((stats[column].jump_share for column in found), default=0) + _JUMP_SHARE_TOLERANCE
    found = [column for column in found if stats[column].jump_share <= limit]
    return sorted(found, key=lambda col: (col.heading_matches(NOT_A_VEHICLE), stats[col].vehicles))


def _columns_side_by_side(
    fixes: SampleFixes, stats: dict[ColumnSample, TrackStats]
) -> list[ColumnSample]:
    """Id columns of sensors that travel together, so that their merged track is smooth too."""

    def fits(column: ColumnSample) -> bool:
        own = stats[column]
        if not own.is_smooth or own.steps < 2 * own.vehicles or _is_unlikely(column):
            return False
        if not 0 < own.median_seconds <= _MAX_TURN_SECONDS:
            return False
        if column.heading_matches(SOME_ID):
            return fixes.turn_spread(column.codes) <= _MAX_SPREAD_OF_IDS
        is_number = column.heading_matches(_ID_HEADING) and column.mostly_matches(r"^\d{3,}$")
        # A long table repeats each fix, with another quantity's name.
        is_name = column.mostly_matches(_SERIAL) and fixes.repeated_share < 0.25
        return (is_number or is_name) and fixes.turn_spread(column.codes) <= _MAX_SPREAD

    found = filter(fits, stats)
    return sorted(found, key=lambda col: (not col.heading_matches(SOME_ID), stats[col].vehicles))


def _columns_active_in_turn(
    fixes: SampleFixes, stats: dict[ColumnSample, TrackStats]
) -> list[ColumnSample]:
    """Id columns of vehicles that are never active together, whose merged track is smooth."""
    found = [column for column in stats if stats[column].is_smooth and _may_be_vehicle(column)]
    found = [column for column in found if fixes.active_in_turn(column.codes)]
    return sorted(found, key=lambda column: stats[column].vehicles)


def _snapshot_ids(fixes: SampleFixes, stats: dict[ColumnSample, TrackStats]) -> list[ColumnSample]:
    """Id columns of a table that has one fix for each vehicle: it is neither a track nor a log."""
    is_log = len(fixes) >= _MIN_NUMBERED_ROWS and fixes.is_in_time_order
    if is_log or fixes.track_stats().is_smooth:
        return []
    named = [c for c in stats if c.heading_matches(SOME_ID) or c.heading_matches(_ID_HEADING)]
    return [c for c in named if not (stats[c].steps or c.is_counter or _is_unlikely(c))]


def _may_be_vehicle(column: ColumnSample) -> bool:
    return column.looks_like_id and not column.heading_matches(NOT_A_VEHICLE)


def _may_suggest(column: ColumnSample) -> bool:
    """Whether a column is neither a tracker's state, such as its speed, nor a row number."""
    if column.heading_matches(TRACKER_STATE) and not column.heading_matches(VEHICLE):
        return False
    all_differ = column.codes.max() == len(column.codes) >= _MIN_COUNTED_ROWS
    is_named_row = bool(column.heading) and column.heading_matches(ROW_NUMBER)
    is_long_counter = column.is_counter and len(column.codes) >= _MIN_NUMBERED_ROWS
    return not (all_differ and (is_named_row or is_long_counter))


def _is_unlikely(column: ColumnSample) -> bool:
    return column.heading_matches(UNLIKELY_VEHICLE) or column.heading_matches(TRACKER_STATE)


def _has_letters_and_digits(column: ColumnSample) -> bool:
    return column.mostly_matches(r"\pL[-_ ]?\d")


def _is_fleet_number(column: ColumnSample) -> bool:
    return column.heading_matches(ID_SUFFIX) or column.mostly_matches(r"^\d+$")


def _has_trips(outer: TrackStats, inner: TrackStats) -> bool:
    """Whether `inner` has at least twice as many ids as `outer`, as trips of vehicles would.

    A vehicle makes several trips, but a duty seldom changes its vehicle more than once.
    """
    return inner.vehicles >= 2 * outer.vehicles


def _same_grouping(one: ColumnSample, other: ColumnSample) -> bool:
    """Whether the values of the two columns correspond one to one."""
    pairs = other.codes * (one.codes.max(initial=0) + 1) + one.codes
    return len(np.unique(pairs)) == len(np.unique(one.codes)) == len(np.unique(other.codes))
