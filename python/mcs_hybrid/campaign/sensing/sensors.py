"""`Sensors`: what a campaign measures, and which vehicles can measure it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.tasks.fleet import Fleet
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import format_duration


@dataclass(frozen=True, eq=False)
class Sensors:
    """The options --measure, --upload-within and --fleet.

    Attributes:
        measures: Without any, a path alone serves a task.
        upload_within: How long after a stint's end its measurements are awaited, in microseconds.
        fleet: None means that any vehicle may be asked, and that each has every sensor.
    """

    measures: tuple[Measure, ...] = ()
    upload_within: int = 0
    fleet: Fleet | None = None

    @property
    def names(self) -> list[str]:
        """The names of the measures."""
        return [measure.name for measure in self.measures]

    def settings(self) -> dict[str, Any]:
        """The options that were given, for a replay's settings. `fleet` is a number of vehicles."""
        wait = format_duration(self.upload_within)
        given = {"measure": self.names, "upload_within": wait} if self.measures else {}
        return given if self.fleet is None else given | {"fleet": len(self.fleet)}

    def wanted_by(self, tasks: TaskList) -> Ints:
        """For each task, the index of its measure. It is 0 in a campaign without measures."""
        index = {name: number for number, name in enumerate(self.names)}
        return np.array([index.get(task.measure or "", 0) for task in tasks.rows], np.int64)

    def carried_by(self, ids: Sequence[str]) -> Bools:
        """Vehicles by measures: who has which sensor. Without measures, it is one true column.

        A vehicle that has left the fleet keeps every sensor, so that its last stint still counts.
        """
        names = self.names
        if self.fleet is None or not names:
            return np.ones((len(ids), max(len(names), 1)), np.bool_)
        rows = [[name in self.fleet.get(user, names) for name in names] for user in ids]
        return np.array(rows, np.bool_).reshape(len(ids), len(names))
