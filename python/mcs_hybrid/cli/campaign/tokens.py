"""The `campaign token` command, which creates, lists and revokes access tokens."""

from typing import Annotated

from typer import Option

from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import CampaignFile
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import printable


def token(
    file: CampaignFile,
    *,
    vehicle: Annotated[str | None, flag("ID", "Limit the token to this vehicle's data.")] = None,
    show: Annotated[bool, Option("--list", help="List the valid tokens' numbers.")] = False,
    revoke: Annotated[
        str | None, flag("NUMBER", "Revoke a token. Give its number or the token itself.")
    ] = None,
) -> None:
    """Create an access token for `mcs-hybrid serve`.

    By default it is an operator's token, which allows everything. A vehicle's token can only send
    that vehicle's positions, and read or decline its recruitments. The token is shown only once,
    because the campaign's file stores only its hash.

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
            f"{number}  {created.isoformat(' ', 'seconds')}  "
            + (f"vehicle {printable(holder)}" if holder else "operator")
            for number, created, holder, _ in campaign.tokens().rows()
        ]
        print("\n".join(lines) or "There is no token.")
    elif revoke is not None:
        campaign.revoke(revoke)
        print("Revoked the token.")
    else:
        print(campaign.token(vehicle))
