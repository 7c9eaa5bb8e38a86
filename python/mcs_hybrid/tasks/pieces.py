"""The pieces that tasks are cut into. Each piece is a circle with a time window.

Models and policies see only pieces, and never the shapes of tasks.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE, Box

MAX_PIECES = 500_000
MARGIN_M = 1500
"""The margin of `Pieces.box`: about one slot of city driving, to include approaching vehicles."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """A table of pieces, with one array for each field.

    A window includes both `start` and `end`, which are microseconds since 1970.
    """

    task: Ints
    """The index of each piece's task, ascending."""
    lat: Floats
    lon: Floats
    radius_m: Floats
    start: Ints
    end: Ints
    value: Floats
    """The piece's share of its task's value, over all passes. Each pass earns `value / passes`."""
    passes: Ints

    def __len__(self) -> int:
        return len(self.task)

    def take(self, which: Ints | Bools) -> "Pieces":
        """Select pieces by index or by mask. Task indices are not renumbered."""
        return Pieces(*(getattr(self, field.name)[which] for field in fields(self)))

    def concat(self, later: "Pieces") -> "Pieces":
        """Append the pieces `later`, renumbering their tasks to follow the existing ones."""
        later = replace(later, task=later.task + self.task.max(initial=-1) + 1)
        names = [field.name for field in fields(self)]
        return Pieces(*(np.concatenate([getattr(self, n), getattr(later, n)]) for n in names))

    def box(self) -> Box:
        """The bounding box of all the circles, with a margin."""
        lat_margin = (self.radius_m + MARGIN_M) / METRES_PER_DEGREE
        lon_margin = lat_margin / np.cos(np.radians(self.lat))
        edges = (
            max((self.lon - lon_margin).min(), -180),
            max((self.lat - lat_margin).min(), -90),
            min((self.lon + lon_margin).max(), 180),
            min((self.lat + lat_margin).max(), 90),
        )
        return Box(*(round(float(edge), 4) for edge in edges))
