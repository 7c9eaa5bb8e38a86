"""The places to cover: the cells of a square grid, or the pieces of the user's tasks.

Coverage is counted in units. A unit is one place in one part of the day, and its index is
`place * day_parts + part`.
"""

import logging
from functools import cached_property
from typing import Protocol

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints, Shapes
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.tasks.pieces import OFF_NETWORK
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.traces.area import centre
from mcs_hybrid.traces.paths import Paths

log = logging.getLogger(__name__)

MAX_UNITS = 4_000_000
"""The limit on the number of places times the number of parts of a day."""
_PATHS_AT_ONCE = 256
"""How many paths are matched against the tasks at a time, to limit memory."""


class Places(Protocol):
    """The interface that `CellPlaces` and `TaskPlaces` share."""

    @property
    def values(self) -> Floats:
        """Each place's weight."""

    @property
    def radius_m(self) -> Floats:
        """The approximate radius of each place."""

    @property
    def length_m(self) -> Floats:
        """The length of each place that is a part of a line, and 0 for any other place."""

    def centres(self) -> tuple[Floats, Floats]:
        """The latitude and the longitude of the middle of each place."""

    def shapes(self) -> Shapes:
        """The geometry of each place, for maps."""

    def find_visits(
        self, paths: Paths, max_gap: int, edges: Ints, owners: Ints, count: int
    ) -> _core.DayVisits:
        """Find the units that each of `count` candidates visits on one day.

        `edges` are the timestamps that bound the parts of the day, and `owners` gives the candidate
        of each path.
        """


