"""`mcs-hybrid campaign status`."""

from mcs_hybrid.cli.campaign.printing import json_text, status_text
from mcs_hybrid.cli.flags.campaign import File, Json


def status(file: File, *, as_json: Json = False) -> None:
    """Show the money spent and the tasks done.

    \b
    Example:
      mcs-hybrid campaign status city.db --json
    """
    from mcs_hybrid.live.campaign import Campaign

    now = Campaign(file).status()
    print(json_text(now) if as_json else status_text(now))
