"""The tasks of a campaign, with windows in slots and ranges on the grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcs_hybrid import _core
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

    @cached_property
    def _compiled(self) -> _core.Tasks:
        ranges = self.ranges
        return _core.Tasks(
            self.first_slot,
            self.last_slot,
            self.value,
            ranges.places,
            ranges.cell,
            ranges.share,
            ranges.serves.indptr.astype(np.int64),
            ranges.serves.indices.astype(np.int64),
        )
