"""The report section on one figure of a study: its chart, its tables and its claims."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from markupsafe import Markup

from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.experiment.options import PARAMETER
from mcs_hybrid.experiment.stats import (
    METRICS,
    Estimate,
    estimate,
    metric_values,
    percent_of,
    score_column,
    subtract,
)
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.report.comparisons.claims import Finding, Point, judge
from mcs_hybrid.report.parts.charts import line_chart
from mcs_hybrid.report.parts.estimate_cells import difference_cell, mean_cell
from mcs_hybrid.report.parts.figures import data_note, embed_figure, policy_styles, save_figure
from mcs_hybrid.report.text import Table
from mcs_hybrid.study.results import setting_value
from mcs_hybrid.study.run_log import RunLog

_AXIS_LABELS = {
    "radius": "Task radius (cells)",
    "radius_m": "Task radius (m)",
    "min_gain": "Least gain for a unit of money",
    "accept_rate": "Chance that a driver accepts",
    "duration": "Task duration (slots)",
    "period": "Period (slots)",
    "lead": "Announced ahead (slots)",
    "slot": "Slot (minutes)",
    "history": "History (days)",
    "time_limit": "Time limit (seconds)",
}
"""The axis labels of the settings whose names don't say enough, such as their unit."""
_SCORES = ("fulfilled", "value", "percent_of_tasks", "percent_of_optimum")
_Rows = list[list[str]]
_Columns = list[tuple[str, list[str]]]
"""Each column's heading and cells. Two may have the same heading."""
_Runs = dict[str, pl.DataFrame]
"""Each policy's runs at one swept value."""
_Lines = dict[str, list[Estimate | None]]


@dataclass(frozen=True)
class SweepSection:
    """What the page shows of a figure. `more` holds further tables by their captions.

    `summary` is a caption and a table with a row for each swept value.
    """

    name: str
    title: str
    caption: str
    image: Markup
    header: list[str]
    means: _Rows
    more: dict[str, _Rows]
    findings: list[Finding]
    notes: list[str]
    summary: tuple[str, Table]


def sweep_section(about: dict[str, Any], name: str, run_log: RunLog, out: Path) -> SweepSection:
    """Build a figure's section, and write the figure to `out` as images and as CSV."""
    figure = about["figures"][name]
    settings = [about["settings"][key] for key in figure["points"]]
    x, y, policies = figure["x"], figure["y"], settings[0]["policies"]
    values = _x_values(figure, settings)
    results = [run_log.results(key, policies) for key in figure["points"]]

    def runs(metric: str) -> list[_Runs]:
        points = zip(results, settings, strict=True)
        return [
            {p: metric_values(r, p, metric, point["tasks"]) for p in policies}
            for r, point in points
        ]

    measured, styles = runs(y), policy_styles(policies)
    lines, reference = _estimates(measured), _reference(policies)
    differences = _differences(measured, reference)
    shown = [policy for policy in policies if policy not in about["hide"]] or policies
    chart = line_chart(
        [_text(value) if isinstance(value, bool) else value for value in values],
        {policy: lines[policy] for policy in shown},
        styles,
        labels=(_axis_label(figure), METRICS[y]),
        note=data_note(about["data"]),
        shade_bound=all(_is_bounded(y, each) for each in results),
        differences=(reference, {p: differences[p] for p in shown if p in differences}),
    )
    save_figure(chart, out, f"figure-{name}")
    write_csv(_as_frame(x, values, lines), out / f"figure-{name}.csv")

    more = {}
    if differences:
        rows = [[styles[p].label, *map(difference_cell, line)] for p, line in differences.items()]
        more[f"Paired differences from {styles[reference].label}"] = rows
    if OPTIMUM in policies and y != "percent_of_optimum":
        more["Share of the optimum, in %"] = _cells(_estimates(runs("percent_of_optimum")))
    points = [Point(f"{x} {_text(v)}", v, r) for v, r in zip(values, measured, strict=True)]
    is_relative = OPTIMUM in policies and y in _SCORES and len(policies) > 1
    summary = _shares(runs("value")) if is_relative else _means(METRICS[y], lines)
    return SweepSection(
        name=name,
        title=figure["title"],
        caption=METRICS[y],
        image=embed_figure(chart, f"{METRICS[y]} against {x}, as in the table"),
        header=[x, *map(_text, values)],
        means=[
            [also, *(_text(setting_value(p, also)) for p in settings)] for also in figure["also"]
        ]
        + _cells(lines, digits=3 if y == "seconds" else 1),
        more=more,
        findings=[judge(claim, x, points) for claim in figure["claims"]],
        notes=figure["notes"],
        summary=(summary[0], _table([(x, list(map(_text, values))), *summary[1]])),
    )


