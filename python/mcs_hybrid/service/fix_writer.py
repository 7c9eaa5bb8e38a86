"""Writes fixes and measurements before they are acknowledged, many requests in one commit."""

import asyncio
import logging
import sqlite3
from collections.abc import Sequence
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
        self._link = CampaignDatabase(path)
        self._thread = ThreadPool(1)
        self._queue: list[_Request] = []
        self._queued = 0
        self._has_work = asyncio.Event()
        # The ignored fields and the measures' units that the file already knows of.
        self._noted: set[object] = set()

    async def store(self, validated: ValidatedFixes, *, count_new: bool) -> Stored:
        """Wait until a request's data is on disk. The result is filled in only with `count_new`."""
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
        """Save the requests in one transaction, and return each one's result.

        The requests that need no count are merged, which is several times faster. They are saved
        one by one only if the merged ones are refused.
        """
        results: list[Stored | InputError] = []
        with self._link.transaction(write=True) as db:
            merged = [each.validated for each in requests if not each.count_new]
            failed = isinstance(_try_save(db, merged), InputError)
            for validated, count_new, _ in requests:
                result = _try_save(db, [validated]) if count_new or failed else Stored()
                if isinstance(result, Stored):
                    result = result._replace(ignored=self._note_fields(db, validated))
                results.append(result)
        return results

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


def _try_save(db: sqlite3.Connection, requests: list[ValidatedFixes]) -> Stored | InputError:
    """Save requests under a savepoint, so that an error doesn't roll back the other requests."""
    if not requests:
        return Stored()
    fixes = [fix for each in requests for fix in each.fixes]
    measurements = [row for each in requests for row in each.measured.measurements]
    db.execute("SAVEPOINT request")
    try:
        result: Stored | InputError = Stored(
            save_fixes(db, fixes), save_measurements(db, measurements)
        )
    except InputError as error:
        db.execute("ROLLBACK TO request")
        result = error
    db.execute("RELEASE request")
    return result
