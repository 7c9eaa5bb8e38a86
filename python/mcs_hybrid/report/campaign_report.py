"""Writes the report of a live campaign: a page, its tables as CSV and its tasks as GeoJSON."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.campaign.tables import format_for_csv
from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.live.report_data import ReportData
from mcs_hybrid.messages import plural
from mcs_hybrid.outputs import FolderFormat, atomic_folder
from mcs_hybrid.report.maps.backdrop import campaign_backdrop
from mcs_hybrid.report.maps.campaign_map import CampaignMap, MapTasks, slot_labels, time_format
from mcs_hybrid.report.maps.stint_paths import stint_parts, to_lines
from mcs_hybrid.report.parts.district_table import district_cells
from mcs_hybrid.report.parts.page import write_page
from mcs_hybrid.report.parts.task_names import summarise_streets
from mcs_hybrid.report.text import Table
from mcs_hybrid.tasks.export import write_features
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.paths import Paths

FORMAT = FolderFormat("campaign report", 1, "settings.json")
# The tasks are saved as progress.csv, because the campaign's input is often named tasks.csv.
_TABLES = {"ledger.csv": "ledger", "progress.csv": "tasks", "proofs.csv": "proofs"}
_FILES = (FORMAT.marker, "report.html", "tasks.geojson", *_TABLES)
_DISTRICTS = "districts.csv"


def save_account(account: ReportData, out: Path) -> None:
    """Write the page, the tables and the tasks' shapes, replacing those of an earlier report."""
    districts = account.coverage.districts
    files = [*_FILES, *([] if districts.is_empty() else [_DISTRICTS])]
    FORMAT.check_overwrite(out, files)
    written = (FORMAT.read_marker(out) or {}).get("files", ())
    with atomic_folder(out, stale=[_DISTRICTS] * (_DISTRICTS in written)) as draft:
        FORMAT.write_marker(draft, {"files": files, "campaign": account.name})
        for file, table in _TABLES.items():
            write_csv(format_for_csv(getattr(account, table)), draft / file)
        if _DISTRICTS in files:
            write_csv(districts, draft / _DISTRICTS)
        write_features(draft / "tasks.geojson", account.spec.tasks.rows, account.tasks)
        _write_page(account, draft / "report.html")


def _write_page(account: ReportData, path: Path) -> None:
    status, clock = account.status, time_format(account.spec)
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
    if not tasks["radius_m"].count():  # Every task is a street, and no distance decides those.
        del proof["distance_m"]
    coverage = account.coverage
    if coverage.driven:
        tasks = tasks.with_columns(pl.col("value").round_sig_figs(3))
    ledger = summarise_streets(account.ledger, account.tasks)
    write_page(
        path,
        "campaign.html",
        title=f"Campaign {account.name}",
        about=_about(account),
        paused=status.paused,
        money=money,
        states=states | {"covered in part": status.partial},
        radius_note=coverage.radius_note,
        districts=None if coverage.districts.is_empty() else district_cells(coverage.districts),
        district_note=coverage.district_note,
        map=_map(account).html(),
        ledger=_as_text(ledger.select("recruit", "user", "time", "cost", "state", "tasks"), clock),
        tasks=_as_text(
            tasks.select("id", "^street$", "status", "covered", "value", *proof).rename(proof),
            clock,
        ),
        changes=_as_text(_changes(account), clock),
    )


def _about(account: ReportData) -> str:
    status, worth = account.status, account.spec.tasks.pieces.value.sum()
    driven, fair = account.coverage.driven, account.coverage.fair
    worth, earned = (round(value, 2) if driven else value for value in (worth, status.value))
    stage = "It has had no step yet"
    if status.last_step:
        stage = f"Its last step was at {status.last_step:%Y-%m-%d %H:%M:%S}"
    return (
        f"{plural(status.tasks, 'task')} worth {worth:.10g}, from {status.start:%Y-%m-%d %H:%M} to "
        f"{status.end:%Y-%m-%d %H:%M} ({account.spec.zone}). {stage}. "
        f"{plural(status.recruits, 'recruit')} earned {earned:.6g}. "
        + (f"Streets: {driven}. " if driven else "")
        + f"Policy: {status.policy}{', with --fair' * fair}."
        + (f" Stints: {status.stint}." if status.stint else "")
    )