class CellPlaces:
    """The grid cells that the paths have entered so far, within `box` if there is one."""

    def __init__(self, cell_m: float, box: Box | None, sample: Paths) -> None:
        self._cell_m, self._box = cell_m, box
        if box:
            lat = (box.south + box.north) / 2
            self._origin = box.west, box.south
        else:
            # The origin is rounded, so that other days of the same fleet get the same grid.
            lat, lon = (round(degrees, 1) for degrees in centre(sample.lat, sample.lon))
            self._origin = lon, lat
        height = cell_m / METRES_PER_DEGREE
        self._size = height / max(float(np.cos(np.radians(lat))), 0.01), height
        self._cells = _core.CellGrid(
            self._origin, self._size, (box.east, box.north) if box else None
        )

    @property
    def values(self) -> Floats:
        return np.ones(len(self._cells.cells()) // 2)

    @property
    def radius_m(self) -> Floats:
        return self.values * self._cell_m / 2

    @property
    def length_m(self) -> Floats:
        return np.zeros_like(self.values)

    def centres(self) -> tuple[Floats, Floats]:
        west, south, east, north = self._corners().T
        return (south + north) / 2, (west + east) / 2

    def shapes(self) -> Shapes:
        import shapely

        return np.asarray(shapely.box(*self._corners().T))

    def _corners(self) -> Floats:
        """A row (west, south, east, north) for each cell."""
        south_west = self._cells.cells().reshape(-1, 2) * self._size + self._origin
        south_west[:, 0] -= 360 * np.floor((south_west[:, 0] + 180) / 360)
        limit = (self._box.east, self._box.north) if self._box else (180, 90)
        return np.hstack([south_west, np.minimum(south_west + self._size, limit)]).round(7)

    def find_visits(
        self, paths: Paths, max_gap: int, edges: Ints, owners: Ints, count: int
    ) -> _core.DayVisits:
        if day := self._cells.trace(paths.compiled(max_gap), edges, owners, count, MAX_UNITS):
            return day
        raise _too_many_units("The fleet's cells", "a larger --cell, a --box")


class TaskPlaces:
    """The pieces of the user's tasks. A piece counts even if no vehicle ever passes it.

    Attributes:
        ids: The id of each place's task.
        streets: The network that the lines were laid onto, if there is one.
        street: Each place's index in `streets`. It is negative for a place that is not a street.
    """

    def __init__(self, tasks: TaskList, box: Box | None, day_parts: int) -> None:
        self._tasks = tasks
        pieces = tasks.pieces
        self._in_box = box.contains(pieces.lat, pieces.lon) if box else np.ones(len(pieces), bool)
        pieces = pieces.take(self._in_box)
        if not pieces.value.any():
            raise InputError(f"No task{f' in the box {box}' if box else ''} has a value above 0.")
        if len(pieces) * day_parts > MAX_UNITS:
            advice = "a --box" if tasks.streets else "a larger --radius"
            raise _too_many_units("The tasks' pieces", f"{advice}, fewer tasks")
        self.values, self.radius_m = pieces.value, pieces.radius_m
        self.ids = [tasks.ids[task] for task in pieces.task.tolist()]
        self.streets, self.street = tasks.streets, pieces.street
        self._centres = pieces.lat, pieces.lon
        self._circles = pieces.index(windows=False)

    @cached_property
    def length_m(self) -> Floats:
        if not any("LINESTRING" in (task.geometry or "") for task in self._tasks.rows):
            return np.zeros(len(self.values))
        from mcs_hybrid.streets.district_coverage import line_lengths_m

        return line_lengths_m(self._shapes)

    def centres(self) -> tuple[Floats, Floats]:
        return self._centres

    def shapes(self) -> Shapes:
        return self._shapes

    @cached_property
    def _shapes(self) -> Shapes:
        import shapely

        return shapely.transform(self._tasks.outlines()[self._in_box], lambda xy: xy.round(7))

    def find_visits(
        self, paths: Paths, max_gap: int, edges: Ints, owners: Ints, count: int
    ) -> _core.DayVisits:
        day_parts = len(edges) - 1
        parts = np.flatnonzero(np.diff(edges))  # Daylight saving can leave a part with no time.
        tracks = np.arange(len(owners))
        sizes, units = [np.zeros(1, np.int64)], [np.zeros(0, np.int64)]
        for first in range(0, len(tracks), _PATHS_AT_ONCE):
            batch = tracks[first : first + _PATHS_AT_ONCE, None]
            passes = paths.passes(self._circles, batch, edges[parts], edges[parts + 1] - 1, max_gap)
            sizes.append(np.bincount(passes.span // len(parts), minlength=len(batch)))
            units.append(passes.circle * day_parts + parts[passes.span % len(parts)])
        return _core.DayVisits(np.concatenate(sizes).cumsum(), np.concatenate(units), owners, count)


def read_task_places(options: EquipOptions) -> TaskPlaces | None:
    """Read the places of `--tasks` and `--streets`, or return None if neither flag was given."""
    if not options.has_tasks:
        return None
    streets = None
    if options.streets is not None:
        from mcs_hybrid.streets.street_map import read_streets

        streets = read_streets(options.streets, options.read.encoding)
    task_file = TaskFile(options.tasks, options.read.encoding, options.weight, streets)
    tasks = task_file.places(options.task_radius)
    off_network = np.unique(tasks.pieces.task[tasks.pieces.street == OFF_NETWORK])
    tasks.warn(off_network, "with a part that lies along no street, which nothing can cover")
    places = tasks.rows
    if options.tasks is None:
        if options.cell != EquipOptions.cell:
            log.info("--cell isn't used here, because the places are streets.")
    elif len(places) > 1 and len({place.value for place in places}) == 1:
        log.info("Every task weighs the same. To weigh them by a column, give --weight.")
    if any(place.passes > 1 for place in places):
        log.info("The tasks' passes aren't used here. To require repeat visits, give --visits.")
    return TaskPlaces(tasks, options.box, options.day_parts)


def _too_many_units(what: str, advice: str) -> InputError:
    return InputError(
        f"{what}, times the parts of a day, are more than the limit of {MAX_UNITS:,}. "
        f"Give {advice} or longer --hours."
    )
