"""`PageData`: what the live page shows of a campaign, as JSON values."""

import sqlite3
import threading
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.campaign.coverage_summary import CoverageSummary
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.live import asks, fix_store, problems, queries, spec_store, state_store
from mcs_hybrid.live.estimate_cache import EstimateCache, Rotation
from mcs_hybrid.live.settings import load_revision, load_settings, measures_from
from mcs_hybrid.live.status import load_status
from mcs_hybrid.live.tracks import to_paths
from mcs_hybrid.live.unmeasured import UnmeasuredPasses
from mcs_hybrid.report.maps.encoding import encode_shapes
from mcs_hybrid.report.maps.stint_paths import stint_parts
from mcs_hybrid.report.maps.viewer import encode_estimates
from mcs_hybrid.report.parts.numbers import cost_per_km
from mcs_hybrid.report.parts.task_names import task_titles
from mcs_hybrid.tasks.export import task_shapes
from mcs_hybrid.tasks.street_tasks import is_street_task

_MAX_LISTED = 200
"""How many of the latest asks, changes and matched paths the page gets."""
_MEASURES_SECONDS = 1
"""The least time between two checks of the measurements, however many pages are open."""


def task_version(db: sqlite3.Connection) -> int:
    """The number of the latest change that may have altered the list of tasks or the history."""
    query = "SELECT coalesce(max(number), 0) FROM changes WHERE kind IN ('add', 'undo', 'forget')"
    return int(db.execute(query).fetchone()[0])


@dataclass(frozen=True, eq=False)
class _Loaded:
    version: int
    spec: CampaignSpec
    coverage: CoverageSummary


