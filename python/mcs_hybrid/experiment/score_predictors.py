"""Scores predictors on the days of an experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.experiment.check_plugins import check_plugins
from mcs_hybrid.experiment.days_and_vehicles import DayData, make_day_data, prepare_traces
from mcs_hybrid.experiment.option_parsers import parse_specs
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.replayed_trial import ReplayedTrial
from mcs_hybrid.experiment.run import traces_or_synthetic
from mcs_hybrid.model.log_loss import log_loss
from mcs_hybrid.model.predictor import PREDICTORS, PredictorSpec
from mcs_hybrid.model.stints.predictors import BUILT_IN_PATH_PREDICTOR
from mcs_hybrid.plugins import display_name
from mcs_hybrid.replaying import checks
from mcs_hybrid.traces import Source


def score_predictors(
    traces: Source | None = None,
    *,
    predictors: str | Sequence[PredictorSpec] | Mapping[str, PredictorSpec] | None = None,
    tz: str | None = None,
    source_tz: str | None = None,
    **settings: Any,
) -> pl.DataFrame:
    """Score each predictor on each day's vehicles, after fitting it on that day's history.

    Takes the arguments of `run_experiment`. The result has the columns day and predictor, and then:

    - for instants, log_loss, in nats per move. By default the built-in predictors are scored.
    - for stints, brier, skill and calibration. The built-in predictor is always scored too.
    """
    options = ExperimentOptions.parse(**settings)
    specs = parse_specs(predictors or (() if options.stint else tuple(PREDICTORS)))
    if options.predictor is not None and options.predictor not in specs:
        specs = (*specs, options.predictor)
    if options.stint and BUILT_IN_PATH_PREDICTOR not in specs:
        specs = (BUILT_IN_PATH_PREDICTOR, *specs)
    for spec in specs:  # Report a bad predictor before the traces are read.
        check_plugins(replace(options, predictor=spec))
    read = traces_or_synthetic(traces, options.seed, tz, source_tz)
    gridded, options = prepare_traces(read, options)
    score, rows = _score_stints if options.stint else _score_instants, []
    for date in options.days:
        day = make_day_data(gridded, date, options)
        for spec in specs:
            scores = score(day, replace(options, predictor=spec))
            rows.append({"day": date, "predictor": display_name(spec), **scores})
    return pl.DataFrame(rows)


def _score_instants(day: DayData, options: ExperimentOptions) -> dict[str, float]:
    assert options.predictor_spec is not None
    return {"log_loss": log_loss(options.predictor_spec, day.history, day.cells)}


def _score_stints(day: DayData, options: ExperimentOptions) -> dict[str, float]:
    """A case is a vehicle's stint and a piece that is due: its chance, and if it was served."""
    assert day.fixes is not None
    day = replace(day, fixes=day.fixes.without_predictor())
    trials = (ReplayedTrial(day, repeat, options) for repeat in range(options.repeats))
    found = [checks.predictions(trial.environment) for trial in trials]
    predicted = np.concatenate([each.predicted for each in found])
    observed = np.concatenate([each.observed for each in found])
    passes, cases = sum(each.passes for each in found), sum(each.cases for each in found)
    error = sum(each.squared_error for each in found)
    tenths = checks.calibration(predicted, observed)
    gaps = ((tenths["predicted"] - tenths["observed"]).abs() * tenths["cases"]).sum()
    return {
        "brier": error / cases if cases else np.nan,
        "skill": 1 - error / passes if passes else np.nan,
        "calibration": float(gaps) / len(predicted) if len(predicted) else np.nan,
    }
