"""`StepAttempt`: one try at a live step. It reads the file, settles, recruits and saves."""

import logging
import sqlite3
from dataclasses import dataclass
from datetime import UTC, datetime

import polars as pl

from mcs_hybrid.campaign.sensing.base import Evidence, Settlement
from mcs_hybrid.campaign.sensing.measured import NO_UPLOADS, Uploads
from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import (
    asks,
    chunk_store,
    fix_store,
    measurement_store,
    retention,
    state_store,
    tracks,
)
from mcs_hybrid.live.settings import (
    load_settings,
    raise_revision,
    save_settings,
    sensing_from,
    timeline_from,
)
from mcs_hybrid.live.step_cache import StepCache
from mcs_hybrid.live.step_result import Step
from mcs_hybrid.live.step_warnings import (
    NEAR_SLOTS,
    warn_of_mistakes,
    warn_of_no_fresh_fix,
    warn_of_silent_stints,
)
from mcs_hybrid.measurements.validity import STUCK_CONTEXT
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.times import DAY, SECOND, format_time, to_datetime, to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.paths import Paths

log = logging.getLogger(__name__)

# The values of `Step.skipped`.
NO_POSITIONS = "no positions"
NO_FRESH_FIX = "no fresh fix"
PAUSED = "paused"
OUTSIDE_HOURS = "outside the hours"
WEBHOOK_FAILING = "the webhook is failing"


@dataclass(frozen=True)
class ServiceStep:
    """How a step that the service takes differs from another.

    It is not logged if it does nothing, because nobody will need to undo it. During an outage it
    waits longer before it releases stints, because a gateway may still send their fixes.

    Attributes:
        deliver_by: With a webhook, a new ask is released unless it is received by this time or by
            the start of its stint, whichever is later.
        is_webhook_failing: If so, the step only settles.
        has_ended: Whether an earlier step has logged the campaign's end.
    """

    deliver_by: int | None = None
    is_webhook_failing: bool = False
    has_ended: bool = False


def is_in_future(db: sqlite3.Connection, at: int, feed: Traces | None) -> bool:
    """Whether a step's time is after the present although no fix is, so that it is mistyped."""
    soon = to_micros(datetime.now(UTC)) + load_settings(db)["slot"]
    return bool(fix_store.latest_time(db, feed) < soon < at)


