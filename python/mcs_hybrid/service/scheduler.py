"""Steps the campaign on the clock, and drops old fixes."""

import asyncio
import logging
import sqlite3
from contextlib import closing
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import fix_store, spec_store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.queries import Step
from mcs_hybrid.live.step import NO_FRESH_FIX, take_step
from mcs_hybrid.messages import excerpt, plural
from mcs_hybrid.service.context import Station
from mcs_hybrid.service.threads import Threads
from mcs_hybrid.times import SECOND, format_time

log = logging.getLogger(__name__)

ON_TIME = 10 * SECOND  # This long after its grace, a step is still taken as of the slot's start.
CATCH_UP = 60 * SECOND
_LOOK_EVERY, _RETRY_AFTER = 0.25, 5
_DROP_EVERY, _DROP_AT_ONCE = 300, 20_000


class Ticker:
    """Decides each slot as of its exact start, as a replay does, once `grace` has passed.

    The grace lets in fixes that were on their way. A slot that can't be decided then, for want
    of fixes or during a pause, stays open and is decided as of the moment when it can be.
    """

    def __init__(self, station: Station, grace: int) -> None:
        self._station, self._grace = station, min(grace, station.slot // 2)
        self._tried: int | None = None  # These two are starts of slots.
        self._done: int | None = None
        self._over = False
        self._waiting: str | None = None
        self._problem: str | None = None

    def health(self) -> dict[str, Any]:
        """When the next slot starts, why this one is still open, and why its step failed."""
        station = self._station
        upcoming = station.time(station.slot_start(station.pace.now()) + station.slot)
        return {"next": upcoming, "waiting": self._waiting, "problem": self._problem}

    async def run(self) -> None:
        """Step until cancelled."""
        station = self._station
        await self._let_trackers_catch_up()
        with closing(Threads(1)) as thread:
            while True:
                moment = station.pace.now() - self._grace
                start, wait = station.slot_start(moment), _LOOK_EVERY
                # A slot that was decided and then undone isn't decided again behind your back.
                if start != self._done:
                    try:
                        with station.pace.held_at(start + station.slot * 4 // 5):
                            await thread.run(self._try, start, moment)
                        self._problem = None
                    except Exception as error:  # A user's policy may raise anything.
                        self._failed(error)
                        wait = _RETRY_AFTER
                await asyncio.sleep(
                    min(wait, station.pace.until(start + station.slot + self._grace))
                )

    async def _let_trackers_catch_up(self) -> None:
        """After an outage, stints that were driven would look silent, and go unpaid."""
        station, now = self._station, self._station.pace.now()
        if await station.read(lambda db: fix_store.held_span(db) and not _heard(db, now, CATCH_UP)):
            log.info("Stints are unsettled, so trackers get a moment to send what they kept.")
            while (wait := station.pace.until(now + min(CATCH_UP, station.slot))) > 0:
                await asyncio.sleep(wait)

    def _try(self, start: int, moment: int) -> None:
        station, first = self._station, start != self._tried
        punctual = first and moment - start <= ON_TIME * station.pace.speed
        at = start if punctual else moment - (moment - start) % SECOND
        with transaction(station.path) as db:
            if not self._worth_a_step(db, at, first=first):
                return
        step = take_step(station.path, at, served=True)
        self._tried, self._over = start, step.slot is None
        if not step.skipped:
            self._done = start
        self._announce(step, at)

    def _worth_a_step(self, db: sqlite3.Connection, at: int, *, first: bool) -> bool:
        """Each slot gets one step, which settles stints; another only if it can decide."""
        given = spec_store.settings(db)
        line = spec_store.timeline(given)
        if at < line.start:
            return False
        if at >= line.start + line.period * line.length:  # A task that is added may move the end.
            return first and (not self._over or fix_store.held_span(db) is not None)
        return first or (not given["paused"] and _heard(db, at, self._station.freshness))

    def _announce(self, step: Step, at: int) -> None:
        when = format_time(at, self._station.zone)
        if step.skipped == NO_FRESH_FIX and self._waiting != step.skipped:
            log.warning("%s: no fresh fix. The slot stays open until one comes.", when)
        elif not step.skipped and not step.repeat:
            log.info("%s: %s, %s left.", when, plural(len(step.recruits), "ask"), step.budget_left)
        self._waiting = None if step.slot is None else step.skipped

    def _failed(self, error: Exception) -> None:
        expected = isinstance(error, InputError)
        problem = str(error) if expected else excerpt(repr(error), 300)
        if problem != self._problem:
            log.error("The step failed: %s", problem, exc_info=None if expected else error)
        self._problem = problem


def _heard(db: sqlite3.Connection, at: int, within: int) -> bool:
    query = "SELECT 1 FROM fixes WHERE time > ? AND time <= ?"
    return db.execute(query, (at - within, at)).fetchone() is not None


async def drop_old_fixes(station: Station, keep: int) -> None:
    """Delete fixes older than `keep`, a few at a time so that new ones never wait long."""

    def drop() -> int:
        with transaction(station.path, write=True) as db:
            needed = spec_store.sensing(spec_store.settings(db)).lookback + station.slot
            before = station.pace.now() - max(keep, needed)
            return fix_store.drop_fixes(db, before, _DROP_AT_ONCE)

    while True:
        await asyncio.sleep(min(max(keep / SECOND / station.pace.speed / 2, 1), _DROP_EVERY))
        while await station.threads.run(drop) == _DROP_AT_ONCE:
            await asyncio.sleep(0.1)
