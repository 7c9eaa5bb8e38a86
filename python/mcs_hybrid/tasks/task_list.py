"""`Task`, a place to sense in a time window, and `TaskList`, which cuts tasks into pieces."""

import copy
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from mcs_hybrid.arrays import Floats, Ints, Shapes, enumerate_runs
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import describe_group, excerpt
from mcs_hybrid.tasks.pieces import MAX_PIECES, NO_STREET, Pieces
from mcs_hybrid.tasks.schedule import Schedule
from mcs_hybrid.times import DAY
from mcs_hybrid.traces.paths import FOREVER

if TYPE_CHECKING:
    from mcs_hybrid.streets.street_map import StreetMap
    from mcs_hybrid.tasks.cutting import ShapeCutter

log = logging.getLogger(__name__)

MAX_TASKS = 100_000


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
    """The value of covering the whole task, in each of its periods."""
    geometry: str | None = None
    """The shape as WKT, or None for a single point. `lat` and `lon` lie on the shape."""
    passes: int = 1
    every: int | None = None
    """The length of a period in microseconds, if the task repeats."""
    zone: str | None = None
    """The time zone whose local clock `during` follows, and the periods if they are whole days."""
    # Files of format 2 didn't store the fields below, so they don't make a task a different one.
    measure: str | None = field(default=None, compare=False)
    """The quantity that it wants, as its file names it."""
    requester: str | None = field(default=None, compare=False)
    columns: str | None = field(default=None, compare=False)
    """Its file's other columns as a JSON object, such as its name."""
    during: str | None = field(default=None, compare=False)
    """The hours of the week in which it can be served, as `parse_hours` takes them."""
    announced: int | None = field(default=None, compare=False)
    """When the campaign learns of it, if not from its start."""
    added: int = field(default=0, compare=False)
    """The slot for which it was added to a running campaign."""

    def moved(self, move: Callable[[int], int]) -> "Task":
        """This task with all its times changed by a function."""
        announced = self.announced and move(self.announced)
        return replace(self, start=move(self.start), end=move(self.end), announced=announced)