def _is_bounded(y: str, results: pl.DataFrame) -> bool:
    """Whether no policy can exceed the optimum in `y`. One can fulfil more tasks of less value."""
    counts_tasks = y in ("fulfilled", "percent_of_tasks")
    return y in _SCORES and not (counts_tasks and score_column(results) == "value")


def _table(columns: _Columns) -> Table:
    header, cells = zip(*columns, strict=True)
    return list(header), [list(row) for row in zip(*cells, strict=True)]


def _x_values(figure: dict[str, Any], settings: list[dict[str, Any]]) -> list[Any]:
    """The swept values. If some are equal, each is joined with the figure's other swept values."""
    values = [setting_value(point, figure["x"]) for point in settings]
    if len(set(map(str, values))) == len(values) or not figure["also"]:
        return ["none" if value is None else value for value in values]
    names = figure["x"], *figure["also"]
    return [", ".join(_text(setting_value(point, name)) for name in names) for point in settings]


def _shares(points: list[_Runs]) -> tuple[str, _Columns]:
    """A caption and columns: the optimum, each policy's share of it, and the first one's lead."""
    first, *others = (policy for policy in points[0] if policy != OPTIMUM)
    caption = "The optimum is the mean score, and each policy is a percentage of it."
    columns = [(OPTIMUM, [_mean(point[OPTIMUM]) for point in points])]
    for policy in (first, *others):
        columns.append((policy, [_mean(percent_of(x[policy], x[OPTIMUM])) for x in points]))
    if others:
        caption += (
            f" The lead is that of {first} over the best other policy, with its 95% interval."
        )
        best = [max(others, key=lambda p: (estimate(point[p]) or (0,))[0]) for point in points]
        leads = (estimate(subtract(x[first], x[p])) for x, p in zip(points, best, strict=True))
        columns.append(("lead", [mean_cell(lead, sign="+") for lead in leads]))
    return caption, columns


def _means(caption: str, lines: _Lines) -> tuple[str, _Columns]:
    return f"{caption}.", [(p, [mean_cell(each) for each in line]) for p, line in lines.items()]


def _mean(runs: pl.DataFrame) -> str:
    return f"{found[0]:.1f}" if (found := estimate(runs)) else "-"


def _estimates(points: list[_Runs]) -> _Lines:
    return {policy: [estimate(point[policy]) for point in points] for policy in points[0]}


def _cells(lines: _Lines, digits: int = 1) -> _Rows:
    styles = policy_styles(lines)
    return [[styles[p].label, *(mean_cell(e, digits) for e in line)] for p, line in lines.items()]


def _reference(policies: list[str]) -> str:
    """The policy that the others are compared with: the first that isn't the optimum."""
    return next((policy for policy in policies if policy != OPTIMUM), OPTIMUM)


def _differences(points: list[_Runs], reference: str) -> _Lines:
    """Each other policy minus the reference, paired by trial."""
    return {
        policy: [estimate(subtract(point[policy], point[reference])) for point in points]
        for policy in points[0]
        if policy != reference
    }


def _as_frame(x: str, values: list[Any], lines: _Lines) -> pl.DataFrame:
    rows = [
        (value, policy, *(cell or (None, None)))
        for policy, line in lines.items()
        for value, cell in zip(values, line, strict=True)
    ]
    frame = pl.DataFrame(
        rows, [x, "policy", "mean", "ci95"], orient="row", infer_schema_length=None
    )
    return frame.with_columns(pl.col("mean", "ci95").cast(pl.Float64).round(6))


def _axis_label(figure: dict[str, Any]) -> str:
    x: str = figure["x"]
    if x.startswith(PARAMETER):
        return x.removeprefix(PARAMETER)
    label = _AXIS_LABELS.get(x, x.replace("_", " ").capitalize())
    also = " and ".join(name.removeprefix(PARAMETER).replace("_", " ") for name in figure["also"])
    return f"{label}, with {also} changing too" if also else label


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else "none" if value is None else str(value)
