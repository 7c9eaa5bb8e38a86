"""One step of a stored campaign: read the file, decide without locking it, and save."""

import logging
import sqlite3
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import polars as pl

from mcs_hybrid.campaign.sensing.base import Settlement, Snapshot
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import asks, fix_store, state_store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.queries import Step
from mcs_hybrid.live.settings import (
    load_revision,
    load_settings,
    raise_revision,
    save_settings,
    sensing_from,
    timeline_from,
)
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.model.timeline import DAY
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.times import SECOND, format_duration, format_time, to_datetime, to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.paths import Paths

log = logging.getLogger(__name__)

# The values of `Step.skipped`.
NO_POSITIONS = "no positions"
NO_FRESH_FIX = "no fresh fix"
PAUSED = "paused"
OUTSIDE_HOURS = "outside the hours"

_UNLOCKED_ATTEMPTS = 3
"""How often a step is computed without a lock, before it makes other writers wait."""
_NEAR_SLOTS = 3
"""A time within this many slots of the expected one is taken to be intended, not mistyped."""


def take_step(
    path: Path,
    at: int,
    feed: Traces | None = None,
    *,
    clock_skew: int = 0,
    dry_run: bool = False,
    from_service: bool = False,
) -> Step:
    """Settle stints and decide the slot that holds `at`, from a feed or from the stored fixes.

    The result is saved only if the campaign's revision hasn't changed since it was read. Otherwise
    the step starts again, so two steps that run at once never both pay.

    For an instant, a fix stamped up to `clock_skew` after `at` counts. A step from the service is
    not logged if it does nothing, because nobody will need to undo it. It also waits longer before
    it releases stints if the whole fleet is silent, because a gateway may still send their fixes.
    """
    for _ in range(_UNLOCKED_ATTEMPTS):
        with transaction(path) as db:
            step = _StepTransaction(db, at, feed, clock_skew, from_service)
        step.compute()
        with transaction(path, write=True, commit=not dry_run) as db:
            if load_revision(db) == step.settings["revision"]:
                return step.save(db, dry_run=dry_run)
    with transaction(path, write=True, commit=not dry_run) as db:
        step = _StepTransaction(db, at, feed, clock_skew, from_service)
        step.compute()
        return step.save(db, dry_run=dry_run)


