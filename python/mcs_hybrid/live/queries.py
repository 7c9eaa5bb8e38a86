"""What a stored campaign reports: its status, its ledger, its tasks and their proofs."""

import sqlite3
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.tables import money_column, task_table, time_column
from mcs_hybrid.live import asks, spec_store, state_store
from mcs_hybrid.live.asks import Recruit as Recruit
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import to_datetime

_HELD = "(state = 'held') * cost"
_STANDS = "(state != 'undone')"
_PROOFS = f"""
    SELECT id AS task, piece, recruit, user, readings.at AS time, round(metres, 1) AS metres,
        pieces.lat, pieces.lon, task AS place
    FROM readings JOIN recruits ON recruit = recruits.number
    JOIN pieces ON piece = pieces.number JOIN tasks ON task = tasks.number
    WHERE {asks.COUNTING} ORDER BY place, piece, time, recruit"""
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("user", "vehicle", "task", "state", "kind", "what"), pl.String),
    **dict.fromkeys(("lat", "lon", "metres"), pl.Float64),
    "no_show": pl.Boolean,
}


@dataclass(frozen=True, kw_only=True)
class Step:
    """Whom to recruit. `slot` is None at a time outside the campaign's hours.

    Attributes:
        repeat: The slot was decided earlier, and these recruits have been named before.
        skipped: Why the slot wasn't decided and is still to be had: "no positions",
            "no fresh fix", "paused" or "outside the hours".
        settled: The stints of earlier steps that this step paid or released.
    """

    slot: int | None
    at: datetime
    recruits: tuple[Recruit, ...]
    budget_left: Decimal
    repeat: bool = field(default=False, compare=False)
    skipped: str | None = None
    dry_run: bool = False
    settled: tuple[Recruit, ...] = field(default=(), compare=False)


@dataclass(frozen=True, kw_only=True)
class Status:
    """Where a campaign stands. Of its `tasks`, each is fulfilled, open, missed or cancelled.

    Attributes:
        spent: `held` for stints that aren't settled, and `paid`.
        released: What was asked for and has gone back to the budget.
        value: What has been earned, by tasks fulfilled and by the `partial` ones.
        start: With `end`, the bounds of its slots.
        stint: Its terms in words, or None for instants.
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
    held: Decimal = Decimal(0)
    paid: Decimal = Decimal(0)
    released: Decimal = Decimal(0)
    partial: int = 0
    paused: bool = False
    barred: tuple[str, ...] = ()
    stint: str | None = None


def status(db: sqlite3.Connection) -> Status:
    """Add up the books."""
    given, spent, last = (
        spec_store.settings(db),
        spec_store.spent(db),
        spec_store.latest_step(db)[1],
    )
    listed, passes, zone = spec_store.load_tasks(db), state_store.delivered(db), given["zone"]
    states, covered, pieces = _states(db, listed, passes), listed.covered(passes), listed.pieces
    value = (pieces.value * (passes / pieces.passes).clip(max=1)).sum()
    sums = f"count(*), coalesce(sum({_HELD}), 0), coalesce(sum(refund), 0)"
    recruits, held, released = db.execute(
        f"SELECT {sums} FROM recruits WHERE state != 'undone'"
    ).fetchone()
    return Status(
        budget=to_decimal(given["budget"]),
        spent=to_decimal(spent),
        budget_left=to_decimal(given["budget"] - spent),
        recruits=recruits,
        tasks=len(states),
        fulfilled=states.count("fulfilled"),
        open=states.count("open"),
        missed=states.count("missed"),
        cancelled=states.count("cancelled"),
        value=float(f"{value:.12g}"),
        policy=given["policy"],
        start=to_datetime(given["start"], zone),
        end=to_datetime(given["start"] + given["period"] * given["slot"], zone),
        slot_minutes=given["slot"] / 60e6,
        last_step=None if last is None else to_datetime(last, zone),
        held=to_decimal(held),
        paid=to_decimal(spent - held),
        released=to_decimal(released),
        partial=int(((covered > 0) & (covered < 1)).sum()),
        paused=given["paused"],
        barred=tuple(user for (user,) in db.execute("SELECT user FROM barred ORDER BY 1")),
        stint=spec_store.sensing(given).describe(),
    )


def ledger(db: sqlite3.Connection) -> pl.DataFrame:
    """One row a recruit, in the order that they were made. Asked is held, paid or released."""
    table = _table(
        db,
        f"""SELECT number AS recruit, slot, at AS time, user, cost, refund, no_show, lat, lon,
            {asks.STATE} AS state, cost * {_STANDS} AS asked, {_HELD} AS held,
            cost - refund - {_HELD} AS paid,
            refund * {_STANDS} AS released, start, end FROM recruits ORDER BY 1""",
    )
    served, hoped = (
        pl.Series(name, [ids[each] for each in table["recruit"]], pl.List(pl.String))
        for name, ids in (
            ("tasks", asks.task_ids(db, "readings")),
            ("asked_for", asks.task_ids(db, "aims")),
        )
    )
    return table.insert_column(table.get_column_index("state"), served).with_columns(hoped)


def changes(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each step, each change and each undoing of one."""
    query = "SELECT number AS change, at AS time, kind, what, undone AS undone_by FROM changes"
    return _table(db, query)


