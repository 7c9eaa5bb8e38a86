"""`mcs-hybrid campaign add`, `cancel`, `no-show`, `decline` and `undo`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.campaign.printing import changing
from mcs_hybrid.cli.flags.campaign import File, TasksFile, TimeFlags
from mcs_hybrid.cli.flags.experiment import given
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.messages import printable

Number = Annotated[
    int, Argument(metavar="RECRUIT", help="Its number, from the step or the ledger.")
]


@dataclass(frozen=True)
class GapFlags:
    """What a file of tasks may leave out."""

    radius: Annotated[
        str | None, Option(metavar="METRES", help="The radius of tasks that have none.")
    ] = None
    start: Annotated[
        str | None, Option(metavar="TIME", help="The start of tasks that have none.")
    ] = None
    end: Annotated[str | None, Option(metavar="TIME", help="The end of tasks that have none.")] = (
        None
    )


@with_groups
def add(file: File, *, tasks: TasksFile, gaps: GapFlags, times: TimeFlags) -> None:
    """Add tasks. The campaign's hours grow to hold them.

    \b
    Example:
      mcs-hybrid campaign add city.db --tasks more.csv
    """
    with changing(file) as campaign:
        campaign.add_tasks(tasks, **given(gaps, times))


def cancel(file: File, ids: Annotated[list[str], Argument(metavar="ID...", help="Tasks.")]) -> None:
    """Cancel tasks, so that nobody is paid for them.

    \b
    Example:
      mcs-hybrid campaign cancel city.db harbour school
    """
    with changing(file) as campaign:
        campaign.cancel_tasks(*ids)


def no_show(
    file: File,
    recruit: Number,
    *,
    refund: Annotated[bool, Option("--refund", help="Return its cost to the budget.")] = False,
) -> None:
    """Report that a recruit didn't deliver. Its tasks reopen, for other vehicles.

    \b
    Example:
      mcs-hybrid campaign no-show city.db 12 --refund
    """
    with changing(file) as campaign:
        campaign.no_show(recruit, refund=refund)


def decline(file: File, recruit: Number) -> None:
    """Report that a recruit turned its ask down. The money is freed for other vehicles.

    \b
    Example:
      mcs-hybrid campaign decline city.db 12
    """
    with changing(file) as campaign:
        campaign.decline(recruit)


def undo(
    file: File,
    change: Annotated[
        int | None,
        Argument(metavar="CHANGE", help="Its number in `ledger --changes`. Default: the latest."),
    ] = None,
    *,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what would be undone.")] = False,
) -> None:
    """Take back a step, a no-show, a cancel or another change. The ledger keeps both.

    \b
    Example:
      mcs-hybrid campaign undo city.db
    """
    from mcs_hybrid.live.campaign import Campaign

    if dry_run:
        print(printable(f"Would undo {Campaign(file).undo(change, dry_run=True)}."))
        return
    with changing(file) as campaign:
        print(printable(f"Undid {campaign.undo(change)}."))
