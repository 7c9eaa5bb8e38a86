"""Applies the rules of cleaning to a shelf, with the same result however it is cut into parts."""

import logging
from collections.abc import Callable, Iterable
from datetime import timedelta

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.messages import describe_group, excerpt
from mcs_hybrid.readers.values import eras
from mcs_hybrid.readers.values.stamps import DAY
from mcs_hybrid.times import EPOCH
from mcs_hybrid.traces import cleaning, dropped
from mcs_hybrid.traces.bulk.shelf import Shelf
from mcs_hybrid.traces.tracks import Tracks

logger = logging.getLogger(__name__)


class Sieve:
    """Takes rows off a shelf, and enters them in the ledger."""

    def __init__(self, shelf: Shelf, ledger: dropped.Dropped) -> None:
        self._shelf, self._ledger = shelf, ledger

    def drop(self, reason: str, rule: Callable[[Tracks], Ints]) -> None:
        """Apply a rule that judges each vehicle alone."""
        for number, tracks in enumerate(self._shelf):
            self._remove(reason, number, tracks, rule(tracks))

    def drop_outliers(self, home: tuple[float, float]) -> None:
        """Runs that are out of reach go; so do remote ones, unless the fleet is spread wide."""
        for number, rows in enumerate(cleaning.outliers_by_part(self._shelf, home)):
            if len(rows):
                self._remove(dropped.OUTLIER, number, self._shelf.get(number), rows)

    def drop_stray_times(self) -> None:
        """The odd fix more than a year from the others, as a reset clock makes."""
        if (stray := eras.stray_days(self._fixes_by_day())).any():
            self.drop(dropped.STRAY_TIME, lambda t: np.flatnonzero(stray[t.micros // DAY]))

    def mend_rollovers(self, now: int | None) -> None:
        """Move fixes that are 1,024 weeks from the fleet's, or from `now` in a live feed."""
        shifts = eras.rollovers(self._fixes_by_day(now), None if now is None else now // DAY)
        if not shifts.any():
            return
        users = []
        for number, tracks in enumerate(self._shelf):
            by = shifts[tracks.micros // DAY] * DAY
            users += [tracks.names[user] for user in np.unique(tracks.user[by != 0])]
            tracks.micros += by
            tracks.sort()
            self._shelf.put(number, tracks)
        weeks = " or ".join(f"{days // 7:+,}" for days in np.unique(shifts[shifts != 0]))
        problem = f"with a GPS week rollover, whose dates were moved by {weeks} weeks"
        logger.warning("%s", describe_group("vehicle", problem, users))

    def warn_of_other_years(self) -> None:
        """Name the vehicles with fixes over a year from most of the fleet's."""
        found = eras.eras(fixes := self._fixes_by_day())
        if len(found) < 2:
            return
        main = max(found, key=lambda era: fixes[era].sum())
        users, notes = list[str](), list[str]()
        for tracks in self._shelf:
            days = tracks.micros // DAY
            rows = np.flatnonzero((days < main[0]) | (days > main[-1]))
            rows = rows[np.unique(tracks.user[rows], return_index=True)[1]]
            users += map(tracks.name, rows.tolist())
            notes += [f" ({_dates(days[[row]])})" for row in rows]
        problem = f"with fixes over a year from the fleet's ({_dates(main[[0, -1]])}), all kept"
        logger.warning("%s", describe_group("vehicle", problem, users, notes=notes))

    def _fixes_by_day(self, now: int | None = None) -> Ints:
        """Since 1970. Fixes that all lie within a year aren't counted: that is the usual case."""
        if not self._shelf.size:
            return np.zeros(0, dtype=np.int64)
        span = [*self._shelf.span, *([] if now is None else [now])]
        fixes = np.zeros(max(span) // DAY + 1, dtype=np.int64)
        if max(span) - min(span) > eras.GAP_DAYS * DAY:
            for tracks in self._shelf:
                fixes += np.bincount(tracks.micros // DAY, minlength=len(fixes))
        return fixes

    def _remove(self, reason: str, number: int, tracks: Tracks, rows: Ints) -> None:
        if len(rows):
            self._ledger.add(reason, len(rows), lambda: _describe(tracks, rows[0]))
            tracks.remove(rows)
            self._shelf.put(number, tracks)


def _dates(days: Iterable[int]) -> str:
    return " to ".join(dict.fromkeys(str(EPOCH.date() + timedelta(int(day))) for day in days))


def _describe(tracks: Tracks, row: int) -> str:
    time = (EPOCH + timedelta(microseconds=int(tracks.micros[row]))).isoformat()
    user = excerpt(tracks.name(row), 40)
    return f"vehicle {user} at {time}: {tracks.lat[row]}, {tracks.lon[row]}"
