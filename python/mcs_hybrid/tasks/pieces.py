"""Pieces: the circles with windows that tasks become. Nothing past them knows about shapes."""

from dataclasses import dataclass, fields, replace

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE, Box

MAX_PIECES = 500_000
MARGIN_M = 1500
"""About as far as city traffic goes in a slot, so that vehicles are seen as they approach."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """Arrays of one length. A window includes `start` and `end`, in microseconds since 1970."""

    task: Ints
    """The index of each piece's task, ascending."""
    lat: Floats
    lon: Floats
    radius_m: Floats
    start: Ints
    end: Ints
    value: Floats
    """Its whole share of the task's value. Each pass earns `value / passes`."""
    passes: Ints

    def __len__(self) -> int:
        return len(self.task)

    def due(self, at: int) -> Ints:
        """The pieces whose window holds this instant."""
        return np.flatnonzero((self.start <= at) & (at <= self.end))

    def take(self, which: Ints | Bools) -> "Pieces":
        """Some of the pieces, which keep their tasks' numbers."""
        return Pieces(*(getattr(self, field.name)[which] for field in fields(self)))

    def joined(self, later: "Pieces") -> "Pieces":
        """These pieces, then those of a list of tasks that is appended to theirs."""
        later = replace(later, task=later.task + self.task.max(initial=-1) + 1)
        names = [field.name for field in fields(self)]
        return Pieces(*(np.concatenate([getattr(self, n), getattr(later, n)]) for n in names))

    def box(self) -> Box:
        """The area that holds every range, with a margin."""
        up = (self.radius_m + MARGIN_M) / METRES_PER_DEGREE
        across = up / np.cos(np.radians(self.lat))
        edges = (
            max((self.lon - across).min(), -180),
            max((self.lat - up).min(), -90),
            min((self.lon + across).max(), 180),
            min((self.lat + up).max(), 90),
        )
        return Box(*(round(float(edge), 4) for edge in edges))
