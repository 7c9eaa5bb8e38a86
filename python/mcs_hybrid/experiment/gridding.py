"""Traces gridded at the same hours of every day."""

from dataclasses import dataclass
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.fixes import MAX_POSITIONS

_POSITIONS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Fleet:
    """All that campaigns need of the traces, small enough to send to a worker.

    Attributes:
        vehicles: The ids.
        days: For each day on which some vehicle is in the box, vehicles by slots of places.
        cut_short: The days whose campaign hours the traces' start or end falls within.
    """

    grid: Grid
    vehicles: tuple[str, ...]
    days: dict[date, NDArray[np.int32]]
    cut_short: frozenset[date]


def grid_fleet(traces: Traces, grid: Grid, settings: ExperimentOptions) -> Fleet:
    """Grid `settings.period` slots from `settings.start`, local time, on every day."""
    zone, length = ZoneInfo(traces.zone), slot_length(settings.slot)
    first, last = traces.first.astimezone(zone).date(), traces.last.astimezone(zone).date()
    if settings.days:
        skip = (settings.days[0] - first).days - settings.history
        first += timedelta(max(skip, 0))
        last = last if settings.borrow_days else min(last, settings.days[-1])
    dates = [first + timedelta(step) for step in range((last - first).days + 1)]
    a_day = len(traces.users) * settings.period
    if a_day * len(dates) > MAX_POSITIONS:
        raise InputError(
            f"{len(traces.users):,} vehicles on {len(dates):,} days of {settings.period:,} slots "
            f"pass the limit of {MAX_POSITIONS:,} positions. Choose fewer --days or a shorter "
            "--period."
        )

    days, cut_short = {}, set()
    batch = max(1, _POSITIONS_AT_ONCE // a_day)
    for offset in range(0, len(dates), batch):
        some = dates[offset : offset + batch]
        instants = np.array(
            [
                Timeline.on(d, settings.start, traces.zone, length, settings.period).times
                for d in some
            ]
        )
        cells = grid.locate(*traces.positions(instants.ravel(), length))
        for day, slots, places in zip(some, instants, np.hsplit(cells, len(some)), strict=True):
            if (places != grid.outside).any():
                days[day] = places.astype(np.int32)
                began_late = to_micros(traces.first) > slots[0] + length
                if began_late or to_micros(traces.last) <= slots[-1] - length:
                    cut_short.add(day)
    return Fleet(grid, traces.users, days, frozenset(cut_short))
