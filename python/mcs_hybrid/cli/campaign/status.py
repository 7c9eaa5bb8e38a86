"""The `campaign status` command, and the status text that other commands print too."""

import json
import textwrap
from typing import TYPE_CHECKING

from mcs_hybrid.cli.flags.campaign import CampaignFile, Json
from mcs_hybrid.messages import join_first, plural, printable

if TYPE_CHECKING:
    from mcs_hybrid.live.campaign import Campaign


def status(file: CampaignFile, *, as_json: Json = False) -> None:
    """Show the money spent and the tasks done, and the coverage of each district.

    \b
    Example:
      mcs-hybrid campaign status city.db --json
    """
    from mcs_hybrid.live.asks import to_json_value
    from mcs_hybrid.live.campaign import Campaign

    campaign = Campaign(file)
    if as_json:
        print(json.dumps(to_json_value(campaign.status())))
    else:
        print(status_text(campaign, show_districts=True))


def status_text(
    campaign: "Campaign", *, show_districts: bool = False, explain_lines: bool = False
) -> str:
    """Format a campaign's status as labelled lines, and optionally its table of districts."""
    from mcs_hybrid.live import queries
    from mcs_hybrid.live.database import transaction

    with transaction(campaign.path) as db:
        now, coverage = queries.status(db), queries.coverage(db)
    value = round(now.value, 2) if coverage.driven else now.value
    start, end, last_step = (
        time and time.isoformat(" ", "seconds") for time in (now.start, now.end, now.last_step)
    )
    split = f" ({now.paid} paid, {now.held} held; {now.released} released)" if now.stint else ""
    partial = f", {now.partial} in part" if now.partial else ""
    lines = {
        "Hours": f"{start} to {end}, in {now.slot_minutes:g}-minute slots",
        "Stints": now.stint,
        "Policy": now.policy + ", with --fair" * coverage.fair,
        "Last step": (last_step or "none yet") + ("; paused" if now.paused else ""),
        "Money": f"{now.spent} of {now.budget} spent on {plural(now.recruits, 'recruit')}{split}, "
        f"{now.budget_left} left",
        "Tasks": f"{now.fulfilled} of {now.tasks} fulfilled{partial} (value {value:.15g}), "
        f"{now.open} open, {now.missed} missed, {now.cancelled} cancelled",
        "Streets": coverage.driven,
        "Lines": coverage.radius_note if explain_lines else None,
        "Barred": join_first(now.barred, 10),
    }
    summary = "\n".join(f"{label:<11}{printable(text)}" for label, text in lines.items() if text)
    if not show_districts or coverage.districts.is_empty():
        return summary
    from mcs_hybrid.report.parts.district_table import district_text

    note = textwrap.fill(coverage.district_note, 80, break_on_hyphens=False)
    return f"{summary}\n\n{district_text(coverage.districts)}\n\n{note}"
