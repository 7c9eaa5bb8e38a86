"""The report section on one figure of a study: its chart, its tables and its claims."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl
from markupsafe import Markup

from mcs_hybrid.csv_export import write_csv
from mcs_hybrid.experiment.stats import METRICS, Estimate, estimate, metric_values, subtract
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.report.comparisons.claims import Finding, Point, judge
from mcs_hybrid.report.parts.charts import line_chart
from mcs_hybrid.report.parts.estimate_cells import difference_cell, mean_cell
from mcs_hybrid.report.parts.figures import data_note, embed_figure, policy_styles, save_figure
from mcs_hybrid.study.run_log import RunLog

_AXIS_LABELS = {
    "radius": "Task radius (cells)",
    "duration": "Task duration (slots)",
    "period": "Period (slots)",
    "lead": "Announced ahead (slots)",
    "slot": "Slot (minutes)",
    "history": "History (days)",
    "time_limit": "Time limit (seconds)",
}
"""The axis labels of the settings that have a unit."""
_Rows = list[list[str]]


@dataclass(frozen=True)
class SweepSection:
    """What the page shows of a figure. `more` holds further tables by their captions."""

    name: str
    title: str
    caption: str
    image: Markup
    header: list[str]
    means: _Rows
    more: dict[str, _Rows]
    findings: list[Finding]
    notes: list[str]


def sweep_section(about: dict[str, Any], name: str, run_log: RunLog, out: Path) -> SweepSection:
    """Build a figure's section, and write the figure to `out` as images and as CSV."""
    figure = about["figures"][name]
    settings = [about["settings"][key] for key in figure["points"]]
    x, policies = figure["x"], settings[0]["policies"]
    values = [point[x] for point in settings]
    results = [run_log.results(key, policies) for key in figure["points"]]

    def runs(y: str) -> list[dict[str, pl.DataFrame]]:
        points = zip(results, settings, strict=True)
        return [
            {p: metric_values(r, p, y, point["tasks"]) for p in policies} for r, point in points
        ]

    measured = runs(figure["y"])
    lines = _estimates(measured)
    drawn = {policy: line for policy, line in lines.items() if policy not in about["hide"]}
    chart = line_chart(
        values,
        drawn or lines,
        policy_styles(policies),
        labels=(_axis_label(figure), METRICS[figure["y"]]),
        note=data_note(about["data"]),
        shade_bound=figure["y"] not in ("spent", "seconds"),
    )
    save_figure(chart, out, f"figure-{name}")
    write_csv(_as_frame(x, values, lines), out / f"figure-{name}.csv")

    more = _differences(measured)
    if OPTIMUM in policies and figure["y"] != "percent_of_optimum":
        more["Share of the optimum, in %"] = _cells(_estimates(runs("percent_of_optimum")))
    points = [Point(f"{x} {_text(v)}", v, r) for v, r in zip(values, measured, strict=True)]
    return SweepSection(
        name=name,
        title=figure["title"],
        caption=METRICS[figure["y"]],
        image=embed_figure(chart, f"{METRICS[figure['y']]} against {x}, as in the table"),
        header=[x, *map(_text, values)],
        means=[[also, *(_text(point[also]) for point in settings)] for also in figure["also"]]
        + _cells(lines, digits=3 if figure["y"] == "seconds" else 1),
        more=more,
        findings=[judge(claim, x, points) for claim in figure["claims"]],
        notes=figure["notes"],
    )


def _estimates(points: list[dict[str, pl.DataFrame]]) -> dict[str, list[Estimate | None]]:
    return {policy: [estimate(point[policy]) for point in points] for policy in points[0]}


def _cells(lines: dict[str, list[Estimate | None]], digits: int = 1) -> _Rows:
    styles = policy_styles(lines)
    return [[styles[p].label, *(mean_cell(e, digits) for e in line)] for p, line in lines.items()]


def _differences(points: list[dict[str, pl.DataFrame]]) -> dict[str, _Rows]:
    """Each policy minus GAS or, if GAS didn't run, minus the first policy but the optimum."""
    styles = policy_styles(points[0])
    if len(styles) < 2:
        return {}
    reference = "gas" if "gas" in styles else next(p for p in styles if p != OPTIMUM)
    rows = [
        [style.label, *(difference_cell(estimate(subtract(x[p], x[reference]))) for x in points)]
        for p, style in styles.items()
        if p != reference
    ]
    return {f"Paired differences from {styles[reference].label}": rows}


def _as_frame(x: str, values: list[Any], lines: dict[str, list[Estimate | None]]) -> pl.DataFrame:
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
    label = _AXIS_LABELS.get(figure["x"], figure["x"].replace("_", " ").capitalize())
    return f"{label}, with {' and '.join(figure['also'])} in step" if figure["also"] else label


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
