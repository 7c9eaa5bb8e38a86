"""The `campaign` commands that change a campaign's tasks, recruits, money and vehicles."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mcs_hybrid.cli.campaign.status import status_text
from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import (
    FLEET_HELP,
    CampaignFile,
    Costs,
    During,
    Every,
    ParsingFlags,
    Radius,
    TasksFile,
)
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt, printable

if TYPE_CHECKING:
    from mcs_hybrid.live.campaign import Campaign

RecruitNumber = Annotated[
    int, Argument(metavar="RECRUIT", help="The recruit's number, as `step` and `ledger` show it.")
]


@dataclass(frozen=True)
class TaskDefaultFlags:
    """The flags that supply the columns that a file of tasks leaves out."""

    radius: Radius = None
    start: Annotated[str | None, flag("TIME", "The start for tasks that have no start.")] = None
    end: Annotated[str | None, flag("TIME", "The end for tasks that have no end.")] = None
    every: Every = None
    during: During = None


@contextmanager
def _changing(file: Path) -> Iterator["Campaign"]:
    """Open a campaign for the block to change, and then print its new status."""
    from mcs_hybrid.live.campaign import Campaign

    campaign = Campaign(file)
    yield campaign
    print(status_text(campaign))


@with_groups
def add(
    file: CampaignFile, *, tasks: TasksFile, defaults: TaskDefaultFlags, parsing: ParsingFlags
) -> None:
    """Add tasks. The campaign's hours are extended if the tasks need it.

    \b
    Example:
      mcs-hybrid campaign add city.db --tasks more.csv
    """
    with _changing(file) as campaign:
        campaign.add_tasks(tasks, **to_keywords(defaults, parsing))


def cancel(
    file: CampaignFile, ids: Annotated[list[str], Argument(metavar="ID", help="The tasks' ids.")]
) -> None:
    """Cancel tasks, so that no more vehicles are recruited for them.

    \b
    Example:
      mcs-hybrid campaign cancel city.db harbour school
    """
    with _changing(file) as campaign:
        campaign.cancel_tasks(*ids)


def no_show(
    file: CampaignFile,
    recruit: RecruitNumber,
    *,
    refund: Annotated[bool, Option("--refund", help="Return its cost to the budget.")] = False,
) -> None:
    """Report that a recruited vehicle didn't do its tasks.

    The tasks are opened again for other vehicles.

    \b
    Example:
      mcs-hybrid campaign no-show city.db 12 --refund
    """
    with _changing(file) as campaign:
        campaign.no_show(recruit, refund=refund)


def accept(
    file: CampaignFile,
    recruit: RecruitNumber,
    *,
    at: Annotated[str | None, flag("TIME", "When the driver accepted.", "now")] = None,
) -> None:
    """Report that a vehicle accepted its ask.

    In a campaign made with --accept, an ask expires unless it is accepted before its stint begins.

    \b
    Example:
      mcs-hybrid campaign accept city.db 12
    """
    with _changing(file) as campaign:
        campaign.accept(recruit, at)


def decline(file: CampaignFile, recruit: RecruitNumber) -> None:
    """Report that a vehicle declined to be recruited.

    Its cost returns to the budget, and can be spent on other vehicles.

    \b
    Example:
      mcs-hybrid campaign decline city.db 12
    """
    with _changing(file) as campaign:
        campaign.decline(recruit)


def top_up(
    file: CampaignFile, amount: Annotated[str, Argument(metavar="AMOUNT", help="How much to add.")]
) -> None:
    """Add money to the budget.

    \b
    Example:
      mcs-hybrid campaign top-up city.db 25
    """
    with _changing(file) as campaign:
        campaign.top_up(amount)


def price(
    file: CampaignFile,
    prices: Annotated[
        list[str] | None, Argument(metavar="VEHICLE=AMOUNT", help="New prices, if not --costs.")
    ] = None,
    *,
    costs: Costs = None,
    default_cost: Annotated[
        str | None, flag("AMOUNT", "The price of vehicles that have no price of their own.")
    ] = None,
    encoding: Annotated[
        str | None, flag("NAME", "The encoding of --costs if it isn't Unicode, such as cp1252.")
    ] = None,
) -> None:
    """Change vehicles' prices. Earlier recruitments keep their price.

    \b
    Example:
      mcs-hybrid campaign price city.db bus-12=2.50 --default-cost 1.20
    """
    if (prices and costs) or not (prices or costs or default_cost):
        raise InputError("Give either VEHICLE=AMOUNT or --costs, or --default-cost.")
    by_vehicle = {}
    for text in prices or ():
        vehicle, _, amount = text.rpartition("=")
        if not vehicle:
            raise InputError(f"'{excerpt(text, 40)}' isn't VEHICLE=AMOUNT, such as bus-12=2.50.")
        by_vehicle[vehicle] = amount
    with _changing(file) as campaign:
        campaign.set_prices(costs or by_vehicle, default_cost=default_cost, encoding=encoding)


def fleet(
    file: CampaignFile,
    vehicles: Annotated[str, Argument(metavar="FLEET", help=FLEET_HELP)],
    *,
    encoding: Annotated[
        str | None, flag("NAME", "The encoding of FLEET if it isn't Unicode, such as cp1252.")
    ] = None,
) -> None:
    """Replace the list of the vehicles that may be asked.

    \b
    Example:
      mcs-hybrid campaign fleet city.db choice/vehicles.csv
    """
    with _changing(file) as campaign:
        campaign.set_fleet(vehicles, encoding=encoding)


def forget(
    file: CampaignFile, vehicle: Annotated[str, Argument(metavar="VEHICLE", help="Its id.")]
) -> None:
    """Erase a vehicle's positions, paths and measurements.

    This can't be undone. The ledger keeps the vehicle's id, its pay and the tasks that it served.

    \b
    Example:
      mcs-hybrid campaign forget city.db bus-12
    """
    from mcs_hybrid.live.campaign import Campaign

    Campaign(file).forget(vehicle)
    print(
        f"Erased the positions, paths and measurements of {printable(vehicle)}. Backups and "
        "exports still have them, and new ones are stored if it sends any."
    )


def bar(
    file: CampaignFile,
    vehicles: Annotated[list[str], Argument(metavar="VEHICLE", help="The vehicles' ids.")],
    *,
    lift: Annotated[bool, Option("--lift", help="Allow them to be recruited again.")] = False,
) -> None:
    """Stop recruiting certain vehicles.

    \b
    Example:
      mcs-hybrid campaign bar city.db bus-12
    """
    with _changing(file) as campaign:
        campaign.bar(*vehicles, lift=lift)


def pause(file: CampaignFile) -> None:
    """Stop recruiting until `campaign resume`.

    Steps still settle the stints (minutes of recording) that vehicles were already recruited for.

    \b
    Example:
      mcs-hybrid campaign pause city.db
    """
    with _changing(file) as campaign:
        campaign.pause()


def resume(file: CampaignFile) -> None:
    """Start recruiting again after `campaign pause`.

    \b
    Example:
      mcs-hybrid campaign resume city.db
    """
    with _changing(file) as campaign:
        campaign.resume()


def undo(
    file: CampaignFile,
    change: Annotated[
        int | None,
        Argument(metavar="CHANGE", help="Its number in `ledger --changes`.  [default: the latest]"),
    ] = None,
    *,
    dry_run: Annotated[bool, Option("--dry-run", help="Only show what would be undone.")] = False,
) -> None:
    """Undo a step, a no-show, a cancellation or another change.

    The ledger keeps a record of both the change and the undo.

    \b
    Example:
      mcs-hybrid campaign undo city.db
    """
    from mcs_hybrid.live.campaign import Campaign

    if dry_run:
        print(printable(f"Would undo {Campaign(file).undo(change, dry_run=True)}."))
        return
    with _changing(file) as campaign:
        print(printable(f"Undid {campaign.undo(change)}."))
