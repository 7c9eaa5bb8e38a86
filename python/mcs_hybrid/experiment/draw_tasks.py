"""Makes the tasks of a `ReplayedTrial`: random points, streets, or the tasks of a file."""

from dataclasses import replace
from datetime import date
from functools import cache
from itertools import compress

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days_and_vehicles import DayData
from mcs_hybrid.experiment.draws import Draws
from mcs_hybrid.experiment.listed_tasks import ListedTasks
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.times import to_datetime, to_micros


def draw_tasks(day: DayData, draws: Draws) -> TaskList:
    """The tasks. Those of a file keep their windows, and their values unless --values is given."""
    options, listed = draws.options, day.inputs.listed_tasks(draws.options)
    is_all = listed is not None and options.tasks == len(listed.tasks)
    if listed is None:
        rows = _points(day, draws)
    else:
        chosen = np.arange(options.tasks) if is_all else _choose(listed, day, draws)
        rows = [listed.tasks.rows[index] for index in chosen.tolist()]
    if options.values is not None or not (is_all or options.task_file):
        rows = [replace(t, value=v) for t, v in zip(rows, draws.values().tolist(), strict=True)]
    if listed is None or listed.day is None:
        rows = _with_drawn_windows(rows, day.timeline, draws)
    else:
        rows = _moved_to(day, rows, listed.day)
    if options.lead is not None:
        rows = [_announced_ahead(task, day.timeline, options.lead) for task in rows]
    if listed is not None and len(rows) == len(listed.tasks):
        return listed.tasks.with_rows(rows)
    return TaskList(rows, streets=listed.tasks.streets if listed else None)


def _with_drawn_windows(rows: list[Task], timeline: Timeline, draws: Draws) -> list[Task]:
    first, last = draws.windows()
    begin, end = (timeline.start + timeline.length * slot for slot in (first, last + 1))
    windows = zip(rows, begin.tolist(), (end - 1).tolist(), strict=True)
    return [replace(task, start=start, end=stop) for task, start, stop in windows]


def _moved_to(day: DayData, rows: list[Task], first_day: date) -> list[Task]:
    """The tasks at the same local times of `day`, except those that `during` closes then."""
    assert day.fixes is not None
    zone, shift = day.fixes.fleet.zone, day.date - first_day
    move = cache(lambda at: to_micros(to_datetime(at, zone) + shift))
    moved = TaskList([task.moved(move) for task in rows])
    if not (rows := list(compress(moved.rows, moved.schedule.periods))):
        raise InputError(
            f"On {day.date:%A} {day.date}, the `during` of every task closes its whole window. "
            "Choose other --days."
        )
    return rows


def _announced_ahead(task: Task, timeline: Timeline, lead: int) -> Task:
    """The task, announced at the step `lead` slots before it opens, unless its file says later."""
    at = task.start - (task.start - timeline.start) % timeline.length - lead * timeline.length
    return replace(task, announced=max(at, task.announced or at))


def _points(day: DayData, draws: Draws) -> list[Task]:
    if draws.options.places == "uniform":
        box = day.history.grid.box
        low, high = np.array([[box.south, box.west], [box.north, box.east]])
        points = low + draws.shares_of_box() * (high - low)
    else:
        points = _driven_places(day)
        points = points[
            draws.places(_even_scale(points), distinct=draws.options.places == "driven")
        ]
    rows = enumerate(zip(points.tolist(), draws.radii().tolist(), strict=True))
    return [Task(str(number), lat, lon, radius, 0, 0, 1.0) for number, ((lat, lon), radius) in rows]


def _choose(listed: ListedTasks, day: DayData, draws: Draws) -> Ints:
    """The indices of some tasks of a file, or of some streets in the box. None comes twice."""
    tasks, options = listed.tasks, draws.options
    among = np.arange(len(tasks))
    if options.places != "uniform":
        import shapely

        assert tasks.streets is not None
        places = shapely.points(_driven_places(day)[:, ::-1])
        among = np.unique(shapely.STRtree(tasks.streets.shapes).nearest(places))
    elif options.task_file is None:
        among = among[day.history.grid.box.contains(tasks.lat, tasks.lon)]
    if len(among) < options.tasks:
        raise InputError(
            f"--tasks is {options.tasks:,}, but only {len(among):,} streets are in the box"
            f"{'' if options.places == 'uniform' else ' and driven often'}. Give fewer."
        )
    points = _even_scale(np.column_stack([tasks.lat, tasks.lon])[among])
    return np.asarray(among[draws.places(points, distinct=True)])


def _driven_places(day: DayData) -> Floats:
    assert day.fixes is not None
    if not len(places := day.fixes.driven_places):
        raise InputError(f"No vehicle drove in the box before {day.date}. Leave out --places.")
    return places


def _even_scale(points: Floats) -> Floats:
    """Latitudes and longitudes, with the longitudes scaled so that a degree is as long in both."""
    return np.asarray(points * [1, np.cos(np.radians(points[0, 0]))])
