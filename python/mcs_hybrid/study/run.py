"""`run_study`, the coordinator: sends a study's missing runs to workers, and stores the results."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

from mcs_hybrid.errors import InputError, check_integer, import_extra
from mcs_hybrid.experiment.draw_trials import draw_trials
from mcs_hybrid.experiment.run import traces_or_synthetic
from mcs_hybrid.plugins import display_name
from mcs_hybrid.study.manifest import check_folder, stored_defaults, write_manifest
from mcs_hybrid.study.prepare import PreparedStudy, prepare_study
from mcs_hybrid.study.results import Study, write_tables
from mcs_hybrid.study.run_log import RunLog, lock_folder, open_run_log
from mcs_hybrid.study.runners.batch import Batch, RunResult, grid_key
from mcs_hybrid.study.runners.code_version import code_version, source_digest
from mcs_hybrid.study.runners.dask_cluster import connect, run_on_cluster
from mcs_hybrid.study.runners.local import run_locally, usable_cores
from mcs_hybrid.study.study_file import StudySpec, read_study_file
from mcs_hybrid.traces import Source

log = logging.getLogger(__name__)

MAX_JOBS = 1024
"""The most local worker processes that --jobs accepts."""
_MAX_LOGGED_FAILURES = 3
"""Only this many failed runs are logged as warnings. All of them are stored."""
_Digests = dict[tuple[str, str], str]
"""For each setting and policy, the hash of the user's own code that its runs use."""


def run_study(
    traces: Source | None = None,
    *,
    out: str | PathLike[str],
    study: str | PathLike[str] | None = None,
    figures: str | Iterable[str | int] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    tz: str | None = None,
    source_tz: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Study:
    """Run a study into a folder, or resume the one there. `write_report` draws its figures.

    A run that fails doesn't raise: see `Study.failures`.

    Args:
        traces: Anything that `read_traces` takes. Without it, the synthetic city.
        out: The folder.
        study: A study file, or the name of a built-in one. By default, the paper's study.
        figures: The names of the figures to run. Without it, all.
        sweep: A figure for each key, such as `{"budget": [10, 20]}`. It replaces the paper's
            figures, and adds to those of a `study`.
        jobs: Local worker processes, of one thread each. Without it, one for each core.
        scheduler: The address of a Dask scheduler to run on instead.
        tz: The local time zone. By default it is found from the coordinates.
        source_tz: The zone of timestamps that have no offset. By default, the local zone.
        progress: Called after each run with (runs done, total runs). Runs that an earlier call
            finished are not counted.
        **settings: As for `run_experiment`. They replace the study file's base settings.
    """
    folder = Path(out)
    spec = check_arguments(folder, study, figures, sweep, jobs, scheduler, settings)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        prepared = prepare_study(traces_or_synthetic(traces, spec.base.seed, tz, source_tz), spec)
        folder.mkdir(parents=True, exist_ok=True)
        stack.enter_context(lock_folder(folder))
        write_manifest(folder, prepared.manifest)
        run_log = stack.enter_context(open_run_log(folder))
        run_log.start(_sample_trial(prepared))
        digests = _code_digests(prepared)
        _supersede_stale_runs(digests, run_log)
        if client is None:
            jobs = jobs or usable_cores()
            runs = run_locally(prepared.gridded, _missing_batches(prepared, run_log, jobs), jobs)
        else:
            runs = run_on_cluster(prepared.gridded, _missing_batches(prepared, run_log), client)
        _store_runs(stack.enter_context(closing(runs)), prepared, digests, run_log, progress)
        result = Study(folder)
        write_tables(result)
    return result


def check_arguments(
    out: Path,
    study: str | PathLike[str] | None,
    figures: str | Iterable[str | int] | None,
    sweep: Mapping[str, Iterable[Any]] | None,
    jobs: int | None,
    scheduler: str | None,
    settings: dict[str, Any],
) -> StudySpec:
    """Validate the arguments of `run_study` other than the traces, and parse the study file."""
    if jobs is not None:
        check_integer("--jobs", jobs, 1, MAX_JOBS)
        if scheduler is not None:
            raise InputError("--jobs counts local processes. With --scheduler, leave it out.")
    if scheduler is not None:
        import_extra("distributed", "cluster")
    check_folder(out)
    return read_study_file(study, figures, settings, stored_defaults(out), sweep)


def _sample_trial(prepared: PreparedStudy) -> dict[str, Any]:
    """The first trial of the base setting, for the report's map."""
    base = prepared.settings[prepared.manifest["base"]]
    gridded = prepared.gridded[grid_key(base)].first_slots(base.period)
    return next(draw_trials(gridded, base)).map_sample()


def _code_digests(prepared: PreparedStudy) -> _Digests:
    policies = prepared.settings[prepared.manifest["base"]].policies
    by_name = {display_name(policy): source_digest(policy) for policy in policies}
    digests: _Digests = {}
    for setting, options in prepared.settings.items():
        predictor = source_digest(options.predictor)
        digests |= {(setting, name): own + predictor for name, own in by_name.items()}
    return digests


def _supersede_stale_runs(digests: _Digests, run_log: RunLog) -> None:
    if stale := sum(run_log.supersede(*key, code) for key, code in digests.items()):
        log.warning("Your code has changed, so %d runs made with the old code are redone.", stale)


def _missing_batches(prepared: PreparedStudy, run_log: RunLog, jobs: int = 1) -> Iterator[Batch]:
    """Yield the runs that are not in the run log.

    They go day by day through all the settings, so that the time so far predicts the time left.
    """
    days = sorted({day for options in prepared.settings.values() for day in options.days})
    # Each batch fits its own predictors, so a day is split only if a worker would otherwise idle.
    parts = -(-jobs // (len(days) * len(prepared.settings)))
    for day, (setting, options) in itertools.product(days, prepared.settings.items()):
        finished, names = run_log.finished(setting, day), list(map(display_name, options.policies))
        for part in range(parts if day in options.days else 0):
            all_runs = itertools.product(range(part, options.repeats, parts), names)
            if runs := tuple(run for run in all_runs if run not in finished):
                yield Batch(setting, options, day, runs, code_version(options))


def _store_runs(
    runs: Iterable[RunResult],
    prepared: PreparedStudy,
    digests: _Digests,
    run_log: RunLog,
    progress: Callable[[int, int], None] | None,
) -> None:
    total, finished = prepared.manifest["runs"], run_log.count()
    if finished:
        log.info("%s of the %s runs are already done.", f"{finished:,}", f"{total:,}")
    base = prepared.manifest["base"]
    sample_key = base, prepared.settings[base].days[0], 0
    failed = 0
    for done, run in enumerate(runs, 1):
        is_sample = (run.setting, run.day, run.repeat) == sample_key
        run_log.add(run, digests[run.setting, run.policy], is_sample=is_sample)
        failed += run.outcome is None
        if run.outcome is None and failed <= _MAX_LOGGED_FAILURES:
            cause = run.error.partition("\n")[0]
            log.warning("%s failed on %s, repeat %d: %s", run.policy, run.day, run.repeat, cause)
        if progress:
            progress(done, total - finished)
