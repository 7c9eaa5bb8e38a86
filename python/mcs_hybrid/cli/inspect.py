"""The `mcs-hybrid inspect` command, which summarises traces as text or JSON."""

import json
import logging
from dataclasses import astuple, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mcs_hybrid.cli.console import announce_file
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.cli.flags.traces import GridFlags, ReadingFlags
from mcs_hybrid.errors import InputError

if TYPE_CHECKING:
    from mcs_hybrid.experiment.options import ExperimentOptions
    from mcs_hybrid.traces.read_result import ReadResult

log = logging.getLogger(__name__)

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_LISTED = 10  # Formats or skipped files in the text output.


@with_groups
def inspect(
    traces: Annotated[
        list[str], Argument(help="Files, folders or archives; - for standard input.")
    ],
    *,
    as_json: Annotated[bool, Option("--json", help="Print the same facts as JSON.")] = False,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the fleet on the grid and by hour: .png, .svg or .pdf."),
    ] = None,
    measure: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[:LOW..HIGH]",
            help="Count each vehicle's valid and invalid values of this quantity. Repeatable.",
        ),
    ] = None,
    grid: GridFlags,
    reading: ReadingFlags,
) -> None:
    """Show how some traces were read, and which rows were dropped.

    \b
    Example:
      mcs-hybrid inspect cabs.tar.gz --plot fleet.png
    """
    from mcs_hybrid.experiment.options import ExperimentOptions
    from mcs_hybrid.model.grid import Grid
    from mcs_hybrid.outputs import atomic_file
    from mcs_hybrid.traces import check_box, default_box

    options = ExperimentOptions.parse(box=grid.box, grid=grid.grid, slot=grid.slot)
    if plot and (plot.suffix.lower() not in _PLOT_SUFFIXES or not plot.parent.is_dir()):
        raise InputError(f"--plot {plot} must be a .png, .svg or .pdf file in an existing folder.")
    with reading.stream(traces, measure=measure) as result:
        sample = result.sample()
        box = options.box or default_box(sample)
        inside = sum(
            int(box.contains(partition.lat, partition.lon).sum()) for partition in result.partitions
        )
        if not inside:
            check_box(sample, box)
        facts = _collect_facts(result, replace(options, box=box), inside)
        facts |= _measurement_facts(result, measure) if measure else {}
        if plot:
            from mcs_hybrid.report.fleet_figure import fleet_figure

            figure = fleet_figure(result.partition_traces(), Grid(box, *options.grid), options.slot)
    print(
        json.dumps(facts, indent=2) if as_json else _format_facts(facts, suggested=grid.box is None)
    )
    if plot:
        with atomic_file(plot) as stream:
            figure.savefig(stream, format=plot.suffix[1:].lower())
        announce_file(plot)


def _collect_facts(
    result: "ReadResult", options: "ExperimentOptions", inside: int
) -> dict[str, Any]:
    from mcs_hybrid.experiment.days_and_vehicles import usable_days
    from mcs_hybrid.times import to_datetime

    assert options.box is not None
    traces = result.metadata
    summary = traces.read_summary
    first, last = (to_datetime(end, traces.zone).isoformat() for end in result.partitions.span)
    try:
        days = usable_days(result.partition_traces(), options)
    except InputError as error:
        log.warning("No usable days were looked for. %s", error)
        days = ()
    return {
        "source": traces.label,
        "synthetic": traces.synthetic,
        "files": summary.files,
        "formats": [{"format": name, "columns": columns} for name, columns in summary.layouts],
        "skipped": summary.skipped,
        "zone": traces.zone,
        "vehicles": len(traces.users),
        "ids": list(traces.users),
        "fixes": result.partitions.size,
        "first": first,
        "last": last,
        "ping_seconds": result.ping_seconds(),
        "dropped": traces.dropped,
        "examples": summary.examples,
        "clock_changes": summary.clock_changes,
        "box": list(astuple(options.box)),
        "fixes_in_box": inside,
        "usable_days": [day.isoformat() for day in days],
    }


