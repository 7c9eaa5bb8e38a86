"""One step of a stored campaign. The file is unlocked while the policy thinks."""

import logging
import sqlite3
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl

from mcs_hybrid.campaign.sensing.base import Settlement, Snapshot
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import asks, fix_store, spec_store, state_store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.queries import Step
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.times import SECOND, format_duration, format_time, to_datetime, to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.paths import Paths

log = logging.getLogger(__name__)

NO_POSITIONS, NO_FRESH_FIX = "no positions", "no fresh fix"
PAUSED, OUTSIDE = "paused", "outside the hours"
_TRIES = 3
_NEAR_SLOTS = 3


def take_step(
    path: Path,
    at: int,
    feed: Traces | None = None,
    *,
    skew: int = 0,
    dry_run: bool = False,
    served: bool = False,
) -> Step:
    """Settle stints and decide the slot that holds `at`, from a feed or the stored fixes.

    For an instant, a fix stamped up to `skew` after `at` counts. An answer is stored only if the
    books are still those that it was worked out from, so two steps at once never both pay.
    A `served` step is nobody's slip, so the ledger leaves it out if it does nothing. Nor does it
    take a whole fleet's silence for the recruits' at once, since a gateway may yet catch up.
    """
    for _ in range(_TRIES):
        with transaction(path) as db:
            turn = _Turn(db, at, feed, skew, served=served)
        turn.think()
        with transaction(path, write=True, keep=not dry_run) as db:
            if spec_store.revision(db) == turn.given["revision"]:
                return turn.save(db, dry_run=dry_run)
    with transaction(path, write=True, keep=not dry_run) as db:  # Changes keep coming: they wait.
        turn = _Turn(db, at, feed, skew, served=served)
        turn.think()
        return turn.save(db, dry_run=dry_run)


