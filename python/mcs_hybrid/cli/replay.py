"""The `mcs-hybrid replay` command."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument

from mcs_hybrid.cli.console import announce_report, progress_bar
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import AreaFlags, CampaignFlags, MeasureFlags, PayFlags
from mcs_hybrid.cli.flags.experiment import TIME_LIMIT_HELP, PolicyFlags
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.cli.flags.streets import StreetFlags
from mcs_hybrid.cli.flags.traces import ReadingFlags
from mcs_hybrid.errors import InputError


@with_groups
def replay(
    traces: Annotated[list[str], Argument(help="Files, folders or archives of GPS traces.")],
    *,
    budget: Annotated[
        list[str] | None,
        flag(
            "AMOUNT,...", "A budget, or several to compare: 20,50,100. Also 100/day, /week, /month."
        ),
    ] = None,
    target: Annotated[
        str | None,
        flag(
            "SHARE", "Find the budget that earns this share of the value, up to --budget if given."
        ),
    ] = None,
    out: Annotated[Path | None, flag("DIR", "A folder for the CSV results and a report.")] = None,
    history: Annotated[
        list[str] | None,
        flag("TRACES", "Traces to train the predictor on.", "the days before the campaign"),
    ] = None,
    day: Annotated[
        str | None, flag("DATE", "Move the tasks to this day of the traces, at the same hours.")
    ] = None,
    campaign: CampaignFlags,
    measuring: MeasureFlags,
    pay: PayFlags,
    policy: PolicyFlags,
    time_limit: Annotated[float, flag("S", TIME_LIMIT_HELP)] = 60,
    streets: StreetFlags,
    area: AreaFlags,
    reading: ReadingFlags,
) -> None:
    """Simulate a campaign of your own tasks on recorded GPS traces.

    The result shows how many of the tasks a budget would get done, before you spend any money.

    \b
    Example:
      mcs-hybrid replay traces/ --tasks tasks.csv --budget 20,50,100 --stint 5m --out trial
    """
    from mcs_hybrid.replaying.replay import replay as run
    from mcs_hybrid.report.replay.files import check_folder, save_replay
    from mcs_hybrid.report.replay.text import replay_text

    budgets = ",".join(budget or ())
    if re.search(r",0\d", budgets):
        raise InputError(
            f"--budget {budgets!r} is ambiguous: a comma separates budgets. Write amounts as 1000 "
            "or 12.05."
        )
    options = to_keywords(streets, campaign, measuring, pay, policy, area, reading)
    if out:
        check_folder(out, has_districts=streets.districts is not None)
    with progress_bar("Replaying") as progress:
        result = run(
            traces,
            budget=budgets.split(",") if budget else None,
            target=target,
            history=history or None,
            day=day,
            time_limit=time_limit,
            progress=progress,
            **options,
        )
    print(replay_text(result))
    if out:
        save_replay(result, out)
        announce_report(out)
