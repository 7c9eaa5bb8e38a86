"""Builds an experiment's results: the rows of its four tables, and its JSON summaries."""

from typing import Any

import polars as pl

from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.experiment.trial import Trial
from mcs_hybrid.traces import Traces


def trace_summary(traces: Traces) -> dict[str, Any]:
    """The facts about the traces that are saved with the results."""
    return {
        "label": traces.label,
        "synthetic": traces.synthetic,
        "zone": traces.zone,
        "vehicles": len(traces.users),
        "fixes": len(traces.fixes),
        "first": traces.first.isoformat(),
        "last": traces.last.isoformat(),
    }


def task_rows(trial: Trial) -> pl.DataFrame:
    """One row for each of a trial's tasks."""
    return _rows(trial, **trial.task_columns())


def user_rows(trial: Trial) -> pl.DataFrame:
    """One row for each of a trial's vehicles."""
    return _rows(trial, user=pl.Series(trial.day.users, dtype=pl.String))


def result_row(trial: Trial, policy: str, outcome: Outcome) -> pl.DataFrame:
    """The row of one run. `bound` is set only for an optimum that reached its time limit."""
    columns = {name: [score] for name, score in trial.scores(outcome).items()}
    return _rows(trial, policy=[policy], **columns).cast({"bound": pl.Float64})


def recruit_rows(trial: Trial, policy: str, outcome: Outcome) -> pl.DataFrame:
    """One row for each recruitment of one run."""
    asks = [each.as_ask() for each in outcome.recruitments]
    columns = {
        "policy": pl.Series([policy] * len(asks), dtype=pl.String),
        "slot": pl.Series([ask.slot for ask in asks], dtype=pl.Int64),
        "user": pl.Series([trial.problem.ids[ask.vehicle] for ask in asks], dtype=pl.String),
    }
    if trial.options.is_beyond_paper:
        columns |= {
            "state": pl.Series([ask.state for ask in asks], dtype=pl.String),
            "cost": pl.Series([trial.money(ask.cost) for ask in asks], dtype=pl.Float64),
            "passes": pl.Series([ask.passes for ask in asks], dtype=pl.Int64),
        }
    return _rows(trial, **columns)


def _rows(trial: Trial, **columns: Any) -> pl.DataFrame:
    """A table of `columns`, preceded by the trial's day and repeat."""
    keys = {"day": pl.lit(trial.day.date), "repeat": pl.lit(trial.repeat, pl.Int64)}
    return pl.DataFrame(columns).with_columns(**keys).select(*keys, *columns)
