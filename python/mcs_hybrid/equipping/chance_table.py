"""`ChanceTable`: each candidate's chance of visiting each unit, in a compact form."""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ChanceTable:
    """A table of candidates by units: a multiple of the fleet's chance, plus a sparse remainder.

    Attributes:
        units: The unit of each column. They are sorted by stratum, and unvisited ones are left out.
        weights: The weight of each column.
        fleet_chance: The average candidate's chance in each column.
        stratum_starts: The first column of each stratum, and then the number of columns.
        scales: For each candidate and stratum, the multiple of `fleet_chance`.
        remainders: The row starts, columns and values of a compressed sparse row matrix.
    """

    units: Ints
    weights: Floats
    fleet_chance: Floats
    stratum_starts: Ints
    scales: Floats
    remainders: tuple[Ints, Ints, Floats]

    def compiled(self) -> _core.VisitChances:
        """The Rust core's copy of the table, which runs GAS on plain coverage."""
        starts, scales = self.stratum_starts.tolist(), self.scales.ravel()
        return _core.VisitChances(self.weights, self.fleet_chance, starts, scales, self.remainders)

    def remainder(self, candidate: int) -> tuple[Ints, Floats]:
        """The columns and the values of one candidate's remainder."""
        starts, columns, values = self.remainders
        entries = slice(starts[candidate], starts[candidate + 1])
        return columns[entries], values[entries]

    def row(self, candidate: int) -> Floats:
        """One candidate's chance in each column."""
        chances = np.repeat(self.scales[candidate], np.diff(self.stratum_starts))
        chances *= self.fleet_chance
        columns, values = self.remainder(candidate)
        chances[columns] += values
        return chances
