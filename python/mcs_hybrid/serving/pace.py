"""The service's clock, which in a demo runs fast and in the past."""

import time
from dataclasses import dataclass, field

from mcs_hybrid.instants import SECOND


@dataclass(frozen=True)
class Pace:
    """The real time or, given an `origin`, a time that sets out from it at `speed`."""

    origin: int | None = None
    speed: float = 1
    _started: float = field(default_factory=time.monotonic)

    def now(self) -> int:
        """Microseconds since 1970."""
        if self.origin is None:
            return time.time_ns() // 1000
        return self.origin + self.span(time.monotonic() - self._started)

    def span(self, seconds: float) -> int:
        """The microseconds by which this clock advances in so many real seconds."""
        return round(seconds * self.speed * SECOND)

    def until(self, moment: int) -> float:
        """Real seconds from now to a moment of this clock."""
        return (moment - self.now()) / self.speed / SECOND