class PageData:
    """Loads the page's data. It keeps what is slow to load with thousands of tasks or stints."""

    def __init__(self) -> None:
        self._loaded: _Loaded | None = None
        self._loading = threading.Lock()
        self._measuring = threading.Lock()
        self._measured_at = -float("inf")
        self._cache = EstimateCache()
        self._unmeasured = UnmeasuredPasses()
        self._estimates: dict[str, Any] = {"version": "", "estimates": [], "unmeasured": []}
        self._rotation = Rotation()
        self._bad_sensors: dict[int, list[dict[str, Any]]] = {}

    def _load(self, db: sqlite3.Connection) -> _Loaded:
        with self._loading:
            version = task_version(db)
            if self._loaded is None or self._loaded.version != version:
                spec = spec_store.load_spec(db)
                self._loaded = _Loaded(version, spec, CoverageSummary(spec.tasks, spec.districts))
            return self._loaded

    def tasks(self, db: sqlite3.Connection) -> dict[str, Any]:
        """What never changes about each task, as columns. Times are in milliseconds."""
        loaded = self._load(db)
        tasks, box = loaded.spec.tasks, loaded.spec.grid.box
        columns = {
            "id": tasks.ids,
            "title": task_titles(tasks),
            "requester": [task.requester for task in tasks.rows],
            "start": (tasks.start // 1000).tolist(),
            "end": (tasks.end // 1000).tolist(),
            "value": pl.Series(tasks.value).round_sig_figs(6).to_list(),
            "isStreet": is_street_task(tasks).tolist(),
            "shape": encode_shapes(box, task_shapes(tasks.rows), tasks.radius_m),
        }
        return {"version": loaded.version, "columns": columns}

    def books(self, db: sqlite3.Connection) -> dict[str, Any]:
        """The status, the tasks' progress, and the latest asks and changes, with every held ask."""
        first = f"""SELECT min(number) FROM recruits
            WHERE state = 'held' OR number > (SELECT max(number) - {_MAX_LISTED} FROM recruits)"""
        loaded, status, passes = self._load(db), load_status(db), state_store.passes_served(db)
        coverage, driven_km = loaded.coverage, loaded.coverage.driven_km(passes)
        progress = queries.task_progress(db, loaded.spec.tasks)["status", "covered", "served_by"]
        return {
            "revision": load_revision(db),
            "taskVersion": loaded.version,
            "status": status,
            "progress": progress.to_dict(as_series=False),
            "driven": coverage.driven_text(passes),
            "costPerKm": driven_km and cost_per_km(status.paid, driven_km, status.currency),
            "fair": loaded.spec.fair,
            "districts": coverage.districts(passes).drop_nulls("covered").to_dicts(),
            "failing": problems.failing_vehicles(db)["user", "failed_in_a_row"].rows(),
            "asks": asks.load_asks(db, after=(db.execute(first).fetchone()[0] or 1) - 1),
            "changes": queries.changes(db).tail(_MAX_LISTED).to_dicts(),
        }

    def measures(self, db: sqlite3.Connection, now: int, known: str) -> dict[str, Any]:
        """The measures, the bad sensors and, unless their version is `known`, the estimates."""
        measures = measures_from(load_settings(db))
        # While one request does the work, the others get the last result and don't hold a thread.
        if measures and self._measuring.acquire(blocking=False):
            try:
                if time.monotonic() > self._measured_at + _MEASURES_SECONDS:
                    self._refresh_estimates(db)
                    self._refresh_sensors(db, now)
                    self._measured_at = time.monotonic()
            finally:
                self._measuring.release()
        estimates = self._estimates
        return {
            "measures": [{"name": each.name, "unit": each.unit} for each in measures],
            "badSensors": [row for rows in list(self._bad_sensors.values()) for row in rows],
            "latelyMinutes": problems.LATELY_MINUTES,
            **({} if estimates["version"] == known else estimates),
        }

    def _refresh_estimates(self, db: sqlite3.Connection) -> None:
        spec = self._load(db).spec
        if (summary := self._cache.refresh(db, spec)) is None:
            return
        found = summary.drop_nulls("estimate")
        estimates = list(zip(found["task"], found["measure"], encode_estimates(found), strict=True))
        unmeasured = summary["task"].filter(self._unmeasured.tasks(db, spec)).to_list()
        new = {"estimates": estimates, "unmeasured": unmeasured}
        if any(new[name] != self._estimates[name] for name in new):
            self._estimates = {"version": str(time.time_ns()), **new}

    def _refresh_sensors(self, db: sqlite3.Connection, now: int) -> None:
        """Check some of the vehicles. A large fleet's measurements are too many for one request."""
        users = [user for (user,) in db.execute("SELECT id FROM senders ORDER BY number")]
        firsts = range(0, len(users), problems.VEHICLES_AT_ONCE)
        found = {first: self._bad_sensors.get(first, []) for first in firsts}
        for first in self._rotation.turn(firsts):
            some = users[first : first + problems.VEHICLES_AT_ONCE]
            found[first] = problems.bad_sensors(db, some, now).to_dicts()
        self._bad_sensors = found

    def held_paths(self, db: sqlite3.Connection) -> list[Any] | None:
        """The held stints' fixes so far, matched to the streets. None without a network.

        Each unbroken line is (vehicle, [lon, lat, milliseconds]).
        """
        if not load_settings(db)["streets"]:
            return None
        if (span := fix_store.held_span(db)) is None:
            return []
        spec = self._load(db).spec
        fixes = to_paths(fix_store.load_fixes(db, *span, only_held=True))
        track_of = {user: track for track, user in enumerate(fixes.users)}
        query = "SELECT user, start, end FROM recruits WHERE state = 'held' ORDER BY number DESC"
        held = [row for row in db.execute(f"{query} LIMIT {_MAX_LISTED}") if row[0] in track_of]
        stints = [(track_of[user], start, end) for user, start, end in held]
        return [
            (user, np.round(part / [1, 1, 1000], 5).tolist())
            for (user, *_), parts in zip(
                held, stint_parts(spec.sensing, fixes, stints), strict=True
            )
            for part in parts
        ]
