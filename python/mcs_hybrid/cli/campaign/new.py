"""`mcs-hybrid campaign new`."""

from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.campaign.printing import status_text
from mcs_hybrid.cli.console import progress_bar
from mcs_hybrid.cli.flags.campaign import AreaFlags, CampaignFlags, File
from mcs_hybrid.cli.flags.experiment import PolicyFlags, given
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.cli.flags.traces import ReadingFlags


@with_groups
def new(
    file: File,
    more: Annotated[
        list[str] | None,
        Argument(metavar="MORE", help="More history, as a shell makes of --history *.csv."),
    ] = None,
    *,
    history: Annotated[
        list[str], Option(metavar="TRACES", help="Files, folders or archives of earlier days.")
    ],
    budget: Annotated[str, Option(metavar="AMOUNT", help="The most that is ever spent.")],
    terms: CampaignFlags,
    policy: PolicyFlags,
    area: AreaFlags,
    reading: ReadingFlags,
) -> None:
    """Plan a campaign, and say which tasks have little chance.

    FILE gets the tasks, the prices and the fitted model, so steps need no history.

    \b
    Example:
      mcs-hybrid campaign new city.db --history traces/ --tasks tasks.csv --budget 50 --stint 5m
    """
    from mcs_hybrid.live.campaign import Campaign

    traces, settings = history + (more or []), given(terms, policy, area, reading)
    with progress_bar("Reading") as progress:
        made = Campaign.create(file, history=traces, budget=budget, progress=progress, **settings)
    print(status_text(made.status()))
