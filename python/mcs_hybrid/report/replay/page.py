"""Writes a replay's HTML report, and draws its figure of value against budget."""

from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from mcs_hybrid.campaign.hindsight.miss_reasons import AT_ANY_BUDGET, AT_THIS_BUDGET
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying.replay import Replay
from mcs_hybrid.report.maps.backdrop import traces_backdrop
from mcs_hybrid.report.maps.campaign_map import (
    CampaignMap,
    MapTasks,
    map_box,
    slot_labels,
    time_format,
)
from mcs_hybrid.report.maps.stint_paths import stint_parts, to_lines
from mcs_hybrid.report.parts import figures
from mcs_hybrid.report.parts.numbers import format_value
from mcs_hybrid.report.parts.page import format_settings, write_page
from mcs_hybrid.report.parts.task_names import join_titles, task_titles
from mcs_hybrid.report.replay import text
from mcs_hybrid.report.replay.calibration import calibration_figure, calibration_table
from mcs_hybrid.report.text import table_of
from mcs_hybrid.tasks.money import MILLION, to_decimal
from mcs_hybrid.tasks.street_tasks import radius_note


def budget_figure(replay: Replay) -> Figure:
    """Value against budget, for the policy and the optimum."""
    results, reachable = text.scored(replay), text.reachable_value(replay)
    with figures.paper_style():
        figure = figures.new_figure(4.6, 3.1)
        axes = figure.subplots()
        for policy, style in figures.policy_styles([OPTIMUM, replay.settings["policy"]]).items():
            rows = results.filter(policy=policy)
            axes.plot(rows["budget"].cast(pl.Float64), rows["score"], clip_on=False, **style.line())
        axes.axhline(reachable, color="#777777", linestyle=":", label="All that vehicles reached")
        axes.set(xlabel="budget", ylabel="task value fulfilled", title=text.traces_name(replay))
        axes.set(xlim=(0, None), ylim=(0, 1.05 * reachable or 1))
        is_low = results["score"].to_numpy().max() < reachable / 2
        axes.legend(loc=(0.03, 0.6) if is_low else "lower right")
    return figure


def write_replay_page(replay: Replay, path: Path) -> None:
    """Write the results, the map, misses, calibration, and each budget's recruits and tasks."""
    budgets = replay.results["budget"].unique(maintain_order=True).to_list()
    figure = len(budgets) > 1 and budget_figure(replay)
    tasks, seen = replay._recording.spec.tasks, set(replay.outcomes["reason"].unique())
    titles = dict(zip(tasks.ids, task_titles(tasks), strict=True))
    reasons = {name: f"{why} No budget would fulfil it." for name, why in AT_ANY_BUDGET.items()}
    write_page(
        path,
        "replay.html",
        title="Replay of a campaign",
        about=text.about(replay),
        policy=replay.settings["policy"],
        cautions=text.cautions(replay),
        results=text.results_table(replay),
        figure=figure and figures.embed_figure(figure, "Value against budget"),
        misses=text.misses_table(replay),
        pay=text.pay_table(replay),
        unreachable=text.unreachable_note(replay),
        reasons={name: why for name, why in (reasons | AT_THIS_BUDGET).items() if name in seen},
        has_streets=replay._summary.street_km > 0,
        radius_note=radius_note(replay._recording.spec.tasks),
        districts=None if replay.districts.is_empty() else text.districts_table(replay),
        district_note=text.district_note(replay),
        map=_map(replay).html(),
        calibration=_calibration(replay),
        budgets=[_details(replay, budget, titles) for budget in budgets],
        settings=format_settings(
            {name: value for name, value in replay.settings.items() if value is not None}
        ),
    )


def _calibration(replay: Replay) -> dict[str, Any] | None:
    if replay.calibration.is_empty():
        return None
    figure = calibration_figure(replay.calibration, figures.data_note(replay.settings))
    return {
        "figure": figures.embed_figure(
            figure, "Observed against predicted chance, as in the table"
        ),
        "table": calibration_table(replay.calibration),
    }


def _details(replay: Replay, budget: Decimal, titles: dict[str, str]) -> dict[str, Any]:
    this_run = pl.col("budget") == budget, pl.col("policy") == replay.settings["policy"]
    recruits = replay.recruits.filter(this_run).select(
        "user", pl.col("time").dt.to_string(time_format(replay._recording.spec)), "cost", "tasks"
    )
    missed = (
        replay.outcomes.filter(this_run)
        .hstack(replay.tasks.select("value", "radius_m"))
        .hstack(replay.coverage.filter(this_run).select("covered"))
        .filter(pl.col("status") != "fulfilled")
        .sort("value", descending=True, maintain_order=True)
    )
    columns = {"task": [titles[task] for task in missed["task"]]}
    if (ids := missed["task"].to_list()) != columns["task"]:
        columns["id"] = ids
    columns["value"] = list(map(format_value, missed["value"]))
    columns["covered"] = [f"{covered:.0%}" for covered in missed["covered"]]
    columns["reason"] = missed["reason"].to_list()
    if replay.tasks["radius_m"].count():
        columns["radius, m"] = list(map(_metres, missed["radius_m"]))
        columns["nearest vehicle, m"] = list(map(_metres, missed["nearest_m"]))
    return {
        "budget": budget,
        "recruits": [
            (*row, join_titles(titles[task] for task in served)) for *row, served in recruits.rows()
        ],
        "missed": table_of(columns),
    }


def _metres(length: float | None) -> str:
    return "-" if length is None else f"{length:,.0f}"


def _map(replay: Replay) -> CampaignMap:
    recording, several = replay._recording, len(replay.settings["budgets"]) > 1
    spec = recording.spec
    return CampaignMap(
        box=map_box(spec),
        slots=slot_labels(spec),
        vehicles=recording.ids,
        lat=recording.lat,
        lon=recording.lon,
        tasks=MapTasks.from_spec(spec),
        recruitments={
            f"{policy}, budget {to_decimal(budget)}" if several else policy: outcome.recruitments
            for (budget, policy), outcome in replay._runs.items()
        },
        money_unit=spec.prices.unit / MILLION,
        currency=spec.pay_rules.currency,
        paths=_stint_paths(replay),
        backdrop=None if spec.tasks.streets else traces_backdrop(replay._history, spec.grid.box),
        streets=spec.tasks.streets,
        districts=spec.districts,
    )


def _stint_paths(replay: Replay) -> dict[tuple[int, int], Any]:
    recording, spec = replay._recording, replay._recording.spec
    if not spec.sensing.uses_paths:
        return {}
    runs, times = replay._runs.values(), spec.timeline.times
    keys = sorted({(each.vehicle, each.slot) for run in runs for each in run.recruitments})
    stints = [(recording.track[vehicle], *spec.sensing.span(times[slot])) for vehicle, slot in keys]
    lines = map(to_lines, stint_parts(spec.sensing, recording.paths, stints))
    return dict(zip(keys, lines, strict=True))
