"""What a requester's token may add: its own tasks, up to the limit that the operator has set."""

import sqlite3
from collections.abc import Sequence
from dataclasses import replace

from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.live.settings import load_settings
from mcs_hybrid.messages import describe_group, excerpt
from mcs_hybrid.tasks.task_list import Task

DEFAULT_LIMIT = 1000
_MAX_LIMIT = 10**12
# A cancelled task stops counting, except for the passes that were served.
_USED = """
    SELECT coalesce(sum(passes), 0), coalesce(sum(value), 0) FROM (
        SELECT max(wanted) AS passes, sum(worth * wanted) AS value FROM (
            SELECT task, pieces.value / pieces.passes AS worth,
                iif(cancelled, coalesce(served, 0), pieces.passes) AS wanted
            FROM pieces JOIN tasks ON task = tasks.number
            LEFT JOIN (SELECT piece, count(*) AS served FROM readings GROUP BY 1)
                ON piece = pieces.number
            WHERE requester = ?)
        GROUP BY task)"""


def set_limit(db: sqlite3.Connection, requester: str, limit: int | None) -> None:
    """Set a requester's limit. None keeps the one that it has, or gives it the default."""
    if limit is None:
        db.execute("INSERT OR IGNORE INTO requesters VALUES (?, ?)", (requester, DEFAULT_LIMIT))
    else:
        check_integer("--limit", limit, 0, _MAX_LIMIT)
        db.execute("REPLACE INTO requesters VALUES (?, ?)", (requester, int(limit)))


def claim(tasks: list[Task], requester: str) -> list[Task]:
    """The tasks as this requester's. One that names another requester is refused."""
    if not requester:
        raise InputError("A requester's name can't be empty.")
    if other := next((task for task in tasks if task.requester not in {None, requester}), None):
        raise InputError(
            f"The task '{excerpt(other.id, 40)}' names another requester. This token adds only "
            f"tasks of '{excerpt(requester, 40)}'."
        )
    return [replace(task, requester=requester) for task in tasks]


def restrict(db: sqlite3.Connection, tasks: list[Task], latest_end: int) -> list[Task]:
    """Check that a requester's new tasks end from now to `latest_end`, and return them.

    One that has already started counts as announced now, so it gets no data from before.
    """
    now = load_settings(db)["clock"] or 0
    for task in tasks:
        if not now <= task.end <= latest_end:
            when = "is over" if task.end < now else "ends after the campaign does"
            raise InputError(f"The task '{excerpt(task.id, 40)}' {when}. Check its dates.")
    return [replace(t, announced=max(t.announced or 0, now)) if t.start < now else t for t in tasks]


def check_limit(db: sqlite3.Connection, requester: str, more: Sequence[Task] = ()) -> None:
    """Raise `InputError` if a requester's tasks exceed its limit, in number or in total value.

    Their value decides how much of the budget goes to them. A task counts once for each pass that
    it wants in each period.
    Tasks that aren't stored yet, in `more`, count once each.
    """
    query = "SELECT task_limit FROM requesters WHERE name = ?"
    [limit] = db.execute(query, (requester,)).fetchone() or [DEFAULT_LIMIT]
    count, value = db.execute(_USED, (requester,)).fetchone()
    count, value = count + len(more), value + sum(task.value for task in more)
    if max(count, round(value, 6)) > limit:
        raise InputError(
            f"That makes {count:,} tasks with a total value of {value:,.6g} for "
            f"'{excerpt(requester, 40)}', and its limit on each is {limit:,}. Cancel some tasks, "
            "or ask the operator to raise the limit."
        )


def check_known(db: sqlite3.Connection, requester: str) -> None:
    """Raise `InputError` unless a task or a token has this requester."""
    query = (
        "SELECT requester FROM tasks WHERE requester IS NOT NULL UNION SELECT name FROM requesters"
    )
    if requester not in (known := [name for (name,) in db.execute(query)]):
        others = describe_group("requester", "in this campaign", known, 10) if known else ""
        raise InputError(
            f"There is no requester '{excerpt(requester, 40)}'. "
            + (others or "A task's requester is the column `requester` of its file.")
        )
