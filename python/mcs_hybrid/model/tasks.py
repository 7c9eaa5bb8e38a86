"""The tasks of a campaign, with windows in slots and ranges on the grid."""

from dataclasses import dataclass

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.model.ranges import Ranges


@dataclass(frozen=True, eq=False)
class SlotTasks:
    """One entry a task. A window includes both `first_slot` and `last_slot`."""

    first_slot: Ints
    last_slot: Ints
    value: Floats
    ranges: Ranges

    def __post_init__(self) -> None:
        # Every policy in an experiment is handed these same arrays.
        for array in (self.first_slot, self.last_slot, self.value):
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.value)

    def due(self, slot: int) -> Ints:
        """The tasks whose window holds `slot`."""
        return np.flatnonzero((self.first_slot <= slot) & (slot <= self.last_slot))

    def slots_left(self, slot: int) -> Ints:
        """For each task, how many slots of its window are `slot` or later."""
        left: Ints = self.last_slot + 1 - self.first_slot.clip(slot)
        return left.clip(0)
