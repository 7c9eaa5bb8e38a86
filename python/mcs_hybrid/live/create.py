"""Makes a new campaign's file from its history, tasks and options."""

import sqlite3
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mcs_hybrid.campaign.budget import parse_budget
from mcs_hybrid.campaign.make_spec import history_for, make_spec, zone_of
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.training.refit import history_chunks
from mcs_hybrid.campaign.training.task_chances import warn_of_unlikely_tasks
from mcs_hybrid.live import chunk_store, database, spec_store
from mcs_hybrid.tasks.money import Amount
from mcs_hybrid.traces import Source
from mcs_hybrid.traces.archive import open_traces


def create_campaign(
    file: Path,
    history: Source,
    tasks: Source | None,
    budget: Amount,
    costs: Source | Mapping[str, Amount] | None,
    progress: Callable[[int, int], None] | None,
    settings: dict[str, Any],
) -> None:
    """Do the work of `Campaign.create`, which describes the arguments."""
    money, per = parse_budget(budget)
    options = CampaignOptions.for_budget(per, settings).storable()
    database.check_new_path(file)
    task_file = options.read_tasks(tasks)
    prices = options.read_prices(costs)
    with open_traces(history, options.read, progress=progress) as archive:
        task_list = options.tasks_of(task_file, zone_of(archive, options))
        earlier = history_for(archive, task_list, options)
    spec = make_spec(earlier, task_list, prices, options)

    def fill(db: sqlite3.Connection) -> None:
        spec_store.save_new(db, spec, money, end_given=options.end is not None)
        if spec.plans_by_day:
            chunk_store.save_chunks(db, history_chunks(earlier, spec.timeline.start, spec.zone))

    database.create(file, fill)
    warn_of_unlikely_tasks(spec)
