"""A live campaign as it stands: a page, beside its books as tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.campaign.tables import flat
from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.live.report_data import Account
from mcs_hybrid.messages import plural
from mcs_hybrid.outputs import FolderFormat, atomic_folder
from mcs_hybrid.report.parts.page import write_page
from mcs_hybrid.report.parts.plan_map import map_tasks, slot_labels, time_format
from mcs_hybrid.report.parts.slot_map import CampaignMap, map_fragment
from mcs_hybrid.report.parts.streets import Streets, draw_streets
from mcs_hybrid.report.text import Cells
from mcs_hybrid.tasks.export import write_features
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.times import to_micros

FORMAT = FolderFormat("campaign report", 1, "settings.json")
# No file is named tasks.csv, as the campaign's input often is.
_TABLES = {"ledger.csv": "ledger", "progress.csv": "tasks", "proofs.csv": "proofs"}
_FILES = (FORMAT.marker, "report.html", "tasks.geojson", *_TABLES)


def save_account(account: Account, out: Path) -> None:
    """Write the page, the tables and the tasks' shapes, in place of an earlier report's."""
    FORMAT.check(out, _FILES)
    with atomic_folder(out) as draft:
        FORMAT.write(draft, {"files": list(_FILES), "campaign": account.name})
        for file, table in _TABLES.items():
            write_csv(flat(getattr(account, table)), draft / file)
        write_features(draft / "tasks.geojson", account.plan.tasks.rows, account.tasks)
        _write_page(account, draft / "report.html")


def _write_page(account: Account, path: Path) -> None:
    status, clock = account.status, time_format(account.plan)
    money = {
        "budget": status.budget,
        "paid": status.paid,
        "held": status.held,
        "left": status.budget_left,
        "released": status.released,
    }
    states = {name: getattr(status, name) for name in ("fulfilled", "open", "missed", "cancelled")}
    tasks = account.tasks.with_columns(
        covered=pl.format("{}%", (100 * pl.col("covered")).round().cast(pl.Int64)),
        distance_m=pl.col("distance_m").round().cast(pl.Int64),
    )
    proof = {"served_by": "last served by", "served_at": "at", "distance_m": "distance, m"}
    write_page(
        path,
        "campaign.html",
        title=f"Campaign {account.name}",
        about=_about(account),
        paused=status.paused,
        money=money,
        states=states | {"covered in part": status.partial},
        map=map_fragment(_map(account)),
        ledger=_cells(
            account.ledger.select("recruit", "user", "time", "cost", "state", "tasks"), clock
        ),
        tasks=_cells(tasks.select("id", "status", "covered", "value", *proof).rename(proof), clock),
        changes=_cells(_changes(account), clock),
    )


def _about(account: Account) -> str:
    status, worth = account.status, account.plan.tasks.pieces.value.sum()
    stage = (
        f"Its last step was at {status.last_step:%Y-%m-%d %H:%M:%S}" if status.last_step else None
    )
    return (
        f"{plural(status.tasks, 'task')} worth {worth:.10g}, from {status.start:%Y-%m-%d %H:%M} to "
        f"{status.end:%Y-%m-%d %H:%M} ({account.plan.zone}). {stage or 'It has had no step yet'}. "
        f"{plural(status.recruits, 'recruit')} earned {status.value:.6g}. Policy: {status.policy}."
        + (f" Stints: {status.stint}." if status.stint else "")
    )


def _changes(account: Account) -> pl.DataFrame:
    undone = pl.when(pl.col("undone_by").is_not_null()).then(pl.lit("yes"))
    made = account.changes.filter(pl.col("kind") != "step")
    return made.select("kind", "what", pl.col("time").dt.to_string("%Y-%m-%d %H:%M"), undone=undone)


def _cells(table: pl.DataFrame, clock: str) -> Cells:
    text = table.with_columns(
        pl.selectors.datetime().dt.to_string(clock), pl.col(pl.List(pl.String)).list.join(", ")
    )
    return table.columns, [list(row) for row in text.cast(pl.String).fill_null("").rows()]


def _map(account: Account) -> CampaignMap:
    plan, ledger = account.plan, account.ledger.filter(pl.col("state") != "undone")
    last, line = account.status.last_step, plan.timeline
    elapsed = (to_micros(last) - line.start) // line.length if last else 0
    slots = slot_labels(plan)[: int(np.clip(elapsed, 0, line.period)) + 1]
    users = ledger["user"].unique(maintain_order=True).to_list()
    numbers = {user: number for number, user in enumerate(users)}
    earned = dict(account.proofs.group_by("recruit").agg("piece").iter_rows())
    picks, places, paths = [], {}, {}
    for row in ledger.iter_rows(named=True):
        user, slot = key = numbers[row["user"]], row["slot"]
        cost = int((row["cost"] - row["refund"]) * MILLION)
        picks.append(Recruitment(slot, user, cost, tuple(earned.get(row["recruit"], ()))))
        places[key] = row["lat"], row["lon"]
        if len(path := account.paths.get(row["recruit"], np.empty(0))) > 1:
            paths[key] = shapely.LineString(path[:, ::-1])
    tasks = map_tasks(plan)
    pieces, state = tasks.pieces, account.tasks["status"].to_numpy()[tasks.pieces.task]
    # The books know better than the slots whether a task is over: a stint may be under way.
    waiting = (state == "open") & (plan.tasks.pieces.end >= _settled_until(account))
    end = np.where(waiting, np.maximum(pieces.end, len(slots)), pieces.end)
    end = np.where(state == "missed", np.minimum(end, len(slots) - 1), end)
    return CampaignMap(
        box=plan.grid.box,
        slots=slots,
        users=users,
        tasks=replace(tasks, pieces=replace(pieces, end=end), hidden=state == "cancelled"),
        recruits={account.status.policy: picks},
        places=places,
        money_unit=1 / MILLION,
        paths=paths,
        streets=_streets(account),
        opens_whole=True,
    )


def _settled_until(account: Account) -> int:
    """No stint that is under way, or yet to be asked for, begins before this."""
    held = account.ledger.filter(state="held")["start"].drop_nulls().dt.epoch("us").to_list()
    last = account.status.last_step
    return int(min([*held, to_micros(last) + 1 if last else account.plan.timeline.start]))


def _streets(account: Account) -> Streets | None:
    """From the fixes that it has been given, and those that it learnt from if it keeps them."""
    past = account.plan.training.paths
    fleets = [account.fleet, past.paths]
    track, lat, lon = (
        np.concatenate([getattr(paths, name) for paths in fleets])
        for name in ("track", "lat", "lon")
    )
    return draw_streets(track, lat, lon, account.plan.grid.box) if len(lat) else None
