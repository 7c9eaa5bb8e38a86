"""`mcs-hybrid study`."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from mcs_hybrid.cli.console import progress_bar
from mcs_hybrid.cli.flags.experiment import PolicyFlags, ProtocolFlags, given
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.cli.flags.traces import GridFlags, ReadingFlags

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 15


@with_groups
def study(
    context: Context,
    traces: Annotated[
        list[str] | None,
        Argument(help="Files, folders or archives. Without any, a synthetic city."),
    ] = None,
    *,
    out: Annotated[
        Path, Option(help="The folder for the results, figures and report.", metavar="DIR")
    ],
    file: Annotated[
        Path | None,
        Option("--study", help="A study file in TOML. Default: the paper's.", metavar="FILE"),
    ] = None,
    figures: Annotated[
        str | None, Option(help="The figures to run, such as 1,3. Default: all.", metavar="NAMES")
    ] = None,
    jobs: Annotated[
        int | None, Option(help="Worker processes. Default: one for each core.", metavar="N")
    ] = None,
    scheduler: Annotated[
        str | None, Option(help="Run on this Dask scheduler's workers.", metavar="ADDRESS")
    ] = None,
    protocol: ProtocolFlags,
    policy: PolicyFlags,
    grid: GridFlags,
    reading: ReadingFlags,
) -> None:
    """Rerun the paper's eight figures, or sweeps of your own, and write a report.

    Flags replace the study's base settings. If it is stopped, the same command carries on.

    \b
    Example:
      mcs-hybrid study cabs.tar.gz --figures 1,3 --out study1
    """
    from mcs_hybrid.study.run import check_request, run_study

    # --grid and --slot have defaults of their own, which mustn't replace the file's settings.
    settings = {
        name: value
        for name, value in given(protocol, policy, grid).items()
        if getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
    }
    # A bad flag is refused before a long read, not after it.
    check_request(out, file, figures, jobs, scheduler, settings)
    source = reading.read(traces) if traces else None
    try:
        with _progress() as progress:
            result = run_study(
                source,
                out=out,
                study=file,
                figures=figures,
                jobs=jobs,
                scheduler=scheduler,
                tz=reading.tz,
                progress=progress,
                **settings,
            )
        log.info("Drawing the figures.")
        from mcs_hybrid.report.write import write_report

        print(write_report(result))
    except KeyboardInterrupt:
        log.warning("Stopped. The finished runs are kept, and the same command carries on.")
        raise Exit(130) from None
    if failed := result.failures().height:
        log.warning(
            "%d runs failed: see %s. The same command tries them again.",
            failed,
            out / "failures.csv",
        )
        raise Exit(1)


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, such as a batch job's, a line now and then."""
    if sys.stderr.isatty():
        with progress_bar("Running campaigns") as bar:
            yield bar
        return
    began = reported = 0.0

    def report(done: int, total: int) -> None:
        nonlocal began, reported
        now = time.monotonic()
        if done <= 1:
            began = reported = now
        elif now - reported >= _SECONDS_BETWEEN_LINES or done == total:
            left = timedelta(seconds=round((now - began) * (total - done) / (done - 1)))
            log.info("%s of %s runs done, %s remaining.", f"{done:,}", f"{total:,}", left)
            reported = now

    yield report
