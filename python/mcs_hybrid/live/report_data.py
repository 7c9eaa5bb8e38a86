"""Loads everything that a live campaign's report shows, in one transaction."""

import sqlite3
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.campaign.coverage_summary import CoverageSummary
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.live import (
    data,
    fix_store,
    invoices,
    measurement_store,
    problems,
    queries,
    spec_store,
    state_store,
)
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.status import Status, load_status
from mcs_hybrid.live.stint_paths import load_stint_paths
from mcs_hybrid.live.tracks import to_paths
from mcs_hybrid.live.unmeasured import UnmeasuredPasses
from mcs_hybrid.traces.paths import Paths

_MAX_FIXES = 500_000
"""About the most stored fixes that are loaded, for the map's background."""
_PUBLIC_PROGRESS = ("status", "covered")
"""The columns of `task_progress` that reveal nothing about a vehicle."""


@dataclass(frozen=True, eq=False)
class VehicleRecords:
    """All that a report has about single vehicles. A public report is made without it.

    Attributes:
        ledger: The result of the `Campaign` method of this name, as are the next three.
        sensors: None without --measure. `bad_sensors` has those with bad values lately.
        paths: The fixes of the settled stints. A track's name is its recruit's number.
        fleet: The newest stored fixes.
        is_webhook_failing: Whether the latest message that the service tried is undelivered.
    """

    ledger: pl.DataFrame
    proofs: pl.DataFrame
    changes: pl.DataFrame
    sensors: pl.DataFrame | None
    bad_sensors: pl.DataFrame | None
    failing_vehicles: pl.DataFrame
    paths: Paths
    fleet: Paths
    is_webhook_failing: bool


@dataclass(frozen=True, eq=False)
class ReportData:
    """The data of a report.

    Attributes:
        name: The name of the campaign's file.
        passes: How many passes each piece has had.
        tasks: The result of `Campaign.tasks`.
        summary: The result of `Campaign.data(summary=True)`. None without --measure.
        qualities: For each measure, how many values have each quality. None without --measure.
        unmeasured: For each task, whether a stint passed it without a valid measurement.
        invoices: None if the campaign has no requester and no measure.
        asks: The columns `state`, `reason` and `count`.
        settled_until: The earliest start of any stint that is under way or can still be asked for.
    """

    name: str
    spec: CampaignSpec
    status: Status
    coverage: CoverageSummary
    passes: Ints
    tasks: pl.DataFrame
    summary: pl.DataFrame | None
    qualities: pl.DataFrame | None
    unmeasured: Bools
    invoices: pl.DataFrame | None
    asks: pl.DataFrame
    settled_until: int
    records: VehicleRecords | None


def load_report_data(path: Path, *, public: bool = False) -> ReportData:
    """Load the report's data from a campaign's file. `public` leaves out every vehicle."""
    with transaction(path) as db:
        spec, status, ledger = spec_store.load_spec(db), load_status(db), queries.ledger(db)
        tasks = queries.tasks(db, spec)
        summary = sensors = qualities = None
        if spec.sensors.measures:
            summary = data.summary(db)
            sensors = measurement_store.count_by_quality(db)
            qualities = sensors.drop("user").group_by("measure").sum().sort("measure")
        if public:
            progress = queries.task_progress(db, spec.tasks)
            tasks = tasks.drop(progress.drop(_PUBLIC_PROGRESS).columns)
        is_billed = spec.sensors.measures or any(task.requester for task in spec.tasks.rows)
        held = ledger.filter(state="held")["start"].dt.epoch("us").to_list()
        last_step = state_store.latest_step(db)[1]
        asks = ledger.filter(pl.col("state") != "undone").group_by("state", "reason")
        return ReportData(
            name=path.name,
            spec=spec,
            status=replace(status, barred=()) if public else status,
            coverage=CoverageSummary(spec.tasks, spec.districts),
            passes=state_store.passes_served(db),
            tasks=tasks,
            summary=summary,
            qualities=qualities,
            unmeasured=UnmeasuredPasses().tasks(db, spec),
            invoices=invoices.invoices(db) if is_billed else None,
            asks=asks.len("count").sort("count", "state", "reason", descending=True),
            settled_until=min([*held, last_step + 1 if last_step else spec.timeline.start]),
            records=None if public else _records(db, spec, ledger, sensors),
        )


def _records(
    db: sqlite3.Connection,
    spec: CampaignSpec,
    ledger: pl.DataFrame,
    sensors: pl.DataFrame | None,
) -> VehicleRecords:
    now = state_store.latest_step(db)[1] or spec.timeline.start
    users = [] if sensors is None else sensors["user"].unique(maintain_order=True).to_list()
    return VehicleRecords(
        ledger=ledger,
        proofs=queries.proofs(db, folded=True),
        changes=queries.changes(db),
        sensors=sensors,
        bad_sensors=problems.bad_sensors(db, users, now) if users else None,
        failing_vehicles=problems.failing_vehicles(db),
        paths=load_stint_paths(db),
        fleet=to_paths(fix_store.load_newest(db, _MAX_FIXES)),
        is_webhook_failing=problems.is_webhook_failing(db),
    )
