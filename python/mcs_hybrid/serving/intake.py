"""Stores fixes before they are acknowledged. All that wait for the disk share one commit."""

import asyncio
import logging
from pathlib import Path
from typing import NamedTuple

from mcs_hybrid.errors import InputError
from mcs_hybrid.live.database import Link
from mcs_hybrid.live.fix_log import Fix, save_fixes
from mcs_hybrid.serving.threads import Threads

log = logging.getLogger(__name__)

MAX_WAITING = 200_000


class Unavailable(InputError):
    """Nothing is wrong with the request, and it should be sent again later."""


class _Waiting(NamedTuple):
    fixes: list[Fix]
    answer: asyncio.Future[int]


class Intake:
    """The one writer of fixes. `run` must be running for `store` to return."""

    def __init__(self, path: Path) -> None:
        self._link, self._thread = Link(path), Threads(1)
        self._queue: list[_Waiting] = []
        self._waiting = 0
        self._arrived = asyncio.Event()

    async def store(self, fixes: list[Fix]) -> int:
        """Return how many of the fixes were new, once all are on disk."""
        if not fixes:
            return 0
        if self._waiting + len(fixes) > MAX_WAITING:
            raise Unavailable("Too many fixes are waiting to be stored. Send these again shortly.")
        answer = asyncio.get_running_loop().create_future()
        self._queue.append(_Waiting(fixes, answer))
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
                results = await self._thread.run(self._save, [each.fixes for each in group])
            except Exception as error:  # The disk is full, say. Nobody may be left waiting.
                if said != (said := str(error)):
                    log.warning("Fixes can't be stored: %s", error)
                results = [Unavailable(str(error)) for _ in group]
            for (fixes, answer), result in zip(group, results, strict=True):
                self._waiting -= len(fixes)
                if answer.cancelled():
                    continue
                if isinstance(result, int):
                    answer.set_result(result)
                else:
                    answer.set_exception(result)

    def _save(self, group: list[list[Fix]]) -> list[int | InputError]:
        results: list[int | InputError] = []
        with self._link.transaction(write=True) as db:
            for fixes in group:
                db.execute("SAVEPOINT request")  # One that is refused mustn't undo the others.
                try:
                    results.append(save_fixes(db, fixes))
                except InputError as error:
                    db.execute("ROLLBACK TO request")
                    results.append(error)
                db.execute("RELEASE request")
        return results

    def close(self) -> None:
        """Let go of the file, unless a commit is still waiting for it."""
        if self._thread.close(0.2):
            self._link.close()