class StepAttempt:
    """One attempt at a step. The constructor reads the file, `compute` doesn't, `save` writes."""

    def __init__(
        self,
        db: sqlite3.Connection,
        at: int,
        feed: Traces | None,
        skew: int,
        service: ServiceStep | None,
        cache: StepCache,
    ) -> None:
        self.at, self.feed, self.service = at, feed, service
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
        self.to_replace = 0
        if self.is_repeat and at >= (previous_at or 0) and not self._reason_to_skip():
            self.to_replace = asks.count_to_replace(db, self.slot)
        self.settlements: list[Settlement] = []
        self.recruitments: list[Recruitment] = []
        held, oldest = fix_store.held_span(db), at - self.sensing.lookback
        self.settles = held is not None and self._may_settle(db, held[1])
        spans = [(oldest, at + max(skew, self.timeline.length)), *([held] if held else [])]
        self.new_fixes = None if feed is None else fix_store.fixes_during(feed, spans)
        if self.decides or self.settles or self.to_replace:
            self.runner = cache.take_runner(db, self.settings, self.slot)
        self.stored = tracks.no_tracks()
        # An instant uses only the feed, if there is one. A stint's path needs the stored fixes too.
        if (self.decides or self.to_replace) and (self.sensing.uses_paths or feed is None):
            self.stored = cache.fixes.load(db, self.settings, oldest, at + self.skew)
            held = held and (held[0], min(held[1], oldest - 1))  # The later ones are loaded.
        if self.settles and held:
            more = fix_store.load_fixes(db, held[0], min(held[1], at), only_held=True)
            self.stored = tracks.merge(self.stored, tracks.to_tracks(more))
            self.uploads = self._load_uploads(db)
            is_outage = service and fix_store.is_outage(db, at, self.sensing.max_fix_age)
            self.extra_wait = NEAR_SLOTS * self.timeline.length if is_outage else 0

    def _load_uploads(self, db: sqlite3.Connection) -> Uploads:
        """The measurements of the held stints, from the file and from the feed."""
        if not self.settings["measures"]:
            return NO_UPLOADS
        held = db.execute("SELECT user, start, end FROM recruits WHERE state = 'held'").fetchall()
        # A feed may add values of a stint whose stuck run began among the stored ones.
        margin = 0 if self.feed is None else STUCK_CONTEXT
        stints = [(user, start - margin, end + margin) for user, start, end in held]
        stored = measurement_store.load_for_stints(db, stints, self.at)
        return Uploads(stored if self.feed is None else pl.concat([stored, self.feed.measurements]))

    @property
    def decides(self) -> bool:
        """Whether this step decides its slot."""
        return not (self.is_repeat or self.skipped)

    def _reason_to_skip(self) -> str | None:
        if self.feed is not None and fix_store.is_failed_fetch(self.feed):
            return NO_POSITIONS
        if not 0 <= self.slot < self.timeline.period:
            return OUTSIDE_HOURS
        if self.settings["paused"]:
            return PAUSED
        return WEBHOOK_FAILING if self.service and self.service.is_webhook_failing else None

    def _may_settle(self, db: sqlite3.Connection, deadline: int) -> bool:
        """Whether to settle stints. After a failed fetch or at a wrong time, all would look silent.

        `deadline` is the time until which the fixes of the held stints are awaited.
        """
        if self.is_repeat or self.skipped == NO_POSITIONS:
            return False
        if is_in_future(db, at := self.at, self.feed):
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
        if not (self.decides or self.settles or self.to_replace):
            return
        if self.feed is not None and not self.sensing.uses_paths:
            self.paths = Paths.of(self.feed)
        else:
            if self.new_fixes is not None:
                fed = tracks.to_tracks(self.new_fixes.filter(pl.col("time") <= self.at))
                self.stored = tracks.merge(self.stored, fed)
            self.paths = tracks.clean_paths(self.stored)
        if self.settles:
            evidence = Evidence(self.at, self.paths, self.uploads, self.extra_wait)
            self.settlements = self.runner.settle(evidence)
        self.snapshot = self.runner.spec.snapshot(self.paths, self.at, self.skew)
        if not self.snapshot.ids:
            self.to_replace = 0
            self.skipped = NO_FRESH_FIX if self.decides else self.skipped
        elif self.decides:
            self.recruitments = self.runner.advance(self.snapshot)
        elif self.to_replace:
            self.recruitments = self.runner.replace_asks(self.snapshot, self.to_replace)

    def save(self, db: sqlite3.Connection, withdrawn: list[int], *, dry_run: bool) -> Step:
        """Write the feed and the result of `compute`. `withdrawn` are the overdue asks."""
        if self.feed is not None and self.new_fixes is not None:
            fix_store.save_frame(db, self.new_fixes)
            fix_store.save_measurements_of(db, self.feed)
        at, clock, change = self.at, self.settings["clock"], 0
        deliver_by = self.service.deliver_by if self.service else None
        is_repeat = self.is_repeat and not self.recruitments
        shown_after = 0 if is_repeat else asks.last_number(db)
        if self.to_replace:
            state_store.save_replacements(
                db, self.runner, self.snapshot, self.recruitments, deliver_by
            )
        if self.decides:
            warn_of_mistakes(self.snapshot, self.runner.spec, self.slot - self.previous_slot - 1)
            change = state_store.save_step(
                db, self.runner, self.snapshot, self.recruitments, deliver_by
            )
            if self.runner.spec.plans_by_day:
                self._keep_for_later_days(db)
        elif is_repeat:
            if not self.service:
                message = "Slot %d is already decided. These are the same asks: don't pay twice."
                log.info(message, self.slot)
            at = state_store.latest_step(db)[1] or 0
        elif self.skipped not in {None, NO_POSITIONS}:
            self._skip_slot(db)
        if self.settlements:
            if not self.decides:
                change = state_store.log_change(db, "step", "settling", at, slot=None, clock=clock)
            state_store.save_settlements(db, self.runner, self.settlements, self.paths, change)
        elif not self.service and self.skipped in {OUTSIDE_HOURS, NO_FRESH_FIX}:
            state_store.save_idle_step(db, at, self.skipped, clock)
        return Step(
            slot=self.slot if 0 <= self.slot < self.timeline.period else None,
            at=to_datetime(at, self.zone),
            recruits=asks.load_recruits(
                db, "slot = ? AND state != 'undone' AND number > ?", self.slot, shown_after
            ),
            budget_left=to_decimal(state_store.budget_left(db, self.slot)),
            repeat=is_repeat,
            skipped=self.skipped,
            dry_run=dry_run,
            settled=asks.load_recruits(
                db, f"settled = ? OR number IN ({', '.join(map(str, withdrawn))})", change
            ),
        )

    def _keep_for_later_days(self, db: sqlite3.Connection) -> None:
        """Store the step's fixes for later fits, and at a stage's first step drop old detail."""
        spec = self.runner.spec
        chunk_store.save_chunks(db, [(self.at, spec.chunk_of(self.paths, self.at))])
        if self.previous_slot < self.runner.stage.slots.start:
            retention.drop_old_detail(
                db, spec, self.timeline.start_of(self.previous_slot) - DAY, self.at
            )

    def _skip_slot(self, db: sqlite3.Connection) -> None:
        """Advance the clock for a step that doesn't decide its slot, and log the reason.

        The clock closes the tasks' windows, so a mistyped time must not move it. It moves only if
        the time is soon after the clock or soon after the campaign's end.
        """
        timeline, clock = self.timeline, self.settings["clock"]
        reached = timeline.start_of(min(self.slot, timeline.period))
        is_plausible = clock is not None and self.at <= clock + NEAR_SLOTS * timeline.length
        is_plausible |= 0 <= self.slot - timeline.period < NEAR_SLOTS
        if is_plausible and (clock or 0) < reached:
            save_settings(db, clock=reached)
            raise_revision(db)
        if self.skipped == OUTSIDE_HOURS and not (self.service and self.service.has_ended):
            verb, edge = ("starts", timeline.start) if self.slot < 0 else ("ended", reached)
            log.info("The campaign %s at %s.", verb, format_time(edge, self.zone))
        elif self.skipped == NO_FRESH_FIX:
            has_fresh_fix = bool(self.sensing.snapshot(self.paths, self.at).ids)
            warn_of_no_fresh_fix(self.at, self.zone, self.feed, only_outside_fleet=has_fresh_fix)
        if self.skipped == NO_FRESH_FIX or not is_plausible:
            warn_of_silent_stints(self.settlements)
