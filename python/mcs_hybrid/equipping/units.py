"""What is to be covered: square cells, or the pieces of a user's tasks.

A unit is a piece of ground in a part of the day, and its number is `piece * parts + part`.
"""

import logging
from typing import Protocol

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.tasks.runs import Shapes
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.traces.area import centre
from mcs_hybrid.traces.paths import FOREVER, Paths

log = logging.getLogger(__name__)

MAX_UNITS = 4_000_000
_PATHS_AT_ONCE = 256


class Ground(Protocol):
    """Pieces of ground, each with a value."""

    @property
    def values(self) -> Floats:
        """Each piece's weight."""

    @property
    def radius_m(self) -> Floats:
        """About how far each piece reaches from its middle."""

    def shapes(self) -> Shapes:
        """What each piece is on a map."""

    def trace(self, paths: Paths, gap: int, edges: Ints, owners: Ints, count: int) -> _core.Day:
        """The units that each of `count` owners enters, in the parts of a day between `edges`."""


class CellGround:
    """The cells that paths have entered so far: in a box, or anywhere if there is none."""

    def __init__(self, metres: float, box: Box | None, sample: Paths) -> None:
        self._metres, self._box = metres, box
        if box:
            lat, self._origin = (box.south + box.north) / 2, (box.west, box.south)
        else:
            # Rounded, so that other days of the same fleet get the same grid.
            lat, lon = (round(each, 1) for each in centre(sample.lat, sample.lon))
            self._origin = lon, lat
        high = metres / METRES_PER_DEGREE
        self._size = high / max(float(np.cos(np.radians(lat))), 0.01), high
        self._cells = _core.Cells(self._origin, self._size, (box.east, box.north) if box else None)

    @property
    def values(self) -> Floats:
        return np.ones(len(self._cells.entered()) // 2)

    @property
    def radius_m(self) -> Floats:
        return self.values * self._metres / 2

    def shapes(self) -> Shapes:
        import shapely

        near = self._cells.entered().reshape(-1, 2) * self._size + self._origin
        near[:, 0] -= 360 * np.floor((near[:, 0] + 180) / 360)
        limit = (self._box.east, self._box.north) if self._box else (180, 90)
        corners = np.hstack([near, np.minimum(near + self._size, limit)]).round(7)
        return np.asarray(shapely.box(*corners.T))

    def trace(self, paths: Paths, gap: int, edges: Ints, owners: Ints, count: int) -> _core.Day:
        if day := self._cells.trace(paths.compiled(gap), edges, owners, count, MAX_UNITS):
            return day
        raise _too_many("The fleet's cells", "a larger --cell, a --box")


class TaskGround:
    """The pieces of some tasks. One counts whether or not any vehicle passes it."""

    def __init__(self, tasks: TaskList, box: Box | None, parts: int) -> None:
        self._tasks, pieces = tasks, tasks.pieces
        self._kept = box.contains(pieces.lat, pieces.lon) if box else np.ones(len(pieces), bool)
        pieces = pieces.take(self._kept)
        if not pieces.value.any():
            raise InputError(f"No task{f' in the box {box}' if box else ''} has a value above 0.")
        if len(pieces) * parts > MAX_UNITS:
            raise _too_many("The tasks' pieces", "a larger --radius, fewer tasks")
        self.values, self.radius_m = pieces.value, pieces.radius_m
        self.ids = [tasks.ids[task] for task in pieces.task.tolist()]
        always = np.full(len(pieces), FOREVER)
        self._circles = _core.Circles(pieces.lat, pieces.lon, pieces.radius_m, -always, always)

    def shapes(self) -> Shapes:
        import shapely

        return shapely.transform(self._tasks.outlines()[self._kept], lambda at: at.round(7))

    def trace(self, paths: Paths, gap: int, edges: Ints, owners: Ints, count: int) -> _core.Day:
        parts, tracks = len(edges) - 1, np.arange(len(owners))
        held = np.flatnonzero(np.diff(edges))  # A change of the clocks can leave a part empty.
        sizes, units = [np.zeros(1, np.int64)], [np.zeros(0, np.int64)]
        for first in range(0, len(tracks), _PATHS_AT_ONCE):
            some = tracks[first : first + _PATHS_AT_ONCE, None]
            found = paths.passes(self._circles, some, edges[held], edges[held + 1] - 1, gap)
            sizes.append(np.bincount(found.span // len(held), minlength=len(some)))
            units.append(found.circle * parts + held[found.span % len(held)])
        return _core.Day(np.concatenate(sizes).cumsum(), np.concatenate(units), owners, count)


def read_ground(brief: EquipOptions) -> TaskGround | None:
    """The ground of `--tasks`, if there are any."""
    if brief.tasks is None:
        return None
    sheet = TaskFile(brief.tasks, brief.read.encoding, value=brief.weight)
    places = sheet.places(brief.task_radius)
    if len(places) > 1 and len({place.value for place in places}) == 1:
        log.info("Every task weighs the same. To weigh them by a column, give --weight.")
    if any(place.passes > 1 for place in places):
        log.info("The tasks' passes aren't used here. To want repeat visits, give --visits.")
    return TaskGround(TaskList(places), brief.box, brief.parts)


def _too_many(what: str, advice: str) -> InputError:
    return InputError(
        f"{what}, times the parts of a day, are more than the limit of {MAX_UNITS:,}. "
        f"Give {advice} or longer --hours."
    )
