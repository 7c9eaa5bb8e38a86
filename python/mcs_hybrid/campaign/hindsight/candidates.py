"""What each vehicle would really have served in each slot: the optimum chooses among these."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Ints


@dataclass(frozen=True, eq=False)
class Candidates:
    """The (slot, vehicle) pairs that serve anything, sorted by slot and then by vehicle.

    Attributes:
        serves: Candidates by pieces: 1 where the candidate serves the piece.
        spacing: The fewest slots between two recruitments of one vehicle.
    """

    slot: Ints
    vehicle: Ints
    serves: sparse.csr_array
    spacing: int = 1

    @classmethod
    def of(cls, slots: Iterable[tuple[Ints, Ints]], pieces: int, spacing: int = 1) -> "Candidates":
        """Build from each slot's (vehicle, piece) pairs, which are two arrays sorted by vehicle."""
        none = np.empty(0, np.int64)
        row_slots, row_vehicles, row_sizes, columns = [none], [none], [none], [none]
        for slot, (vehicle, piece) in enumerate(slots):
            distinct, sizes = np.unique(vehicle, return_counts=True)
            row_slots.append(np.full(len(distinct), slot))
            row_vehicles.append(distinct)
            row_sizes.append(sizes)
            columns.append(piece)
        starts, served = np.append(0, np.cumsum(np.concatenate(row_sizes))), np.concatenate(columns)
        shape = len(starts) - 1, pieces
        serves = sparse.csr_array((np.ones(len(served)), served, starts), shape=shape)
        return cls(np.concatenate(row_slots), np.concatenate(row_vehicles), serves, spacing)

    def __len__(self) -> int:
        return len(self.slot)

    def take(self, rows: Ints) -> "Candidates":
        """The candidates at these rows."""
        serves = sparse.csr_array(self.serves[rows])
        return Candidates(self.slot[rows], self.vehicle[rows], serves, self.spacing)

    def pieces(self, row: int) -> Ints:
        """The pieces that one candidate serves."""
        return np.asarray(self.serves.indices[slice(*self.serves.indptr[row : row + 2])])
