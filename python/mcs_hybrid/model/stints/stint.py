"""The `Stint` class: the recording period that a recruited vehicle is paid for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stint:
    """The recording period that a recruited vehicle is paid for. Durations are in microseconds.

    Attributes:
        length: How long the vehicle records.
        notice: The time from the step to the start of the recording. It is 0 if `recorded`.
        recorded: Whether the stint ends at the step. The sensor was then on anyway, and the price
            buys the upload.
        max_gap: A path is unknown between two fixes that are further apart than this.
    """

    length: int
    notice: int
    recorded: bool
    max_gap: int

    @property
    def offsets(self) -> tuple[int, int]:
        """When the stint begins and ends, counted from the step."""
        begin = -self.length if self.recorded else self.notice
        return begin, begin + self.length

    @property
    def max_fix_age(self) -> int:
        """A vehicle may be recruited only if its latest fix is younger than this."""
        return max(self.max_gap, self.length) if self.recorded else self.max_gap
