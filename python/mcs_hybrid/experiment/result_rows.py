"""Builds an experiment's results: the rows of its four tables, and its JSON summaries."""

from typing import Any

import numpy as np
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


def map_sample(trial: Trial) -> dict[str, Any]:
    """A trial as JSON values, for the map in a report."""
    tasks = trial.problem.tasks
    return {
        "day": trial.day.date.isoformat(),
        "users": list(trial.day.users),
        "cells": trial.day.cells.tolist(),
        "tasks": np.c_[trial.row, trial.col, tasks.first_slot, tasks.last_slot].tolist(),
    }


def task_rows(trial: Trial) -> pl.DataFrame:
    """One row for each of a trial's tasks."""
    tasks, radius = trial.problem.tasks, trial.options.radius
    return _rows(
        trial,
        task=np.arange(len(tasks)),
        row=trial.row,
        col=trial.col,
        radius=np.full(len(tasks), int(radius) if radius == int(radius) else radius),
        first_slot=tasks.first_slot,
        last_slot=tasks.last_slot,
    )


def user_rows(trial: Trial) -> pl.DataFrame:
    """One row for each of a trial's vehicles."""
    return _rows(trial, user=pl.Series(trial.day.users, dtype=pl.String))


def result_row(trial: Trial, policy: str, outcome: Outcome) -> pl.DataFrame:
    """The row of one run. `bound` is set only for an optimum that reached its time limit."""
    return _rows(
        trial,
        policy=[policy],
        fulfilled=[outcome.fulfilled],
        spent=[outcome.spent],
        seconds=[round(outcome.seconds, 6)],
        bound=pl.Series([outcome.bound], dtype=pl.Float64),
    )


def recruit_rows(trial: Trial, policy: str, outcome: Outcome) -> pl.DataFrame:
    """One row for each recruitment of one run."""
    recruitments = outcome.recruitments
    return _rows(
        trial,
        policy=pl.Series([policy] * len(recruitments), dtype=pl.String),
        slot=pl.Series([each.slot for each in recruitments], dtype=pl.Int64),
        user=pl.Series([trial.day.users[each.vehicle] for each in recruitments], dtype=pl.String),
    )


def _rows(trial: Trial, **columns: Any) -> pl.DataFrame:
    """A table of `columns`, preceded by the trial's day and repeat."""
    keys = {"day": pl.lit(trial.day.date), "repeat": pl.lit(trial.repeat, pl.Int64)}
    return pl.DataFrame(columns).with_columns(**keys).select(*keys, *columns)
