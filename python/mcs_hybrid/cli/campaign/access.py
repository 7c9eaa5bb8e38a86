"""`mcs-hybrid campaign token`."""

from typing import Annotated

from typer import Option

from mcs_hybrid.cli.flags.campaign_flags import File
from mcs_hybrid.errors import InputError
from mcs_hybrid.wording import printable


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
    from mcs_hybrid.instants import shown
    from mcs_hybrid.live import store, tokens
    from mcs_hybrid.live.database import transaction

    def whose(holder: tokens.Holder) -> str:
        return "operator" if holder.vehicle is None else f"vehicle {printable(holder.vehicle)}"

    if show + (revoke is not None) + (vehicle is not None) > 1:
        raise InputError("Give only one of --vehicle, --list and --revoke.")
    with transaction(file.expanduser(), write=not show) as db:
        if show:
            zone = store.settings(db)["zone"]
            lines = [f"{h.number}  {shown(h.made, zone)}  {whose(h)}" for h in tokens.holders(db)]
        elif revoke is not None:
            holder = tokens.revoke(db, revoke)
            lines = [f"Revoked token {holder.number} ({whose(holder)})."]
        else:
            lines = [tokens.new_token(db, vehicle)]
    print("\n".join(lines) or "There is no token.")
