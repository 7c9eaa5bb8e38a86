"""`mcs-hybrid campaign top-up`, `price`, `bar`, `pause` and `resume`: whom later steps may ask."""

from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.campaign.printing import changing
from mcs_hybrid.cli.flags.campaign import File
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt


def top_up(
    file: File, amount: Annotated[str, Argument(metavar="AMOUNT", help="How much to add.")]
) -> None:
    """Add to the budget.

    \b
    Example:
      mcs-hybrid campaign top-up city.db 25
    """
    with changing(file) as campaign:
        campaign.top_up(amount)


def price(
    file: File,
    prices: Annotated[
        list[str] | None, Argument(metavar="VEHICLE=AMOUNT...", help="New prices.")
    ] = None,
    *,
    costs: Annotated[
        str | None, Option(metavar="COSTS.csv", help="Or a table of user and cost.")
    ] = None,
    default_cost: Annotated[
        str | None, Option(metavar="AMOUNT", help="The cost of a vehicle that isn't listed.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Code page of a table that isn't Unicode.")
    ] = None,
) -> None:
    """Change what later asks cost. Those already made keep their price.

    \b
    Example:
      mcs-hybrid campaign price city.db bus-12=2.50 --default-cost 1.20
    """
    if (prices and costs) or not (prices or costs or default_cost):
        raise InputError("Give either VEHICLE=AMOUNT or --costs, or --default-cost.")
    pairs = {each: each.rpartition("=") for each in prices or ()}
    if odd := [each for each, (user, _, _) in pairs.items() if not user]:
        raise InputError(f"'{excerpt(odd[0], 40)}' isn't VEHICLE=AMOUNT, such as bus-12=2.50.")
    listed = costs or {user: amount for user, _, amount in pairs.values()}
    with changing(file) as campaign:
        campaign.set_prices(listed, default_cost=default_cost, encoding=encoding)


def bar(
    file: File,
    vehicles: Annotated[list[str], Argument(metavar="VEHICLE...", help="Their ids.")],
    *,
    lift: Annotated[bool, Option("--lift", help="Let them be asked again.")] = False,
) -> None:
    """Ask these vehicles no more.

    \b
    Example:
      mcs-hybrid campaign bar city.db bus-12
    """
    with changing(file) as campaign:
        campaign.bar(*vehicles, lift=lift)


def pause(file: File) -> None:
    """Ask nobody until resumed. Steps still settle the stints under way.

    \b
    Example:
      mcs-hybrid campaign pause city.db
    """
    with changing(file) as campaign:
        campaign.pause()


def resume(file: File) -> None:
    """Go on after a pause.

    \b
    Example:
      mcs-hybrid campaign resume city.db
    """
    with changing(file) as campaign:
        campaign.resume()
