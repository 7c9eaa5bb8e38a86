"""The service's clock, which in a demo runs fast and in the past."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mcs_hybrid.times import SECOND


class Pace:
    """The real time."""

    speed: float = 1

    def now(self) -> int:
        """Microseconds since 1970."""
        return time.time_ns() // 1000

    def until(self, moment: int) -> float:
        """Real seconds from now to a moment of this clock."""
        return (moment - self.now()) / self.speed / SECOND

    @contextmanager
    def held_at(self, moment: int) -> Iterator[None]:
        """Meanwhile the clock goes no further than `moment`, if it is one that can wait."""
        yield


class FastPace(Pace):
    """A time that sets out from `origin` at `speed`. It waits for a slow step."""

    def __init__(self, origin: int, speed: float) -> None:
        self.speed = speed
        self._run: tuple[int, float | None, float] = origin, None, math.inf

    def now(self) -> int:
        """It starts when it is first read."""
        origin, started, limit = self._run
        if started is None:
            self._run = origin, (started := time.monotonic()), limit
        return round(min(origin + (time.monotonic() - started) * self.speed * SECOND, limit))

    @contextmanager
    def held_at(self, moment: int) -> Iterator[None]:
        """Afterwards it goes on from where it stood."""
        self._run = (now := self.now()), time.monotonic(), max(now, moment)
        try:
            yield
        finally:
            self._run = self.now(), time.monotonic(), math.inf
