"""What a read leaves: clean fixes on a shelf, and what was understood of the files."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.times import to_datetime
from mcs_hybrid.traces.area import SAMPLE
from mcs_hybrid.traces.bulk.daily import Daily
from mcs_hybrid.traces.bulk.scratch import Scratch
from mcs_hybrid.traces.bulk.shelf import Shelf
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.tracks import Tracks

_COARSE = 40  # Without this many of its last bits, a float is one of 4,096 steps to a doubling.


@dataclass(frozen=True, eq=False, repr=False)
class _Part(Traces):
    """Some of a fleet's vehicles. It spans the whole fleet's time, so that counts add up."""

    span: tuple[int, int] = (0, 0)

    @cached_property
    def first(self) -> datetime:
        return to_datetime(self.span[0], self.zone)

    @cached_property
    def last(self) -> datetime:
        return to_datetime(self.span[1], self.zone)


@dataclass(frozen=True)
class Stock:
    """`about` has the users, the zone and all else of the traces, but no fixes."""

    about: Traces
    shelf: Shelf

    def whole(self) -> Traces:
        """The traces, if they are in memory."""
        (tracks,) = self.shelf
        return self._traces(tracks)

    def parts(self) -> Iterator[Traces]:
        """The traces, some vehicles at a time."""
        for traces in map(self._traces, filter(len, self.shelf)):
            given = {field.name: getattr(traces, field.name) for field in fields(Traces)}
            yield _Part(**given, span=self.shelf.span)

    def by_day(self, scratch: Scratch) -> Daily:
        """The fixes filed by day. The shelf is given up, so that the disk holds them only once."""
        daily = Daily(self.about, self.shelf.span, self.parts(), scratch)
        self.shelf.close()
        return daily

    def sample(self) -> Traces:
        """The fixes from which the default box is found."""
        return self._traces(self.shelf.sample(SAMPLE))

    def ping_seconds(self) -> float | None:
        """As `Traces.ping_seconds`: one pass finds the median roughly, and a second exactly."""
        if not self.shelf.on_disk:
            return self.whole().ping_seconds
        rough: Counter[int] = Counter()
        for part in self.parts():
            rough.update(_tally(_rough(part.gaps())))
        if not rough:
            return None
        middle = [(rough.total() - 1) // 2, rough.total() // 2]
        low, high = _at_ranks(rough, middle)
        below = sum(gaps for step, gaps in rough.items() if step < low)
        exact: Counter[int] = Counter()
        for part in self.parts():
            gaps = part.gaps()
            steps = _rough(gaps)
            exact.update(_tally(gaps[(steps >= low) & (steps <= high)]))
        return sum(_at_ranks(exact, [rank - below for rank in middle])) / 2 / 1e6

    def _traces(self, tracks: Tracks) -> Traces:
        fixes, users = tracks.to_frame()
        return replace(self.about, fixes=fixes, users=users)


def _rough(gaps: Ints) -> Ints:
    return gaps.astype(np.float64).view(np.int64) >> _COARSE


def _tally(values: Ints) -> dict[int, int]:
    distinct, counts = np.unique(values, return_counts=True)
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def _at_ranks(tally: Counter[int], wanted: list[int]) -> list[int]:
    values = sorted(tally)
    ends = np.cumsum([tally[value] for value in values])
    return [values[index] for index in ends.searchsorted(wanted, side="right")]
