"""The map in a live campaign's report."""

from dataclasses import replace

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.live.report_data import ReportData, VehicleRecords
from mcs_hybrid.report.maps.backdrop import campaign_backdrop
from mcs_hybrid.report.maps.campaign_map import CampaignMap, MapTasks, map_box, slot_labels
from mcs_hybrid.report.maps.stint_paths import stint_parts, to_lines
from mcs_hybrid.report.maps.viewer import EstimateLayer
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.times import to_micros


def report_map(report: ReportData) -> CampaignMap:
    """The tasks with their progress and their estimates and, unless it is public, the recruits."""
    spec, last_step, timeline = report.spec, report.status.last_step, report.spec.timeline
    elapsed = (to_micros(last_step) - timeline.start) // timeline.length if last_step else 0
    slots = slot_labels(spec)[: int(np.clip(elapsed, 0, timeline.period)) + 1]
    tasks = MapTasks.from_spec(spec)
    pieces, state = tasks.pieces, report.tasks["status"].to_numpy()[tasks.pieces.task]
    # A task can be open after its last slot while a stint is under way, so follow the stored state.
    waiting = (state == "open") & (spec.pieces.end >= report.settled_until)
    end = np.where(waiting, np.maximum(pieces.end, len(slots)), pieces.end)
    end = np.where(state == "missed", np.minimum(end, len(slots) - 1), end)
    tasks = replace(tasks, pieces=replace(pieces, end=end), hidden=state == "cancelled")
    public = CampaignMap(
        box=map_box(spec),
        slots=slots,
        vehicles=[],
        tasks=replace(tasks, served=report.passes),
        recruitments={},
        streets=spec.tasks.streets,
        districts=spec.districts,
        currency=report.status.currency,
        estimates=_estimate_layers(report),
        partly_is_missed=True,
    )
    if report.records is None:
        return public
    return _with_recruits(replace(public, tasks=tasks), report, report.records)


def _estimate_layers(report: ReportData) -> list[EstimateLayer]:
    if (summary := report.summary) is None:
        return []
    return [
        EstimateLayer(
            each.name,
            each.unit,
            summary.with_columns(pl.when(pl.col("measure") == each.name).then("estimate")),
        )
        for each in report.spec.sensors.measures
    ]


def _with_recruits(base: CampaignMap, report: ReportData, records: VehicleRecords) -> CampaignMap:
    spec, ledger = report.spec, records.ledger.filter(pl.col("state") != "undone")
    vehicles = ledger["user"].unique(maintain_order=True).to_list()
    index = {vehicle: number for number, vehicle in enumerate(vehicles)}
    served = dict(records.proofs.group_by("recruit").agg("piece").iter_rows())
    recruitments, positions, paths, lines = [], {}, {}, _stint_lines(report, records)
    # A forgotten vehicle's recruits have no position.
    for row in ledger.with_columns(pl.col("lat", "lon").fill_null(np.nan)).iter_rows(named=True):
        vehicle, slot = key = index[row["user"]], row["slot"]
        cost = int((row["cost"] - row["refund"]) * MILLION)
        recruitments.append(Recruitment(slot, vehicle, cost, tuple(served.get(row["recruit"], ()))))
        positions[key] = row["lat"], row["lon"]
        if row["recruit"] in lines:
            paths[key] = lines[row["recruit"]]
    return replace(
        base,
        vehicles=vehicles,
        recruitments={report.status.policy: recruitments},
        positions=positions,
        money_unit=1 / MILLION,
        paths=paths,
        backdrop=None if spec.tasks.streets else campaign_backdrop(spec, records.fleet),
    )


def _stint_lines(report: ReportData, records: VehicleRecords) -> dict[int, shapely.MultiLineString]:
    """The line that each settled stint drove, by its recruit's number."""
    numbers = list(map(int, records.paths.users))
    spans = records.ledger.select("recruit", pl.col("start", "end").dt.epoch("us"))
    span_of = {number: (start, end) for number, start, end in spans.iter_rows()}
    stints = [(track, *span_of[number]) for track, number in enumerate(numbers)]
    parts = stint_parts(report.spec.sensing, records.paths, stints)
    return dict(zip(numbers, map(to_lines, parts), strict=True))
