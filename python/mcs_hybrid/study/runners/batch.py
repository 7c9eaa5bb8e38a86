"""`Batch`, the unit of work that is sent to a local or Dask worker, and how a worker runs it."""

import contextlib
import itertools
import os
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
from scipy import optimize

from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days_and_vehicles import DayData, make_day_data
from mcs_hybrid.experiment.draw_trials import draw_trial
from mcs_hybrid.experiment.gridded_traces import GriddedTraces
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.predictor import fitted_moves
from mcs_hybrid.plugins import display_name
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.policies.gas import Gas
from mcs_hybrid.policies.lookahead import Lookahead
from mcs_hybrid.study.runners.code_version import check_code_version


@dataclass(frozen=True)
class RunResult:
    """The result of one policy on one trial: an outcome, or else an error message.

    `scores` and `spending` are those of `Trial`.
    """

    setting: str
    day: date
    repeat: int
    policy: str
    outcome: Outcome | None = None
    error: str = ""
    scores: dict[str, Any] = field(default_factory=dict)
    spending: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Batch:
    """Runs of one setting and one day, which share their fitted predictors.

    Attributes:
        setting: The id of `options`.
        runs: Each run's repeat and the name of its policy, in order of repeat.
        code_version: The coordinator's `code_version(options)`.
    """

    setting: str
    options: ExperimentOptions
    day: date
    runs: tuple[tuple[int, str], ...]
    code_version: tuple[str, ...]

    def first_run_failed(self, error: str) -> RunResult:
        """The result that records `error` for the batch's first run."""
        return RunResult(self.setting, self.day, *self.runs[0], error=error)

    def split_by_trial(self) -> Iterator["Batch"]:
        """One batch for each repeat."""
        for _, runs in itertools.groupby(self.runs, key=lambda run: run[0]):
            yield replace(self, runs=tuple(runs))


def grid_key(options: ExperimentOptions) -> str:
    """A key that is equal for all the settings that can share one `GriddedTraces`."""
    return f"{options.box} {options.grid} {float(options.slot)} {options.start}"


def use_one_thread() -> None:
    """Limit the Rust core and HiGHS to one thread. Each sizes its pool when it is first used."""
    os.environ.setdefault("RAYON_NUM_THREADS", "1")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unrecognized options")
        options: Any = {"threads": 1}
        optimize.milp(np.ones(1), integrality=np.ones(1, np.int64), options=options)


def prepare_batch(gridded: GriddedTraces, batch: Batch) -> DayData:
    """Build the data of the batch's day, and fit the predictors that its policies will use."""
    options = batch.options
    check_code_version(options, batch.code_version)
    day = make_day_data(gridded.first_slots(options.period), batch.day, options)
    names = {name for _, name in batch.runs} - {OPTIMUM}
    for spec in (spec for spec in options.policies if display_name(spec) in names):
        # An error here is raised again in the policy's runs, which report it.
        with contextlib.suppress(Exception, SystemExit):
            policy = options.make_policy(spec)
            if isinstance(policy, Gas | Lookahead) and not options.is_replayed:
                fitted_moves(day.history, policy.predictor)
    return day


def run_batch(day: DayData, batch: Batch) -> Iterator[RunResult]:
    """Yield the result of each run as it ends. A run that raises doesn't stop the others."""
    specs = {display_name(spec): spec for spec in batch.options.policies}
    for trial_batch in batch.split_by_trial():
        trial = None
        for repeat, policy in trial_batch.runs:
            result = RunResult(batch.setting, batch.day, repeat, policy)
            try:
                trial = trial or draw_trial(day, repeat, batch.options)
                outcome = trial.run(specs[policy])
                scores, spending = trial.scores(outcome), trial.spending(outcome)
                result = replace(result, outcome=outcome, scores=scores, spending=spending)
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # This includes sys.exit, and a panic in Rust.
                result = replace(result, error=format_error(error))
            yield result


def format_error(error: BaseException) -> str:
    """One line that says what went wrong, then the traceback unless the cause is bad input."""
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {error}\n{''.join(traceback.format_exception(error))}"
