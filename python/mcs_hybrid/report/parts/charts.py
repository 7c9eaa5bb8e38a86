"""Line charts and bar charts that compare policies, with 95% intervals."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mcs_hybrid.arrays import Floats
from mcs_hybrid.experiment.stats import Estimate
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.report.parts.figures import PolicyStyle, add_note, new_figure, paper_style

_MAX_TICKS = 8
"""The most x values that each get a tick, and the most markers on a line."""
_LEGEND_CHARACTERS = 64
"""How many characters of a legend fit across a figure."""


def line_chart(
    x: Sequence[Any],
    lines: Mapping[str, Sequence[Estimate | None]],
    styles: Mapping[str, PolicyStyle],
    *,
    labels: tuple[str, str],
    note: str = "",
    shade_bound: bool = False,
) -> Figure:
    """A line and a 95% band for each policy. `shade_bound` shades the area above the optimum."""
    numeric = all(type(value) in (int, float) for value in x)
    ticks = np.array(x if numeric else range(len(x)), np.float64)
    order = np.argsort(ticks)
    columns = _legend_columns([styles[policy].label for policy in lines])
    with paper_style():
        figure = new_figure(height=2.65 + 0.15 * -(-len(lines) // columns))
        axes = figure.subplots()
        handles = [
            _draw_line(axes, ticks[order], _arrays(estimates)[:, order], styles[policy])
            for policy, estimates in lines.items()
        ]
        axes.set_ylim(bottom=0)
        if shade_bound and OPTIMUM in lines:
            bound, top = _arrays(lines[OPTIMUM])[0, order], axes.get_ylim()[1]
            axes.fill_between(ticks[order], bound, top, color="#000000", alpha=0.045, linewidth=0)
            axes.set_ylim(top=top)
        _set_x_ticks(axes, ticks, x, numeric)
        axes.set(xlabel=labels[0], ylabel=labels[1])
        figure.legend(
            handles,
            [styles[policy].label for policy in lines],
            loc="outside upper center",
            ncols=columns,
            columnspacing=1.0,
            handletextpad=0.4,
        )
        add_note(axes, note)
    return figure


def bar_chart(
    bars: Sequence[tuple[str, Estimate, PolicyStyle]], *, label: str, note: str = ""
) -> Figure:
    """A horizontal bar for each name, from the top down, with its mean and a 95% whisker."""
    with paper_style():
        figure = new_figure(height=0.75 + 0.27 * len(bars))
        axes = figure.subplots()
        for row, (_, (mean, interval), style) in enumerate(bars):
            axes.barh(row, mean, 0.62, color=style.colour, alpha=0.35)
            axes.errorbar(mean, row, xerr=interval, color="#000000", linewidth=0.8, capsize=3)
            axes.plot(mean, row, **style.line())
            end = max(mean + (interval or 0), 0), row
            axes.annotate(f"{mean:.1f}", end, (5, 0), textcoords="offset points", va="center")
        axes.set_yticks(range(len(bars)), [name for name, _, _ in bars])
        axes.axvline(0, color="#000000", linewidth=0.6)
        axes.set(xlabel=label, ylim=(len(bars) - 0.4, -0.6))
        low, high = axes.get_xlim()
        axes.set_xlim(low, high + 0.12 * (high - low))
        axes.grid(False, axis="y")
        add_note(axes, note)
    return figure


def _arrays(estimates: Sequence[Estimate | None]) -> Floats:
    """Means and half-widths as two rows, NaN where there is none."""
    return np.array([estimate or (None, None) for estimate in estimates], np.float64).T


def _draw_line(axes: Axes, x: Floats, estimates: Floats, style: PolicyStyle) -> Any:
    mean, interval = estimates
    axes.fill_between(x, mean - interval, mean + interval, color=style.colour, alpha=0.16, lw=0)
    line = style.line()
    if len(x) == 1 and not style.marker:  # A line of one point would be invisible.
        line.update(marker="_", markersize=14)
    return axes.plot(x, mean, markevery=-(-len(x) // _MAX_TICKS), **line)[0]


def _set_x_ticks(axes: Axes, ticks: Floats, x: Sequence[Any], numeric: bool) -> None:
    if not numeric:
        width = max(8, 48 // len(x))
        names = [textwrap.fill(str(value), width) for value in x]
        axes.set_xticks(ticks, names, rotation=90 if len(x) > _MAX_TICKS else 0)
    elif (
        len(ticks) <= _MAX_TICKS
        and np.diff(np.sort(ticks)).min(initial=np.inf) > np.ptp(ticks) / 16
    ):
        axes.set_xticks(ticks, [f"{value:g}" for value in x])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=bool(np.all(ticks == np.rint(ticks)))))


def _legend_columns(labels: list[str]) -> int:
    """The most columns that fit the figure's width. A line sample takes about 7 characters."""
    for columns in range(min(4, len(labels)), 1, -1):
        parts = np.array_split(np.array(list(map(len, labels))), columns)
        if sum(int(part.max()) + 7 for part in parts) <= _LEGEND_CHARACTERS:
            return columns
    return 1
