"""`replay`, which simulates a campaign on recorded traces, and its result `Replay`."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, partial
from typing import Any

import polars as pl

from mcs_hybrid.campaign.budget import parse_budget
from mcs_hybrid.campaign.coverage_summary import CoverageSummary
from mcs_hybrid.campaign.hindsight.optimum import DEFAULT_TIME_LIMIT, check_time_limit, optimum
from mcs_hybrid.campaign.make_spec import history_for, make_spec, zone_of
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.tables import task_table, with_own_columns
from mcs_hybrid.campaign.training.task_chances import warn_of_unlikely_tasks
from mcs_hybrid.errors import InputError
from mcs_hybrid.options import parse_target
from mcs_hybrid.plugins import display_name
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying import checks
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.replaying.shift_to_day import shift_to_day
from mcs_hybrid.replaying.tables import ReplayTables, Runs
from mcs_hybrid.replaying.target import budget_for
from mcs_hybrid.tasks.money import Amount, json_number, to_decimal
from mcs_hybrid.times import to_datetime
from mcs_hybrid.traces import Source, Traces
from mcs_hybrid.traces.archive import open_traces
from mcs_hybrid.traces.paths import default_max_gap

MAX_BUDGETS = 50
_OUTCOME_COLUMNS = "budget", "policy", "status", "user", "time", "reason", "nearest_m", "covered"


@dataclass(frozen=True, eq=False)
class Replay:
    """How a campaign would have gone at each budget, compared with the optimum.

    Attributes:
        settings: The options that were used, including the box and the hours that were chosen.
        tasks: Each task, and the chance that the history gave it.
        results: One row for each budget and policy: value, fulfilled and spent. If some tasks are
            streets, also `driven_km`.
        recruits: Which vehicles each policy paid, when, where and for which tasks.
        outcomes: For each task, which vehicle fulfilled it, or why it was missed.
        coverage: The share of each task that was covered, from 0 to 1.
        proofs: For each pass that counted, the vehicle, its distance and the time.
        districts: The kilometres and the share that were covered in each district, if any.
        calibration: For stints, how often the predicted chances came true, by tenths.
    """

    settings: dict[str, Any]
    tasks: pl.DataFrame
    results: pl.DataFrame
    recruits: pl.DataFrame
    outcomes: pl.DataFrame
    coverage: pl.DataFrame
    proofs: pl.DataFrame
    districts: pl.DataFrame
    _summary: CoverageSummary = field(repr=False)
    _recording: Recording = field(repr=False)
    _runs: Runs = field(repr=False)
    _history: Traces = field(repr=False)
    _max_gap: int = field(repr=False)

    @cached_property
    def calibration(self) -> pl.DataFrame:
        """The columns tenth, cases, predicted and observed. With instants it has no rows."""
        return checks.calibration(*checks.predictions(self._recording)[:2])

    def _really_in_range(self, outcome: Outcome) -> tuple[int, int]:
        """How many passes of instants were really in range: at the step, and a little later."""
        now, later = (
            checks.count_in_range(self._recording, outcome.recruitments, delay, self._max_gap)
            for delay in (0, checks.REACTION_TIME)
        )
        return now, later


def replay(
    traces: Source,
    *,
    tasks: Source | None = None,
    budget: Amount | Iterable[Amount] | None = None,
    target: float | str | None = None,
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
        tasks: The same as for `Campaign.create`. So are `costs` and `settings`.
        budget: One amount, or several to compare. It may be given for each period, as "100/day".
        target: Find the least budget that earns this share of the tasks' value, such as "70%".
            The largest `budget`, if there is one, is the most that is tried.
        history: The traces to learn from. By default, the part of `traces` before the campaign.
        day: Move the tasks to this date, at the same local times.
        time_limit: Seconds for each optimum. If they run out, an upper bound is reported too.
        progress: Called with (done, total): bytes while traces are read, and then budgets.
    """
    share = None if target is None else parse_target(target)
    budgets, per = _parse_budgets(budget, needed=share is None)
    options = CampaignOptions.for_budget(per, settings)
    check_time_limit(time_limit)
    task_file = options.read_tasks(tasks)
    prices = options.read_prices(costs)
    open_source = partial(open_traces, options=options.read, progress=progress)
    with ExitStack() as stack:
        recorded = stack.enter_context(open_source(traces, measures=options.measure))
        earlier = recorded if history is None else stack.enter_context(open_source(history))
        zone = zone_of(earlier, options)
        task_list = options.tasks_of(task_file, zone)
        if day is not None:
            task_list, options = shift_to_day(day, task_list, options, zone)
        training_traces = history_for(earlier, task_list, options)
        campaign = make_spec(training_traces, task_list, prices, options)
        recording = Recording(campaign, recorded, training_traces)
    warn_of_unlikely_tasks(campaign)
    runs: Runs = {}
    if share is not None:
        budgets = [budget_for(recording, share, max(budgets, default=None))]
    for done, money in enumerate(budgets, 1):
        runs[money, display_name(options.policy)] = recording.run(money)
        runs[money, OPTIMUM] = optimum(recording.problem(money), recording.candidates, time_limit)
        if progress:
            progress(done, len(budgets))
    sources = {"traces": recorded.label, "history": earlier.label, "synthetic": recorded.synthetic}
    tables = ReplayTables(recording, runs)
    return Replay(
        settings=sources | _describe(recording.spec, budgets) | {"time_limit": float(time_limit)},
        tasks=with_own_columns(task_table(campaign), campaign.tasks, _OUTCOME_COLUMNS),
        results=tables.build(tables.results),
        recruits=tables.build(tables.recruits),
        outcomes=tables.build(tables.outcomes),
        coverage=tables.build(tables.coverage),
        proofs=tables.build(tables.proofs),
        districts=tables.build(tables.districts),
        _summary=tables.summary,
        _history=training_traces,
        _max_gap=options.max_gap_or(default_max_gap(recording.paths)),
        _recording=recording,
        _runs=runs,
    )


