"""Read-only queries on a campaign's file, and the public records `Status` and `Step`."""

import sqlite3
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any

import polars as pl

from mcs_hybrid.campaign.coverage_summary import CoverageSummary
from mcs_hybrid.campaign.reliability import reliability
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.tables import money_column, task_table, time_column, with_own_columns
from mcs_hybrid.live import asks, payouts, spec_store, state_store, street_store
from mcs_hybrid.live.asks import Recruit as Recruit
from mcs_hybrid.live.settings import (
    budget_from,
    load_settings,
    measures_from,
    pay_rules_from,
    sensing_from,
    timeline_from,
)
from mcs_hybrid.live.task_status import task_statuses
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.tasks.street_tasks import radius_note
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import to_datetime

_HELD_COST = "(state = 'held') * cost"
_NOT_UNDONE = "(state != 'undone')"
_COLUMN_TYPES: dict[str, Any] = {
    **dict.fromkeys(
        ("user", "vehicle", "requester", "task", "state", "reason", "kind", "what"), pl.String
    ),
    **dict.fromkeys(("lat", "lon", "metres"), pl.Float64),
    "no_show": pl.Boolean,
}
"""The types of the columns that are not times, money or integers."""


@dataclass(frozen=True, kw_only=True)
class Step:
    """The result of a step: whom to recruit. `slot` is None outside the campaign's hours.

    Attributes:
        repeat: Whether the slot was decided earlier, so these recruits have been returned before.
        skipped: Why the slot wasn't decided, if it wasn't: "no positions", "no fresh fix",
            "paused" or "outside the hours". A later step in the same slot may still decide it.
        settled: The earlier asks that this step paid, released or found expired.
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
    """A campaign's totals so far. Each of its `tasks` is fulfilled, open, missed or cancelled.

    Attributes:
        spent: The sum of `paid` and of `held`, which is the cost of the unsettled stints.
        released: The money that was held or paid, and has gone back to the budget.
        value: The value earned by the fulfilled tasks and by the `partial` ones.
        start: When the first slot starts. `end` is when the last slot ends.
        stint: A description of the campaign's stints, or None for instants.
        owed: The part of `paid` that is due to drivers. `paid_out` is the part in closed payouts.
        paid_for_nothing: The part of `paid` for stints that served no task.
        fleet: How many vehicles may be asked, or None if any may.
        renewal: For a budget that is renewed, words such as "100 a day". `budget` is then the sum
            over the whole campaign, and `budget_left` is what may be spent in the latest period.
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
    currency: str | None = None
    owed: Decimal = Decimal(0)
    paid_out: Decimal = Decimal(0)
    paid_for_nothing: Decimal = Decimal(0)
    measures: tuple[str, ...] = ()
    fleet: int | None = None
    renewal: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Coverage:
    """What a campaign's summaries say about its streets and districts.

    Attributes:
        driven: The kilometres driven, in words. None if no task is a street.
        districts: The table of `Campaign.districts`, which `district_note` explains.
        radius_note: What "served" means, if there are line tasks but no network.
    """

    driven: str | None
    districts: pl.DataFrame
    district_note: str
    fair: bool
    radius_note: str | None


def coverage(db: sqlite3.Connection, task_list: TaskList | None = None) -> Coverage:
    """The kilometres driven so far, and the coverage of each district."""
    task_list, passes = task_list or spec_store.load_tasks(db), state_store.passes_served(db)
    summary = CoverageSummary(task_list, street_store.load_districts(db))
    fair = load_settings(db)["fair"]
    return Coverage(
        driven=summary.driven_text(passes),
        districts=summary.districts(passes),
        district_note=summary.district_note(fair=fair),
        fair=fair,
        radius_note=radius_note(task_list),
    )


def districts(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each district, with the kilometres and the share that are covered."""
    return coverage(db).districts


def status(db: sqlite3.Connection) -> Status:
    """The campaign's totals."""
    settings, task_list = load_settings(db), spec_store.load_tasks(db)
    timeline, zone = timeline_from(settings), settings["zone"]
    spent, last_step = state_store.load_spent(db), state_store.latest_step(db)[1]
    pieces, passes = task_list.pieces, state_store.passes_served(db)
    statuses, covered = task_statuses(db, task_list, passes), task_list.covered(passes)
    value = (pieces.value * (passes / pieces.passes).clip(max=1)).sum()
    query = f"SELECT count(*), coalesce(sum({_HELD_COST}), 0), coalesce(sum(refund), 0)"
    recruits, held, released = db.execute(f"{query} FROM recruits WHERE {_NOT_UNDONE}").fetchone()
    query = f"SELECT coalesce(sum(cost - refund), 0) FROM recruits WHERE NOT {asks.SUCCEEDED}"
    [for_nothing], due = db.execute(f"{query} AND state = 'paid'").fetchone(), payouts.totals(db)
    budget = budget_from(settings)
    return Status(
        budget=to_decimal(budget.total),
        spent=to_decimal(spent),
        budget_left=to_decimal(state_store.budget_left(db)),
        recruits=recruits,
        tasks=len(statuses),
        fulfilled=statuses.count("fulfilled"),
        open=statuses.count("open"),
        missed=statuses.count("missed"),
        cancelled=statuses.count("cancelled"),
        value=float(f"{value:.12g}"),
        policy=settings["policy"],
        start=to_datetime(timeline.start, zone),
        end=to_datetime(timeline.end, zone),
        slot_minutes=timeline.length / 60e6,
        last_step=None if last_step is None else to_datetime(last_step, zone),
        held=to_decimal(held),
        paid=to_decimal(spent - held),
        released=to_decimal(released),
        partial=int(((covered > 0) & (covered < 1)).sum()),
        paused=settings["paused"],
        barred=tuple(sorted(state_store.barred_vehicles(db))),
        stint=sensing_from(settings).describe(),
        currency=pay_rules_from(settings).currency,
        renewal=budget.describe(),
        owed=due["owed"],
        paid_out=due["paid_out"],
        paid_for_nothing=to_decimal(for_nothing),
        measures=tuple(measure.name for measure in measures_from(settings)),
        fleet=db.execute("SELECT count(*) FROM fleet").fetchone()[0] or None,
    )


def ledger(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each recruit, in order. In every row, asked = held + paid + released."""
    query = f"""
        SELECT number AS recruit, slot, at AS time, user, cost, refund, no_show, lat, lon,
            {asks.SHOWN_STATE} AS state, cost * {_NOT_UNDONE} AS asked, {_HELD_COST} AS held,
            cost - refund - {_HELD_COST} AS paid, refund * {_NOT_UNDONE} AS released, start, end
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
        FROM recruits WHERE {_NOT_UNDONE} GROUP BY user"""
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
