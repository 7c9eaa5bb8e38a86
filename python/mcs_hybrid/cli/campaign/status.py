"""The `campaign status` command, and the status text that other commands print too."""

import json
from typing import TYPE_CHECKING

from mcs_hybrid.cli.flags.campaign import CampaignFile, Json
from mcs_hybrid.messages import join_first, plural, printable

if TYPE_CHECKING:
    from mcs_hybrid.live.queries import Status


def status(file: CampaignFile, *, as_json: Json = False) -> None:
    """Show the money spent and the tasks done.

    \b
    Example:
      mcs-hybrid campaign status city.db --json
    """
    from mcs_hybrid.live.asks import to_json_value
    from mcs_hybrid.live.campaign import Campaign

    now = Campaign(file).status()
    print(json.dumps(to_json_value(now)) if as_json else status_text(now))


def status_text(now: "Status") -> str:
    """Format a campaign's status as labelled lines."""
    start, end, last_step = (
        time and time.isoformat(" ", "seconds") for time in (now.start, now.end, now.last_step)
    )
    split = f" ({now.paid} paid, {now.held} held; {now.released} released)" if now.stint else ""
    partial = f", {now.partial} in part" if now.partial else ""
    lines = {
        "Hours": f"{start} to {end}, in {now.slot_minutes:g}-minute slots",
        "Stints": now.stint,
        "Policy": now.policy,
        "Last step": (last_step or "none yet") + ("; paused" if now.paused else ""),
        "Money": f"{now.spent} of {now.budget} spent on {plural(now.recruits, 'recruit')}{split}, "
        f"{now.budget_left} left",
        "Tasks": f"{now.fulfilled} of {now.tasks} fulfilled{partial} (value {now.value:.15g}), "
        f"{now.open} open, {now.missed} missed, {now.cancelled} cancelled",
        "Barred": join_first(now.barred, 10),
    }
    return "\n".join(f"{label:<11}{printable(text)}" for label, text in lines.items() if text)
