"""What a stored campaign reports: a step's answer, its status, its ledger and its tasks."""

import sqlite3
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

import polars as pl

from mcs_hybrid.campaign.columns import money_column, task_table, time_column
from mcs_hybrid.instants import local
from mcs_hybrid.live import store
from mcs_hybrid.tasks.money import decimal

_RECRUITS = "recruits JOIN users ON user = users.number JOIN steps USING (slot)"


@dataclass(frozen=True, kw_only=True)
class Recruit:
    """One user to pay for one reading. `number` is its line in the ledger, from 1."""

    number: int
    user: str
    cost: Decimal
    tasks: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Step:
    """Whom to recruit. `slot` is None at a time outside the campaign's hours."""

    slot: int | None
    at: datetime
    recruits: tuple[Recruit, ...]
    budget_left: Decimal


@dataclass(frozen=True, kw_only=True)
class Status:
    """Where a campaign stands. Of its `tasks`, each is fulfilled, open, missed or cancelled.

    `start` and `end` bound its slots, and `value` is that of the tasks fulfilled.
    """

    budget: Decimal
    spent: Decimal
    budget_left: Decimal
    recruits: int
    tasks: int
    fulfilled: int
    open: int
    missed: int
    cancelled: int
    value: float
    policy: str
    start: datetime
    end: datetime
    slot_minutes: float
    last_step: datetime | None


def step_taken(db: sqlite3.Connection, slot: int, zone: str) -> Step:
    """The answer that the step of this slot gave."""
    at, left = db.execute("SELECT at, budget_left FROM steps WHERE slot = ?", (slot,)).fetchone()
    served = _served(db)
    query = f"SELECT recruits.number, id, cost FROM {_RECRUITS} WHERE slot = ? ORDER BY 1"
    recruits = tuple(
        Recruit(number=number, user=user, cost=decimal(cost), tasks=tuple(served[number]))
        for number, user, cost in db.execute(query, (slot,))
    )
    return Step(slot=slot, at=local(at, zone), recruits=recruits, budget_left=decimal(left))


def status(db: sqlite3.Connection) -> Status:
    """Add up the books."""
    given, spent, states = store.settings(db), store.spent(db), _states(db)
    zone, last = given["zone"], store.latest_step(db)[1]
    value = db.execute(f"SELECT total(value) FROM tasks WHERE number IN ({store.FULFILLED})")
    return Status(
        budget=decimal(given["budget"]),
        spent=decimal(spent),
        budget_left=decimal(given["budget"] - spent),
        recruits=db.execute("SELECT count(*) FROM recruits").fetchone()[0],
        tasks=len(states),
        fulfilled=states.count("fulfilled"),
        open=states.count("open"),
        missed=states.count("missed"),
        cancelled=states.count("cancelled"),
        value=float(f"{value.fetchone()[0]:.15g}"),
        policy=given["policy"],
        start=local(given["start"], zone),
        end=local(given["start"] + given["period"] * given["slot"], zone),
        slot_minutes=given["slot"] / 60e6,
        last_step=None if last is None else local(last, zone),
    )


def ledger(db: sqlite3.Connection) -> pl.DataFrame:
    """One row a recruit, in the order that they were made."""
    rows = db.execute(
        "SELECT recruits.number, slot, at, id, cost, refund, no_show, lat, lon "
        f"FROM {_RECRUITS} ORDER BY 1"
    ).fetchall()
    number, slot, at, user, cost, refund, no_show, lat, lon = (
        [r[i] for r in rows] for i in range(9)
    )
    served = _served(db)
    return pl.DataFrame(
        {
            "recruit": pl.Series(number, dtype=pl.Int64),
            "slot": pl.Series(slot, dtype=pl.Int64),
            "time": time_column(at, store.settings(db)["zone"]),
            "user": pl.Series(user, dtype=pl.String),
            "cost": money_column(cost),
            "refund": money_column(refund),
            "no_show": pl.Series(map(bool, no_show), dtype=pl.Boolean),
            "lat": pl.Series(lat, dtype=pl.Float64),
            "lon": pl.Series(lon, dtype=pl.Float64),
            "tasks": pl.Series([served[each] for each in number], dtype=pl.List(pl.String)),
        }
    )


def tasks(db: sqlite3.Connection) -> pl.DataFrame:
    """One row a task, with its state and the recruit that fulfilled it."""
    table = task_table(store.load_plan(db))
    query = "SELECT task, recruit FROM readings JOIN recruits ON recruit = number WHERE NOT no_show"
    by = dict(db.execute(query))
    recruit = pl.Series([by.get(task) for task in range(len(table))], dtype=pl.Int64)
    return table.with_columns(status=pl.Series(_states(db)), recruit=recruit)


def _served(db: sqlite3.Connection) -> dict[int, list[str]]:
    """The ids of the tasks that each recruit was paid for."""
    served = defaultdict(list)
    query = "SELECT recruit, id FROM readings JOIN tasks ON task = number ORDER BY recruit, task"
    for recruit, task in db.execute(query):
        served[recruit].append(task)
    return served


def _states(db: sqlite3.Connection) -> list[str]:
    """A task is missed once no further step can fall in its window."""
    given = store.settings(db)
    next_slot = given["start"] + (store.latest_step(db)[0] + 1) * given["slot"]
    now = max(next_slot, given["clock"] or 0)
    over = now >= given["start"] + given["period"] * given["slot"]
    query = f"""
        SELECT CASE WHEN number IN ({store.FULFILLED}) THEN 'fulfilled'
            WHEN cancelled THEN 'cancelled' WHEN ? OR end < ? THEN 'missed' ELSE 'open' END
        FROM tasks ORDER BY number"""
    return [state for (state,) in db.execute(query, (over, now))]
