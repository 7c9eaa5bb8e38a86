"""What each recruit would really have served. Only hindsight knows it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.sightings import Sighting


@dataclass(frozen=True, eq=False)
class Readings:
    """The (slot, user) pairs that serve anything, by slot and then user.

    Attributes:
        serves: Readings by pieces, 1 where it serves.
        spacing: The fewest slots from one of a user's readings to the next, so that none overlap.
    """

    slot: Ints
    user: Ints
    serves: sparse.csr_array
    spacing: int = 1

    @classmethod
    def of(
        cls, slots: Iterable[tuple[int, Ints, Ints]], pieces: int, spacing: int = 1
    ) -> "Readings":
        """From each slot's number, and the users and pieces of its pairs in order of user."""
        none = np.empty(0, np.int64)
        at, users, sizes, served = [none], [none], [none], [none]
        for slot, user, piece in slots:
            distinct, size = np.unique(user, return_counts=True)
            at.append(np.full(len(distinct), slot))
            users.append(distinct)
            sizes.append(size)
            served.append(piece)
        starts, columns = np.append(0, np.cumsum(np.concatenate(sizes))), np.concatenate(served)
        shape = len(starts) - 1, pieces
        serves = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=shape)
        return cls(np.concatenate(at), np.concatenate(users), serves, spacing)

    @classmethod
    def of_sightings(cls, sightings: Sequence[Sighting], pieces: int) -> "Readings":
        """Those of instants."""
        pairs = ((seen, np.nonzero(seen.serves)) for seen in sightings)
        return cls.of(((seen.slot, user, seen.due[due]) for seen, (user, due) in pairs), pieces)

    def take(self, rows: Ints) -> "Readings":
        """Some of the readings."""
        serves = sparse.csr_array(self.serves[rows])
        return Readings(self.slot[rows], self.user[rows], serves, self.spacing)

    def pieces(self, reading: int) -> Ints:
        """What one reading serves."""
        return np.asarray(self.serves.indices[slice(*self.serves.indptr[reading : reading + 2])])
