"""`mcs-hybrid campaign token`."""

from typing import Annotated

from typer import Option

from mcs_hybrid.cli.flags.campaign import File
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import printable


def token(
    file: File,
    *,
    vehicle: Annotated[
        str | None, Option(metavar="ID", help="For this vehicle's fixes and asks alone.")
    ] = None,
    show: Annotated[bool, Option("--list", help="List the tokens that work, by number.")] = False,
    revoke: Annotated[
        str | None, Option(metavar="NUMBER", help="Stop a token, given as itself or its number.")
    ] = None,
) -> None:
    """Print a new token for `mcs-hybrid serve`.

    It is the operator's, or one vehicle's. The file keeps only its hash, so it is shown this once.

    \b
    Example:
      mcs-hybrid campaign token city.db --vehicle bus-12
    """
    from mcs_hybrid.live.campaign import Campaign

    if show + (revoke is not None) + (vehicle is not None) > 1:
        raise InputError("Give only one of --vehicle, --list and --revoke.")
    campaign = Campaign(file)
    if show:
        lines = [
            f"{number}  {made.isoformat(' ', 'seconds')}  "
            + (f"vehicle {printable(whose)}" if whose else "operator")
            for number, made, whose in campaign.tokens().rows()
        ]
        print("\n".join(lines) or "There is no token.")
    elif revoke is not None:
        campaign.revoke(revoke)
        print("Revoked the token.")
    else:
        print(campaign.token(vehicle))
