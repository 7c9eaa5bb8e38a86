"""The timed jobs: the step in each slot, withdrawing overdue asks, and deleting old fixes."""

import asyncio
import logging
import sqlite3
from contextlib import closing, suppress
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import answers, asks, fix_store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.settings import (
    load_revision,
    load_settings,
    pay_rules_from,
    sensing_from,
    timeline_from,
)
from mcs_hybrid.live.step import prepare_step, take_step
from mcs_hybrid.live.step_attempt import NO_FRESH_FIX, ServiceStep
from mcs_hybrid.live.step_cache import StepCache
from mcs_hybrid.live.step_result import Step
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.thread_pool import ThreadPool
from mcs_hybrid.service.webhooks import WebhookSender
from mcs_hybrid.times import SECOND, format_time

log = logging.getLogger(__name__)

_MAX_DELAY = 10 * SECOND  # Up to this long after the grace period, a step counts as on time.
_CATCH_UP = 60 * SECOND  # How long trackers get to send their buffered fixes after an outage.
_DELIVER_WITHIN = 20  # Real seconds in which an ask must reach the webhook or its vehicle.
_MIN_DELIVER_WITHIN = 2  # The same, if the ask's stint leaves less time.
_CHECK_EVERY = 0.25  # Seconds between checks for whether a step is due.
_LAST_PREPARATION = 1  # A step is not prepared with fewer real seconds than this left.
_RETRY_AFTER = 5  # Seconds before a step that failed is tried again.
_DELETE_EVERY = 300  # The most seconds between deletions of old fixes.
_DELETE_AT_ONCE = 20_000  # Fixes deleted in one transaction.


