"""Which column names the vehicle: the one with the fewest values under which tracks are smooth."""

from collections.abc import Sequence

import numpy as np

from mcs_hybrid.traces.columns.names import ANY_ID, NARROWER, NUMBERED, TRIP, VEHICLE
from mcs_hybrid.traces.columns.profiles import Column
from mcs_hybrid.traces.columns.smoothness import Gait, Moves

MIXED = 0.15  # With this share of jumps, the fixes are those of several vehicles.
_AS_SMOOTH = 0.03
_MOST_COLUMNS = 40


def rank_ids(moves: Moves, named: Column | None, others: Sequence[Column]) -> list[Column]:
    """The columns that could name the vehicle, best first. `named` is the one that names suggest.

    With none, the rows may be one vehicle's, or the values may not show whose they are.
    """
    others = [column for column in others if column.could_be_id][:_MOST_COLUMNS]
    columns = [named, *others] if named else others
    gaits = {column: moves.gait(column.codes) for column in columns}
    merged = moves.gait()
    parting = _parting(gaits, merged, len(moves))
    called = [c for c in others if c.says(VEHICLE) and (gaits[c].smooth or not gaits[c].steps)]
    if not parting:
        parting = _in_turns(moves, gaits)
    if named is None:
        # One value, such as a logger's model, would merge files that each go by their name.
        called = [c for c in called if gaits[c].vehicles > 1 or _is_fleet_number(c)]
        return list(dict.fromkeys([*called, *parting]))
    own = gaits[named]
    called = [column for column in called if gaits[column].steps or not own.steps]
    coarser = [c for c in parting if gaits[c].vehicles < own.vehicles and not c.says(NARROWER)]
    holders = [column for column in coarser if moves.keeps(column.codes, named.codes)]
    if own.jumps > MIXED:  # Such as an account that several trackers share.
        better = [*called, *parting]
    elif named.says(ANY_ID) and not own.steps:  # It may number the rows.
        better = [*called, *coarser]
    elif named.says(ANY_ID):
        better = [column for column in called if gaits[column].vehicles < own.vehicles]
        better += [c for c in holders if c.looks_like_id and _has_trips(gaits[c], own)]
    elif named.says(TRIP):
        better = [*called, *holders]
    else:
        better = []
    rivals = [c for c in [*called, *coarser] if not (_holds(c, named) and _holds(named, c))]
    return list(dict.fromkeys([*better, named, *rivals]))


def only_label(moves: Moves, others: Sequence[Column]) -> Column | None:
    """A table's one spare column, if it reads as ids of vehicles that were out one by one."""
    if len(others) != 1 or not others[0].could_be_id or others[0].mostly("^[01]$"):
        return None
    gait = moves.gait(others[0].codes)
    fits = gait.vehicles == moves.runs(others[0].codes) and 3 * gait.steps >= len(moves)
    return others[0] if fits else None


def constant_id(others: Sequence[Column]) -> Column | None:
    """A column that could name a file's one vehicle better than the file does."""
    alike = (c for c in others if c.could_be_id and c.codes.max() == 1 and c.looks_like_id)
    return next((column for column in alike if not column.says(NARROWER)), None)


def likeliest_id(moves: Moves | None, others: Sequence[Column]) -> Column | None:
    """What to suggest where the values don't settle it."""

    def doubt(column: Column) -> tuple[bool, bool, bool, float, int]:
        gait = moves.gait(column.codes) if moves else Gait(0, 0, 0, 0, 0)
        counter = column.mostly(r"^\d+$") and bool((np.diff(column.codes) != 0).all())
        flag = column.mostly("^.?$")
        return (
            not column.says(VEHICLE),
            column.says(NARROWER) or flag,
            counter and not gait.steps,
            round(gait.jumps, 1),
            gait.vehicles,
        )

    return min([c for c in others if c.could_be_id][:_MOST_COLUMNS], key=doubt, default=None)


def _parting(gaits: dict[Column, Gait], merged: Gait, rows: int) -> list[Column]:
    """Columns that turn a jumble into tracks. A trip's id does too, so the fewest values win."""
    if merged.jumps <= MIXED:
        return []
    # Rows dealt out at random have longer to go as far, and so jump less, but come no nearer.
    found = [
        column
        for column, gait in gaits.items()
        if gait.smooth and 3 * gait.steps >= rows and 2 * gait.metres < merged.metres
    ]
    least = min((gaits[column].jumps for column in found), default=0)
    return sorted(
        (column for column in found if gaits[column].jumps <= least + _AS_SMOOTH),
        key=lambda column: (column.says(NARROWER), gaits[column].vehicles),
    )


def _in_turns(moves: Moves, gaits: dict[Column, Gait]) -> list[Column]:
    """Ids of vehicles that were never out together, so that even their merged track is smooth."""
    found = [
        column
        for column, gait in gaits.items()
        if gait.smooth and column.looks_like_id and not column.says(NARROWER)
        if moves.take_turns(column.codes)
    ]
    return sorted(found, key=lambda column: gaits[column].vehicles)


def _is_fleet_number(column: Column) -> bool:
    return column.says(NUMBERED) or column.mostly(r"^\d+$")


def _has_trips(outer: Gait, inner: Gait) -> bool:
    """A vehicle makes several trips, but a duty seldom changes its vehicle more than once."""
    return inner.vehicles >= 2 * outer.vehicles


def _holds(outer: Column, inner: Column) -> bool:
    """Whether each value of `inner` goes with one value of `outer`."""
    pairs = inner.codes * (outer.codes.max(initial=0) + 1) + outer.codes
    return len(np.unique(pairs)) == len(np.unique(inner.codes))
