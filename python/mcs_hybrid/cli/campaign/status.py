"""The `campaign status` command, and the status text that other commands print too."""

import json
import sqlite3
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
        print(status_text(campaign, in_full=True))


def status_text(campaign: "Campaign", *, in_full: bool = False, explain_lines: bool = False) -> str:
    """Format a campaign's status as labelled lines. `in_full` adds its sensors and districts."""
    from mcs_hybrid.live import problems
    from mcs_hybrid.live.database import transaction
    from mcs_hybrid.live.settings import load_settings, pay_rules_from
    from mcs_hybrid.live.status import load_coverage, load_status

    with transaction(campaign.path) as db:
        now, coverage = load_status(db), load_coverage(db)
        failing = problems.failing_vehicles(db)["user"]
        rules = pay_rules_from(load_settings(db))
        bad_sensors = _bad_sensors(db) if now.measures and in_full else None
    value = round(now.value, 2) if coverage.driven else now.value
    start, end, last_step = (
        time and time.isoformat(" ", "seconds") for time in (now.start, now.end, now.last_step)
    )
    split = f" ({now.paid} paid, {now.held} held; {now.released} released)" if now.stint else ""
    partial = f", {now.partial} in part" if now.partial else ""
    currency, is_delivery = f" {now.currency}" if now.currency else "", rules.pay == "delivery"
    share = now.paid_for_nothing and now.paid_for_nothing / now.paid
    left = f", {now.budget_left} left"
    lines = {
        "Hours": f"{start} to {end}, in {now.slot_minutes:g}-minute slots",
        "Stints": now.stint
        and now.stint + "; to be accepted" * rules.accept + "; paid on delivery" * is_delivery,
        "Measures": ", ".join(now.measures),
        "Fleet": now.fleet and plural(now.fleet, "vehicle"),
        "Policy": now.policy + ", with --fair" * coverage.fair,
        "Last step": (last_step or "none yet") + ("; paused" if now.paused else ""),
        "Money": f"{now.spent} of {now.budget}{currency} spent on "
        f"{plural(now.recruits, 'recruit')}{split}" + ("" if now.renewal else left),
        "Budget": now.renewal and f"{now.renewal}{left} for now",
        "Wasted": share and f"{now.paid_for_nothing} ({share:.0%} of the pay) served nothing",
        "Payouts": now.paid_out and f"{now.paid_out} paid out, {now.owed} owed",
        "Tasks": f"{now.fulfilled} of {now.tasks} fulfilled{partial} (value {value:.15g}), "
        f"{now.open} open, {now.missed} missed, {now.cancelled} cancelled",
        "Streets": coverage.driven,
        "Lines": coverage.radius_note if explain_lines else None,
        "Barred": join_first(now.barred, 10),
        "Failing": len(failing)
        and f"{join_first(failing.to_list())}: {problems.FAILURES_IN_A_ROW} or more asks in a row "
        "served nothing (see `campaign vehicles`)",
        "Sensors": bad_sensors,
    }
    summary = "\n".join(
        f"{label:<11}{printable(str(text))}" for label, text in lines.items() if text
    )
    if not in_full or coverage.districts.is_empty():
        return summary
    from mcs_hybrid.report.parts.district_table import district_text
    from mcs_hybrid.report.text import wrap

    return f"{summary}\n\n{district_text(coverage.districts)}\n\n{wrap(coverage.district_note)}"


def _bad_sensors(db: sqlite3.Connection) -> str | None:
    """Name the vehicles that sent invalid values since the slot before the latest step."""
    import polars as pl

    from mcs_hybrid.live import measurement_store, problems, spec_store, state_store
    from mcs_hybrid.live.settings import load_settings
    from mcs_hybrid.measurements.validity import QUALITIES

    since = (state_store.latest_step(db)[1] or 0) - load_settings(db)["slot"]
    counts = measurement_store.count_by_quality(db, since)
    counts = problems.only_carried(counts, spec_store.load_sensors(db).fleet)
    counts = counts.drop("measure").group_by("user").sum()
    bad = counts.select("user", bad=pl.sum_horizontal(QUALITIES[1:])).filter(pl.col("bad") > 0)
    worst = bad.sort("bad", "user", descending=[True, False])
    names = join_first([f"{user} ({count:,})" for user, count in worst.rows()])
    return (
        f"blank or invalid values lately from {names} (see `campaign sensors`)" if names else None
    )
