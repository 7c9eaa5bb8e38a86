"""Stores fixes before they are acknowledged. All that wait for the disk share one commit."""

import asyncio
import logging
import sqlite3
from pathlib import Path
from typing import NamedTuple

from mcs_hybrid.errors import InputError
from mcs_hybrid.live.database import Link
from mcs_hybrid.live.fix_store import Fix, save_fixes
from mcs_hybrid.service.threads import Threads

log = logging.getLogger(__name__)

MAX_WAITING = 200_000


class Unavailable(InputError):
    """Nothing is wrong with the request, and it should be sent again later."""


class _Waiting(NamedTuple):
    fixes: list[Fix]
    counted: bool
    answer: asyncio.Future[int]


class Intake:
    """The one writer of fixes. `run` must be running for `store` to return."""

    def __init__(self, path: Path) -> None:
        self._link, self._thread = Link(path), Threads(1)
        self._queue: list[_Waiting] = []
        self._waiting = 0
        self._arrived = asyncio.Event()

    async def store(self, fixes: list[Fix], *, count: bool) -> int:
        """Return once the fixes are on disk: with `count`, how many were new, and otherwise 0."""
        if not fixes:
            return 0
        if self._waiting + len(fixes) > MAX_WAITING:
            raise Unavailable("Too many fixes are waiting to be stored. Send these again shortly.")
        answer = asyncio.get_running_loop().create_future()
        self._queue.append(_Waiting(fixes, count, answer))
        self._waiting += len(fixes)
        self._arrived.set()
        return int(await answer)

    async def run(self) -> None:
        """Commit whatever has arrived, for ever."""
        said = None
        while await self._arrived.wait():
            self._arrived.clear()
            group, self._queue = self._queue, []
            try:
                results = await self._thread.run(self._save, group)
            except Exception as error:  # The disk is full, say. Nobody may be left waiting.
                if said != (said := str(error)):
                    log.warning("Fixes can't be stored: %s", error)
                results = [Unavailable(str(error)) for _ in group]
            for (fixes, _, answer), result in zip(group, results, strict=True):
                self._waiting -= len(fixes)
                if answer.cancelled():
                    continue
                if isinstance(result, int):
                    answer.set_result(result)
                else:
                    answer.set_exception(result)

    def _save(self, group: list[_Waiting]) -> list[int | InputError]:
        """Trackers' fixes go in together, which is several times quicker than one by one."""
        with self._link.transaction(write=True) as db:
            pooled = _attempt(db, [fix for each in group if not each.counted for fix in each.fixes])
            apart = isinstance(pooled, InputError)
            return [_attempt(db, each.fixes) if each.counted or apart else 0 for each in group]

    def close(self) -> None:
        """Let go of the file, unless a commit is still waiting for it."""
        if self._thread.close(0.2):
            self._link.close()


def _attempt(db: sqlite3.Connection, fixes: list[Fix]) -> int | InputError:
    """Fixes that are refused mustn't undo the others."""
    if not fixes:
        return 0
    db.execute("SAVEPOINT request")  # The commit releases it.
    try:
        return save_fixes(db, fixes)
    except InputError as error:
        db.execute("ROLLBACK TO request")
        return error
