"""The `campaign new` command."""

from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.campaign.status import status_text
from mcs_hybrid.cli.console import progress_bar
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import (
    AreaFlags,
    CampaignFile,
    CampaignFlags,
    MeasureFlags,
    PayFlags,
)
from mcs_hybrid.cli.flags.experiment import PolicyFlags
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.cli.flags.streets import StreetFlags
from mcs_hybrid.cli.flags.traces import ReadingFlags


@with_groups
def new(
    file: CampaignFile,
    more: Annotated[
        list[str] | None,
        Argument(metavar="MORE", help="More history files, so that --history *.csv works."),
    ] = None,
    *,
    history: Annotated[
        list[str], flag("TRACES", "Files, folders or archives of the fleet's past GPS traces.")
    ],
    budget: Annotated[
        str, flag("AMOUNT", "The most to spend: in all, or as 100/day, 500/week or 2000/month.")
    ],
    setup: CampaignFlags,
    measuring: MeasureFlags,
    accept: Annotated[
        bool, Option("--accept", help="An ask expires unless it is accepted before its stint.")
    ] = False,
    pay: PayFlags,
    policy: PolicyFlags,
    streets: StreetFlags,
    area: AreaFlags,
    reading: ReadingFlags,
) -> None:
    """Create a campaign, and list tasks unlikely to get done.

    FILE stores the tasks, the prices and the model of the fleet's movements that is trained on
    --history. Later commands don't need the history.

    \b
    Example:
      mcs-hybrid campaign new city.db --history traces/ --tasks tasks.csv --budget 50 --stint 5m
    """
    from mcs_hybrid.live.campaign import Campaign

    traces = history + (more or [])
    options = to_keywords(setup, measuring, pay, streets, policy, area, reading)
    options["accept"] = accept
    with progress_bar("Reading") as progress:
        created = Campaign.create(file, history=traces, budget=budget, progress=progress, **options)
    print(status_text(created, explain_lines=True))
