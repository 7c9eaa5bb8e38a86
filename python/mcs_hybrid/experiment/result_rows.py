"""The rows that describe a campaign and its outcomes."""

from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.experiment.trial import Trial
from mcs_hybrid.traces import Traces


def about(traces: Traces) -> dict[str, Any]:
    """What a reader of results should know of the traces."""
    return {
        "label": traces.label,
        "synthetic": traces.synthetic,
        "zone": traces.zone,
        "vehicles": len(traces.users),
        "fixes": len(traces.fixes),
        "first": traces.first.isoformat(),
        "last": traces.last.isoformat(),
    }


def tasks(scenario: Trial) -> pl.DataFrame:
    """One row a task."""
    drawn, radius = scenario.problem.tasks, scenario.options.radius
    return _of_campaign(
        scenario,
        task=np.arange(len(drawn)),
        row=scenario.row,
        col=scenario.col,
        radius=np.full(len(drawn), int(radius) if radius == int(radius) else radius),
        first_slot=drawn.first_slot,
        last_slot=drawn.last_slot,
    )


def users(scenario: Trial) -> pl.DataFrame:
    """One row a user."""
    return _of_campaign(scenario, user=pl.Series(scenario.day.users, dtype=pl.String))


def result(scenario: Trial, policy: str, outcome: Outcome) -> pl.DataFrame:
    """One row. `bound` is set only for an optimum that ran out of time."""
    return _of_campaign(
        scenario,
        policy=[policy],
        fulfilled=[outcome.fulfilled],
        spent=[outcome.spent],
        seconds=[round(outcome.seconds, 6)],
        bound=pl.Series([outcome.bound], dtype=pl.Float64),
    )


def recruits(scenario: Trial, policy: str, outcome: Outcome) -> pl.DataFrame:
    """One row a recruit."""
    picks = outcome.recruitments
    return _of_campaign(
        scenario,
        policy=pl.Series([policy] * len(picks), dtype=pl.String),
        slot=pl.Series([pick.slot for pick in picks], dtype=pl.Int64),
        user=pl.Series([scenario.day.users[pick.vehicle] for pick in picks], dtype=pl.String),
    )


def sample(scenario: Trial) -> dict[str, Any]:
    """A campaign as plain values, for a report's map."""
    drawn = scenario.problem.tasks
    return {
        "day": scenario.day.day.isoformat(),
        "users": list(scenario.day.users),
        "cells": scenario.day.cells.tolist(),
        "tasks": np.c_[scenario.row, scenario.col, drawn.first_slot, drawn.last_slot].tolist(),
    }


def _of_campaign(scenario: Trial, **columns: Any) -> pl.DataFrame:
    keys = {"day": pl.lit(scenario.day.day), "repeat": pl.lit(scenario.repeat, pl.Int64)}
    return pl.DataFrame(columns).with_columns(**keys).select(*keys, *columns)
