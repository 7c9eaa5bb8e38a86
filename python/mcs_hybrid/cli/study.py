"""The `mcs-hybrid study` command."""

import ast
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Exit, Option

from mcs_hybrid.cli.console import progress_bar
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.experiment import (
    ExperimentFlags,
    ExtensionFlags,
    OptionalTraces,
    PolicyFlags,
)
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.cli.flags.traces import GridFlags, ReadingFlags

log = logging.getLogger(__name__)

_LOG_EVERY = 15  # Seconds between lines of progress, when standard error isn't a terminal.


@with_groups
def study(
    context: Context,
    traces: OptionalTraces = None,
    *,
    out: Annotated[Path, flag("DIR", "The folder for the results, figures and report.")],
    file: Annotated[
        Path | None,
        Option(
            "--study",
            metavar="FILE|NAME",
            help="A TOML file of sweeps, or a built-in study: paper, instants, prices, stints, "
            "arrivals, streets, spare-money or fairness.  [default: paper]",
        ),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        flag("NAME=A,B,...", "A figure of your own, such as budget=10,20,40. It may be repeated."),
    ] = None,
    figures: Annotated[str | None, flag("NAMES", "The figures to run, such as 1,3.", "all")] = None,
    jobs: Annotated[int | None, flag("N", "Worker processes.", "one for each core")] = None,
    scheduler: Annotated[str | None, flag("ADDRESS", "Run on this Dask cluster.")] = None,
    setup: ExperimentFlags,
    extensions: ExtensionFlags,
    policy: PolicyFlags,
    grid: GridFlags,
    reading: ReadingFlags,
) -> None:
    """Run experiments over ranges of settings, and draw the results.

    By default, the study reproduces the eight figures of the research paper that mcs-hybrid
    implements. --sweep or --study gives others. Flags override the study's base settings. If
    the study is stopped, run the same command to resume it.

    \b
    Example:
      mcs-hybrid study cabs.tar.gz --figures 1,3 --out study1
      mcs-hybrid study cabs.tar.gz --stint 5m --sweep budget=10,20,40 --out study2
    """
    from mcs_hybrid.study.run import check_arguments, run_study

    # --grid and --slot have defaults of their own, which mustn't replace the file's settings.
    options = {
        name: value
        for name, value in to_keywords(setup, extensions, policy, grid).items()
        if getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
    }
    # Report a bad flag before the traces are read.
    sweeps = dict(map(_parse_sweep, sweep or ()))
    check_arguments(out, file, figures, sweeps, jobs, scheduler, options)
    source = reading.read(traces) if traces else None
    try:
        with _progress() as progress:
            result = run_study(
                source,
                out=out,
                study=file,
                figures=figures,
                sweep=sweeps,
                jobs=jobs,
                scheduler=scheduler,
                tz=reading.tz,
                progress=progress,
                **options,
            )
        log.info("Drawing the figures.")
        from mcs_hybrid.report.write import write_report

        print(write_report(result))
    except KeyboardInterrupt:
        log.warning("Stopped. The finished runs are kept, and the same command resumes the study.")
        raise Exit(130) from None
    if failed := result.failures().height:
        table = out / "failures.csv"
        log.warning("%d runs failed: see %s. The same command tries them again.", failed, table)
        raise Exit(1)


def _parse_sweep(text: str) -> tuple[str, list[Any]]:
    """The name and the values in NAME=A,B. A value is text unless it is a Python literal."""
    from mcs_hybrid.errors import InputError
    from mcs_hybrid.options import parse_list

    def literal(item: str) -> Any:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return ast.literal_eval(item)
        return {"true": True, "false": False}.get(item, item)

    name, equals, values = text.partition("=")
    if not equals:
        raise InputError(f"--sweep needs a setting and its values, as budget=10,20, not {text!r}.")
    # Reading all the values at once keeps the commas of lists, as in [1,2],[3,4].
    if not isinstance(items := literal(f"[{values}]"), list):
        items = [literal(item) for item in parse_list(values)]
    return name.strip().replace("-", "_"), items


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """Show progress as a bar on a terminal, and otherwise (as in a batch job) as log lines."""
    if sys.stderr.isatty():
        with progress_bar("Running campaigns") as bar:
            yield bar
        return
    started = reported = 0.0

    def report(done: int, total: int) -> None:
        nonlocal started, reported
        now = time.monotonic()
        if done <= 1:
            started = reported = now
        elif now - reported >= _LOG_EVERY or done == total:
            left = timedelta(seconds=round((now - started) * (total - done) / (done - 1)))
            log.info("%s of %s runs done, %s remaining.", f"{done:,}", f"{total:,}", left)
            reported = now

    yield report