class TaskList:
    """A list of tasks, with their fields as arrays, and their pieces.

    A stored campaign passes its saved `pieces`, so that they stay the same even if a later release
    cuts tasks differently. With `streets`, lines are laid onto that network and cut along it.

    A repeating task has its pieces once, with the value and the passes of all its periods added up.
    `unfold` gives them for each period.
    """

    def __init__(
        self, tasks: list[Task], pieces: Pieces | None = None, streets: "StreetMap | None" = None
    ) -> None:
        self.rows = tasks
        self.streets = streets
        self._stored_pieces = pieces
        self._unfolded: tuple[TaskList, Ints, Ints] | None = None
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
        """The pieces. Unless the list is unfolded, they are sorted by task."""
        return self._cut[0] if self._stored_pieces is None else self._stored_pieces

    @cached_property
    def schedule(self) -> Schedule:
        """When each task is open."""
        return Schedule(self.rows)

    def unfold(
        self, begin: int = -FOREVER, end: int = FOREVER, order: Ints | None = None
    ) -> "TaskList":
        """These tasks with a piece for each period that is open at some time in a span.

        Pieces are sorted by task and period. With `order`, they are those of these tasks only, in
        that order.
        """
        task, period, start, stop = self.schedule.between(begin, end)
        rows = np.arange(len(task))
        if order is not None:
            first = task.searchsorted(order)
            run, position = enumerate_runs(task.searchsorted(order, "right") - first)
            rows = first[run] + position
        counts = np.bincount(self.pieces.task, minlength=len(self))
        run, position = enumerate_runs(counts[task[rows]])
        row = rows[run]
        source = (np.cumsum(counts) - counts)[task[row]] + position
        pieces, periods = self.pieces.take(source), self.schedule.periods[task[row]]
        unfolded = copy.copy(self)
        unfolded._unfolded = self, source, period[row]
        unfolded._stored_pieces = replace(
            pieces,
            start=start[row],
            end=stop[row],
            value=pieces.value / periods,
            passes=pieces.passes // periods,
        )
        return unfolded

    @property
    def origin(self) -> tuple[Ints, Ints]:
        """For each piece, its index before `unfold`, and its period."""
        if self._unfolded:
            return self._unfolded[1:]
        return np.arange(len(self.pieces)), np.zeros(len(self.pieces), np.int64)

    def number_of(self, piece: Ints, period: Ints) -> Ints:
        """The index that a piece in a period has when all the periods are unfolded."""
        task = self.pieces.task[piece]
        counts = np.bincount(self.pieces.task, minlength=len(self))
        later_periods = counts * (self.schedule.periods - 1)
        earlier_tasks = (np.cumsum(later_periods) - later_periods)[task]
        return np.asarray(piece + earlier_tasks + period * counts[task])

    def extended(self, more: list[Task]) -> "TaskList":
        """A new list with `more` appended. The existing pieces keep their indices."""
        added = TaskList(more, streets=self.streets)
        added.check_size(existing_pieces=len(self.pieces))
        return TaskList(self.rows + more, self.pieces.concat(added.pieces), self.streets)

    def subset(self, tasks: Ints) -> "TaskList":
        """A new list of the tasks at these indices, which must be ascending, with their pieces."""
        kept = self.pieces.take(np.isin(self.pieces.task, tasks))
        pieces = replace(kept, task=np.searchsorted(tasks, kept.task))
        return TaskList([self.rows[task] for task in tasks], pieces, self.streets)

    def moved(self, move: Callable[[int], int]) -> "TaskList":
        """These tasks with all their times changed by a function."""
        return self.with_rows([task.moved(move) for task in self.rows])

    def with_rows(self, rows: list[Task]) -> "TaskList":
        """A list of tasks that have these tasks' shapes and radii, in the same order."""
        changed = TaskList(rows, None, self.streets)
        changed._cutter = self._cutter  # Laying the shapes onto streets again would be slow.
        return changed

    def covered(self, passes_done: Ints) -> Floats:
        """The covered share of each task, from 0 to 1, given the passes that each piece has had."""
        pieces = self.pieces
        weight = np.where(self.value[pieces.task] > 0, pieces.value, 1.0)
        done = np.clip(passes_done / pieces.passes, 0, 1)
        earned = np.bincount(pieces.task, weight * done, len(self))
        return np.asarray(earned / np.bincount(pieces.task, weight, len(self)), np.float64)

    def outlines(self) -> Shapes:
        """The point, line or polygon that each piece represents on a map."""
        import shapely

        if self._unfolded:
            return self._unfolded[0].outlines()[self.origin[0]]
        pieces = self.pieces
        recut, cutter_index = self._cut
        outlines = np.asarray(shapely.points(pieces.lon, pieces.lat))
        # Stored pieces that another release cut differently are left as points.
        if self._cutter and np.array_equal(recut.task, pieces.task):
            unmoved = np.hypot(recut.lat - pieces.lat, recut.lon - pieces.lon) < 1e-7
            has_outline = (cutter_index >= 0) & unmoved
            outlines[has_outline] = self._cutter.outlines()[cutter_index[has_outline]]
        return outlines

    def check_size(
        self, locate: Callable[[int], str] = lambda _: "", *, existing_pieces: int = 0
    ) -> None:
        """Raise `InputError` if a task is never open, or a day has over `MAX_PIECES` pieces.

        `locate` gives the file and line of a task's index, for the message.
        """

        def name(task: int) -> str:
            start = f"{locate(task)}: the" if locate(task) else "The"
            return f"{start} task '{excerpt(self.ids[task], 40)}'"

        every = np.array([task.every or FOREVER for task in self.rows], np.int64)
        counts = np.ceil(np.minimum(self.end - self.start, DAY) / every).clip(1)
        if self._cutter:
            counts[self._shape_tasks] *= self._cutter.estimate_counts()
        if (total := counts.sum() + existing_pieces) > MAX_PIECES:
            largest = int(counts.argmax())
            raise InputError(
                f"{name(largest)} comes to about {counts[largest]:,.0f} pieces in a day, and all "
                f"tasks to {total:,.0f}. The limit is {MAX_PIECES:,}. "
                "Give a larger radius, a longer every, or fewer or smaller shapes."
            )
        for task in np.flatnonzero(self.schedule.periods == 0)[:1].tolist():
            raise InputError(f"{name(task)} is never open. Check its window, during and announced.")

    def warn(self, tasks: Ints, problem: str, limit: int = 5, notes: Sequence[str] = ()) -> None:
        """Log a warning that names the tasks at these indices, if there are any."""
        if len(tasks):
            log.warning(
                describe_group("task", problem, [self.ids[task] for task in tasks], limit, notes)
            )

    def box(self) -> Box:
        """The bounding box of all the pieces, with a margin."""
        return self.pieces.box()

    @cached_property
    def _shape_tasks(self) -> Ints:
        return np.flatnonzero([task.geometry is not None for task in self.rows])

    @cached_property
    def _cutter(self) -> "ShapeCutter | None":
        if not len(self._shape_tasks):
            return None
        import shapely

        from mcs_hybrid.tasks.cutting import ShapeCutter

        shapes: Shapes = shapely.from_wkt([self.rows[task].geometry for task in self._shape_tasks])
        if self.streets is None:
            return ShapeCutter(shapes, self.radius_m[self._shape_tasks])
        from mcs_hybrid.tasks.cut_streets import StreetCutter

        line_cutter = partial(StreetCutter, self.streets)
        return ShapeCutter(shapes, self.radius_m[self._shape_tasks], line_cutter)

    @cached_property
    def _cut(self) -> tuple[Pieces, Ints]:
        """Cut the tasks into pieces.

        Returns the pieces, and the index of each in the output of `_cutter`. That index is negative
        for a task that is a single point.
        """
        self.check_size()
        point_tasks = np.setdiff1d(np.arange(len(self)), self._shape_tasks)
        # These four arrays have a row per location: the point tasks, then the cutter's output.
        location_task = point_tasks
        share = np.ones(len(point_tasks))
        street = np.full(len(point_tasks), NO_STREET)
        centre = np.column_stack([self.lon[point_tasks], self.lat[point_tasks]])
        if self._cutter:
            shape, centres, shares = self._cutter.cut()
            location_task = np.concatenate([point_tasks, self._shape_tasks[shape]])
            share = np.concatenate([share, shares])
            street = np.concatenate([street, self._cutter.streets()])
            centre = np.concatenate([centre, centres])
        location = np.argsort(location_task, kind="stable")
        task = location_task[location]
        periods = self.schedule.periods[task]
        pieces = Pieces(
            task=task,
            lat=centre[location, 1],
            lon=centre[location, 0],
            radius_m=self.radius_m[task],
            start=np.array([max(t.start, t.announced or t.start) for t in self.rows], np.int64)[
                task
            ],
            end=self.end[task],
            value=self.value[task] * share[location] * periods,
            passes=np.array([row.passes for row in self.rows], np.int64)[task] * periods,
            street=street[location],
        )
        return pieces, location - len(point_tasks)
