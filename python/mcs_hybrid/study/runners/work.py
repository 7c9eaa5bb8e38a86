"""What a worker is asked to do, and does, whether it is local or on a cluster."""

import contextlib
import hashlib
import inspect
import itertools
import os
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

from mcs_hybrid import _core
from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days import Day, stage_day
from mcs_hybrid.experiment.gridding import Fleet
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.trial import draw_trial
from mcs_hybrid.model.predictor import fitted_moves
from mcs_hybrid.plugins import load_class, name_of
from mcs_hybrid.policies import OPTIMUM, PolicySpec, make_policy
from mcs_hybrid.policies.gas import Gas
from mcs_hybrid.policies.lookahead import Lookahead

ONE_THREAD = dict.fromkeys(
    (
        "RAYON_NUM_THREADS",
        "POLARS_MAX_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)
"""The environment in which a worker takes one core."""


@dataclass(frozen=True)
class Run:
    """One policy on one campaign: its outcome, or else what went wrong."""

    setting: str
    day: date
    repeat: int
    policy: str
    outcome: Outcome | None = None
    error: str = ""


@dataclass(frozen=True)
class Batch:
    """Runs of one setting and day, which share their fitted models.

    Attributes:
        setting: The id of `settings`.
        runs: Each run's repeat and the name of its policy, in order of repeat.
        software: What `software(settings)` is for the coordinator.
    """

    setting: str
    settings: ExperimentOptions
    day: date
    runs: tuple[tuple[int, str], ...]
    software: tuple[str, ...]

    def failed(self, error: str) -> list[Run]:
        """These runs, all failed."""
        return [Run(self.setting, self.day, *run, error=error) for run in self.runs]

    def campaigns(self) -> Iterator["Batch"]:
        """One batch for each repeat."""
        for _, runs in itertools.groupby(self.runs, key=lambda run: run[0]):
            yield replace(self, runs=tuple(runs))


class UnfitWorker(InputError):
    """A worker lacks the coordinator's code, so none of its results could be trusted."""


def fleet_key(settings: ExperimentOptions) -> str:
    """Settings with the same key can share one gridding of the traces."""
    return f"{settings.box} {settings.grid} {float(settings.slot)} {settings.start}"


def shortened(fleet: Fleet, period: int) -> Fleet:
    """A fleet's first slots, without the days on which those are empty."""
    days = {day: cells[:, :period] for day, cells in fleet.days.items()}
    return replace(fleet, days={d: c for d, c in days.items() if (c != fleet.grid.outside).any()})


@cache
def source_digest(spec: Any) -> str:
    """A digest of a user's policy or predictor as first loaded; empty for a built-in one."""
    if spec is None or (isinstance(spec, str) and ":" not in spec):
        return ""
    try:
        if isinstance(spec, str):
            found = load_class("class", spec, (), "__init__")
            source = Path(inspect.getfile(found)).read_bytes().replace(b"\r\n", b"\n")
        else:
            source = inspect.getsource(spec).encode()
    except (OSError, TypeError):  # A class typed at a prompt has no source.
        return ""
    return hashlib.sha256(source).hexdigest()[:12]


def software(settings: ExperimentOptions) -> tuple[str, ...]:
    """What must be the same wherever these settings are run."""
    named = [spec for spec in (*settings.policies, settings.predictor) if isinstance(spec, str)]
    return (_core.__version__, *map(source_digest, named))


def check_worker(batch: Batch) -> None:
    """Refuse to work with other code than the coordinator's."""
    try:
        version, *sources = software(batch.settings)
    except InputError as error:
        raise UnfitWorker(f"On a worker: {error}") from None
    if version != batch.software[0]:
        raise UnfitWorker(
            f"A worker has mcs-hybrid {version}, and this is {batch.software[0]}. "
            "Install the same version everywhere."
        )
    if tuple(sources) != batch.software[1:]:
        raise UnfitWorker(
            "A worker has another version of your policy's or predictor's module. Give every "
            "worker the same file, and restart any Python process that loaded the old one."
        )


def use_one_thread() -> None:
    """Keep the Rust core and HiGHS to one thread. Each sizes its pool when it is first used."""
    os.environ.setdefault("RAYON_NUM_THREADS", "1")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unrecognized options")
        options: Any = {"threads": 1}
        optimize.milp(np.ones(1), integrality=np.ones(1, np.int64), options=options)


def stage(fleet: Fleet, batch: Batch) -> Day:
    """The batch's day, with the models that its policies will ask for already fitted."""
    check_worker(batch)
    settings = batch.settings
    day = stage_day(shortened(fleet, settings.period), batch.day, settings)
    wanted = {name for _, name in batch.runs} - {OPTIMUM}
    for spec in (spec for spec in settings.policies if name_of(spec) in wanted):
        with contextlib.suppress(Exception, SystemExit):  # The runs will meet it, and report it.
            policy = make_policy(spec, predictor=settings.predictor)
            if isinstance(policy, Gas | Lookahead):
                fitted_moves(day.history, policy.predictor)
    return day


def run_batch(day: Day, batch: Batch) -> Iterator[Run]:
    """Each of the batch's runs, as it ends. One that raises doesn't stop the rest."""
    specs: dict[str, PolicySpec] = {name_of(spec): spec for spec in batch.settings.policies}
    for campaign in batch.campaigns():
        scenario = None
        for repeat, policy in campaign.runs:
            run = Run(batch.setting, batch.day, repeat, policy)
            try:
                scenario = scenario or draw_trial(day, repeat, batch.settings)
                run = replace(run, outcome=scenario.run(specs[policy]))
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # A call of sys.exit, or a panic in Rust, too.
                run = replace(run, error=describe(error))
            yield run


def describe(error: BaseException) -> str:
    """One line on what went wrong, and then the traceback if it isn't bad input."""
    if isinstance(error, InputError):
        return str(error)
    return f"{type(error).__name__}: {error}\n{''.join(traceback.format_exception(error))}"
