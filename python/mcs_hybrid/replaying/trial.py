"""Tries a campaign on recorded traces, before any money is spent."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.campaign.columns import money_column, task_table, time_column
from mcs_hybrid.campaign.loop import Outcome
from mcs_hybrid.campaign.misses import reasons
from mcs_hybrid.campaign.optimum import DEFAULT_TIME_LIMIT, check_time_limit, optimum
from mcs_hybrid.campaign.options import Options
from mcs_hybrid.campaign.outlook import warn_of_weak_tasks
from mcs_hybrid.campaign.plan import Plan, make_plan, zone_of
from mcs_hybrid.errors import InputError
from mcs_hybrid.instants import local
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.money import Amount, decimal, json_number, millionths
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.tasks.task_file import TaskSheet
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.traces import Source, read_traces

MAX_BUDGETS = 50

Runs = dict[tuple[int, str], Outcome]
"""By budget, in millionths, and policy."""


@dataclass(frozen=True, eq=False)
class Replay:
    """How a campaign would have gone at each budget, beside the optimum.

    Attributes:
        settings: The settings as run, with the box and hours that were chosen.
        tasks: Each task, and the chance that the history gave it.
        results: One row for each budget and policy: value, fulfilled and spent.
        recruits: Whom each paid, when, where and for which tasks.
        outcomes: What became of each task: who fulfilled it, or why it was missed.
    """

    settings: dict[str, Any]
    tasks: pl.DataFrame
    results: pl.DataFrame
    recruits: pl.DataFrame
    outcomes: pl.DataFrame
    _recording: Recording = field(repr=False)
    _runs: Runs = field(repr=False)


def replay(
    traces: Source,
    *,
    tasks: Source,
    budget: Amount | Iterable[Amount],
    costs: Source | Mapping[str, Amount] | None = None,
    history: Source | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Replay:
    """Recruit as a `Campaign` would, if it were stepped at the start of every slot of `traces`.

    Args:
        traces: Anything that `read_traces` takes.
        tasks: As for `Campaign.create`, and so are `costs` and `settings`.
        budget: One amount, or several to compare.
        history: What to learn from. By default, the part of `traces` before the campaign.
        time_limit: Seconds for each optimum, after which its bound is given.
        progress: Called with (done, total): bytes while traces are read, and then budgets.
    """
    options, budgets = Options.parse(**settings), _budgets(budget)
    check_time_limit(time_limit)
    sheet, prices = TaskSheet(tasks, options.encoding), read_costs(costs, options.encoding)
    recorded = read_traces(traces, progress=progress, **options.reading)
    earlier = (
        recorded if history is None else read_traces(history, progress=progress, **options.reading)
    )
    listed = TaskList(sheet.tasks(zone_of(earlier, options), options.date_order))
    recording = Recording(make_plan(earlier, listed, prices, options), recorded)
    warn_of_weak_tasks(recording.plan)
    runs: Runs = {}
    for done, money in enumerate(budgets, 1):
        runs[money, options.policy] = recording.run(money)
        runs[money, OPTIMUM] = optimum(recording.terms(money), recording.sightings, time_limit)
        if progress:
            progress(done, len(budgets))
    about = {"traces": recorded.label, "history": earlier.label, "synthetic": recorded.synthetic}
    return Replay(
        settings=about | _settings(recording.plan, budgets) | {"time_limit": float(time_limit)},
        tasks=task_table(recording.plan),
        results=_stacked(_result, recording, runs),
        recruits=_stacked(_recruits, recording, runs),
        outcomes=_stacked(_outcomes, recording, runs),
        _recording=recording,
        _runs=runs,
    )


def _budgets(budget: Amount | Iterable[Amount]) -> list[int]:
    given = budget if isinstance(budget, Iterable) and not isinstance(budget, str) else [budget]
    budgets = sorted({millionths(each, "--budget", free=True) for each in given})
    if not 1 <= len(budgets) <= MAX_BUDGETS:
        raise InputError(f"Give from 1 to {MAX_BUDGETS} budgets, not {len(budgets):,}.")
    return budgets


def _settings(plan: Plan, budgets: list[int]) -> dict[str, Any]:
    line, grid = plan.timeline, plan.grid
    return {
        "budgets": [json_number(decimal(budget)) for budget in budgets],
        **dataclasses.asdict(plan.recipe),
        "seed": plan.seed,
        "default_cost": json_number(decimal(plan.prices.default)),
        "cap": plan.cap,
        "box": list(dataclasses.astuple(grid.box)),
        "grid": f"{grid.rows}x{grid.cols}",
        "slot": line.length / 60e6,
        "start": local(line.start, plan.zone).isoformat(),
        "end": local(line.instants[-1], plan.zone).isoformat(),
        "tz": plan.zone,
    }


def _stacked(
    columns: Callable[[Recording, int, Outcome], dict[str, Any]], recording: Recording, runs: Runs
) -> pl.DataFrame:
    """The rows of every run. Money is made decimal last, so that a column has one scale."""
    parts = []
    for (budget, policy), outcome in runs.items():
        keys = {"budget": pl.lit(budget, pl.Int64), "policy": pl.lit(policy)}
        own = columns(recording, budget, outcome)
        parts.append(pl.DataFrame(own).with_columns(**keys).select(*keys, *own))
    table = pl.concat(parts, rechunk=True)
    money = [name for name in ("budget", "cost", "spent") if name in table.columns]
    return table.with_columns(money_column(table[name].to_list()).alias(name) for name in money)


def _result(recording: Recording, _: int, outcome: Outcome) -> dict[str, Any]:
    return {
        "value": [float(f"{outcome.value:.15g}")],
        "fulfilled": [outcome.fulfilled],
        "recruits": [len(outcome.picks)],
        "spent": [outcome.spent * recording.plan.prices.unit],
        "bound": pl.Series([outcome.bound], dtype=pl.Float64),
    }


def _recruits(recording: Recording, _: int, outcome: Outcome) -> dict[str, Any]:
    plan, picks = recording.plan, outcome.picks
    slot = np.array([pick.slot for pick in picks], np.int64)
    user = np.array([pick.user for pick in picks], np.int64)
    served = [[plan.tasks.ids[task] for task in pick.tasks] for pick in picks]
    return {
        "recruit": np.arange(1, len(picks) + 1),
        "slot": slot,
        "time": time_column(plan.timeline.instants[slot].tolist(), plan.zone),
        "user": pl.Series([recording.users[each] for each in user], dtype=pl.String),
        "cost": pl.Series([pick.cost * plan.prices.unit for pick in picks], dtype=pl.Int64),
        "lat": recording.lat[user, slot],
        "lon": recording.lon[user, slot],
        "tasks": pl.Series(served, dtype=pl.List(pl.String)),
    }


def _outcomes(recording: Recording, budget: int, outcome: Outcome) -> dict[str, Any]:
    plan, instants = recording.plan, recording.plan.timeline.instants.tolist()
    by = {task: pick for pick in outcome.picks for task in pick.tasks}
    picks = [by.get(task) for task in range(len(plan.tasks))]
    why = reasons(recording.terms(budget), recording.sightings, outcome.picks)
    return {
        "task": plan.tasks.ids,
        "status": ["fulfilled" if pick else "missed" for pick in picks],
        "user": pl.Series([pick and recording.users[pick.user] for pick in picks], dtype=pl.String),
        "time": time_column((instants[pick.slot] if pick else None for pick in picks), plan.zone),
        "reason": pl.Series(why, dtype=pl.String),
        "nearest_m": pl.Series(recording.nearest_m.round(1), nan_to_null=True),
    }
