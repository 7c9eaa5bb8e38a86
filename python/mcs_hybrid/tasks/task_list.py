"""An operator's own tasks: places on the globe, with windows on the clock."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mcs_hybrid.arrays import Floats, Ints, enumerate_runs
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import Box, distance_m
from mcs_hybrid.messages import describe_group, excerpt
from mcs_hybrid.tasks.periods import count_periods, windows
from mcs_hybrid.tasks.pieces import MAX_PIECES, Pieces
from mcs_hybrid.tasks.runs import Shapes

if TYPE_CHECKING:
    from mcs_hybrid.tasks.cutting import Cutting

log = logging.getLogger(__name__)

MAX_TASKS = 100_000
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
    """What covering all of it earns, in each of its periods."""
    geometry: str | None = None
    """Its shape in WKT, on which `lat` and `lon` lie. A plain point has none."""
    passes: int = 1
    every: int | None = None
    """The length of a period in microseconds, if it repeats."""
    zone: str | None = None
    """The zone whose clock its periods follow, if they are whole days."""


class TaskList:
    """Tasks in order, each of their fields as an array, and their pieces.

    A stored campaign hands in its `pieces`, so they stay as they are if the cutting changes.
    """

    def __init__(self, tasks: list[Task], pieces: Pieces | None = None) -> None:
        self.rows, self._pieces = tasks, pieces
        self.ids = [task.id for task in tasks]
        self.lat: Floats = np.array([task.lat for task in tasks], np.float64)
        self.lon: Floats = np.array([task.lon for task in tasks], np.float64)
        self.radius_m: Floats = np.array([task.radius_m for task in tasks], np.float64)
        self.start: Ints = np.array([task.start for task in tasks], np.int64)
        self.end: Ints = np.array([task.end for task in tasks], np.int64)
        self.value: Floats = np.array([task.value for task in tasks], np.float64)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def pieces(self) -> Pieces:
        """The tasks' pieces: task by task, and within a task period by period."""
        return self._cut[0] if self._pieces is None else self._pieces

    def extended(self, more: list[Task]) -> "TaskList":
        """These tasks and then `more`. The pieces of these keep their numbers."""
        added = TaskList(more)
        added.check_size(already=len(self.pieces))
        return TaskList(self.rows + more, self.pieces.joined(added.pieces))

    def only(self, tasks: Ints) -> "TaskList":
        """Some of the tasks, given in ascending order, with their pieces."""
        kept = self.pieces.take(np.isin(self.pieces.task, tasks))
        pieces = replace(kept, task=np.searchsorted(tasks, kept.task))
        return TaskList([self.rows[task] for task in tasks], pieces)

    def covered(self, delivered: Ints) -> Floats:
        """Each task's share, from 0 to 1, given the passes that were delivered to each piece."""
        pieces = self.pieces
        weight = np.where(self.value[pieces.task] > 0, pieces.value, 1.0)
        done = np.clip(delivered / pieces.passes, 0, 1)
        earned, whole = (np.bincount(pieces.task, w, len(self)) for w in (weight * done, weight))
        return np.asarray(earned / whole, np.float64)

    def outlines(self) -> Shapes:
        """What each piece stands for on a map: a point, a stretch of line or a patch of area."""
        import shapely

        pieces, (fresh, spot) = self.pieces, self._cut
        outlines = np.asarray(shapely.points(pieces.lon, pieces.lat))
        # Stored pieces that another release cut otherwise are left as points.
        if self._cutting and np.array_equal(fresh.task, pieces.task):
            shaped = (spot >= 0) & (np.hypot(fresh.lat - pieces.lat, fresh.lon - pieces.lon) < 1e-7)
            outlines[shaped] = self._cutting.outlines()[spot[shaped]]
        return outlines

    def check_size(self, where: Callable[[int], str] = lambda _: "", *, already: int = 0) -> None:
        """Refuse, without cutting them, tasks that come to more than `MAX_PIECES`."""
        counts = count_periods(*self._repeats).astype(np.float64)
        if self._cutting:
            counts[self._shaped] *= self._cutting.most()
        if (total := counts.sum() + already) > MAX_PIECES:
            worst = int(counts.argmax())
            raise InputError(
                f"{where(worst)}{': the' if where(worst) else 'The'} task "
                f"'{excerpt(self.ids[worst], 40)}' comes to about {counts[worst]:,.0f} pieces, and "
                f"all tasks to {total:,.0f}. The limit is {MAX_PIECES:,}. "
                "Give a larger radius, a longer every, or fewer or smaller shapes."
            )

    def due(self, at: int) -> Ints:
        """The tasks whose window holds this instant."""
        return np.flatnonzero((self.start <= at) & (at <= self.end))

    def warn(self, tasks: Ints, problem: str, most: int = 5, notes: Sequence[str] = ()) -> None:
        """Name these tasks, if there are any, as having a problem."""
        if len(tasks):
            log.warning(
                describe_group("task", problem, [self.ids[task] for task in tasks], most, notes)
            )

    def distances(self, lat: Floats, lon: Floats, tasks: Ints) -> Iterator[tuple[slice, Floats]]:
        """A block of the points at a time, and the metres from each to the centres of `tasks`."""
        size = max(1, _DISTANCES_AT_ONCE // max(1, len(tasks)))
        for block in (slice(start, start + size) for start in range(0, len(lat), size)):
            points = lat[block, None], lon[block, None]
            yield block, distance_m(*points, self.lat[tasks], self.lon[tasks])

    def box(self) -> Box:
        """The area that holds every range, with a margin."""
        return self.pieces.box()

    @cached_property
    def _shaped(self) -> Ints:
        return np.flatnonzero([task.geometry is not None for task in self.rows])

    @cached_property
    def _repeats(self) -> tuple[Ints, Ints, Ints, list[str | None]]:
        every = np.array([task.every or 0 for task in self.rows], np.int64)
        return self.start, self.end, every, [task.zone for task in self.rows]

    @cached_property
    def _cutting(self) -> "Cutting | None":
        if not len(self._shaped):
            return None
        import shapely

        from mcs_hybrid.tasks.cutting import Cutting

        shapes: Shapes = shapely.from_wkt([self.rows[task].geometry for task in self._shaped])
        return Cutting(shapes, self.radius_m[self._shaped])

    @cached_property
    def _cut(self) -> tuple[Pieces, Ints]:
        """The pieces, and each one's spot in `_cutting`, which is below 0 for a plain point."""
        self.check_size()
        plain = np.setdiff1d(np.arange(len(self)), self._shaped)
        owner, share = plain, np.ones(len(plain))
        centre = np.column_stack([self.lon[plain], self.lat[plain]])
        if self._cutting:
            shape, centres, shares = self._cutting.spots()
            owner = np.concatenate([plain, self._shaped[shape]])
            centre, share = np.concatenate([centre, centres]), np.concatenate([share, shares])
        spots = np.bincount(owner, minlength=len(self))
        repeated, opens, closes = windows(*self._repeats)
        period, nth = enumerate_runs(spots[repeated])
        task = repeated[period]
        spot = np.argsort(owner, kind="stable")[(np.cumsum(spots) - spots)[task] + nth]
        pieces = Pieces(
            task=task,
            lat=centre[spot, 1],
            lon=centre[spot, 0],
            radius_m=self.radius_m[task],
            start=opens[period],
            end=closes[period],
            value=self.value[task] * share[spot],
            passes=np.array([row.passes for row in self.rows], np.int64)[task],
        )
        return pieces, spot - len(plain)
