"""What a recruit is paid for, when that is a stretch of its path and not an instant."""

from dataclasses import dataclass

from mcs_hybrid.times import format_duration


@dataclass(frozen=True)
class Stint:
    """All in microseconds.

    Attributes:
        length: How long it records.
        notice: From the ask to its start. A recorded stint has none.
        recorded: Whether it ends at the ask: the sensor was on, and the price buys the upload.
        max_gap: Between fixes further apart than this, a path is unknown.
    """

    length: int
    notice: int
    recorded: bool
    max_gap: int

    @property
    def offsets(self) -> tuple[int, int]:
        """When it begins and ends, counted from the ask."""
        begin = -self.length if self.recorded else self.notice
        return begin, begin + self.length

    def span(self, at: int) -> tuple[int, int]:
        """When the stint that is asked for at `at` begins and ends."""
        return at + self.offsets[0], at + self.offsets[1]

    @property
    def freshness(self) -> int:
        """How old a vehicle's latest fix may be, if it is to be asked."""
        return max(self.max_gap, self.length) if self.recorded else self.max_gap

    def described(self) -> dict[str, str | bool | None]:
        """The settings that give this stint."""
        return {
            "stint": format_duration(self.length),
            "notice": None if self.recorded else format_duration(self.notice),
            "recorded": self.recorded,
            "max_gap": format_duration(self.max_gap),
        }