def tokens(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each token that works. An operator's has no vehicle."""
    return _table(db, "SELECT number AS token, made AS time, vehicle FROM tokens")


def proofs(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each pass that counts: which vehicle was how near to which piece, and when."""
    return _table(db, _PROOFS).drop("place")


def tasks(db: sqlite3.Connection, plan: CampaignSpec | None = None) -> pl.DataFrame:
    """One row a task, with its state, its share covered, and the latest pass that served it."""
    plan, passes = plan or spec_store.load_plan(db), state_store.delivered(db)
    table, listed = task_table(plan), plan.tasks
    latest = proofs(db).sort("time", "recruit").unique("task", keep="last")
    proof = table.select(task="id").join(latest, "task", "left", maintain_order="left")
    return table.with_columns(
        pl.Series("status", _states(db, listed, passes)),
        proof["recruit"],
        pl.Series("covered", listed.covered(passes).round(6)),
        proof["user"].alias("served_by"),
        proof["time"].alias("served_at"),
        proof["metres"].alias("distance_m"),
    )


def _table(db: sqlite3.Connection, query: str) -> pl.DataFrame:
    """A query's rows, each column typed by its name."""
    zone, cursor = spec_store.settings(db)["zone"], db.execute(query)
    rows, table = cursor.fetchall(), {}
    for index, (name, *_) in enumerate(cursor.description):
        cells = [row[index] for row in rows]
        if name in {"time", "start", "end"}:
            table[name] = time_column(cells, zone)
        elif name in {"cost", "refund", "asked", "held", "paid", "released"}:
            table[name] = money_column(cells)
        else:
            table[name] = pl.Series(cells, dtype=_TYPES.get(name, pl.Int64), strict=False)
    return pl.DataFrame(table)


def _states(db: sqlite3.Connection, listed: TaskList, passes: Ints) -> list[str]:
    """A task is missed once no stint under way and no further step can serve what is left of it."""
    given, pieces = spec_store.settings(db), listed.pieces
    line = spec_store.timeline(given)
    now = max(line.start + (spec_store.latest_step(db)[0] + 1) * line.length, given["clock"] or 0)
    wanting = passes < pieces.passes
    sensing, is_over = spec_store.sensing(given), now >= line.start + line.period * line.length
    alive = (pieces.end >= now + sensing.offsets[0]) & (not is_over)
    for start, end in db.execute("SELECT DISTINCT start, end FROM recruits WHERE state = 'held'"):
        alive |= (pieces.start <= end) & (start <= pieces.end)
    tasks = np.arange(len(listed))
    cases = [
        ~np.isin(tasks, pieces.task[wanting]),
        np.isin(tasks, state_store.cancelled(db)),
        np.isin(tasks, pieces.task[alive & wanting]),
    ]
    states: list[str] = np.select(cases, ["fulfilled", "cancelled", "open"], "missed").tolist()
    return states
