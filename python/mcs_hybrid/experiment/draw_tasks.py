"""Makes the tasks of a replayed trial: random points, streets, or the tasks of a file."""

from dataclasses import replace
from functools import cache

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days_and_vehicles import DayData
from mcs_hybrid.experiment.draws import Draws
from mcs_hybrid.experiment.inputs import ListedTasks
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.times import to_datetime, to_micros


def draw_tasks(day: DayData, draws: Draws) -> TaskList:
    """The tasks. Those of a file keep their own values and windows, if they have any."""
    options, timeline, listed = draws.options, day.timeline, day.inputs.listed_tasks(draws.options)
    is_all = listed is not None and options.tasks == len(listed.tasks)
    if listed is None:
        rows = _points(day, draws)
    else:
        chosen = np.arange(options.tasks) if is_all else _choose(listed, day, draws)
        rows = [listed.tasks.rows[index] for index in chosen.tolist()]
    if options.values is not None or not (is_all or options.task_file):
        rows = [replace(t, value=v) for t, v in zip(rows, draws.values().tolist(), strict=False)]
    if listed is None or listed.day is None:
        first, last = draws.windows()
        begin, end = (timeline.start + timeline.length * slot for slot in (first, last + 1))
        windows = zip(rows, begin.tolist(), (end - 1).tolist(), strict=False)
        rows = [replace(task, start=start, end=stop) for task, start, stop in windows]
    else:
        assert day.fixes is not None
        zone, shift = day.fixes.fleet.zone, day.date - listed.day
        move = cache(lambda at: at and to_micros(to_datetime(at, zone) + shift))
        rows = [
            replace(t, start=move(t.start), end=move(t.end), announced=move(t.announced))
            for t in rows
        ]
    if options.lead is not None:
        ahead = options.lead * timeline.length
        # A step is at its slot's start, so a task is announced at the start of a slot.
        times = (t.start - (t.start - timeline.start) % timeline.length - ahead for t in rows)
        rows = [replace(task, announced=at) for task, at in zip(rows, times, strict=True)]
    if listed is not None and is_all:
        return listed.tasks.with_rows(rows)
    return TaskList(rows, streets=listed.tasks.streets if listed else None)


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
