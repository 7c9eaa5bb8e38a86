"""`Uniform`: an option that is one number, or a range from which numbers are drawn."""

import math
from typing import Any, NamedTuple

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt


class Uniform(NamedTuple):
    """The numbers from `low` to `high`. If `whole`, only the whole numbers."""

    low: float
    high: float
    whole: bool = False

    @classmethod
    def parse(cls, value: Any, flag: str, least: float, most: float, *, whole: bool) -> "Uniform":
        """Parse 3, "1..5" or (1, 5). With `whole`, a range with whole ends has no fractions."""
        parts = value[:2] if isinstance(value, cls) else value
        try:
            ends = [
                float(x)
                for x in (parts if isinstance(parts, list | tuple) else str(parts).split(".."))
            ]
        except (TypeError, ValueError):
            ends = [math.nan]
        if not (1 <= len(ends) <= 2 and least <= ends[0] <= ends[-1] <= most):
            raise InputError(
                f"{flag} must be a number from {least:,} to {most:,}, or a range of them as "
                f"LOW..HIGH, not '{excerpt(value, 40)}'."
            )
        return cls(ends[0], ends[-1], whole and all(end.is_integer() for end in ends))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """`count` numbers. The first ones are the same however many are drawn."""
        share = rng.random(count)
        if self.whole:
            return np.floor(self.low + share * (self.high + 1 - self.low))
        return self.low + share * (self.high - self.low)

    def as_json(self) -> float | str:
        """The number, or the range as text."""
        low, high = (int(end) if float(end).is_integer() else end for end in self[:2])
        return low if low == high else f"{low}..{high}"
