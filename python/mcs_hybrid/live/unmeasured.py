"""Finds the tasks of a live campaign that stints passed without a valid measurement."""

import sqlite3
from dataclasses import replace

import numpy as np

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.campaign.pay_rules import NO_MEASUREMENT
from mcs_hybrid.campaign.sensing.measured import MeasuredStints, Uploads
from mcs_hybrid.campaign.sensing.stint import StintSensing
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.live import measurement_store, state_store
from mcs_hybrid.live.stint_paths import load_stint_paths
from mcs_hybrid.traces.paths import FOREVER

_STINTS_AT_ONCE = 128


class UnmeasuredPasses:
    """Looks at each settled stint once, and again only after an undo or after `forget`."""

    def __init__(self) -> None:
        self._version: tuple[int | None] = (None,)
        self._seen: set[int] = set()
        self._pieces: set[int] = set()

    def tasks(self, db: sqlite3.Connection, spec: CampaignSpec) -> Bools:
        """For each task, whether a piece of it was passed unmeasured, and still wants a pass."""
        found = np.zeros(len(spec.tasks), np.bool_)
        if not spec.sensors.measures:
            return found
        query = "SELECT max(number) FROM changes WHERE kind IN ('undo', 'forget')"
        if (version := db.execute(query).fetchone()) != self._version:
            self._version, self._seen, self._pieces = version, set(), set()
        query = "SELECT number FROM recruits WHERE path IS NOT NULL ORDER BY 1"
        new = [number for (number,) in db.execute(query) if number not in self._seen]
        for first in range(0, len(new), _STINTS_AT_ONCE):
            numbers = new[first : first + _STINTS_AT_ONCE]
            self._pieces.update(_unmeasured_pieces(db, spec, numbers).tolist())
            self._seen.update(numbers)
        pieces = np.array(list(self._pieces), np.int64)
        is_wanted = state_store.passes_served(db) < spec.pieces.passes
        found[spec.pieces.task[pieces[is_wanted[pieces]]]] = True
        return found


def _unmeasured_pieces(db: sqlite3.Connection, spec: CampaignSpec, numbers: list[int]) -> Ints:
    sensing, where = spec.sensing, f"number IN ({', '.join(map(str, numbers))})"
    assert isinstance(sensing, StintSensing)
    if not (fixes := load_stint_paths(db, where)).users:
        return np.empty(0, np.int64)
    query = f"SELECT number, user, start, end, reason IS ? FROM recruits WHERE {where}"
    stints = {str(number): rest for number, *rest in db.execute(query, (NO_MEASUREMENT,))}
    users, *columns = zip(*(stints[name] for name in fixes.users), strict=True)
    begin, end, was_released = map(np.array, columns)
    due = np.flatnonzero(spec.pieces.overlaps(begin.min(), end.max()))
    pieces, tracks, paths = spec.pieces.take(due), np.arange(len(users)), sensing.trace(fixes)
    passed = paths.passes(pieces.index(), tracks, begin, end, sensing.max_gap)
    spans = zip(users, begin.tolist(), end.tolist(), strict=True)
    uploads = Uploads(measurement_store.load_for_stints(db, spans))
    sensors = replace(spec.sensors, fleet=None)  # The fleet may have changed since the stint.
    measurements = MeasuredStints(uploads, sensors, users, (begin, end), sensing.max_gap, FOREVER)
    measured = measurements.passes(paths, tracks, pieces, spec.piece_measure[due])
    passed_pairs, measured_pairs = (
        each.span * len(due) + each.circle for each in (passed, measured)
    )
    # The measurements of a released stint may have come after --upload-within.
    is_unmeasured = ~np.isin(passed_pairs, measured_pairs) | (was_released[passed.span] > 0)
    is_open = spec.is_open(due[passed.circle], passed.first, passed.last)
    return np.asarray(due[passed.circle[is_unmeasured & is_open]])
