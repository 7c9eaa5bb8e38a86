"""The objects that the routes and the background jobs of a running service share."""

import sqlite3
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

from mcs_hybrid.live import tokens
from mcs_hybrid.live.database import CampaignDatabase
from mcs_hybrid.live.settings import load_settings, measures_from, sensing_from
from mcs_hybrid.service.clock import Clock
from mcs_hybrid.service.fix_writer import FixWriter, Stored
from mcs_hybrid.service.protocols.validation import ValidatedFixes
from mcs_hybrid.service.thread_pool import ThreadPool
from mcs_hybrid.times import to_datetime

T = TypeVar("T")


@dataclass
class FixCounts:
    """The fixes accepted and skipped since the service started, and why one was last skipped."""

    taken: int = 0
    skipped: int = 0
    problem: str | None = None


class ServiceContext:
    """The served campaign's file, settings and clock. Call its methods from the event loop.

    Attributes:
        slot_length: The length of a slot, in microseconds.
        max_fix_age: A vehicle may be recruited only if its latest fix is younger than this.
        pool: The threads for queries and other short blocking calls.
        export_pool: The threads for queries that read every measurement, and so may take minutes.
    """

    def __init__(self, path: Path, clock: Clock) -> None:
        self.path = path
        self.clock = clock
        self._link = CampaignDatabase(path)
        with self._link.transaction() as self._db:
            settings = load_settings(self._db)
        self.zone: str = settings["zone"]
        self.slot_length: int = settings["slot"]
        self.max_fix_age = sensing_from(settings).max_fix_age
        self.measures = measures_from(settings)
        self._start: int = settings["start"]
        self.fix_writer = FixWriter(path)
        self.fix_counts = FixCounts()
        self.pool = ThreadPool(4)
        self.export_pool = ThreadPool(2)

    def slot_start(self, at: int) -> int:
        """The start of the slot that contains `at`, even outside the campaign's hours."""
        return at - (at - self._start) % self.slot_length

    def next_slot_start(self) -> int:
        """The start of the slot after the current one."""
        return self.slot_start(self.clock.now()) + self.slot_length

    def iso_time(self, micros: int | None) -> str | None:
        """A time in ISO 8601 and in the campaign's zone, as the routes return it."""
        return None if micros is None else to_datetime(micros, self.zone).isoformat()

    def token_holder(self, token: str) -> tokens.TokenHolder | None:
        """Look a token up. Nothing is cached, so creating or revoking one takes effect at once."""
        return self.read_at_once(lambda db: tokens.find_holder(db, token))

    def read_at_once(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Call a `query` that is too quick to be worth a thread, and return its result."""
        # A single statement needs no explicit transaction, and no writer blocks it.
        return query(self._db)

    async def store(self, validated: ValidatedFixes, *, count_new: bool = False) -> Stored:
        """Store as `FixWriter.store` does, and update `fix_counts`."""
        new = await self.fix_writer.store(validated, count_new=count_new)
        self.fix_counts.taken += len(validated.fixes)
        self.fix_counts.skipped += len(validated.skipped)
        if validated.skipped:
            self.fix_counts.problem = validated.skipped[0][1]
        return new

    def positions_health(self) -> dict[str, Any]:
        """`fix_counts`, and whether storing is `failing`. If so, `problem` says why."""
        failure = self.fix_writer.problem
        problem = failure or self.fix_counts.problem
        return asdict(self.fix_counts) | {"problem": problem, "failing": failure is not None}

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Call `query` in a read transaction, in a thread, and return its result."""
        return await self.pool.transact(self.path, query)

    def close(self) -> None:
        """Stop the threads and close the file."""
        self.fix_writer.close()
        self.pool.close()
        self.export_pool.close()
        self._link.close()
