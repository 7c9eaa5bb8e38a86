"""The service's clock: the real time, or a demo's fast time. Times are microseconds since 1970."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mcs_hybrid.times import SECOND


class Clock:
    """The real time."""

    speed: float = 1

    def now(self) -> int:
        """The current time."""
        return time.time_ns() // 1000

    def seconds_until(self, at: int) -> float:
        """The real seconds that will pass until this clock shows `at`."""
        return (at - self.now()) / self.speed / SECOND

    @contextmanager
    def limited_to(self, at: int) -> Iterator[None]:
        """Keep a demo's clock from passing `at` during the block. The real time has no limit."""
        yield


class DemoClock(Clock):
    """A clock that starts at `origin`, runs `speed` times faster, and can wait for a slow step."""

    def __init__(self, origin: int, speed: float) -> None:
        self.speed = speed
        # A time of this clock, the real time when it was shown, and the limit. They are one tuple
        # so that other threads see them change together.
        self._state: tuple[int, float | None, float] = origin, None, math.inf

    def now(self) -> int:
        """The current time. The first call starts the clock."""
        origin, started, limit = self._state
        if started is None:
            self._state = origin, (started := time.monotonic()), limit
        return round(min(origin + (time.monotonic() - started) * self.speed * SECOND, limit))

    @contextmanager
    def limited_to(self, at: int) -> Iterator[None]:
        """Stop at `at` during the block, and afterwards continue without a jump."""
        self._state = (now := self.now()), time.monotonic(), max(now, at)
        try:
            yield
        finally:
            self._state = self.now(), time.monotonic(), math.inf
