"""What the parts of a running service share: the campaign, the clock and the way in for fixes."""

import sqlite3
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from mcs_hybrid.live import spec_store, tokens
from mcs_hybrid.live.database import Link, transaction
from mcs_hybrid.service.clock import Pace
from mcs_hybrid.service.intake import Intake
from mcs_hybrid.service.protocols.sent import Checked
from mcs_hybrid.service.threads import Threads
from mcs_hybrid.times import to_datetime

T = TypeVar("T")


@dataclass
class Arrivals:
    """What has come in since the service started."""

    taken: int = 0
    skipped: int = 0
    problem: str | None = None


class Station:
    """One campaign being served. Its methods are for the event loop.

    Attributes:
        freshness: A vehicle can be asked while its latest fix is less old than this.
    """

    def __init__(self, path: Path, pace: Pace) -> None:
        self.path, self.pace = path, pace
        self._link = Link(path)
        with self._link.transaction() as self._db:
            given = spec_store.settings(self._db)
        self.zone: str = given["zone"]
        self.slot: int = given["slot"]
        self.freshness = spec_store.sensing(given).max_fix_age
        self._start: int = given["start"]
        self.intake, self.threads, self.arrivals = Intake(path), Threads(4), Arrivals()

    def slot_start(self, moment: int) -> int:
        """When the slot that holds a moment begins, be it in the campaign's hours or not."""
        return moment - (moment - self._start) % self.slot

    def time(self, micros: int | None) -> str | None:
        """An instant as the routes give it."""
        return None if micros is None else to_datetime(micros, self.zone).isoformat()

    def whose(self, token: str) -> tokens.Holder | None:
        """Asks the file each time, so a token works and stops at once. No writer delays this."""
        return tokens.whose(self._db, token)  # One statement is its own transaction.

    async def take(self, checked: Checked, *, count: bool = False) -> int:
        """Store the usable fixes and note the others. With `count`, return how many were new."""
        new = await self.intake.store(checked.fixes, count=count)
        self.arrivals.taken += len(checked.fixes)
        self.arrivals.skipped += len(checked.skipped)
        if checked.skipped:
            self.arrivals.problem = checked.skipped[0][1]
        return new

    async def read(self, look: Callable[[sqlite3.Connection], T]) -> T:
        """What `look` finds in the file as it is at one moment."""

        def in_transaction() -> T:
            with transaction(self.path) as db:
                return look(db)

        return await self.threads.run(in_transaction)

    def close(self) -> None:
        """Let go of the file."""
        self.intake.close()
        self.threads.close()
        self._link.close()
