"""The pieces that tasks are cut into. A piece is a circle or a part of a street, with a window.

Models and policies see only pieces, and never the shapes of tasks.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.traces.paths import FOREVER

MAX_PIECES = 500_000
STREET_PIECE_M = 50.0
"""The greatest length of a piece of a street."""
NO_STREET = -1
"""The `street` of a piece that a path serves by coming within its radius."""
OFF_NETWORK = -2
"""The `street` of the part of a line task that lies along no street. Nothing serves it."""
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
    street: Ints
    """For a part of a street, the street's index. `lat` and `lon` are then the part's midpoint, and
    only a matched path that drives along the street over that point serves the piece."""

    def __len__(self) -> int:
        return len(self.task)

    def take(self, which: Ints | Bools) -> "Pieces":
        """Select pieces by index or by mask. Task indices are not renumbered."""
        return Pieces(*(getattr(self, field.name)[which] for field in fields(self)))

    def overlaps(self, begin: int, end: int) -> Bools:
        """For each piece, whether its window overlaps the time from `begin` to `end`."""
        return (self.start <= end) & (begin <= self.end)

    def index(self, *, windows: bool = True) -> _core.Circles:
        """The index that `Paths.passes` takes. Without `windows`, the pieces are always open."""
        forever = np.full(len(self), FOREVER)
        start, end = (self.start, self.end) if windows else (-forever, forever)
        return _core.Circles(self.lat, self.lon, self.radius_m, start, end, self.street)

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
