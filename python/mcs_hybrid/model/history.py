"""What a fleet did on earlier days."""

from dataclasses import dataclass, field

from scipy import sparse

from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.grid import Grid


@dataclass(frozen=True, eq=False)
class History:
    """Gridded tracks, one for each vehicle and earlier day.

    Attributes:
        grid: The grid that `tracks` refers to.
        tracks: Tracks by slots: the cell, or `grid.outside`.
        vehicle: For each track, a number that stands for its vehicle.
    """

    grid: Grid
    tracks: Ints
    vehicle: Ints
    # Matrices fitted on these tracks, by predictor, so that campaigns of one day share them.
    _fitted: dict[object, sparse.csr_array] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.tracks.setflags(write=False)
        self.vehicle.setflags(write=False)