class _Turn:
    """Reads all that a step needs, thinks without the file, and saves."""

    def __init__(
        self, db: sqlite3.Connection, at: int, feed: Traces | None, skew: int, *, served: bool
    ) -> None:
        self.served = served
        self.given, (self.latest, latest_at) = spec_store.settings(db), spec_store.latest_step(db)
        self.line, self.zone = spec_store.timeline(self.given), self.given["zone"]
        self.sensing, self.slot = spec_store.sensing(self.given), self.line.locate(at)[0]
        self.at, self.feed, self.skew = at, feed, 0 if self.sensing.uses_paths else skew
        if latest_at is not None and self.slot < self.latest:
            raise InputError(
                f"A step at {format_time(at, self.zone)} goes back in time: the latest was at "
                f"{format_time(latest_at, self.zone)}. If that one was a mistake, take it back "
                "with `mcs-hybrid campaign undo`. Earlier answers are in "
                "`mcs-hybrid campaign ledger`."
            )
        self.repeat = latest_at is not None and self.slot == self.latest
        self.skipped = None if self.repeat else self._hindrance()
        self.news: list[Settlement] = []
        self.picks: list[Recruitment] = []
        held, reach = fix_store.held_span(db), self.sensing.lookback
        self.deciding = not self.repeat and not self.skipped
        self.settling = held is not None and self._may_settle(db, held[1])
        spans = [(at - reach, at + max(skew, self.line.length)), *([held] if held else [])]
        self.handed = None if feed is None else fix_store.during(feed, spans)
        if self.deciding or self.settling:
            self.run = state_store.load_run(db)
        self.fixes = [] if self.handed is None else [self.handed]
        # An instant rests on the positions given. A stint's path is pieced together from all.
        if self.deciding and (self.sensing.uses_paths or feed is None):
            self.fixes.append(fix_store.load_fixes(db, at - reach, at + self.skew))
        if self.settling and held:
            self.fixes.append(fix_store.load_fixes(db, *held, only_held=True))

    def _hindrance(self) -> str | None:
        if self.feed is not None and fix_store.is_nothing(self.feed):
            return NO_POSITIONS
        if not 0 <= self.slot < self.line.period:
            return OUTSIDE
        return PAUSED if self.given["paused"] else None

    def _may_settle(self, db: sqlite3.Connection, due: int) -> bool:
        """A failed fetch or a stray time mustn't make every recruit look silent."""
        if self.repeat or self.skipped == NO_POSITIONS:
            return False
        heard = fix_store.latest_time(db, self.feed)
        soon = to_micros(datetime.now(UTC)) + self.line.length
        # Nobody can be asked meanwhile, so waiting changes no recruit.
        is_silent = self.at - heard >= self.sensing.max_fix_age
        if self.served and is_silent and self.at < due + _NEAR_SLOTS * self.line.length:
            return False
        if heard < soon < self.at:
            log.warning(
                "%s is in the future, so no stint is settled.", format_time(self.at, self.zone)
            )
            return False
        if self.skipped == OUTSIDE and self.feed is not None and self.at > due + fix_store.DAY:
            log.warning(
                "This is over a day after the stints that are held, so it settles none. To settle "
                "them, step with --at '%s'.",
                format_time(due + SECOND, self.zone),
            )
            return False
        return True

    def think(self) -> None:
        if not (self.deciding or self.settling):
            return
        at, fixes = self.at, pl.concat(self.fixes)
        if self.feed is None or self.sensing.uses_paths:
            known = fixes.filter(pl.col("time") <= at + self.skew)
            self.paths = Paths.of(fix_store.as_traces(known, self.zone))
        else:
            self.paths = Paths.of(self.feed)
        self.news = self.run.settle(self.paths, at) if self.settling else []
        self.seen = self.sensing.snapshot(self.paths, at, self.skew)
        if self.deciding and self.seen.ids:
            self.picks = self.run.advance(self.seen)
        elif self.deciding:
            self.deciding, self.skipped = False, NO_FRESH_FIX

    def save(self, db: sqlite3.Connection, *, dry_run: bool) -> Step:
        if self.handed is not None:
            fix_store.keep(db, self.handed)
        change, clock = 0, self.given["clock"]
        if self.deciding:
            _check_fit(self.seen, self.run.spec, self.slot - self.latest - 1)
            change = state_store.save_step(db, self.run, self.seen, self.picks)
        elif self.repeat:
            log.info("Slot %d is already decided. This is that answer again: pay once.", self.slot)
        elif self.skipped != NO_POSITIONS:
            self._pass_time(db)
        if self.news:
            change = change or spec_store.record(
                db, "step", "settling", self.at, slot=None, clock=clock
            )
            state_store.save_news(db, self.run, self.news, self.paths, change)
        elif not self.served and self.skipped in {OUTSIDE, NO_FRESH_FIX}:
            state_store.save_idle_step(db, self.at, self.skipped, clock)
        return Step(
            slot=self.slot if 0 <= self.slot < self.line.period else None,
            at=to_datetime(
                self.at if self.skipped else spec_store.latest_step(db)[1] or 0, self.zone
            ),
            recruits=asks.recruits(db, "slot = ? AND state != 'undone'", self.slot),
            budget_left=to_decimal(self.given["budget"] - spec_store.spent(db)),
            repeat=self.repeat,
            skipped=self.skipped,
            dry_run=dry_run,
            settled=asks.recruits(db, "settled = ?", change),
        )

    def _pass_time(self, db: sqlite3.Connection) -> None:
        """Windows close by a time soon after the last or after the end, never by a stray one."""
        line, clock, feed = self.line, self.given["clock"], self.feed
        reached = line.start + min(self.slot, line.period) * line.length
        follows = clock is not None and self.at <= clock + _NEAR_SLOTS * line.length
        follows |= 0 <= self.slot - line.period < _NEAR_SLOTS
        if follows and (clock or 0) < reached:
            spec_store.put_settings(db, clock=reached)
            spec_store.revise(db)
        if self.skipped == OUTSIDE:
            verb, edge = ("starts", line.start) if self.slot < 0 else ("ended", reached)
            log.info("The campaign %s at %s.", verb, format_time(edge, self.zone))
        elif self.skipped == NO_FRESH_FIX and feed is not None and feed.users:
            times = self.at, to_micros(feed.first), to_micros(feed.last)
            message = "No fix is fresh at %s: the positions run from %s to %s."
            log.warning(message, *(format_time(time, self.zone) for time in times))
        elif self.skipped == NO_FRESH_FIX and feed is not None:
            log.warning("The positions hold no fix.")
        in_doubt = self.skipped == NO_FRESH_FIX or not follows
        if in_doubt and any(each.recruitment.state == "released" for each in self.news):
            log.warning(
                "Stints were released as silent. If it is the feed that failed, or the time that "
                "is wrong, run `mcs-hybrid campaign undo` and repeat the step with their fixes."
            )


def _check_fit(seen: Snapshot, plan: CampaignSpec, left_out: int) -> None:
    """Say what looks like a slip in a step that went through."""
    listed = plan.prices.listed.keys()
    if not plan.grid.box.contains(*seen.position).any():
        log.warning("No vehicle is in the campaign's area, %s.", plan.grid.box)
    elif len(listed) >= len(seen.ids) and listed.isdisjoint(seen.ids):
        example = excerpt(seen.ids[0], 40)
        log.warning("None of these ids, such as '%s', is in the list of costs.", example)
    is_present = abs(seen.at - to_micros(datetime.now(UTC))) < plan.timeline.length
    if left_out >= _NEAR_SLOTS and not is_present:
        log.warning(
            "This step leaves out %s. If its time is a mistake, take it back with "
            "`mcs-hybrid campaign undo`.",
            plural(left_out, "slot"),
        )
    if plan.sensing.uses_paths and (gap := plan.sensing.max_gap) <= plan.timeline.length:
        joined = (np.diff(seen.paths.micros) <= gap) & (np.diff(seen.paths.track) == 0)
        if 2 * joined.sum() < len(seen.ids):
            log.warning(
                "Most vehicles have no two fixes within %s, so their paths are unknown and their "
                "stints will be released unpaid. Give each step all the fixes since the last, or "
                "run `mcs-hybrid campaign positions` every minute.",
                format_duration(gap),
            )
