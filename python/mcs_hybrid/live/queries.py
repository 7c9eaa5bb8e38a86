"""Reads a campaign's ledger, vehicles, changes, tokens, proofs and tasks as frames."""

import sqlite3
from typing import Any

import polars as pl

from mcs_hybrid.campaign.reliability import reliability
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.tables import money_column, task_table, time_column, with_own_columns
from mcs_hybrid.live import asks, spec_store, state_store
from mcs_hybrid.live.settings import load_settings
from mcs_hybrid.live.task_status import task_statuses
from mcs_hybrid.tasks.task_list import TaskList

_COLUMN_TYPES: dict[str, Any] = {
    **dict.fromkeys(
        ("user", "vehicle", "requester", "task", "state", "reason", "kind", "what"), pl.String
    ),
    **dict.fromkeys(("lat", "lon", "metres"), pl.Float64),
    "no_show": pl.Boolean,
}
"""The types of the columns that are not times, money or integers."""


def ledger(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each recruit, in order. In every row, asked = held + paid + released."""
    query = f"""
        SELECT number AS recruit, slot, at AS time, user, cost, refund, no_show, lat, lon,
            {asks.SHOWN_STATE} AS state, cost * {asks.NOT_UNDONE} AS asked,
            {asks.HELD_COST} AS held, cost - refund - {asks.HELD_COST} AS paid,
            refund * {asks.NOT_UNDONE} AS released, start, end
        FROM recruits ORDER BY 1"""
    table = _to_frame(db, query)

    def task_column(name: str, source: str) -> pl.Series:
        ids = asks.task_ids(db, source, "1")
        return pl.Series(name, [ids[number] for number in table["recruit"]], pl.List(pl.String))

    table.insert_column(table.get_column_index("state"), task_column("tasks", "readings"))
    later = _to_frame(db, "SELECT reason, accepted, payout FROM recruits ORDER BY number")
    return table.with_columns(task_column("asked_for", "aims")).hstack(later)


def vehicles(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each vehicle that has been asked, the least reliable first.

    `empty` counts its stints that served nothing, and `failed_in_a_row` its latest asks that
    didn't serve anything, for whatever reason.
    """
    is_empty = f"state IN ('paid', 'released') AND {asks.HAS_OUTCOME} AND NOT {asks.SUCCEEDED}"
    query = f"""
        SELECT user, count(*) AS asks, sum(state = 'declined') AS declined,
            sum(state = 'expired') AS expired, sum({asks.SUCCEEDED}) AS served,
            sum({is_empty}) AS empty, sum((state = 'paid') * (cost - refund)) AS paid
        FROM recruits WHERE {asks.NOT_UNDONE} GROUP BY user"""
    table, now = _to_frame(db, query), state_store.latest_step(db)[1] or 0
    by_user = state_store.load_records(db)
    records = [sorted(by_user.get(user, [])) for user in table["user"]]
    in_a_row = [
        [*(ask.result for ask in record[::-1]), "served"].index("served") for record in records
    ]
    return table.with_columns(
        failed_in_a_row=pl.Series(in_a_row, dtype=pl.Int64),
        reliability=pl.Series([round(reliability(r, now), 3) for r in records], dtype=pl.Float64),
    ).sort("reliability", "user")


def changes(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each step, each change and each undo."""
    query = "SELECT number AS change, at AS time, kind, what, undone AS undone_by FROM changes"
    return _to_frame(db, query)


def tokens(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each valid token. An operator's token has no vehicle and no requester."""
    return _to_frame(db, "SELECT number AS token, made AS time, vehicle, requester FROM tokens")


def proofs(db: sqlite3.Connection, *, folded: bool = False) -> pl.DataFrame:
    """One row for each pass that counts: which vehicle came how near to which piece, and when.

    A repeating task's piece has a number for each period, unless `folded` asks for its row.
    """
    query = f"""
        SELECT id AS task, piece, recruit, user, readings.at AS time, round(metres, 1) AS metres,
            pieces.lat, pieces.lon, period
        FROM readings JOIN recruits ON recruit = recruits.number
        JOIN pieces ON piece = pieces.number JOIN tasks ON pieces.task = tasks.number
        WHERE {asks.PASSES_COUNT} ORDER BY pieces.task, period, piece, time, recruit"""
    table = _to_frame(db, query)
    if not folded and db.execute("SELECT 1 FROM tasks WHERE every IS NOT NULL").fetchone():
        origin = (table[name].to_numpy() for name in ("piece", "period"))
        table = table.with_columns(piece=spec_store.load_tasks(db).number_of(*origin))
    return table.drop("period")


def tasks(db: sqlite3.Connection, spec: CampaignSpec | None = None) -> pl.DataFrame:
    """One row for each task, with its status, its covered share and its latest pass."""
    spec = spec or spec_store.load_spec(db)
    return with_own_columns(task_table(spec).hstack(task_progress(db, spec.tasks)), spec.tasks)


def task_progress(db: sqlite3.Connection, task_list: TaskList) -> pl.DataFrame:
    """The columns of `tasks` that change as the campaign runs."""
    passes = state_store.passes_served(db)
    latest = proofs(db, folded=True).sort("time", "recruit").unique("task", keep="last")
    proof = pl.DataFrame({"task": task_list.ids}).join(
        latest, "task", "left", maintain_order="left"
    )
    return proof.select(
        pl.Series("status", task_statuses(db, task_list, passes)),
        "recruit",
        pl.Series("covered", task_list.covered(passes).round(6)),
        served_by="user",
        served_at="time",
        distance_m="metres",
    )


def _to_frame(db: sqlite3.Connection, query: str) -> pl.DataFrame:
    """A query's rows as a frame. The name of each column decides its type."""
    zone, cursor = load_settings(db)["zone"], db.execute(query)
    rows, table = cursor.fetchall(), {}
    for index, (name, *_) in enumerate(cursor.description):
        cells = [row[index] for row in rows]
        if name in {"time", "start", "end", "accepted"}:
            table[name] = time_column(cells, zone)
        elif name in {"cost", "refund", "asked", "held", "paid", "released"}:
            table[name] = money_column(cells)
        else:
            table[name] = pl.Series(cells, dtype=_COLUMN_TYPES.get(name, pl.Int64), strict=False)
    return pl.DataFrame(table)
