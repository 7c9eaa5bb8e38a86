"""`mcs-hybrid replay`."""

import logging
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.console import progress_bar
from mcs_hybrid.cli.flags.campaign import AreaFlags, CampaignFlags
from mcs_hybrid.cli.flags.experiment import PolicyFlags, given
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.cli.flags.traces import ReadingFlags
from mcs_hybrid.errors import InputError

log = logging.getLogger(__name__)


@with_groups
def replay(
    traces: Annotated[list[str], Argument(help="Files, folders or archives.")],
    *,
    budget: Annotated[
        list[str],
        Option(metavar="AMOUNT,...", help="One budget, or several to compare: 20,50,100."),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="A folder for the results, as CSV files and a report."),
    ] = None,
    history: Annotated[
        list[str] | None,
        Option(metavar="TRACES", help="What to learn from. Default: the traces' earlier days."),
    ] = None,
    day: Annotated[
        str | None,
        Option(metavar="DATE", help="Move the tasks to this recorded day, at the same hours."),
    ] = None,
    terms: CampaignFlags,
    policy: PolicyFlags,
    time_limit: Annotated[
        float, Option(metavar="S", help="Seconds for each optimum, after which its bound is given.")
    ] = 60,
    area: AreaFlags,
    reading: ReadingFlags,
) -> None:
    """Try your own tasks on recorded traces, before paying for them.

    \b
    Example:
      mcs-hybrid replay traces/ --tasks tasks.csv --budget 20,50,100 --stint 5m --out trial
    """
    from mcs_hybrid.replaying.replay import replay as run
    from mcs_hybrid.report.replay.files import check_folder, save_replay
    from mcs_hybrid.report.replay.text import replay_text

    budgets, settings = _amounts(",".join(budget)), given(terms, policy, area, reading)
    if out:
        check_folder(out)
    with progress_bar("Replaying") as progress:
        result = run(
            traces,
            budget=budgets,
            history=history or None,
            day=day,
            time_limit=time_limit,
            progress=progress,
            **settings,
        )
    print(replay_text(result))
    if out:
        save_replay(result, out)
        log.info("Wrote %s.", out / "report.html")


def _amounts(text: str) -> list[str]:
    if re.search(r",0\d", text):
        raise InputError(
            f"--budget {text!r} is ambiguous: a comma separates budgets. Write amounts as 1000 or "
            "12.05."
        )
    return text.split(",")
