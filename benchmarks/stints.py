"""Campaigns of five-minute stints on the real fleets, for the benchmarks of speed and reliability.

A task lies at a fix of the earlier days, in one of the 200 m squares that had many fixes then.
"""

from dataclasses import dataclass
from datetime import date, time, timedelta

import numpy as np
import polars as pl

from benchmarks import common
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.times import to_datetime
from mcs_hybrid.traces import Traces

PERIOD = 30  # Slots in a campaign.
WINDOW = 4  # Slots in a task's window.
TASKS = 200
BUDGET = 40  # Stints.
SQUARE_M = 200  # The side of the squares in which fixes are counted.
KINDS = {"recorded": {"recorded": True}, "30 s notice": {"notice": "30s"}}
MORNING = time(8)


@dataclass(frozen=True)
class City:
    file: str
    box: str
    days: list[date]
    start: time
    min_fixes: int


def days(first: date, count: int) -> list[date]:
    return [first + timedelta(step) for step in range(count)]


CITIES = {
    "cabs": City(
        "sf-cabs.tar.gz", common.SAN_FRANCISCO["box"], days(date(2008, 5, 26), 6), MORNING, 500
    ),
}


def task_places(traces: Traces, city: City, before: int) -> pl.DataFrame:
    """One fix from each square that has at least `city.min_fixes` fixes before `before`."""
    box, side = Box.parse(city.box), SQUARE_M / METRES_PER_DEGREE
    fixes = traces.fixes.filter(
        pl.col("time").to_physical() < before,
        pl.col("lat").is_between(box.south, box.north),
        pl.col("lon").is_between(box.west, box.east),
    )
    square = pl.col("lat") // side, pl.col("lon") * np.cos(np.radians(box.south)) // side
    middle = pl.col("lat", "lon").get(pl.len() // 2)
    squares = fixes.group_by(row=square[0], col=square[1]).agg(pl.len(), middle)
    return squares.filter(pl.col("len") >= city.min_fixes).sort("row", "col")


def draw_tasks(
    places: pl.DataFrame, timeline: Timeline, radius: float, count: int, seed: list[int]
) -> TaskList:
    """Tasks at some of these places, each opening at a random slot."""
    rng = np.random.default_rng(seed)
    chosen = places[rng.choice(len(places), count, replace=count > len(places))]
    starts = timeline.times[rng.integers(timeline.period, size=count)].tolist()
    rows = enumerate(zip(chosen["lat"], chosen["lon"], starts, strict=True))
    length = WINDOW * timeline.length
    return TaskList(
        [Task(str(n), lat, lon, radius, at, at + length, 1.0) for n, (lat, lon, at) in rows]
    )


def stint_options(timeline: Timeline, zone: str, **changes: object) -> CampaignOptions:
    """The options for five-minute stints in these slots."""
    start, end = (to_datetime(at, zone) for at in timeline.times[[0, -1]].tolist())
    return CampaignOptions(stint="5m", start=start, end=end, **changes)
