"""Runs whatever a study's folder still lacks."""

import itertools
import logging
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from mcs_hybrid.errors import InputError, check_integer, import_extra
from mcs_hybrid.experiment import result_rows
from mcs_hybrid.experiment.days import stage_day
from mcs_hybrid.experiment.trial import draw_trial
from mcs_hybrid.plugins import name_of
from mcs_hybrid.study.design import Design, read_design
from mcs_hybrid.study.folder import Study, write_tables
from mcs_hybrid.study.manifest import check_folder, write_manifest
from mcs_hybrid.study.run_log import Ledger, lock, open_ledger
from mcs_hybrid.study.runners import cluster, work
from mcs_hybrid.study.runners.local import cores, run_locally
from mcs_hybrid.study.runners.work import Batch, Run
from mcs_hybrid.study.schedule import Plan, make_plan
from mcs_hybrid.traces import Source, read_traces
from mcs_hybrid.traces.synthetic import synthetic_city

log = logging.getLogger(__name__)

MAX_JOBS = 1024
_FAILURES_SHOWN = 3


def run_study(
    traces: Source | None = None,
    *,
    out: str | PathLike[str],
    study: str | PathLike[str] | None = None,
    figures: str | Iterable[str | int] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    tz: str | None = None,
    source_tz: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Study:
    """Run a study into a folder, or carry on the one that is there. `write_report` draws it.

    A run that fails doesn't raise: see `Study.failures`.

    Args:
        traces: Anything that `read_traces` takes. Without it, the synthetic city.
        out: The folder.
        study: A study file. Without it, the paper's study.
        figures: The names of the figures to run. Without it, all.
        jobs: Local worker processes, of one thread each. Without it, one for each core.
        scheduler: The address of a Dask scheduler to run on instead.
        tz: The local time zone, where the coordinates shouldn't decide it.
        source_tz: The zone of times written with no offset, where it isn't the local one.
        progress: Called with (runs done, runs in all), counting only those left to do.
        **settings: As for `run_experiment`. They replace the study file's base settings.
    """
    folder = Path(out)
    design = check_request(folder, study, figures, jobs, scheduler, settings)
    with ExitStack() as stack:
        runner: Callable[..., Generator[Run]] = partial(run_locally, jobs=jobs or cores())
        if scheduler is not None:
            client = stack.enter_context(cluster.connect(scheduler))
            runner = partial(cluster.run_on_cluster, client=client)
        if traces is None:
            log.info("No traces given: running on a synthetic city.")
            traces = synthetic_city(seed=design.base.seed)
        plan = make_plan(read_traces(traces, tz=tz, source_tz=source_tz), design)
        folder.mkdir(parents=True, exist_ok=True)
        stack.enter_context(lock(folder))
        write_manifest(folder, plan.about)
        ledger = stack.enter_context(open_ledger(folder))
        ledger.begin(_sample(plan))
        _set_aside_stale_runs(plan, ledger)
        batches = _batches(plan, ledger, 1 if scheduler else jobs or cores())
        runs = stack.enter_context(closing(runner(plan.fleets, batches)))
        _record(runs, plan, ledger, progress)
        result = Study(folder)
        write_tables(result)
    return result


def check_request(
    out: Path,
    study: str | PathLike[str] | None,
    figures: str | Iterable[str | int] | None,
    jobs: int | None,
    scheduler: str | None,
    settings: dict[str, Any],
) -> Design:
    """Refuse whatever can be found wrong without the traces."""
    if jobs is not None:
        check_integer("--jobs", jobs, 1, MAX_JOBS)
        if scheduler is not None:
            raise InputError("--jobs counts local processes. With --scheduler, leave it out.")
    if scheduler is not None:
        import_extra("distributed", "cluster")
    check_folder(out)
    return read_design(study, figures, settings)


def _sample(plan: Plan) -> dict[str, Any]:
    base = plan.settings[plan.about["base"]]
    fleet = work.shortened(plan.fleets[work.fleet_key(base)], base.period)
    return result_rows.sample(draw_trial(stage_day(fleet, min(base.days or ()), base), 0, base))


def _codes(plan: Plan) -> dict[tuple[str, str], str]:
    """For each setting and policy, a digest of the user's own code that its runs rest on."""
    return {
        (key, name_of(policy)): work.source_digest(policy) + work.source_digest(settings.predictor)
        for key, settings in plan.settings.items()
        for policy in settings.policies
    }


def _set_aside_stale_runs(plan: Plan, ledger: Ledger) -> None:
    if stale := sum(ledger.supersede(*key, code) for key, code in _codes(plan).items()):
        log.warning("Your code has changed, so %d runs made with the old code are redone.", stale)


def _batches(plan: Plan, ledger: Ledger, workers: int) -> Iterator[Batch]:
    """The runs still to do. Day by day, so that the pace so far is a fair guide to the rest."""
    days = sorted({day for settings in plan.settings.values() for day in settings.days or ()})
    # Sharing out a day's repeats fits its models again, so it is done only to fill idle cores.
    parts = -(-workers // (len(days) * len(plan.settings)))
    for day, (key, settings) in itertools.product(days, plan.settings.items()):
        finished, names = ledger.finished(key, day), list(map(name_of, settings.policies))
        for part in range(parts if day in (settings.days or ()) else 0):
            wanted = itertools.product(range(part, settings.repeats, parts), names)
            if runs := tuple(run for run in wanted if run not in finished):
                yield Batch(key, settings, day, runs, work.software(settings))


def _record(
    runs: Iterable[Run], plan: Plan, ledger: Ledger, progress: Callable[[int, int], None] | None
) -> None:
    total, finished, codes = plan.about["runs"], ledger.count(), _codes(plan)
    if finished:
        log.info("%s of the %s runs are already done.", f"{finished:,}", f"{total:,}")
    base = plan.about["base"]
    mapped = base, min(plan.settings[base].days or ()), 0
    failed = 0
    for done, run in enumerate(runs, 1):
        on_map = (run.setting, run.day, run.repeat) == mapped
        ledger.add(run, codes[run.setting, run.policy], keep_picks=on_map)
        failed += run.outcome is None
        if run.outcome is None and failed <= _FAILURES_SHOWN:
            cause = run.error.partition("\n")[0]
            log.warning("%s failed on %s, repeat %d: %s", run.policy, run.day, run.repeat, cause)
        if progress:
            progress(done, total - finished)
