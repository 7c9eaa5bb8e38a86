"""`mcs-hybrid campaign add`, `cancel` and `no-show`: changes to a campaign under way."""

from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.campaign.printing import status_text
from mcs_hybrid.cli.flags.campaign_flags import File, TasksFile, TimeFlags
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.cli.flags.policy_flags import given


@with_groups
def add(file: File, *, tasks: TasksFile, times: TimeFlags) -> None:
    """Add tasks. The campaign's hours grow to hold them.

    \b
    Example:
      mcs-hybrid campaign add city.db --tasks more.csv
    """
    from mcs_hybrid.live.operating import Campaign

    campaign = Campaign(file)
    campaign.add_tasks(tasks, **given(times))
    print(status_text(campaign.status()))


def cancel(file: File, ids: Annotated[list[str], Argument(metavar="ID...", help="Tasks.")]) -> None:
    """Cancel tasks, so that nobody is paid for them.

    \b
    Example:
      mcs-hybrid campaign cancel city.db harbour school
    """
    from mcs_hybrid.live.operating import Campaign

    campaign = Campaign(file)
    campaign.cancel_tasks(*ids)
    print(status_text(campaign.status()))


def no_show(
    file: File,
    recruit: Annotated[
        int, Argument(metavar="RECRUIT", help="Its number, from the step or the ledger.")
    ],
    *,
    refund: Annotated[bool, Option("--refund", help="Return its cost to the budget.")] = False,
) -> None:
    """Report that a recruit didn't deliver. Its tasks reopen.

    \b
    Example:
      mcs-hybrid campaign no-show city.db 12 --refund
    """
    from mcs_hybrid.live.operating import Campaign

    campaign = Campaign(file)
    campaign.no_show(recruit, refund=refund)
    print(status_text(campaign.status()))
