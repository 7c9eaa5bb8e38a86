"""Writes the page of a live campaign's report: its sentences and its main figures."""

from pathlib import Path

import polars as pl

from mcs_hybrid.live.problems import FAILURES_IN_A_ROW, LATELY_MINUTES
from mcs_hybrid.live.report_data import ReportData
from mcs_hybrid.messages import plural
from mcs_hybrid.report.campaign.map import report_map
from mcs_hybrid.report.campaign.tables import ReportTables
from mcs_hybrid.report.parts.district_table import district_cells
from mcs_hybrid.report.parts.numbers import cost_per_km, format_money, format_value
from mcs_hybrid.report.parts.page import write_page
from mcs_hybrid.tasks.street_tasks import radius_note


def write_campaign_page(report: ReportData, path: Path) -> None:
    """Write the page. Only with `report.records` does it have the sections on single vehicles."""
    spec, status, tables = report.spec, report.status, ReportTables(report)
    districts = report.coverage.districts(report.passes)
    write_page(
        path,
        "campaign.html",
        title=f"Campaign {report.name}",
        about=_about(report),
        radius_note=radius_note(spec.tasks),
        status=status,
        main_figures=_main_figures(report),
        map=report_map(report).html(),
        money=_money(report),
        states=_task_states(report),
        asks={"all": f"{status.recruits:,}"}
        | {
            f"{state}: {reason}" if reason else state: f"{count:,}"
            for state, reason, count in report.asks.rows()
        },
        street_km=report.coverage.street_km,
        districts=None if districts.is_empty() else district_cells(districts),
        district_note=report.coverage.district_note(fair=spec.fair),
        tables=tables,
        records=report.records,
        failures_in_a_row=FAILURES_IN_A_ROW,
        lately_minutes=LATELY_MINUTES,
        settings=_settings(report),
    )


def _about(report: ReportData) -> str:
    status, measures = report.status, report.status.measures
    has_same_day = status.start.date() == status.end.date()
    end = f"{status.end:%H:%M}" if has_same_day else f"{status.end:%Y-%m-%d %H:%M}"
    job = f"measure {', '.join(measures)} for" if measures else "serve"
    stage = "It has had no step yet."
    if status.last_step:
        stage = f"Its last step was at {status.last_step:%Y-%m-%d %H:%M}."
    return (
        f"The campaign pays vehicles to {job} {plural(status.tasks, 'task')}, from "
        f"{status.start:%Y-%m-%d %H:%M} to {end} ({report.spec.zone}). {stage}"
    )


def _main_figures(report: ReportData) -> list[tuple[str, str]]:
    status, currency = report.status, report.status.currency
    paid, budget = (format_money(each, currency) for each in (status.paid, status.budget))
    renewal = f" ({status.renewal})" if status.renewal else ""
    figures = [(paid, f"paid to drivers, of a budget of {budget}{renewal}")]
    if total := report.coverage.street_km:
        driven = report.coverage.driven_km(report.passes)
        verb = "measured" if status.measures else "driven"
        figures += [
            (f"{driven:,.1f} km", f"{verb}, of {total:,.1f} km of streets ({driven / total:.1%})"),
            (cost_per_km(status.paid, driven, currency), "paid per kilometre"),
        ]
    figures.append((f"{status.fulfilled:,}", f"of {plural(status.tasks, 'task')} fulfilled"))
    if status.paid:
        figures.append(
            (f"{status.paid_for_nothing / status.paid:.0%}", "of the pay served nothing")
        )
    return figures


def _money(report: ReportData) -> dict[str, str]:
    status = report.status
    amounts = {
        "budget": status.budget,
        "paid": status.paid,
        "of that, for nothing": status.paid_for_nothing,
        "held": status.held,
        "left in this period" if status.renewal else "left": status.budget_left,
        "released": status.released,
    }
    return {name: format_money(amount, status.currency) for name, amount in amounts.items()}


def _task_states(report: ReportData) -> dict[str, str]:
    """Each task is counted in one state, as in `campaign status`."""
    tasks = report.tasks.select("status", "covered", unmeasured=pl.Series(report.unmeasured))
    states = {}
    for state in ("fulfilled", "open", "missed", "cancelled"):
        rows = tasks.filter(status=state)
        notes = {
            "covered in part": rows["covered"].is_between(0, 1, "none").sum(),
            "passed with no valid measurement": rows["unmeasured"].sum(),
        }
        of_them = ", ".join(f"{count:,} of them {note}" for note, count in notes.items() if count)
        states[state] = f"{len(rows):,}" + (f" ({of_them})" if of_them else "")
    value, worth = map(format_value, (report.status.value, report.spec.pieces.value.sum()))
    return states | {"task value": f"{value} of {worth}"}


def _settings(report: ReportData) -> dict[str, str]:
    status = report.status
    settings = {
        "policy": status.policy + ", with --fair" * report.spec.fair,
        "slots": f"{status.slot_minutes:g} minutes",
        "stints": status.stint,
        "fleet": None if status.fleet is None else plural(status.fleet, "vehicle"),
    }
    return {name: text for name, text in settings.items() if text}
