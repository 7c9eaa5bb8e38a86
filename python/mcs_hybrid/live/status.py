"""A campaign's totals: its money, its tasks, and its coverage of streets and districts."""

import sqlite3
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

import polars as pl

from mcs_hybrid.campaign.coverage_summary import CoverageSummary
from mcs_hybrid.live import asks, payouts, spec_store, state_store, street_store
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
from mcs_hybrid.times import to_datetime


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


def load_coverage(db: sqlite3.Connection) -> Coverage:
    """The kilometres driven so far, and the coverage of each district."""
    task_list, passes = spec_store.load_tasks(db), state_store.passes_served(db)
    summary = CoverageSummary(task_list, street_store.load_districts(db))
    fair = load_settings(db)["fair"]
    return Coverage(
        driven=summary.driven_text(passes),
        districts=summary.districts(passes),
        district_note=summary.district_note(fair=fair),
        fair=fair,
        radius_note=radius_note(task_list),
    )


def load_status(db: sqlite3.Connection) -> Status:
    """The campaign's totals."""
    settings, task_list = load_settings(db), spec_store.load_tasks(db)
    timeline, zone = timeline_from(settings), settings["zone"]
    spent, last_step = state_store.load_spent(db), state_store.latest_step(db)[1]
    pieces, passes = task_list.pieces, state_store.passes_served(db)
    statuses, covered = task_statuses(db, task_list, passes), task_list.covered(passes)
    value = (pieces.value * (passes / pieces.passes).clip(max=1)).sum()
    query = f"SELECT count(*), coalesce(sum({asks.HELD_COST}), 0), coalesce(sum(refund), 0)"
    recruits, held, released = db.execute(
        f"{query} FROM recruits WHERE {asks.NOT_UNDONE}"
    ).fetchone()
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
