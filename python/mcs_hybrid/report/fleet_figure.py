"""The figure of `inspect`: a fleet's density on the grid, and its active vehicles by hour."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullFormatter

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.timeline import slot_length
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import Traces

_MAX_SLOTS = 20_000
"""Traces that span more slots than this are sampled."""
_BATCH_POSITIONS = 2_000_000
"""How many positions are computed at a time, to limit memory."""


@dataclass(frozen=True, eq=False)
class Presence:
    """The mean number of vehicles: by cell, and by local hour both anywhere and inside the box."""

    by_cell: Floats
    active: Floats
    inside: Floats


def presence(traces: Traces, grid: Grid, slot: float) -> Presence:
    """Count the vehicles in each slot of the traces' span. An hour with no slot is NaN."""
    length = slot_length(slot)
    times = _slot_times(traces, length)
    visits = np.zeros(grid.places)
    active, inside = np.zeros((2, len(times)))
    step = max(1, _BATCH_POSITIONS // len(traces.users))
    for start in range(0, len(times), step):
        batch = slice(start, start + step)
        lat, lon = traces.positions(times[batch], length)
        cells = grid.locate(lat, lon)
        visits += np.bincount(cells.ravel(), minlength=grid.places)
        active[batch], inside[batch] = np.isfinite(lat).sum(0), (cells != grid.outside).sum(0)
    local = pl.Series(times).cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(traces.zone)
    hours = local.dt.hour().to_numpy()
    slots = np.bincount(hours, minlength=24)
    divisor = np.where(slots > 0, slots, np.nan)
    return Presence(
        visits[: grid.outside].reshape(grid.rows, grid.cols) / len(times),
        np.bincount(hours, active, minlength=24) / divisor,
        np.bincount(hours, inside, minlength=24) / divisor,
    )


def fleet_figure(fleet: Traces | Iterable[Traces], grid: Grid, slot: float) -> Figure:
    """The fleet's density on the grid, beside the vehicles active by hour.

    A large fleet may come in parts, each with the whole fleet's `first` and `last`.
    """
    parts, vehicles = [], 0
    for traces in [fleet] if isinstance(fleet, Traces) else fleet:
        parts.append(astuple(presence(traces, grid, slot)))
        vehicles += len(traces.users)
    counts = Presence(*(np.sum(means, axis=0) for means in zip(*parts, strict=True)))
    figure = Figure(figsize=(12, 4.6), dpi=130, layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    kind = " (synthetic)" if traces.synthetic and "synthetic" not in traces.label else ""
    span = f"{traces.first:%Y-%m-%d} to {traces.last:%Y-%m-%d}"
    title = f"{traces.label}{kind}: {vehicles:,} vehicles, {span}"
    figure.suptitle(title, parse_math=False)
    _draw_density(figure, left, grid, counts.by_cell)
    _draw_hours(right, counts, traces.zone)
    return figure


def _slot_times(traces: Traces, length: int) -> Ints:
    """The start of each slot in the traces' span, or a seeded sample if there are too many."""
    first, last = (-(-to_micros(time) // length) for time in (traces.first, traces.last))
    slots = last - first + 1
    chosen = np.random.default_rng(0).choice(slots, min(slots, _MAX_SLOTS), replace=False)
    return (first + np.sort(chosen)) * length


def _draw_density(figure: Figure, axes: Axes, grid: Grid, means: Floats) -> None:
    box, seen = grid.box, means[means > 0]
    # A few cells, such as a depot, hold far more vehicles than the rest, so use a log scale.
    highest = seen.max() if len(seen) else 1.0
    norm = LogNorm(min(seen.min(initial=highest), highest / 10), highest)
    image = axes.imshow(
        np.ma.masked_equal(means, 0),
        origin="lower",
        extent=(box.west, box.east, box.south, box.north),
        aspect=1 / np.cos(np.radians((box.south + box.north) / 2)),
        norm=norm,
        interpolation="nearest",
    )
    bar = figure.colorbar(image, label="mean vehicles in a cell", format=FormatStrFormatter("%g"))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    axes.set(title=f"Density on the {grid.rows}x{grid.cols} grid (white: none seen)")
    axes.set(xlabel="longitude", ylabel="latitude")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.ticklabel_format(useOffset=False)


def _draw_hours(axes: Axes, counts: Presence, zone: str) -> None:
    hours = np.arange(24) + 0.5
    axes.bar(hours, counts.active, width=0.85, color="#c4cdd5", label="anywhere")
    axes.bar(hours, counts.inside, width=0.85, color="#2a6f97", label="inside the box")
    axes.set(title="Vehicles active by hour", xlabel=f"hour ({zone})", ylabel="mean vehicles")
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3))
    axes.margins(y=0.15)
    axes.legend(loc="upper center", ncols=2, frameon=False)
    axes.spines[["top", "right"]].set_visible(False)
