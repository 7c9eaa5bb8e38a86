"""Threads for work that would hold up the event loop, and that never hold up an exit.

The standard executor waits at exit for whatever it has begun, and a step may take a minute.
Leaving one is safe, since it is stored whole or not at all.
"""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Threads:
    """Runs calls in the order given, `count` at a time."""

    def __init__(self, count: int) -> None:
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    async def run(self, call: Callable[..., T], *arguments: Any) -> T:
        """What `call(*arguments)` returns or raises."""
        future: Future[T] = Future()
        self._jobs.put((future, lambda: call(*arguments)))
        return await asyncio.wrap_future(future)

    def close(self, patience: float = 0) -> bool:
        """End the threads, and say whether they had all ended within `patience` seconds each."""
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join(patience)
        return not any(thread.is_alive() for thread in self._threads)

    def _work(self) -> None:
        for future, call in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except BaseException as error:  # A panic in Rust is no Exception.
                    plain = isinstance(error, Exception)
                    future.set_exception(error if plain else RuntimeError(repr(error)))
            del future, call  # A batch or an answer would stay in memory until the next job.