def _parse_budgets(
    budget: Amount | Iterable[Amount] | None, *, needed: bool
) -> tuple[list[int], str | None]:
    """The amounts in millionths, and the period that they are given for, if any."""
    if budget is None:
        if needed:
            raise InputError("Give --budget, or --target to find the budget that is needed.")
        return [], None
    amounts = budget if isinstance(budget, Iterable) and not isinstance(budget, str) else [budget]
    parsed = [parse_budget(each) for each in amounts]
    budgets, periods = sorted({money for money, _ in parsed}), {per for _, per in parsed if per}
    if len(periods) > 1 or (periods and not parsed[-1][1]):
        raise InputError("Give all the budgets for the same period, such as 50,100/day.")
    if not 1 <= len(budgets) <= MAX_BUDGETS:
        raise InputError(f"Give from 1 to {MAX_BUDGETS} budgets, not {len(budgets):,}.")
    return budgets, min(periods, default=None)


def _describe(spec: CampaignSpec, budgets: list[int]) -> dict[str, Any]:
    """The options that a replay ran with, for `Replay.settings`."""
    timeline, grid = spec.timeline, spec.grid
    return {
        "budgets": [json_number(to_decimal(budget)) for budget in budgets],
        "policy": display_name(spec.policy.policy),
        "predictor": spec.policy.predictor and display_name(spec.policy.predictor),
        "effort": spec.policy.effort,
        "seed": spec.seed,
        "default_cost": json_number(to_decimal(spec.prices.default)),
        "cap": spec.cap,
        "box": list(dataclasses.astuple(grid.box)),
        "grid": f"{grid.rows}x{grid.cols}",
        "slot": timeline.length / 60e6,
        "start": to_datetime(timeline.start, spec.zone).isoformat(),
        "end": to_datetime(timeline.times[-1], spec.zone).isoformat(),
        "tz": spec.zone,
        **spec.sensing.settings(),
        **({"streets": spec.tasks.streets.label} if spec.tasks.streets else {}),
        **({"districts": spec.districts.label, "fair": spec.fair} if spec.districts else {}),
        **spec.sensors.settings(),
        **(dataclasses.asdict(spec.renewal) if spec.renewal.per else {}),
        **({"more_tasks": True} if spec.more_tasks else {}),
        **({"min_gain": spec.min_gain} if spec.min_gain else {}),
        **spec.pay_rules.settings(),
    }
