"""An operator's own tasks: circles on the globe, with windows on the clock."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE, Box, distance_m
from mcs_hybrid.wording import listing

log = logging.getLogger(__name__)

MAX_TASKS = 100_000
MARGIN_M = 1500
"""About as far as city traffic goes in a slot, so that vehicles are seen as they approach."""
_DISTANCES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Task:
    """One task. Its window includes `start` and `end`, which are microseconds since 1970."""

    id: str
    lat: float
    lon: float
    radius_m: float
    start: int
    end: int
    value: float


class TaskList:
    """Tasks in order, and each of their fields as an array."""

    def __init__(self, tasks: list[Task]) -> None:
        self.rows = tasks
        self.ids = [task.id for task in tasks]
        self.lat: Floats = np.array([task.lat for task in tasks], np.float64)
        self.lon: Floats = np.array([task.lon for task in tasks], np.float64)
        self.radius_m: Floats = np.array([task.radius_m for task in tasks], np.float64)
        self.start: Ints = np.array([task.start for task in tasks], np.int64)
        self.end: Ints = np.array([task.end for task in tasks], np.int64)
        self.value: Floats = np.array([task.value for task in tasks], np.float64)

    def __len__(self) -> int:
        return len(self.rows)

    def due(self, at: int) -> Ints:
        """The tasks whose window holds this instant."""
        return np.flatnonzero((self.start <= at) & (at <= self.end))

    def warn(self, tasks: Ints, problem: str, most: int = 5, notes: Sequence[str] = ()) -> None:
        """Name these tasks, if there are any, as having a problem."""
        if len(tasks):
            log.warning(listing("task", problem, [self.ids[task] for task in tasks], most, notes))

    def distances(self, lat: Floats, lon: Floats, tasks: Ints) -> Iterator[tuple[slice, Floats]]:
        """A block of the points at a time, and the metres from each to the centres of `tasks`."""
        size = max(1, _DISTANCES_AT_ONCE // max(1, len(tasks)))
        for block in (slice(start, start + size) for start in range(0, len(lat), size)):
            points = lat[block, None], lon[block, None]
            yield block, distance_m(*points, self.lat[tasks], self.lon[tasks])

    def box(self) -> Box:
        """The area that holds every range, with a margin."""
        up = (self.radius_m + MARGIN_M) / METRES_PER_DEGREE
        across = up / np.cos(np.radians(self.lat))
        edges = (
            max((self.lon - across).min(), -180),
            max((self.lat - up).min(), -90),
            min((self.lon + across).max(), 180),
            min((self.lat + up).max(), 90),
        )
        return Box(*(round(float(edge), 4) for edge in edges))
