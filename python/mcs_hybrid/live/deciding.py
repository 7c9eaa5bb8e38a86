"""One step of a stored campaign. The file is unlocked while the policy thinks."""

import logging
import sqlite3
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcs_hybrid.campaign.loop import Pick
from mcs_hybrid.campaign.plan import Plan
from mcs_hybrid.campaign.stepping import Snapshot, snapshots
from mcs_hybrid.errors import InputError
from mcs_hybrid.instants import local, microseconds, shown
from mcs_hybrid.live import asks, bookkeeping, fix_log, store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.statements import Step
from mcs_hybrid.tasks.money import decimal
from mcs_hybrid.traces import Traces
from mcs_hybrid.wording import count, excerpt

log = logging.getLogger(__name__)

NO_POSITIONS, NO_FRESH_FIX, PAUSED, OUTSIDE = (
    "no positions",
    "no fresh fix",
    "paused",
    "outside the hours",
)
_TRIES = 3
_NEAR_SLOTS = 3


def take_step(
    path: Path, at: int, feed: Traces | None = None, *, skew: int = 0, dry_run: bool = False
) -> Step:
    """Decide the slot that holds `at`, from a feed or else from the stored fixes.

    A fix stamped up to `skew` after `at` counts. An answer is stored only if the books are still
    those that it was worked out from, so two steps at once never both pay.
    """
    for _ in range(_TRIES):
        with transaction(path) as db:
            turn = _Turn(db, at, feed, skew)
        turn.think()
        with transaction(path, write=True, keep=not dry_run) as db:
            if store.revision(db) == turn.given["revision"]:
                return replace(turn.save(db), dry_run=dry_run)
    with transaction(path, write=True, keep=not dry_run) as db:  # Changes keep coming: they wait.
        turn = _Turn(db, at, feed, skew)
        turn.think()
        return replace(turn.save(db), dry_run=dry_run)


class _Turn:
    """Reads all that a step needs, thinks without the file, and saves."""

    def __init__(self, db: sqlite3.Connection, at: int, feed: Traces | None, skew: int) -> None:
        self.at, self.feed, self.skew = at, feed, skew
        self.given, (self.latest, latest_at) = store.settings(db), store.latest_step(db)
        self.line, self.zone = store.timeline(self.given), self.given["zone"]
        self.slot = (at - self.line.start) // self.line.length
        if latest_at is not None and self.slot < self.latest:
            raise InputError(
                f"A step at {shown(at, self.zone)} goes back in time: the latest was at "
                f"{shown(latest_at, self.zone)}. If that one was a mistake, take it back with "
                "`mcs-hybrid campaign undo`. Earlier answers are in `mcs-hybrid campaign ledger`."
            )
        self.repeat = latest_at is not None and self.slot == self.latest
        self.skipped: str | None = None
        if feed is not None and fix_log.is_nothing(feed) and not self.repeat:
            self.skipped = NO_POSITIONS
        elif not 0 <= self.slot < self.line.period:
            self.skipped = OUTSIDE
        elif self.given["paused"] and not self.repeat:
            self.skipped = PAUSED
        self.span = at - self.line.length, at + skew
        self.picks: list[Pick] = []
        if not self.repeat and not self.skipped:
            self.run = bookkeeping.load_run(db)
            if feed is None:
                self.stored = fix_log.load_fixes(db, *self.span)

    def think(self) -> None:
        if self.repeat or self.skipped:
            return
        fleet = self.feed if self.feed is not None else fix_log.as_traces(self.stored, self.zone)
        [seen] = snapshots(fleet, np.array([self.at + self.skew]), self.line.length + self.skew)
        self.seen = replace(seen, at=self.at)
        if seen.users:
            self.picks = self.run.advance(self.seen)
        else:
            self.skipped = NO_FRESH_FIX

    def save(self, db: sqlite3.Connection) -> Step:
        if self.feed is not None:
            fix_log.keep(db, fix_log.during(self.feed, *self.span))
        if self.repeat:
            log.info(
                "Slot %d is already decided. This is that answer again: pay only once.", self.slot
            )
        elif self.skipped:
            if self.skipped != NO_POSITIONS:
                self._pass_time(db)
        else:
            _check_fit(self.seen, self.run.plan)
            self._check_leap()
            bookkeeping.save_step(db, self.run, self.seen, self.picks)
        mine = "0" if self.skipped else f"slot = {self.slot} AND state != 'undone'"
        return Step(
            slot=self.slot if 0 <= self.slot < self.line.period else None,
            at=local(self.at if self.skipped else store.latest_step(db)[1] or 0, self.zone),
            recruits=asks.recruits(db, mine),
            budget_left=decimal(self.given["budget"] - store.spent(db)),
            repeat=self.repeat,
            skipped=self.skipped,
        )

    def _pass_time(self, db: sqlite3.Connection) -> None:
        """Windows close only by a time that follows on from the last, never by a stray one."""
        line, clock = self.line, self.given["clock"]
        end = line.start + line.period * line.length
        if (
            clock is not None
            and clock < min(self.at, end) <= self.at <= clock + _NEAR_SLOTS * line.length
        ):
            store.put_settings(
                db, clock=max(clock, line.start + min(self.slot, line.period) * line.length)
            )
            store.revise(db)
        if self.skipped == OUTSIDE:
            verb, edge = ("starts", line.start) if self.slot < 0 else ("ended", end)
            log.info("The campaign %s at %s.", verb, shown(edge, self.zone))
        elif self.skipped == PAUSED:
            log.info("The campaign is paused: `mcs-hybrid campaign resume` goes on.")
        elif (feed := self.feed) is not None and feed.users:
            log.warning(
                "No fix is fresh at %s: the positions run from %s to %s.",
                *(
                    shown(t, self.zone)
                    for t in (self.at, *map(microseconds, (feed.first, feed.last)))
                ),
            )

    def _check_leap(self) -> None:
        if (skipped := self.slot - self.latest - 1) >= _NEAR_SLOTS:
            log.warning(
                "This step leaves out %s. If its time is a mistake, take it back with "
                "`mcs-hybrid campaign undo`.",
                count(skipped, "slot"),
            )


def _check_fit(seen: Snapshot, plan: Plan) -> None:
    listed = plan.prices.listed.keys()
    if not plan.grid.box.contains(seen.lat, seen.lon).any():
        log.warning("No vehicle is in the campaign's area, %s.", plan.grid.box)
    elif len(listed) >= len(seen.users) and listed.isdisjoint(seen.users):
        example = excerpt(seen.users[0], 40)
        log.warning("None of these ids, such as '%s', is in the list of costs.", example)
