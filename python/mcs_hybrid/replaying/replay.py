"""Tries a campaign on recorded traces, before any money is spent."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl

from mcs_hybrid.campaign.hindsight.optimum import DEFAULT_TIME_LIMIT, check_time_limit, optimum
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.campaign.spec import CampaignSpec, history_for, make_spec, zone_of
from mcs_hybrid.campaign.tables import task_table
from mcs_hybrid.campaign.training.task_chances import warn_of_weak_tasks
from mcs_hybrid.errors import InputError
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying import checks
from mcs_hybrid.replaying.move_tasks import moved_to
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.replaying.tables import Runs, RunTables
from mcs_hybrid.tasks.money import Amount, json_number, parse_money, to_decimal
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.times import to_datetime
from mcs_hybrid.traces import Source, Traces
from mcs_hybrid.traces.archive import open_traces
from mcs_hybrid.traces.paths import default_max_gap

MAX_BUDGETS = 50


@dataclass(frozen=True, eq=False)
class Replay:
    """How a campaign would have gone at each budget, beside the optimum.

    Attributes:
        settings: The settings as run, with the box and hours that were chosen.
        tasks: Each task, and the chance that the history gave it.
        results: One row for each budget and policy: value, fulfilled and spent.
        recruits: Whom each paid, when, where and for which tasks.
        outcomes: What became of each task: who fulfilled it, or why it was missed.
        coverage: The share of each task that was covered, from 0 to 1.
        proofs: For each pass that counted, who came how near, and when.
        calibration: For stints, how often the predicted chances came true, by tenths.
    """

    settings: dict[str, Any]
    tasks: pl.DataFrame
    results: pl.DataFrame
    recruits: pl.DataFrame
    outcomes: pl.DataFrame
    coverage: pl.DataFrame
    proofs: pl.DataFrame
    _recording: Recording = field(repr=False)
    _runs: Runs = field(repr=False)
    _history: Traces = field(repr=False)
    _max_gap: int = field(repr=False)

    @cached_property
    def calibration(self) -> pl.DataFrame:
        """The columns tenth, cases, predicted and observed. With instants it has no rows."""
        return checks.calibration(*checks.predictions(self._recording))

    def _really_in_range(self, outcome: Outcome) -> tuple[int, int]:
        """Of what instants booked, how much was in range at the step, and a moment later."""
        now, later = (
            checks.count_in_range(self._recording, outcome.recruitments, delay, self._max_gap)
            for delay in (0, checks.REACTION_TIME)
        )
        return now, later


def replay(
    traces: Source,
    *,
    tasks: Source,
    budget: Amount | Iterable[Amount],
    costs: Source | Mapping[str, Amount] | None = None,
    history: Source | None = None,
    day: str | date | None = None,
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
        day: Move the tasks to this date, at the same times on the clock.
        time_limit: Seconds for each optimum, after which its bound is given.
        progress: Called with (done, total): bytes while traces are read, and then budgets.
    """
    options, budgets = CampaignOptions.parse(**settings), _budgets(budget)
    check_time_limit(time_limit)
    sheet, prices = (
        TaskFile(tasks, options.read.encoding),
        read_costs(costs, options.read.encoding),
    )
    with ExitStack() as stack:
        recorded = earlier = stack.enter_context(
            open_traces(traces, options.read, progress=progress)
        )
        if history is not None:
            earlier = stack.enter_context(open_traces(history, options.read, progress=progress))
        zone = zone_of(earlier, options)
        listed = options.tasks_of(sheet, zone)
        if day is not None:
            listed, options = moved_to(day, listed, options, zone)
        learnt = history_for(earlier, listed, options)
        recording = Recording(make_spec(learnt, listed, prices, options), recorded)
    warn_of_weak_tasks(recording.spec)
    runs: Runs = {}
    for done, money in enumerate(budgets, 1):
        runs[money, options.policy] = recording.run(money)
        runs[money, OPTIMUM] = optimum(recording.problem(money), recording.candidates, time_limit)
        if progress:
            progress(done, len(budgets))
    about = {"traces": recorded.label, "history": earlier.label, "synthetic": recorded.synthetic}
    tables = RunTables(recording, runs)
    return Replay(
        settings=about | _settings(recording.spec, budgets) | {"time_limit": float(time_limit)},
        tasks=task_table(recording.spec),
        results=tables.stacked(tables.result),
        recruits=tables.stacked(tables.recruits),
        outcomes=tables.stacked(tables.outcomes),
        coverage=tables.stacked(tables.coverage),
        proofs=tables.stacked(tables.proofs),
        _history=learnt,
        _max_gap=options.max_gap_or(default_max_gap(recording.paths)),
        _recording=recording,
        _runs=runs,
    )


def _budgets(budget: Amount | Iterable[Amount]) -> list[int]:
    given = budget if isinstance(budget, Iterable) and not isinstance(budget, str) else [budget]
    budgets = sorted({parse_money(each, "--budget", free=True) for each in given})
    if not 1 <= len(budgets) <= MAX_BUDGETS:
        raise InputError(f"Give from 1 to {MAX_BUDGETS} budgets, not {len(budgets):,}.")
    return budgets


def _settings(plan: CampaignSpec, budgets: list[int]) -> dict[str, Any]:
    line, grid = plan.timeline, plan.grid
    return {
        "budgets": [json_number(to_decimal(budget)) for budget in budgets],
        **dataclasses.asdict(plan.policy),
        "seed": plan.seed,
        "default_cost": json_number(to_decimal(plan.prices.default)),
        "cap": plan.cap,
        "box": list(dataclasses.astuple(grid.box)),
        "grid": f"{grid.rows}x{grid.cols}",
        "slot": line.length / 60e6,
        "start": to_datetime(line.start, plan.zone).isoformat(),
        "end": to_datetime(line.times[-1], plan.zone).isoformat(),
        "tz": plan.zone,
        **plan.sensing.settings(),
    }