def _changes(account: ReportData) -> pl.DataFrame:
    undone = pl.when(pl.col("undone_by").is_not_null()).then(pl.lit("yes"))
    time = pl.col("time").dt.to_string("%Y-%m-%d %H:%M")
    return account.changes.filter(pl.col("kind") != "step").select(
        "kind", "what", time, undone=undone
    )


def _as_text(table: pl.DataFrame, clock: str) -> Table:
    text = table.with_columns(
        pl.selectors.datetime().dt.to_string(clock), pl.col(pl.List(pl.String)).list.join(", ")
    )
    return table.columns, [list(row) for row in text.cast(pl.String).fill_null("").rows()]


def _map(account: ReportData) -> CampaignMap:
    spec, ledger = account.spec, account.ledger.filter(pl.col("state") != "undone")
    last_step, timeline = account.status.last_step, spec.timeline
    elapsed = (to_micros(last_step) - timeline.start) // timeline.length if last_step else 0
    slots = slot_labels(spec)[: int(np.clip(elapsed, 0, timeline.period)) + 1]
    vehicles = ledger["user"].unique(maintain_order=True).to_list()
    index = {vehicle: number for number, vehicle in enumerate(vehicles)}
    served = dict(account.proofs.group_by("recruit").agg("piece").iter_rows())
    recruitments, positions, paths, lines = [], {}, {}, _stint_lines(account)
    for row in ledger.iter_rows(named=True):
        vehicle, slot = key = index[row["user"]], row["slot"]
        cost = int((row["cost"] - row["refund"]) * MILLION)
        recruitments.append(Recruitment(slot, vehicle, cost, tuple(served.get(row["recruit"], ()))))
        positions[key] = row["lat"], row["lon"]
        if row["recruit"] in lines:
            paths[key] = lines[row["recruit"]]
    tasks = MapTasks.from_spec(spec)
    pieces, state = tasks.pieces, account.tasks["status"].to_numpy()[tasks.pieces.task]
    # A task can be open after its last slot while a stint is under way, so follow the stored state.
    waiting = (state == "open") & (spec.tasks.pieces.end >= _settled_until(account))
    end = np.where(waiting, np.maximum(pieces.end, len(slots)), pieces.end)
    end = np.where(state == "missed", np.minimum(end, len(slots) - 1), end)
    return CampaignMap(
        box=spec.grid.box,
        slots=slots,
        vehicles=vehicles,
        tasks=replace(tasks, pieces=replace(pieces, end=end), hidden=state == "cancelled"),
        recruitments={account.status.policy: recruitments},
        positions=positions,
        money_unit=1 / MILLION,
        paths=paths,
        backdrop=None if spec.tasks.streets else campaign_backdrop(spec, account.fleet),
        streets=spec.tasks.streets,
        districts=spec.districts,
    )


def _stint_lines(account: ReportData) -> dict[int, shapely.MultiLineString]:
    """The line that each settled stint drove, by its recruit's number."""
    numbers = [number for number, fixes in account.paths.items() if len(fixes) > 1]
    if not numbers:
        return {}
    times = [account.path_times[number] for number in numbers]
    lat, lon = np.concatenate([account.paths[number] for number in numbers]).T.copy()
    starts = np.cumsum([0, *map(len, times)])
    fixes = Paths(tuple(map(str, numbers)), starts, np.concatenate(times), lat, lon)
    spans = account.ledger.select("recruit", pl.col("start", "end").dt.epoch("us"))
    span_of = {number: (start, end) for number, start, end in spans.iter_rows()}
    stints = [(track, *span_of[number]) for track, number in enumerate(numbers)]
    parts = stint_parts(account.spec.sensing, fixes, stints)
    return dict(zip(numbers, map(to_lines, parts), strict=True))


def _settled_until(account: ReportData) -> int:
    """The earliest start of any stint that is under way or could still be asked for."""
    held = account.ledger.filter(state="held")["start"].drop_nulls().dt.epoch("us").to_list()
    last = account.status.last_step
    return int(min([*held, to_micros(last) + 1 if last else account.spec.timeline.start]))
