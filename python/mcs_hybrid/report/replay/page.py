"""A replay as a figure and as a page."""

from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from mcs_hybrid.campaign.hindsight.miss_reasons import REASONS
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying.replay import Replay
from mcs_hybrid.report.parts.page import embed_figure, write_page
from mcs_hybrid.report.parts.plan_map import driven, map_tasks, slot_labels, time_format
from mcs_hybrid.report.parts.slot_map import CampaignMap, map_fragment
from mcs_hybrid.report.parts.streets import streets_of
from mcs_hybrid.report.parts.style import data_note, looks, new_figure, paper_style
from mcs_hybrid.report.replay import text as words
from mcs_hybrid.report.replay.calibration import calibration_figure, calibration_table
from mcs_hybrid.tasks.money import MILLION, to_decimal


def budget_figure(replay: Replay) -> Figure:
    """Value against budget, for the policy and the optimum."""
    results, reachable = words.scored(replay), words.reachable(replay)
    with paper_style():
        figure = new_figure(4.6, 3.1)
        axes = figure.subplots()
        for policy, look in looks([OPTIMUM, replay.settings["policy"]]).items():
            own = results.filter(policy=policy)
            axes.plot(own["budget"].cast(pl.Float64), own["score"], clip_on=False, **look.line())
        axes.axhline(reachable, color="#777777", linestyle=":", label="All that came in range")
        axes.set(xlabel="budget", ylabel="value fulfilled", title=words.source(replay))
        axes.set(xlim=(0, None), ylim=(0, 1.05 * reachable or 1))
        axes.legend(loc="lower right")
    return figure


def write_replay_page(replay: Replay, path: Path) -> None:
    """The page: results, the map, misses, calibration, and each budget's recruits and tasks."""
    budgets = replay.results["budget"].unique(maintain_order=True).to_list()
    figure = len(budgets) > 1 and embed_figure(budget_figure(replay), "Value against budget")
    write_page(
        path,
        "replay.html",
        title="Replay of a campaign",
        about=words.about(replay),
        policy=replay.settings["policy"],
        cautions=words.cautions(replay),
        results=words.results(replay),
        figure=figure,
        misses=words.misses(replay),
        reasons=REASONS,
        map=map_fragment(_map(replay)),
        calibration=_calibration(replay),
        budgets=[_details(replay, budget) for budget in budgets],
        settings={name: _setting(value) for name, value in replay.settings.items()},
    )


def _calibration(replay: Replay) -> dict[str, Any] | None:
    if replay.calibration.is_empty():
        return None
    figure = calibration_figure(replay.calibration, data_note(replay.settings))
    return {
        "figure": embed_figure(figure, "Observed against predicted chance, as in the table"),
        "table": calibration_table(replay.calibration),
    }


def _details(replay: Replay, budget: Decimal) -> dict[str, Any]:
    own = pl.col("budget") == budget, pl.col("policy") == replay.settings["policy"]
    recruits = replay.recruits.filter(own).select(
        "user",
        pl.col("time").dt.to_string(time_format(replay._recording.spec)),
        "cost",
        pl.col("tasks").list.join(", "),
    )
    missed = (
        replay.outcomes.filter(own)
        .hstack(replay.tasks.select("value", "radius_m"))
        .hstack(replay.coverage.filter(own).select("covered"))
        .filter(pl.col("status") != "fulfilled")
        .sort("value", descending=True, maintain_order=True)
        .select("task", "value", "covered", "reason", "radius_m", "nearest_m")
    )
    return {
        "budget": budget,
        "recruits": recruits.rows(),
        "missed": [
            [task, f"{value:g}", f"{covered:.0%}", why, *map(_metres, lengths)]
            for task, value, covered, why, *lengths in missed.rows()
        ],
    }


def _metres(length: float | None) -> str:
    return "-" if length is None else f"{length:,.0f}"


def _map(replay: Replay) -> CampaignMap:
    recording, several = replay._recording, len(replay.settings["budgets"]) > 1
    plan = recording.spec
    return CampaignMap(
        box=plan.grid.box,
        slots=slot_labels(plan),
        users=recording.ids,
        lat=recording.lat,
        lon=recording.lon,
        tasks=map_tasks(plan),
        recruits={
            f"{policy}, budget {to_decimal(budget)}" if several else policy: outcome.recruitments
            for (budget, policy), outcome in replay._runs.items()
        },
        money_unit=plan.prices.unit / MILLION,
        paths=_paths(replay),
        streets=streets_of(replay._history, plan.grid.box),
        opens_whole=True,
    )


def _paths(replay: Replay) -> dict[tuple[int, int], Any]:
    recording, sensing = replay._recording, replay._recording.spec.sensing
    if not sensing.uses_paths:
        return {}
    asked = {
        (pick.vehicle, pick.slot) for run in replay._runs.values() for pick in run.recruitments
    }
    instants = recording.spec.timeline.times
    return {
        (user, slot): driven(
            recording.paths, recording.track[user], *sensing.span(instants[slot]), sensing.max_gap
        )
        for user, slot in sorted(asked)
    }


def _setting(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "none" if value is None else str(value)
