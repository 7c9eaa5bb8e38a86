"""The `SlotTasks` class: tasks with windows in slots and ranges on the grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.model.ranges import Ranges


@dataclass(frozen=True, eq=False)
class SlotTasks:
    """Tasks as a policy sees them. A window includes both `first_slot` and `last_slot`.

    Each array has an entry for each task. In a replay or a live campaign, that is each piece.
    """

    first_slot: Ints
    last_slot: Ints
    value: Floats
    ranges: Ranges

    def __post_init__(self) -> None:
        # Every policy in an experiment gets these same arrays, so none may change them.
        for array in (self.first_slot, self.last_slot, self.value):
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.value)

    def first(self, count: int) -> "SlotTasks":
        """A copy of the first `count` tasks."""
        windows = self.first_slot[:count].copy(), self.last_slot[:count].copy()
        serves = sparse.csr_array(self.ranges.serves[:, :count])
        return SlotTasks(*windows, self.value[:count].copy(), replace(self.ranges, serves=serves))

    def due(self, slot: int) -> Ints:
        """The tasks whose window holds `slot`."""
        return np.flatnonzero((self.first_slot <= slot) & (slot <= self.last_slot))

    def slots_left(self, slot: int) -> Ints:
        """For each task, how many slots of its window are `slot` or later."""
        left: Ints = self.last_slot + 1 - self.first_slot.clip(slot)
        return left.clip(0)
