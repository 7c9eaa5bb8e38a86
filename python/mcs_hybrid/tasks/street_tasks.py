"""Describes the tasks that are lines: whether they lie on a street network, and on which street."""

from collections import Counter, defaultdict

import numpy as np

from mcs_hybrid.arrays import Bools
from mcs_hybrid.tasks.pieces import NO_STREET
from mcs_hybrid.tasks.task_list import TaskList


def is_street_task(tasks: TaskList) -> Bools:
    """For each task, whether all of it is a line that is served only by driving along it."""
    circles = np.bincount(tasks.pieces.task, tasks.pieces.street == NO_STREET, len(tasks))
    return np.asarray(circles == 0)


def is_every_street(tasks: TaskList) -> bool:
    """Whether the list begins with a task for each street of its network."""
    return tasks.streets is not None and tasks.ids[: len(tasks.streets)] == tasks.streets.ids


def street_names(tasks: TaskList) -> list[str | None]:
    """For each task, the name of the street that has most of its pieces, or None."""
    names: list[str | None] = [None] * len(tasks)
    if tasks.streets is None:
        return names
    pieces = tasks.pieces.take(tasks.pieces.street >= 0)
    counts: dict[int, Counter[str | None]] = defaultdict(Counter)
    for task, street in zip(pieces.task.tolist(), pieces.street.tolist(), strict=True):
        counts[task][tasks.streets.names[street]] += 1
    for task, by_name in counts.items():
        names[task] = by_name.most_common(1)[0][0]
    return names


def radius_note(tasks: TaskList) -> str | None:
    """What "served" means for line tasks without a network. None if there are no such tasks."""
    radii = [task.radius_m for task in tasks.rows if "LINESTRING" in (task.geometry or "")]
    if not radii or (tasks.pieces.street != NO_STREET).any():
        return None
    radius = " to ".join(f"{metres:g}" for metres in sorted({min(radii), max(radii)}))
    return (
        f"A part of a line counts as served if a vehicle came within {radius} metres of it, even "
        "on another street. With --streets FILE, it counts only if it was driven."
    )