class _StepTransaction:
    """One attempt at a step. The constructor reads the file, `compute` doesn't, `save` writes."""

    def __init__(
        self, db: sqlite3.Connection, at: int, feed: Traces | None, skew: int, from_service: bool
    ) -> None:
        self.at, self.feed, self.from_service = at, feed, from_service
        self.settings = load_settings(db)
        self.timeline, self.sensing = timeline_from(self.settings), sensing_from(self.settings)
        self.zone = self.settings["zone"]
        self.skew = 0 if self.sensing.uses_paths else skew
        self.slot = self.timeline.locate(at)[0]
        self.previous_slot, previous_at = state_store.latest_step(db)
        if previous_at is not None and self.slot < self.previous_slot:
            raise InputError(
                f"A step at {format_time(at, self.zone)} goes back in time: the latest was at "
                f"{format_time(previous_at, self.zone)}. If that one was a mistake, take it back "
                "with `mcs-hybrid campaign undo`. Earlier answers are in "
                "`mcs-hybrid campaign ledger`."
            )
        self.is_repeat = previous_at is not None and self.slot == self.previous_slot
        self.skipped = None if self.is_repeat else self._reason_to_skip()
        self.settlements: list[Settlement] = []
        held, oldest = fix_store.held_span(db), at - self.sensing.lookback
        self.settles = held is not None and self._may_settle(db, held[1])
        spans = [(oldest, at + max(skew, self.timeline.length)), *([held] if held else [])]
        self.new_fixes = None if feed is None else fix_store.fixes_during(feed, spans)
        if self.decides or self.settles:
            self.runner = state_store.load_runner(db)
        self.fixes = [] if self.new_fixes is None else [self.new_fixes]
        # An instant uses only the feed, if there is one. A stint's path needs the stored fixes too.
        if self.decides and (self.sensing.uses_paths or feed is None):
            self.fixes.append(fix_store.load_fixes(db, oldest, at + self.skew))
        if self.settles and held:
            self.fixes.append(fix_store.load_fixes(db, *held, only_held=True))

    @property
    def decides(self) -> bool:
        """Whether this step decides its slot."""
        return not (self.is_repeat or self.skipped)

    def _reason_to_skip(self) -> str | None:
        if self.feed is not None and fix_store.is_failed_fetch(self.feed):
            return NO_POSITIONS
        if not 0 <= self.slot < self.timeline.period:
            return OUTSIDE_HOURS
        return PAUSED if self.settings["paused"] else None

    def _may_settle(self, db: sqlite3.Connection, deadline: int) -> bool:
        """Whether to settle stints. After a failed fetch or at a wrong time, all would look silent.

        `deadline` is the time until which the fixes of the held stints are awaited.
        """
        if self.is_repeat or self.skipped == NO_POSITIONS:
            return False
        at, slot_length = self.at, self.timeline.length
        latest_fix = fix_store.latest_time(db, self.feed)
        # While the whole fleet is silent nobody can be recruited, so waiting changes no decision.
        is_silent = at - latest_fix >= self.sensing.max_fix_age
        if self.from_service and is_silent and at < deadline + _NEAR_SLOTS * slot_length:
            return False
        if latest_fix < to_micros(datetime.now(UTC)) + slot_length < at:
            log.warning("%s is in the future, so no stint is settled.", format_time(at, self.zone))
            return False
        if self.skipped == OUTSIDE_HOURS and self.feed is not None and at > deadline + DAY:
            log.warning(
                "This is over a day after the stints that are held, so it settles none. To settle "
                "them, step with --at '%s'.",
                format_time(deadline + SECOND, self.zone),
            )
            return False
        return True

    def compute(self) -> None:
        """Settle stints and call the policy, in memory."""
        if not (self.decides or self.settles):
            return
        if self.feed is None or self.sensing.uses_paths:
            fixes = pl.concat(self.fixes).filter(pl.col("time") <= self.at + self.skew)
            self.paths = Paths.of(fix_store.to_traces(fixes, self.zone))
        else:
            self.paths = Paths.of(self.feed)
        if self.settles:
            self.settlements = self.runner.settle(self.paths, self.at)
        self.snapshot = self.sensing.snapshot(self.paths, self.at, self.skew)
        if self.decides and self.snapshot.ids:
            self.recruitments = self.runner.advance(self.snapshot)
        elif self.decides:
            self.skipped = NO_FRESH_FIX

    def save(self, db: sqlite3.Connection, *, dry_run: bool) -> Step:
        """Write the feed's fixes and the result of `compute`."""
        if self.new_fixes is not None:
            fix_store.save_frame(db, self.new_fixes)
        at, clock, change = self.at, self.settings["clock"], 0
        if self.decides:
            _warn_of_mistakes(self.snapshot, self.runner.spec, self.slot - self.previous_slot - 1)
            change = state_store.save_step(db, self.runner, self.snapshot, self.recruitments)
        elif self.is_repeat:
            log.info("Slot %d is already decided. This is that answer again: pay once.", self.slot)
            at = state_store.latest_step(db)[1] or 0
        elif self.skipped != NO_POSITIONS:
            self._skip_slot(db)
        if self.settlements:
            if not self.decides:
                change = state_store.log_change(db, "step", "settling", at, slot=None, clock=clock)
            ids = list(self.runner.roster)
            state_store.save_settlements(db, ids, self.settlements, self.paths, change)
        elif not self.from_service and self.skipped in {OUTSIDE_HOURS, NO_FRESH_FIX}:
            state_store.save_idle_step(db, at, self.skipped, clock)
        return Step(
            slot=self.slot if 0 <= self.slot < self.timeline.period else None,
            at=to_datetime(at, self.zone),
            recruits=asks.load_recruits(db, "slot = ? AND state != 'undone'", self.slot),
            budget_left=to_decimal(self.settings["budget"] - state_store.load_spent(db)),
            repeat=self.is_repeat,
            skipped=self.skipped,
            dry_run=dry_run,
            settled=asks.load_recruits(db, "settled = ?", change),
        )

    def _skip_slot(self, db: sqlite3.Connection) -> None:
        """Advance the clock for a step that doesn't decide its slot, and log the reason.

        The clock closes the tasks' windows, so a mistyped time must not move it. It moves only if
        the time is soon after the clock or soon after the campaign's end.
        """
        timeline, clock, feed = self.timeline, self.settings["clock"], self.feed
        reached = timeline.start_of(min(self.slot, timeline.period))
        is_plausible = clock is not None and self.at <= clock + _NEAR_SLOTS * timeline.length
        is_plausible |= 0 <= self.slot - timeline.period < _NEAR_SLOTS
        if is_plausible and (clock or 0) < reached:
            save_settings(db, clock=reached)
            raise_revision(db)
        if self.skipped == OUTSIDE_HOURS:
            verb, edge = ("starts", timeline.start) if self.slot < 0 else ("ended", reached)
            log.info("The campaign %s at %s.", verb, format_time(edge, self.zone))
        elif self.skipped == NO_FRESH_FIX and feed is not None and feed.users:
            times = self.at, to_micros(feed.first), to_micros(feed.last)
            message = "No fix is fresh at %s: the positions run from %s to %s."
            log.warning(message, *(format_time(time, self.zone) for time in times))
        elif self.skipped == NO_FRESH_FIX and feed is not None:
            log.warning("The positions hold no fix.")
        in_doubt = self.skipped == NO_FRESH_FIX or not is_plausible
        if in_doubt and any(each.recruitment.state == "released" for each in self.settlements):
            log.warning(
                "Stints were released as silent. If it is the feed that failed, or the time that "
                "is wrong, run `mcs-hybrid campaign undo` and repeat the step with their fixes."
            )


def _warn_of_mistakes(snapshot: Snapshot, spec: CampaignSpec, slots_skipped: int) -> None:
    """Warn if the positions or the time of a step that decided its slot look wrong."""
    priced, ids, paths = spec.prices.by_vehicle.keys(), snapshot.ids, snapshot.paths
    if not spec.grid.box.contains(*snapshot.position).any():
        log.warning("No vehicle is in the campaign's area, %s.", spec.grid.box)
    elif len(priced) >= len(ids) and priced.isdisjoint(ids):
        example = excerpt(ids[0], 40)
        log.warning("None of these ids, such as '%s', is in the list of costs.", example)
    is_now = abs(snapshot.at - to_micros(datetime.now(UTC))) < spec.timeline.length
    if slots_skipped >= _NEAR_SLOTS and not is_now:
        log.warning(
            "This step leaves out %s. If its time is a mistake, take it back with "
            "`mcs-hybrid campaign undo`.",
            plural(slots_skipped, "slot"),
        )
    if spec.sensing.uses_paths and (max_gap := spec.sensing.max_gap) <= spec.timeline.length:
        is_joined = (np.diff(paths.micros) <= max_gap) & (np.diff(paths.track) == 0)
        if 2 * is_joined.sum() < len(ids):
            log.warning(
                "Most vehicles have no two fixes within %s, so their paths are unknown and their "
                "stints will be released unpaid. Give each step all the fixes since the last, or "
                "run `mcs-hybrid campaign positions` every minute.",
                format_duration(max_gap),
            )