class StepScheduler:
    """Takes each slot's step `grace` after the slot starts, so that delayed fixes can arrive.

    The step's time is the slot's exact start, as in a replay. If no fix is fresh or the campaign is
    paused, or the webhook is failing, the slot stays open, and the step's time is the first at
    which it can be taken. Between steps, overdue asks are withdrawn and, with --accept, replaced.

    The next step is prepared each time that half of the time until it has passed. Each preparation
    reads fewer new fixes than the one before, and leaves few for the step.
    """

    def __init__(self, context: ServiceContext, grace: int, sender: WebhookSender | None) -> None:
        self._context = context
        self._sender = sender
        self._grace = min(grace, context.slot_length // 2)
        self._last_tried: int | None = None  # The start of the latest slot that had a step.
        self._last_decided: int | None = None  # The same, for a step that wasn't skipped.
        self._replaced_at: int | None = None  # The file's revision when asks were last replaced.
        self._cache = StepCache()
        self._prepare_at = 0  # When the next step is to be prepared.
        self._has_ended = False
        self._skip_reason: str | None = None
        self._problem: str | None = None

    def health(self) -> dict[str, Any]:
        """When the next slot starts, why the current one is still open, and why its step failed."""
        next_start = self._context.iso_time(self._context.next_slot_start())
        return {"next": next_start, "waiting": self._skip_reason, "problem": self._problem}

    async def run(self) -> None:
        """Take steps until cancelled."""
        clock, slot_length = self._context.clock, self._context.slot_length
        with closing(ThreadPool(1)) as thread:
            await asyncio.gather(self._wait_for_buffered_fixes(), thread.run(self._prepare_first))
            while True:
                now, wait = clock.now(), _CHECK_EVERY
                start = self._context.slot_start(step_time := now - self._grace)
                # The file isn't consulted here, so a step that the operator undoes stays undone.
                decide = self._replace_asks if start == self._last_decided else self._try_step
                try:
                    await thread.run(self._withdraw_overdue, now)
                    await thread.run(decide, start, step_time)
                    self._problem = None
                except Exception as error:  # A user's policy may raise anything.
                    self._log_failure(error)
                    wait = _RETRY_AFTER
                await thread.run(self._prepare, start + slot_length)
                until_next_step = clock.seconds_until(start + slot_length + self._grace)
                await asyncio.sleep(min(wait, until_next_step))

    def _prepare_first(self) -> None:
        """Fit the models, which takes seconds with a street network. A demo's clock waits."""
        context, now = self._context, self._context.clock.now()
        with suppress(Exception), context.clock.limited_to(now):
            prepare_step(context.path, context.slot_start(now), self._cache)
            with transaction(context.path) as db:
                if load_settings(db)["streets"]:
                    log.info("The street network is ready.")

    def _prepare(self, start: int) -> None:
        """Prepare the step of the slot that begins at `start`, if it is time to."""
        clock, due = self._context.clock, start + self._grace
        now, halfway = clock.now(), due - self._context.slot_length // 2
        if now >= max(halfway, self._prepare_at) and clock.seconds_until(due) >= _LAST_PREPARATION:
            # The step does the same work, and reports and retries whatever fails.
            with suppress(Exception), clock.limited_to(due):
                prepare_step(self._context.path, start, self._cache)
            self._prepare_at = (now + due) // 2

    async def _wait_for_buffered_fixes(self) -> None:
        """Delay the first step after an outage, or stints that were driven would go unpaid."""
        context, now = self._context, self._context.clock.now()
        if await context.read(
            lambda db: fix_store.held_span(db) and not _has_recent_fix(db, now, _CATCH_UP)
        ):
            log.info("Stints are unsettled. Waiting for trackers to send their buffered fixes.")
            deadline = now + min(_CATCH_UP, context.slot_length)
            while (wait := context.clock.seconds_until(deadline)) > 0:
                await asyncio.sleep(wait)

    def _try_step(self, start: int, now: int) -> None:
        is_first_try = start != self._last_tried
        on_time = is_first_try and now - start <= _MAX_DELAY * self._context.clock.speed
        at = start if on_time else now - (now - start) % SECOND
        with transaction(self._context.path) as db:
            if not self._needs_step(db, at, is_first_try=is_first_try):
                return
        step = self._take_step(at)
        self._last_tried, self._has_ended = start, step.slot is None
        if not step.skipped:
            self._last_decided = start
        self._log_step(step, at)

    def _withdraw_overdue(self, now: int) -> None:
        path = self._context.path
        with transaction(path) as db:
            unreceived, unaccepted = answers.find_overdue(db, now)
        if unreceived or unaccepted:
            with transaction(path, write=True) as db:
                answers.withdraw_overdue(db, now)
        when = format_time(now - now % SECOND, self._context.zone)
        if unreceived:
            log.warning("%s: %s not delivered, so released.", when, plural(len(unreceived), "ask"))
        if unaccepted:
            log.info("%s: %s expired.", when, plural(len(unaccepted), "ask"))

    def _replace_asks(self, start: int, now: int) -> None:
        """Step again in a decided slot, if some of its asks were not taken up."""
        at = now - (now - start) % SECOND
        with transaction(self._context.path) as db:
            if (revision := load_revision(db)) == self._replaced_at or not self._can_ask(db, at):
                return
            count = asks.count_to_replace(db, timeline_from(load_settings(db)).locate(at)[0])
        if count:
            self._log_step(self._take_step(at), at)
        self._replaced_at = revision

    def _take_step(self, at: int) -> Step:
        context, deliver_by = self._context, self._delivery_deadline(at)
        is_failing = self._sender is not None and not self._sender.allows_asks
        with context.clock.limited_to(context.slot_start(at) + context.slot_length * 4 // 5):
            service = ServiceStep(deliver_by, is_failing, self._has_ended)
            step = take_step(context.path, at, service=service, cache=self._cache)
        if deliver_by and step.recruits and not step.repeat:
            # The time for delivery counts from now, however long the policy took.
            with transaction(context.path, write=True) as db:
                db.execute(
                    "UPDATE recruits SET deliver_by = max(deliver_by, ?) "
                    "WHERE number >= ? AND deliver_by IS NOT NULL",
                    (self._delivery_deadline(at), step.recruits[0].number),
                )
        if self._sender:
            self._sender.wake()
        return step

    def _delivery_deadline(self, at: int) -> int | None:
        """When the asks of a step at `at` are released unless received. None without a webhook."""
        if self._sender is None:
            return None
        now, real_second = self._context.clock.now(), round(self._context.clock.speed * SECOND)
        with transaction(self._context.path) as db:
            settings = load_settings(db)
        begin, end = sensing_from(settings).span(at)
        deadline = now + _DELIVER_WITHIN * real_second
        if end > at:  # An ask is useless once it can't be accepted, or its stint is over.
            deadline = min(deadline, begin if pay_rules_from(settings).accept else end)
        return max(deadline, now + _MIN_DELIVER_WITHIN * real_second)

    def _can_ask(self, db: sqlite3.Connection, at: int) -> bool:
        if load_settings(db)["paused"] or (self._sender and not self._sender.allows_asks):
            return False
        return _has_recent_fix(db, at, self._context.max_fix_age)

    def _needs_step(self, db: sqlite3.Connection, at: int, *, is_first_try: bool) -> bool:
        """Every slot needs one step, to settle stints. Another is taken only if it can recruit."""
        timeline = timeline_from(load_settings(db))
        if at < timeline.start:
            return False
        # The end is read each time, because adding a task may move it.
        if at >= timeline.start + timeline.period * timeline.length:
            return is_first_try and (not self._has_ended or fix_store.held_span(db) is not None)
        return is_first_try or self._can_ask(db, at)

    def _log_step(self, step: Step, at: int) -> None:
        when = format_time(at, self._context.zone)
        if step.skipped == NO_FRESH_FIX and self._skip_reason != step.skipped:
            log.warning("%s: no fresh fix. The slot stays open until one comes.", when)
        elif not step.skipped and not step.repeat:
            log.info("%s: %s, %s left.", when, plural(len(step.recruits), "ask"), step.budget_left)
        self._skip_reason = None if step.slot is None else step.skipped

    def _log_failure(self, error: Exception) -> None:
        expected = isinstance(error, InputError)
        problem = str(error) if expected else excerpt(repr(error), 300)
        if problem != self._problem:
            log.error("The step failed: %s", problem, exc_info=None if expected else error)
        self._problem = problem


def _has_recent_fix(db: sqlite3.Connection, at: int, max_age: int) -> bool:
    query = "SELECT 1 FROM fixes WHERE time > ? AND time <= ?"
    return db.execute(query, (at - max_age, at)).fetchone() is not None


async def delete_old_fixes(context: ServiceContext, keep: int) -> None:
    """Keep deleting fixes older than `keep`, in short transactions that don't delay new fixes."""

    def delete(db: sqlite3.Connection) -> int:
        needed = sensing_from(load_settings(db)).lookback + context.slot_length
        return fix_store.drop_fixes(db, context.clock.now() - max(keep, needed), _DELETE_AT_ONCE)

    while True:
        await asyncio.sleep(min(max(keep / SECOND / context.clock.speed / 2, 1), _DELETE_EVERY))
        while await context.pool.transact(context.path, delete, write=True) == _DELETE_AT_ONCE:
            await asyncio.sleep(0.1)
