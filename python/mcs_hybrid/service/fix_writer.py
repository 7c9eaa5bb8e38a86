"""Writes fixes and measurements before they are acknowledged, many requests in one commit."""

import asyncio
import logging
import sqlite3
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from mcs_hybrid.errors import InputError
from mcs_hybrid.live.database import CampaignDatabase
from mcs_hybrid.live.fix_store import save_fixes
from mcs_hybrid.live.measurement_store import note_headings, save_measurements
from mcs_hybrid.service.protocols.validation import ValidatedFixes
from mcs_hybrid.service.thread_pool import ThreadPool

log = logging.getLogger(__name__)

MAX_QUEUED = 200_000  # With this many fixes and measurements waiting, a request is refused.
_MAX_NOTED = 1000  # Names of fields that are remembered between requests.


class ServiceUnavailable(InputError):
    """The request is valid but can't be handled at present, so the client should retry it."""


class Stored(NamedTuple):
    """How many fixes and measurements were new, and the ignored fields that are newly named."""

    fixes: int = 0
    measurements: int = 0
    ignored: Sequence[str] = ()


class _Request(NamedTuple):
    validated: ValidatedFixes
    count_new: bool
    future: asyncio.Future[Stored]


class FixWriter:
    """The service's only writer of fixes and measurements. `store` needs `run` to be running.

    Attributes:
        problem: Why the latest commit failed, or None if it succeeded.
    """

    def __init__(self, path: Path) -> None:
        self.problem: str | None = None
        self._link = CampaignDatabase(path, small_transactions=True)
        self._thread = ThreadPool(1)
        self._queue: list[_Request] = []
        self._queued = 0
        self._has_work = asyncio.Event()
        # The ignored fields and the measures' units that the file already knows of.
        self._noted: set[object] = set()

    async def store(self, validated: ValidatedFixes, *, count_new: bool) -> Stored:
        """Wait until a request's data is on disk. Its counts are right only with `count_new`."""
        if not len(validated):
            return Stored()
        if self._queued >= MAX_QUEUED:
            raise ServiceUnavailable(
                "Too many fixes are waiting to be stored. Send these again shortly."
            )
        future: asyncio.Future[Stored] = asyncio.get_running_loop().create_future()
        self._queue.append(_Request(validated, count_new, future))
        self._queued += len(validated)
        self._has_work.set()
        return await future

    async def run(self) -> None:
        """Commit all the queued requests together, again and again, until cancelled."""
        while await self._has_work.wait():
            self._has_work.clear()
            requests, self._queue = self._queue, []
            try:
                results = await self._thread.run(self._commit, requests)
                self.problem = None
            except Exception as error:  # Such as a full disk. Every request must get a response.
                if str(error) != self.problem:
                    log.warning("Fixes can't be stored: %s", error)
                self.problem = str(error)
                self._noted.clear()
                results = [ServiceUnavailable(self.problem) for _ in requests]
            for (validated, _, future), result in zip(requests, results, strict=True):
                self._queued -= len(validated)
                if future.cancelled():
                    continue
                if isinstance(result, Stored):
                    future.set_result(result)
                else:
                    future.set_exception(result)

    def _commit(self, requests: list[_Request]) -> list[Stored | InputError]:
        """Save the requests in one transaction, and return each one's result."""
        with self._link.transaction(write=True) as db:
            counted = iter(_save_all(db, [r.validated for r in requests if r.count_new], True))
            others = iter(_save_all(db, [r.validated for r in requests if not r.count_new], False))
            results = [next(counted if each.count_new else others) for each in requests]
            return [
                result._replace(ignored=self._note_fields(db, each.validated))
                if isinstance(result, Stored)
                else result
                for each, result in zip(requests, results, strict=True)
            ]

    def _note_fields(self, db: sqlite3.Connection, validated: ValidatedFixes) -> list[str]:
        """Call `note_headings`, unless an earlier request had the same fields."""
        measured = validated.measured
        fields: set[object] = {*measured.ignored, *measured.units.items()}
        if fields <= self._noted:
            return []
        self._noted = fields | (self._noted if len(self._noted) < _MAX_NOTED else set())
        return note_headings(db, measured.units, measured.ignored)

    def close(self) -> None:
        """Close the file, unless a commit is still waiting for its lock."""
        if self._thread.close(timeout=0.2):
            self._link.close()


def _save_all(
    db: sqlite3.Connection, requests: list[ValidatedFixes], count_new: bool
) -> list[Stored | InputError]:
    """Save requests together, which is several times faster, and return each one's result.

    They are saved one by one instead if one is refused, or if repeats must be counted for each.
    """
    if not requests:
        return []
    fixes = list(chain.from_iterable(each.fixes for each in requests))
    measurements = list(chain.from_iterable(each.measured.measurements for each in requests))
    db.execute("SAVEPOINT requests")
    results: list[Stored | InputError] = []
    try:
        new = Stored(save_fixes(db, fixes), save_measurements(db, measurements))
    except InputError as error:
        db.execute("ROLLBACK TO requests")
        results = [error]
    else:
        if len(requests) == 1 or not count_new:
            results = [new] * len(requests)
        elif new == Stored(len(fixes), len(measurements)):
            results = [Stored(len(r.fixes), len(r.measured.measurements)) for r in requests]
        else:
            db.execute("ROLLBACK TO requests")
    db.execute("RELEASE requests")
    if len(results) < len(requests):
        return [_save_all(db, [each], count_new)[0] for each in requests]
    return results
