"""The names by which pages show tasks."""

from collections.abc import Iterable

from mcs_hybrid.messages import join_first
from mcs_hybrid.tasks.export import task_names
from mcs_hybrid.tasks.street_tasks import is_every_street, street_names
from mcs_hybrid.tasks.task_list import TaskList

_MAX_NAMED = 6


def task_titles(tasks: TaskList) -> list[str]:
    """For each task its own name, or else its street's name, or else its id."""
    fallbacks = list(tasks.ids)
    if tasks.streets is not None and is_every_street(tasks):  # These ids mean nothing to a reader.
        fallbacks[: len(tasks.streets)] = ["unnamed street"] * len(tasks.streets)
    choices = zip(task_names(tasks.rows), street_names(tasks), fallbacks, strict=True)
    return [name or street or fallback for name, street, fallback in choices]


def join_titles(titles: Iterable[str]) -> str:
    """The first few distinct titles. One stint may serve dozens of tasks on the same street."""
    return join_first(list(dict.fromkeys(titles)), _MAX_NAMED)
