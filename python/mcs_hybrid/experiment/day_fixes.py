"""`DayFixes`: one day's GPS fixes and their history, shared by the trials of that day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats
from mcs_hybrid.campaign.make_spec import make_spec
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.spec import CampaignSpec, task_ranges
from mcs_hybrid.campaign.training.data import load_training_days
from mcs_hybrid.experiment.draws import busiest
from mcs_hybrid.experiment.gridded_traces import VehicleDay
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import DAY, SECOND
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.archive import open_traces
from mcs_hybrid.traces.fixes import within

_SQUARE_M = 200
"""The side of the squares in which fixes are counted, to find where the fleet drives."""
_MARGIN = 2 * 3600 * SECOND
"""Fixes are kept for this long before the first stint and after the last."""


@dataclass(eq=False)
class DayFixes:
    """The fixes of one day's trials.

    Attributes:
        fleet: Those of the vehicles that take part, during the campaign.
        history: Those of all vehicles, around the same hours of the days before.
    """

    fleet: Traces
    history: Traces
    box: Box
    _spec: CampaignSpec | None = None

    @classmethod
    def of(
        cls,
        traces: Traces,
        timeline: Timeline,
        vehicles: Sequence[VehicleDay],
        options: ExperimentOptions,
    ) -> "DayFixes":
        """Select the fixes of `vehicles` during `timeline`, and those of the history."""
        assert options.box is not None
        since = timeline.start - options.history * DAY - DAY // 2
        earlier = replace(traces, fixes=traces.fixes.filter(within(since, timeline.start)))
        with open_traces(earlier) as archive:
            history = load_training_days(archive, options.box, timeline, traces.zone)
        return cls(_fleet(traces, timeline, vehicles, options), history, options.box)

    def __reduce__(self) -> tuple[Any, ...]:
        return DayFixes, (self.fleet, self.history, self.box)

    def without_predictor(self) -> "DayFixes":
        """A copy that has learnt nothing yet, for trials with another predictor."""
        return DayFixes(self.fleet, self.history, self.box)

    @cached_property
    def driven_places(self) -> Floats:
        """The latitude and longitude of one fix in each square that the fleet drives often."""
        lat, lon = (self.history.fixes[name].to_numpy() for name in ("lat", "lon"))
        inside = self.box.contains(lat, lon)
        lat, lon, side = lat[inside], lon[inside], _SQUARE_M / METRES_PER_DEGREE
        square = (lat // side) * 1e6 + lon * np.cos(np.radians(self.box.south)) // side
        order = np.argsort(square, kind="stable")
        _, first, counts = np.unique(square[order], return_index=True, return_counts=True)
        middle = order[first + counts // 2][busiest(counts)]
        return np.column_stack([lat[middle], lon[middle]])

    def spec(self, tasks: TaskList, options: CampaignOptions) -> CampaignSpec:
        """The campaign with these tasks. What is learnt from the history is learnt only once."""
        if self._spec is None:
            self._spec = make_spec(self.history, tasks, {}, options)
            return self._spec
        return replace(
            self._spec, tasks=tasks, ranges=task_ranges(tasks.pieces, self._spec.training)
        )


def _fleet(
    traces: Traces, timeline: Timeline, vehicles: Sequence[VehicleDay], options: ExperimentOptions
) -> Traces:
    """The vehicles' fixes on the campaign's day. A borrowed vehicle's are moved to it."""
    by_day: dict[date, dict[str, str]] = {}
    for each in vehicles:
        by_day.setdefault(each.day, {})[each.id] = each.user
    margin = _MARGIN + 2 * max(map(abs, options.campaign_options().sensing().offsets))
    ids, parts = sorted(each.user for each in vehicles), []
    for source, names in by_day.items():
        hours = Timeline.on(source, options.start, traces.zone, timeline.length, timeline.period)
        fixes = traces.fixes.filter(
            within(hours.start - margin, hours.end + margin), pl.col("user").is_in(list(names))
        )
        parts.append(
            fixes.select(
                pl.col("user").cast(pl.String).replace_strict(names, return_dtype=pl.Enum(ids)),
                pl.col("time") - pl.duration(microseconds=hours.start - timeline.start),
                "lat",
                "lon",
            )
        )
    return replace(traces, fixes=pl.concat(parts).sort("user", "time").rechunk(), users=tuple(ids))
