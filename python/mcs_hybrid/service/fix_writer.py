"""Writes incoming fixes to disk before they are acknowledged, many requests in one commit."""

import asyncio
import logging
import sqlite3
from pathlib import Path
from typing import NamedTuple

from mcs_hybrid.errors import InputError
from mcs_hybrid.live.database import CampaignDatabase
from mcs_hybrid.live.fix_store import Fix, save_fixes
from mcs_hybrid.service.thread_pool import ThreadPool

log = logging.getLogger(__name__)

MAX_QUEUED = 200_000  # Fixes that may wait to be written.


class ServiceUnavailable(InputError):
    """The request is valid but can't be handled at present, so the client should retry it."""


class _Request(NamedTuple):
    fixes: list[Fix]
    count_new: bool
    future: asyncio.Future[int]


class FixWriter:
    """The service's only writer of fixes. `store` returns only while `run` is running."""

    def __init__(self, path: Path) -> None:
        self._link = CampaignDatabase(path)
        self._thread = ThreadPool(1)
        self._queue: list[_Request] = []
        self._queued_fixes = 0
        self._has_work = asyncio.Event()

    async def store(self, fixes: list[Fix], *, count_new: bool) -> int:
        """Wait until the fixes are on disk. With `count_new`, return how many of them were new."""
        if not fixes:
            return 0
        if self._queued_fixes + len(fixes) > MAX_QUEUED:
            raise ServiceUnavailable(
                "Too many fixes are waiting to be stored. Send these again shortly."
            )
        future: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._queue.append(_Request(fixes, count_new, future))
        self._queued_fixes += len(fixes)
        self._has_work.set()
        return await future

    async def run(self) -> None:
        """Commit all the queued requests together, again and again, until cancelled."""
        last_error = None
        while await self._has_work.wait():
            self._has_work.clear()
            requests, self._queue = self._queue, []
            try:
                results = await self._thread.run(self._commit, requests)
            except Exception as error:  # Such as a full disk. Every request must get a response.
                if str(error) != last_error:
                    log.warning("Fixes can't be stored: %s", error)
                last_error = str(error)
                results = [ServiceUnavailable(last_error) for _ in requests]
            for (fixes, _, future), result in zip(requests, results, strict=True):
                self._queued_fixes -= len(fixes)
                if future.cancelled():
                    continue
                if isinstance(result, int):
                    future.set_result(result)
                else:
                    future.set_exception(result)

    def _commit(self, requests: list[_Request]) -> list[int | InputError]:
        """Save the requests' fixes in one transaction, and return each request's result.

        The requests that need no count are merged, which is several times faster. They are saved
        one by one only if the merged fixes are refused.
        """
        with self._link.transaction(write=True) as db:
            merged = [fix for each in requests if not each.count_new for fix in each.fixes]
            failed = isinstance(_try_save(db, merged), InputError)
            return [
                _try_save(db, each.fixes) if each.count_new or failed else 0 for each in requests
            ]

    def close(self) -> None:
        """Close the file, unless a commit is still waiting for its lock."""
        if self._thread.close(timeout=0.2):
            self._link.close()


def _try_save(db: sqlite3.Connection, fixes: list[Fix]) -> int | InputError:
    """Save fixes under a savepoint, so that an error doesn't roll back other requests' fixes."""
    if not fixes:
        return 0
    db.execute("SAVEPOINT request")  # The commit releases it.
    try:
        return save_fixes(db, fixes)
    except InputError as error:
        db.execute("ROLLBACK TO request")
        return error
