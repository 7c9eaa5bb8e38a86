"""`GriddedTraces`: each vehicle's cell in each slot, at the same hours of every day."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.inputs import Inputs
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.geo import Box
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.fixes import MAX_POSITIONS

_BATCH_POSITIONS = 4_000_000
"""Days are gridded in batches of about this many positions, to limit memory."""


class VehicleDay(NamedTuple):
    """One vehicle on one day of the traces, which takes part in a trial.

    Attributes:
        user: Its name in the trial: its `id`, or ID@DAY if it is borrowed from a later day.
    """

    user: str
    id: str
    day: date


@dataclass(frozen=True, eq=False)
class GriddedTraces:
    """All that an experiment needs of the traces and other files. A study sends it to workers.

    Attributes:
        vehicles: The vehicles' ids.
        days: For each day on which a vehicle is in the box, the cells as vehicles by slots.
        partial_days: The days on which the traces start or end during the campaign's hours.
    """

    grid: Grid
    vehicles: tuple[str, ...]
    days: dict[date, NDArray[np.int32]]
    partial_days: frozenset[date]
    zone: str
    inputs: Inputs

    def history_days(self, day: date, history: int) -> list[date]:
        """The days that have vehicles, among the `history` days before `day`."""
        return [past for past in self.days if 0 < (day - past).days <= history]

    def first_slots(self, period: int) -> "GriddedTraces":
        """The first `period` slots of each day, without the days that then have no vehicle."""
        days = {day: cells[:, :period] for day, cells in self.days.items()}
        days = {day: cells for day, cells in days.items() if (cells != self.grid.outside).any()}
        return replace(self, days=days)


def grid_traces(
    traces: Traces, box: Box, options: ExperimentOptions, inputs: Inputs
) -> GriddedTraces:
    """Grid `options.period` slots from `options.start`, local time, on every day that is needed."""
    grid, period = Grid(box, *options.grid), options.period
    zone, length = ZoneInfo(traces.zone), slot_length(options.slot)
    first, last = traces.first.astimezone(zone).date(), traces.last.astimezone(zone).date()
    if options.days:
        first += timedelta(max((options.days[0] - first).days - options.history, 0))
        last = last if options.borrow_days else min(last, options.days[-1])
    dates = [first + timedelta(step) for step in range((last - first).days + 1)]
    positions_per_day = len(traces.users) * period
    if positions_per_day * len(dates) > MAX_POSITIONS:
        raise InputError(
            f"{len(traces.users):,} vehicles on {len(dates):,} days of {period:,} slots exceed the "
            f"limit of {MAX_POSITIONS:,} positions. Choose fewer --days or a shorter --period."
        )

    days, partial_days = {}, set()
    batch_size = max(1, _BATCH_POSITIONS // positions_per_day)
    for offset in range(0, len(dates), batch_size):
        batch = dates[offset : offset + batch_size]
        times = [Timeline.on(d, options.start, traces.zone, length, period).times for d in batch]
        located = grid.locate(*traces.positions(np.concatenate(times), length))
        for day, slots, cells in zip(batch, times, np.hsplit(located, len(batch)), strict=True):
            if (cells != grid.outside).any():
                days[day] = cells.astype(np.int32)
                starts_late = to_micros(traces.first) > slots[0] + length
                if starts_late or to_micros(traces.last) <= slots[-1] - length:
                    partial_days.add(day)
    return GriddedTraces(grid, traces.users, days, frozenset(partial_days), traces.zone, inputs)
