"""Loads everything that a live campaign's report shows, in one transaction."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.live import fix_store, queries, spec_store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.queries import Coverage, Status
from mcs_hybrid.traces.paths import Paths

_MAX_FIXES = 500_000
"""About the most stored fixes that are loaded, for the map's background."""


@dataclass(frozen=True, eq=False)
class ReportData:
    """The data of a report. Each frame is the result of the `Campaign` method of the same name.

    Attributes:
        name: The name of the campaign's file.
        paths: The fixes of each settled stint as rows of lat and lon, by the recruit's number.
        path_times: The times of those fixes.
        fleet: The newest stored fixes.
    """

    name: str
    spec: CampaignSpec
    status: Status
    coverage: Coverage
    tasks: pl.DataFrame
    ledger: pl.DataFrame
    proofs: pl.DataFrame
    changes: pl.DataFrame
    paths: dict[int, Floats]
    path_times: dict[int, Ints]
    fleet: Paths


def load_report_data(path: Path) -> ReportData:
    """Load the report's data from a campaign's file."""
    with transaction(path) as db:
        spec = spec_store.load_spec(db)
        paths = db.execute("SELECT number, path FROM recruits WHERE path IS NOT NULL").fetchall()
        fixes = {number: np.reshape(json.loads(text), (-1, 3)) for number, text in paths}
        return ReportData(
            name=path.name,
            spec=spec,
            status=queries.status(db),
            coverage=queries.coverage(db, spec.tasks),
            tasks=queries.tasks(db, spec),
            ledger=queries.ledger(db),
            proofs=queries.proofs(db, folded=True),
            changes=queries.changes(db),
            paths={number: rows[:, 1:] for number, rows in fixes.items()},
            path_times={number: rows[:, 0].astype(np.int64) for number, rows in fixes.items()},
            fleet=Paths.of(fix_store.to_traces(fix_store.load_newest(db, _MAX_FIXES), spec.zone)),
        )
