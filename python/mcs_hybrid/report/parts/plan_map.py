"""What the maps of a replay and of a live campaign both take from its plan."""

from dataclasses import replace

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.report.parts.slot_map import MapTasks
from mcs_hybrid.times import to_datetime
from mcs_hybrid.traces.paths import Paths


def time_format(plan: CampaignSpec) -> str:
    """With the day only if there are several, and seconds only if some slot starts on them."""
    line = plan.timeline
    first, last = (to_datetime(at, plan.zone).date() for at in line.times[[0, -1]])
    clock = "%H:%M:%S" if line.length % 60_000_000 or line.start % 60_000_000 else "%H:%M"
    return clock if first == last else f"%m-%d {clock}"


def slot_labels(plan: CampaignSpec) -> list[str]:
    """Each slot's local time."""
    clock = time_format(plan)
    return [to_datetime(at, plan.zone).strftime(clock) for at in plan.timeline.times]


def map_tasks(plan: CampaignSpec) -> MapTasks:
    """The pieces, each with the slots in which it can be bought."""
    tasks, slotted = plan.tasks, plan.slot_tasks()
    pieces = replace(tasks.pieces, start=slotted.first_slot, end=slotted.last_slot)
    return MapTasks(tasks.ids, pieces, tasks.outlines())


def driven(paths: Paths, track: int, begin: int, end: int, max_gap: int) -> shapely.Geometry:
    """As much of a track's path from `begin` to `end` as is known."""
    rows = slice(paths.starts[track], paths.starts[track + 1])
    times = paths.micros[rows]
    near = slice(max(times.searchsorted(begin, "right") - 1, 0), times.searchsorted(end) + 1)
    times, lon, lat = times[near], paths.lon[rows][near], paths.lat[rows][near]
    unknown = ~paths.known(track, times[:-1], times[1:], max_gap)
    runs = np.split(times.clip(begin, end), np.flatnonzero(unknown) + 1)
    lines: list[Floats] = [
        np.column_stack([np.interp(run, times, axis) for axis in (lon, lat)])
        for run in runs
        if len(run) > 1
    ]
    return shapely.MultiLineString(lines)
