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
    requester: Annotated[
        str | None, flag("NAME", "Limit the token to this requester's tasks, data and invoice.")
    ] = None,
    limit: Annotated[
        int | None,
        flag("N", "The most tasks, and the most total value, that the requester may have.", 1000),
    ] = None,
    show: Annotated[bool, Option("--list", help="List the valid tokens' numbers.")] = False,
    revoke: Annotated[
        str | None, flag("NUMBER", "Revoke a token. Give its number or the token itself.")
    ] = None,
) -> None:
    """Create an access token for `mcs-hybrid serve`.

    By default it is an operator's token, which allows everything. A vehicle's token can only send
    that vehicle's positions and measurements, answer its asks and read its earnings. A requester's
    token adds and cancels that requester's tasks, and reads its data and invoice. The token is
    shown only once, because the campaign's file stores only its hash.

    \b
    Example:
      mcs-hybrid campaign token city.db --vehicle bus-12
    """
    from mcs_hybrid.live.campaign import Campaign

    if show + (revoke is not None) + (vehicle is not None) + (requester is not None) > 1:
        raise InputError("Give only one of --vehicle, --requester, --list and --revoke.")
    campaign = Campaign(file)
    if show:
        lines = [
            f"{number}  {created.isoformat(' ', 'seconds')}  "
            + printable(f"vehicle {user}" if user else f"requester {name}" if name else "operator")
            for number, created, user, name in campaign.tokens().rows()
        ]
        print("\n".join(lines) or "There is no token.")
    elif revoke is not None:
        campaign.revoke(revoke)
        print("Revoked the token.")
    else:
        print(campaign.token(vehicle, requester=requester, limit=limit))
