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
_FAR_BEHIND = 1.75
"""A policy is far behind if its largest difference is this many times that of any other."""
_MAX_MARGIN = 1.0
"""How far the y axis may reach beyond the means, as a share of their range."""
Lines = Mapping[str, Sequence[Estimate | None]]
"""Each policy's estimates, one for each value on the x axis."""


def line_chart(
    x: Sequence[Any],
    lines: Lines,
    styles: Mapping[str, PolicyStyle],
    *,
    labels: tuple[str, str],
    note: str = "",
    shade_bound: bool = False,
    differences: tuple[str, Lines] | None = None,
) -> Figure:
    """A line with 95% whiskers for each policy. `shade_bound` shades the area above the optimum.

    `differences` has a policy, and each other policy's paired difference from it. They get a panel
    of their own, which tells apart policies whose lines lie close together.
    """
    numeric = all(type(value) in (int, float) for value in x)
    ticks = np.array(x if numeric else range(len(x)), np.float64)
    columns = _legend_columns([styles[policy].label for policy in lines])
    reference, others = differences or ("", {})
    others = {policy: line for policy, line in others.items() if policy != OPTIMUM}
    with paper_style():
        figure = new_figure(height=(4.2 if others else 2.65) + 0.15 * -(-len(lines) // columns))
        panels = figure.subplots(1 + bool(others), sharex=True, squeeze=False)[:, 0]
        axes, shifts = panels[0], _shifts(ticks, list(lines), numeric)
        # A sloping line that was moved sideways would seem higher or lower than it is.
        handles = [
            _draw_line(axes, ticks, 0 if numeric else shifts[p], line, styles[p], joined=numeric)
            for p, line in lines.items()
        ]
        _limit_y(axes, lines)
        axes.set_ylim(bottom=0)
        if shade_bound and OPTIMUM in lines and numeric:
            order, top = np.argsort(ticks), axes.get_ylim()[1]
            bound = _arrays(lines[OPTIMUM])[0, order]
            axes.fill_between(ticks[order], bound, top, color="#000000", alpha=0.045, linewidth=0)
            axes.set_ylim(top=top)
        if others:
            panels[1].axhline(0, color=styles[reference].colour, linewidth=0.9)
            _draw_differences(panels[1], ticks, shifts, others, styles)
            panels[1].set_ylabel(textwrap.fill(f"Minus {styles[reference].label}, paired", 28))
        _set_x_ticks(panels[-1], ticks, x, numeric)
        axes.set_ylabel(textwrap.fill(labels[1], 30 if others else 40))
        panels[-1].set_xlabel(labels[0])
        figure.align_ylabels()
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


def _shifts(ticks: Floats, policies: list[str], numeric: bool) -> dict[str, float]:
    """How far each policy's points are moved along the x axis, so that no whiskers overlap."""
    moved = [policy for policy in policies if policy != OPTIMUM]
    distinct = np.unique(ticks)
    gap = np.diff(distinct[:: -(-len(distinct) // _MAX_TICKS)]).min(initial=np.ptp(ticks) or 1.0)
    widest = 0.024 * (np.ptp(ticks) or 1.0) if numeric else 0.12
    step = min(0.6 * gap / max(len(moved), 1), widest)
    return {OPTIMUM: 0.0} | {p: step * (n - (len(moved) - 1) / 2) for n, p in enumerate(moved)}


def _draw_line(
    axes: Axes,
    ticks: Floats,
    shift: float,
    estimates: Sequence[Estimate | None],
    style: PolicyStyle,
    *,
    joined: bool,
) -> Any:
    """A long line has markers and whiskers on only some points, and is not moved."""
    order, every = np.argsort(ticks), -(-len(ticks) // _MAX_TICKS)
    x, (mean, interval) = ticks[order] + shift * (every == 1), _arrays(estimates)[:, order]
    marked = np.s_[::every]
    low, high = (mean - interval)[marked], (mean + interval)[marked]
    axes.vlines(x[marked], low, high, color=style.colour, linewidth=0.7)
    line = style.line()
    if not joined or len(x) == 1:
        line.update(linestyle="")
    else:
        line.update(linewidth=0.8, markersize=3)
    if not (line["linestyle"] or style.marker):  # It would be invisible.
        line.update(marker="_", markersize=14)
    return axes.plot(x, mean, markevery=every, **line)[0]


def _draw_differences(
    axes: Axes,
    ticks: Floats,
    shifts: dict[str, float],
    lines: Lines,
    styles: Mapping[str, PolicyStyle],
) -> None:
    """A policy that is much further behind than all the others is left out, to enlarge the rest."""
    reach = {p: float(np.nanmax(abs(_arrays(line)[0]), initial=0)) for p, line in lines.items()}
    *rest, furthest = sorted(reach, key=reach.__getitem__)
    if len(rest) > 1 and reach[furthest] > _FAR_BEHIND * reach[rest[-1]] > 0:
        lines = {policy: line for policy, line in lines.items() if policy != furthest}
        add_note(axes, f"without {styles[furthest].label}")
    for policy, estimates in lines.items():
        _draw_line(axes, ticks, shifts[policy], estimates, styles[policy], joined=False)
    _limit_y(axes, lines)


def _limit_y(axes: Axes, lines: Lines) -> None:
    """Let very long whiskers, such as those of two days, run off the axes."""
    means = np.append(0, [_arrays(line)[0] for line in lines.values()])
    low, high, (bottom, top) = np.nanmin(means), np.nanmax(means), axes.get_ylim()
    if margin := _MAX_MARGIN * (high - low):
        axes.set_ylim(max(bottom, low - margin), min(top, high + margin))


def _set_x_ticks(axes: Axes, ticks: Floats, x: Sequence[Any], numeric: bool) -> None:
    if not numeric:
        axes.set_xlim(-0.5, len(x) - 0.5)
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
