"""All that a report shows of a live campaign, read at one moment."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.live import fix_store, queries, spec_store, state_store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.queries import Status
from mcs_hybrid.traces.paths import Paths

_MOST_FIXES = 500_000


@dataclass(frozen=True, eq=False)
class Account:
    """The frames are those of `Campaign`'s methods of the same names.

    Attributes:
        delivered: For each of the plan's pieces, the passes that count.
        paths: By a recruit's number, the fixes of its settled stint, as rows of lat and lon.
        fleet: The latest of the stored fixes.
    """

    name: str
    plan: CampaignSpec
    status: Status
    tasks: pl.DataFrame
    ledger: pl.DataFrame
    proofs: pl.DataFrame
    changes: pl.DataFrame
    delivered: Ints
    paths: dict[int, Floats]
    fleet: Paths


def read_account(path: Path) -> Account:
    """The account of the campaign in a file."""
    with transaction(path) as db:
        plan = spec_store.load_plan(db)
        paths = db.execute("SELECT number, path FROM recruits WHERE path IS NOT NULL").fetchall()
        return Account(
            name=path.name,
            plan=plan,
            status=queries.status(db),
            tasks=queries.tasks(db, plan),
            ledger=queries.ledger(db),
            proofs=queries.proofs(db),
            changes=queries.changes(db),
            delivered=state_store.delivered(db),
            paths={n: np.reshape(json.loads(text), (-1, 3))[:, 1:] for n, text in paths},
            fleet=Paths.of(fix_store.as_traces(fix_store.newest(db, _MOST_FIXES), plan.zone)),
        )
