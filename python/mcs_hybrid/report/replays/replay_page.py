"""A replay as text, as a figure and as a page."""

import textwrap
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from mcs_hybrid.campaign.misses import REASONS
from mcs_hybrid.instants import local
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying.trial import Replay
from mcs_hybrid.report.parts.page import embed_figure, write_page
from mcs_hybrid.report.parts.slot_map import CampaignMap, MapTasks, map_fragment
from mcs_hybrid.report.parts.style import looks, new_figure, paper_style
from mcs_hybrid.report.text import table_text
from mcs_hybrid.tasks.money import ONE, decimal
from mcs_hybrid.wording import count, printable

MAX_ROWS = 500
"""The most rows of a table on the page. The CSV files have them all."""
_Table = tuple[list[str], list[list[str]]]


def replay_text(replay: Replay) -> str:
    """The results at each budget, and why the policy missed what it did."""
    about = textwrap.fill(printable(_about(replay)), 80, break_on_hyphens=False)
    parts = [about, table_text(*_results(replay)), table_text(*_misses(replay))]
    return "\n\n".join(parts + _cautions(replay))


def budget_figure(replay: Replay) -> Figure:
    """Value against budget, for the policy and the optimum."""
    results, reachable = _scored(replay), _reachable(replay)
    with paper_style():
        figure = new_figure(4.6, 3.1)
        axes = figure.subplots()
        for policy, look in looks([OPTIMUM, replay.settings["policy"]]).items():
            own = results.filter(policy=policy)
            axes.plot(own["budget"].cast(pl.Float64), own["score"], clip_on=False, **look.line())
        axes.axhline(reachable, color="#777777", linestyle=":", label="All that came in range")
        axes.set(xlabel="budget", ylabel="value fulfilled", title=_source(replay))
        axes.set(xlim=(0, None), ylim=(0, 1.05 * reachable or 1))
        axes.legend(loc="lower right")
    return figure


def write_replay_page(replay: Replay, path: Path) -> None:
    """The page: results, misses, the map, and each budget's recruits and tasks."""
    budgets = replay.results["budget"].unique(maintain_order=True).to_list()
    figure = len(budgets) > 1 and embed_figure(budget_figure(replay), "Value against budget")
    write_page(
        path,
        "replay.html",
        title="Replay of a campaign",
        about=_about(replay),
        policy=replay.settings["policy"],
        cautions=_cautions(replay),
        results=_results(replay),
        figure=figure,
        misses=_misses(replay),
        reasons=REASONS,
        map=map_fragment(_map(replay)),
        budgets=[_details(replay, budget) for budget in budgets],
        max_rows=MAX_ROWS,
        settings={name: _setting(value) for name, value in replay.settings.items()},
    )


def _source(replay: Replay) -> str:
    label = str(replay.settings["traces"])
    unsaid = replay.settings["synthetic"] and "synthetic" not in label
    return f"{label} (synthetic)" if unsaid else label


def _about(replay: Replay) -> str:
    tasks, slots = replay.tasks, replay._recording.plan.timeline.period
    return (
        f"{_source(replay)}: {count(len(tasks), 'task')} worth {tasks['value'].sum():.10g}, "
        f"{count(len(replay._recording.users), 'vehicle')}, {count(slots, 'slot')} from "
        f"{replay.settings['start'].replace('T', ' ')}. Tasks worth {_reachable(replay):.10g} had "
        f"a vehicle in range. Policy: {replay.settings['policy']}."
    )


def _reachable(replay: Replay) -> float:
    pieces, served = replay._recording.plan.pieces, replay._recording.readings.serves.sum(axis=0)
    return float(pieces.value @ (served / pieces.passes).clip(max=1))


def _cautions(replay: Replay) -> list[str]:
    if not replay.results["bound"].count():
        return []
    return ["The optimum reached --time-limit. Its proven upper bound is shown instead."]


def _scored(replay: Replay) -> pl.DataFrame:
    """The results, with the optimum's bound standing for it where it wasn't proven."""
    scored = replay.results.with_columns(score=pl.coalesce("bound", "value"))
    best = pl.col("score").filter(pl.col("policy") == OPTIMUM).first().over("budget")
    return scored.with_columns(best=best)


def _results(replay: Replay) -> _Table:
    policy = replay.settings["policy"]
    rows = [
        [
            *(str(row[name]) for name in ("budget", "spent", "recruits", "fulfilled")),
            f"{row['value']:.10g}",
            f"{row['best']:.10g}",
            f"{100 * row['value'] / row['best']:.1f}" if row["best"] else "-",
        ]
        for row in _scored(replay).filter(policy=policy).iter_rows(named=True)
    ]
    return ["budget", "spent", "recruits", "fulfilled", "value", OPTIMUM, "% of optimum"], rows


def _misses(replay: Replay) -> _Table:
    """For each budget, how many tasks the policy missed for each reason."""
    own = replay.outcomes.filter(policy=replay.settings["policy"])
    counts = Counter(own.select("budget", "reason").rows())
    budgets = own["budget"].unique(maintain_order=True)
    met = [why for why in REASONS if any(counts[budget, why] for budget in budgets)]
    rows = [
        [str(budget), str(len(replay.tasks) - counts[budget, None])]
        + [str(counts[budget, why]) for why in met]
        for budget in budgets
    ]
    return ["budget", "missed", *met], rows


def _details(replay: Replay, budget: Decimal) -> dict[str, Any]:
    own = pl.col("budget") == budget, pl.col("policy") == replay.settings["policy"]
    recruits = replay.recruits.filter(own).select(
        "user",
        pl.col("time").dt.to_string(_time_format(replay)),
        "cost",
        pl.col("tasks").list.join(", "),
    )
    missed = (
        replay.outcomes.filter(own)
        .hstack(replay.tasks.select("value", "radius_m"))
        .filter(status="missed")
        .sort("value", descending=True, maintain_order=True)
    )
    return {
        "budget": budget,
        "recruits": recruits.rows(),
        "missed": [
            [task, f"{value:g}", why, f"{radius:,.0f}", "-" if near is None else f"{near:,.0f}"]
            for task, value, why, radius, near in missed.select(
                "task", "value", "reason", "radius_m", "nearest_m"
            ).rows()
        ],
    }


def _time_format(replay: Replay) -> str:
    line = replay._recording.plan.timeline
    day = "" if replay.settings["start"][:10] == replay.settings["end"][:10] else "%m-%d "
    return day + ("%H:%M:%S" if line.length % 60_000_000 or line.start % 60_000_000 else "%H:%M")


def _map(replay: Replay) -> CampaignMap:
    recording = replay._recording
    plan, slotted, clock = recording.plan, recording.plan.slotted(), _time_format(replay)
    several = len(replay.settings["budgets"]) > 1
    return CampaignMap(
        box=plan.grid.box,
        slots=[local(at, plan.zone).strftime(clock) for at in plan.timeline.instants],
        users=recording.users,
        lat=recording.lat,
        lon=recording.lon,
        tasks=MapTasks(
            plan.tasks.ids,
            replace(plan.tasks.pieces, start=slotted.first_slot, end=slotted.last_slot),
            plan.tasks.outlines(),
        ),
        recruits={
            f"{policy}, budget {decimal(budget)}" if several else policy: outcome.picks
            for (budget, policy), outcome in replay._runs.items()
        },
        money_unit=plan.prices.unit / ONE,
        opens_whole=True,
    )


def _setting(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "none" if value is None else str(value)
