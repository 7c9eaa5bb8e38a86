"""Scores predictors on the days of an experiment."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from mcs_hybrid.experiment.days_and_vehicles import make_day_data, prepare_traces
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.log_loss import log_loss
from mcs_hybrid.model.predictor import PREDICTORS, PredictorSpec
from mcs_hybrid.options import parse_list
from mcs_hybrid.plugins import display_name
from mcs_hybrid.traces import Source, read_traces


def score_predictors(
    traces: Source,
    *,
    predictors: str | Sequence[PredictorSpec] = tuple(PREDICTORS),
    tz: str | None = None,
    source_tz: str | None = None,
    **settings: Any,
) -> pl.DataFrame:
    """Each predictor's log loss on each day's vehicles, after fitting on that day's history.

    Takes the settings of `run_experiment`. Returns the columns day, predictor and log_loss, which
    is in nats per move.
    """
    options = ExperimentOptions.parse(**settings)
    gridded, options = prepare_traces(read_traces(traces, tz=tz, source_tz=source_tz), options)
    rows = [
        (day.date, display_name(predictor), log_loss(predictor, day.history, day.cells))
        for day in (make_day_data(gridded, date, options) for date in options.days)
        for predictor in parse_list(predictors)
    ]
    return pl.DataFrame(rows, schema=["day", "predictor", "log_loss"], orient="row")
