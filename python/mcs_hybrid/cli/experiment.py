"""`mcs-hybrid experiment`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.console import progress_bar
from mcs_hybrid.cli.flags.experiment import PolicyFlags, ProtocolFlags, given
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.cli.flags.traces import GridFlags, ReadingFlags

log = logging.getLogger(__name__)


@with_groups
def experiment(
    traces: Annotated[
        list[str] | None,
        Argument(help="Files, folders or archives. Without any, a synthetic city."),
    ] = None,
    *,
    out: Annotated[
        Path | None,
        Option(help="A folder for the results, as CSV files and a report.", metavar="DIR"),
    ] = None,
    protocol: ProtocolFlags,
    policy: PolicyFlags,
    grid: GridFlags,
    reading: ReadingFlags,
) -> None:
    """Compare recruitment policies on the same users and tasks.

    \b
    Example:
      mcs-hybrid experiment cabs.tar.gz --budget 20 --policies optimum,lookahead,gas --out run1
    """
    from mcs_hybrid.experiment.options import ExperimentOptions
    from mcs_hybrid.experiment.run import check_folder, run_experiment
    from mcs_hybrid.report.text import summary_text

    settings = given(protocol, policy, grid)
    ExperimentOptions.parse(**settings)  # A bad flag is refused before a long read, not after it.
    if out:
        check_folder(out)
    source = reading.read(traces) if traces else None
    with progress_bar("Running campaigns") as progress:
        result = run_experiment(source, tz=reading.tz, progress=progress, **settings)
    print(summary_text(result))
    if out:
        from mcs_hybrid.report.write import write_report

        log.info("Wrote %s, and the tables beside it.", write_report(result, out=out))
