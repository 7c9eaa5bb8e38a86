"""The `mcs-hybrid experiment` command."""

from pathlib import Path
from typing import Annotated

from mcs_hybrid.cli.console import announce_report, progress_bar
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.experiment import (
    ExperimentFlags,
    ExtensionFlags,
    OptionalTraces,
    PolicyFlags,
)
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.cli.flags.traces import GridFlags, ReadingFlags


@with_groups
def experiment(
    traces: OptionalTraces = None,
    *,
    out: Annotated[Path | None, flag("DIR", "A folder for the CSV results and a report.")] = None,
    setup: ExperimentFlags,
    extensions: ExtensionFlags,
    policy: PolicyFlags,
    grid: GridFlags,
    reading: ReadingFlags,
) -> None:
    """Compare recruitment policies in simulated campaigns.

    A policy is a method for choosing which vehicles to pay. Every policy gets the same vehicles,
    the same random sensing tasks and the same budget.

    \b
    Example:
      mcs-hybrid experiment cabs.tar.gz --budget 20 --policies optimum,lookahead,gas --out run1
      mcs-hybrid experiment cabs.tar.gz --stint 5m --places driven --policies 'paced,mine:Top(k=3)'
    """
    from mcs_hybrid.experiment.options import ExperimentOptions
    from mcs_hybrid.experiment.run import check_folder, run_experiment
    from mcs_hybrid.report.text import summary_text

    options = to_keywords(setup, extensions, policy, grid)
    ExperimentOptions.parse(**options)  # Report a bad flag before the traces are read.
    if out:
        check_folder(out)
    source = reading.read(traces) if traces else None
    with progress_bar("Running campaigns") as progress:
        result = run_experiment(source, tz=reading.tz, progress=progress, **options)
    print(summary_text(result))
    if out:
        from mcs_hybrid.report.write import write_report

        announce_report(write_report(result, out=out).parent)
