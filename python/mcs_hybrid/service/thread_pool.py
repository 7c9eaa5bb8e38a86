"""A pool of daemon threads, for calls that would block the event loop.

The standard `ThreadPoolExecutor` makes the process wait at exit for every call that has begun, and
a step may take a minute. Abandoning a step is safe, because it is stored in one transaction.
"""

import asyncio
import sqlite3
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from mcs_hybrid.live.database import transaction

T = TypeVar("T")


class ThreadPool:
    """Runs calls in `size` threads, starting them in the order in which they were submitted."""

    def __init__(self, size: int) -> None:
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(size)]
        for thread in self._threads:
            thread.start()

    async def run(self, call: Callable[..., T], *arguments: Any) -> T:
        """Run `call(*arguments)` in a thread, and return its result or raise its error."""
        future: Future[T] = Future()
        self._jobs.put((future, lambda: call(*arguments)))
        return await asyncio.wrap_future(future)

    async def transact(
        self, path: Path, query: Callable[[sqlite3.Connection], T], *, write: bool = False
    ) -> T:
        """Run `query` in a thread, in one transaction on the campaign's file."""

        def in_transaction() -> T:
            with transaction(path, write=write) as db:
                return query(db)

        return await self.run(in_transaction)

    def close(self, timeout: float = 0) -> bool:
        """Stop the threads, waiting `timeout` seconds for each. Return whether all have ended."""
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join(timeout)
        return not any(thread.is_alive() for thread in self._threads)

    def _work(self) -> None:
        for future, call in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except Exception as error:
                    future.set_exception(error)
                except BaseException as error:  # A panic in Rust doesn't derive from Exception.
                    future.set_exception(RuntimeError(repr(error)))
            # Otherwise a large input or result would stay in memory until the next job.
            del future, call