def _measurement_facts(result: "ReadResult", measure: list[str]) -> dict[str, Any]:
    from mcs_hybrid.measurements.measure import parse_measures

    measures, summary = parse_measures(measure), result.metadata.read_summary
    return {
        "measures": {each.name: each.unit or summary.units.get(each.name) for each in measures},
        "measurements": result.measurements.count_qualities(measures).to_dicts(),
        "unused_numbers": summary.unused_numbers,
    }


def _format_facts(facts: dict[str, Any], *, suggested: bool) -> str:
    from mcs_hybrid.geo import Box
    from mcs_hybrid.messages import excerpt, join_first, plural

    interval = facts["ping_seconds"]
    share = facts["fixes_in_box"] / facts["fixes"]
    ids = join_first([excerpt(user, 30) for user in facts["ids"]])
    kind = ", synthetic" if facts["synthetic"] else ""
    sections = {
        "source": [f"{facts['source']} ({plural(facts['files'], 'file')}{kind})"],
        "format": _truncate([_describe_format(**layout) for layout in facts["formats"]]),
        "skipped": _truncate([f"{name}: {reason}" for name, reason in facts["skipped"].items()]),
        "zone": [facts["zone"]],
        "vehicles": [f"{facts['vehicles']:,} ({ids})"],
        "fixes": [f"{facts['fixes']:,}"],
        "first": [facts["first"]],
        "last": [facts["last"]],
        "interval": [
            f"a fix every {round(interval, 3):,g} s (median)"
            if interval
            else "no vehicle has two fixes"
        ],
        "dropped": [
            f"{rows:,} {reason}, such as {facts['examples'][reason]}"
            for reason, rows in facts["dropped"].items()
        ]
        or ["nothing"],
        "clock change": [
            f"{plural(rows, 'row')} with a local time that {kind}"
            for kind, rows in facts["clock_changes"].items()
        ],
        "suggested box" if suggested else "box": [f"{Box(*facts['box'])} ({share:.1%} of fixes)"],
        "usable days": [_describe_usable_days(facts["usable_days"])],
    }
    if "measures" in facts:
        unused = [excerpt(heading, 60) for heading in facts["unused_numbers"]]
        sections["other numbers"] = [join_first(unused)] if unused else []
        sections["measurements"] = _measurement_table(facts["measurements"], facts["measures"])
    return "\n".join(
        f"{'' if index else title:<15}{line}"
        for title, lines in sections.items()
        for index, line in enumerate(lines)
    )


def _describe_format(format: str, columns: dict[str, str]) -> str:
    from mcs_hybrid.messages import excerpt

    names = {field: field.rpartition(":")[2] for field in columns}  # pm25, not measure:pm25.
    named = ",".join(f"{names[field]}={excerpt(column, 40)}" for field, column in columns.items())
    return f"{format}: {named}" + ("" if "user" in columns else "; the file's name gives the id")


def _measurement_table(counts: list[dict[str, Any]], units: dict[str, str | None]) -> list[str]:
    from mcs_hybrid.measurements.validity import QUALITIES
    from mcs_hybrid.messages import excerpt

    rows = [["vehicle", "measure", *(quality.replace("_", " ") for quality in QUALITIES)]]
    for row in counts:
        unit = units[row["measure"]]
        label = row["measure"] + (f" ({unit})" if unit else "")
        numbers = (f"{row[quality]:,}" for quality in QUALITIES)
        rows.append([excerpt(row["user"], 30), excerpt(label, 40), *numbers])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = [str.ljust, str.ljust, *[str.rjust] * len(QUALITIES)]
    return [
        "  ".join(
            align(cell, width) for align, cell, width in zip(aligns, row, widths, strict=True)
        )
        for row in rows
    ]


def _truncate(lines: list[str]) -> list[str]:
    rest = len(lines) - _MAX_LISTED
    return lines if rest <= 1 else [*lines[:_MAX_LISTED], f"and {rest:,} more, which --json lists"]


def _describe_usable_days(days: list[str]) -> str:
    from mcs_hybrid.experiment.days_and_vehicles import format_days

    if not days:
        return "none: a day needs vehicles in the box from 08:00, and an earlier day like it"
    return f"{format_days(tuple(map(date.fromisoformat, days)))} ({len(days):,})"
