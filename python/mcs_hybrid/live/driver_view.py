"""What one vehicle's driver may see: its asks, their places and its earnings.

Nothing here names another vehicle, a requester, a task's value or the budget.
"""

import sqlite3
from collections import Counter
from dataclasses import replace
from typing import Any

from mcs_hybrid.live import asks, payouts
from mcs_hybrid.live.settings import load_settings, pay_rules_from
from mcs_hybrid.tasks.export import task_names
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.tasks.task_list import Task
from mcs_hybrid.times import to_datetime

MAX_STINTS = 20
"""How many of a vehicle's latest asks its earnings list."""
_WHY_UNPAID = {
    "declined": "declined",
    "expired": "not accepted in time",
    "undone": "withdrawn by the operator",
    "no-show": "reported as a no-show",
}


def earnings(db: sqlite3.Connection, user: str) -> dict[str, Any]:
    """A vehicle's money and its latest asks, newest first, as `GET /api/earnings` returns them."""
    settings = load_settings(db)
    query = f"""
        SELECT {asks.ASK_ID}, number, start, end, cost, refund, {asks.SHOWN_STATE}, reason,
            accepted, payout, (SELECT count(DISTINCT task) FROM readings
                JOIN pieces ON piece = pieces.number WHERE recruit = recruits.number)
        FROM recruits WHERE user = ? ORDER BY number DESC LIMIT {MAX_STINTS}"""
    rows = db.execute(query, (user,))
    stints = [
        {
            "id": key,
            "number": number,
            "start": to_datetime(start, settings["zone"]),
            "end": to_datetime(end, settings["zone"]),
            "cost": to_decimal(cost),
            "state": state,
            "reason": (reason or _WHY_UNPAID.get(state)) if refund or state != "no-show" else None,
            "accepted": accepted and to_datetime(accepted, settings["zone"]),
            "served": served,
            "earned": to_decimal(0 if state == "held" else cost - refund),
            "paid_out": payout is not None,
        }
        for key, number, start, end, cost, refund, state, reason, accepted, payout, served in rows
    ]
    currency = pay_rules_from(settings).currency
    return {"user": user, "currency": currency, **payouts.totals(db, user), "stints": stints}


def fingerprint(db: sqlite3.Connection, user: str) -> tuple[Any, ...]:
    """Values that are quick to read, and change with a vehicle's earnings, a pause or a new end."""
    query = """
        SELECT count(*), total(refund), total(no_show), total(state = 'undone'), total(settled),
            count(accepted), count(payout), count(deliver_by), total(CASE state WHEN 'held'
                THEN 1 + (SELECT count(*) FROM readings WHERE recruit = number) END),
            (SELECT group_concat(json) FROM settings WHERE name IN ('paused', 'period'))
        FROM recruits WHERE user = ?"""
    return tuple(db.execute(query, (user,)).fetchone())


def asked_tasks(db: sqlite3.Connection, number: int) -> list[tuple[Task, str | None, bool]]:
    """Each task that an ask names or served, with its name and whether the ask served it.

    The name is the task's own, or its street's, or its id. A street without a name has None.
    """
    query = """
        SELECT task, street >= 0, name, served FROM (
            SELECT piece, 0 AS served FROM aims WHERE recruit = :ask
            UNION ALL SELECT piece, 1 FROM readings WHERE recruit = :ask)
        JOIN pieces ON piece = pieces.number LEFT JOIN streets ON street = streets.number"""
    rows = db.execute(query, {"ask": number}).fetchall()
    street_of = {task: name for task, _, name, _ in rows if name}
    on_streets = {task for task, is_on_street, _, _ in rows if is_on_street}
    served = {task for task, _, _, is_served in rows if is_served}
    # The tasks with the most pieces come first, because the page lists only a few names.
    numbers = [task for task, _ in Counter(row[0] for row in rows).most_common()]
    query = """
        SELECT id, lat, lon, radius_m, start, end, 0, geometry, columns
        FROM tasks WHERE number = ?"""
    fields = [db.execute(query, (task,)).fetchone() for task in numbers]
    tasks = [replace(Task(*row[:-1]), columns=row[-1]) for row in fields]
    return [
        (task, name or street_of.get(n) or (None if n in on_streets else task.id), n in served)
        for n, task, name in zip(numbers, tasks, task_names(tasks), strict=True)
    ]
