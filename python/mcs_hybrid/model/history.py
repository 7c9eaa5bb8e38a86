"""The `History` class: the cells that a fleet's vehicles were in on earlier days."""

from dataclasses import dataclass, field

from scipy import sparse

from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.grid import Grid


@dataclass(frozen=True, eq=False)
class History:
    """Tracks on a grid, one for each vehicle and earlier day.

    Attributes:
        grid: The grid that `tracks` refers to.
        tracks: Tracks by slots: the cell, or `grid.outside`.
        vehicle: For each track, the number of its vehicle.
    """

    grid: Grid
    tracks: Ints
    vehicle: Ints
    # A cache of each predictor's fitted matrix, which campaigns with this history share.
    _fitted: dict[object, sparse.csr_array] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.tracks.setflags(write=False)
        self.vehicle.setflags(write=False)
