"""A trial that is run as a replay is: with true positions and distances, stints and streets."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.campaign.coverage_summary import CoverageSummary
from mcs_hybrid.campaign.simulator import Agenda, Outcome
from mcs_hybrid.campaign.tables import time_column
from mcs_hybrid.experiment.days_and_vehicles import DayData
from mcs_hybrid.experiment.draw_tasks import draw_tasks
from mcs_hybrid.experiment.draws import Draws
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.trial import Trial
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.times import to_datetime

_MAX_MAP_PIECES = 10_000


class ReplayedTrial(Trial):
    """A trial whose environment is a `Recording` of the day's fixes."""

    environment: Recording

    def __init__(self, day: DayData, repeat: int, options: ExperimentOptions) -> None:
        assert day.fixes is not None
        draws, timeline, zone = Draws(options, day.date, repeat), day.timeline, day.fixes.fleet.zone
        tasks = draw_tasks(day, draws)
        start, end = (to_datetime(at, zone) for at in timeline.times[[0, -1]].tolist())
        files = {option: day.inputs.file(options, option) for option in ("streets", "districts")}
        with _without_notices():
            spec = day.fixes.spec(tasks, options.campaign_options(start=start, end=end, **files))
            spec = replace(
                spec,
                prices=draws.prices(day.vehicles, day.inputs.file(options, "costs")),
                seed=int(np.random.default_rng(draws.policy_seed).integers(2**63)),
                more_tasks=(options.lead is not None and options.lead < options.period - 1)
                or any((task.announced or 0) > timeline.start for task in tasks.rows),
            )
            recording = Recording(spec, day.fixes.fleet, day.fixes.history)
        recording.share_predictions()
        self._budget = int(options.budget) * MILLION
        problem = recording.problem(self._budget)
        if (declines := draws.declines(len(day.users))) is not None:
            row_of = {user: row for row, user in enumerate(day.users)}
            problem = replace(problem, declines=declines[[row_of[user] for user in recording.ids]])
        super().__init__(options, day, repeat, problem, recording, spec.prices.unit)

    def scores(self, outcome: Outcome) -> dict[str, Any]:
        """With districts, also the mean coverage of the least covered quarter of them."""
        scores, districts = super().scores(outcome), self.environment.spec.districts
        if districts is None:
            return scores
        passes = outcome.passes(self.environment.spec.pieces)
        table = self._summary.districts(passes).head(len(districts))
        shares = np.sort(table["covered"].drop_nulls().to_numpy())
        worst = shares[: max(1, len(shares) // 4)]
        return scores | {"worst_districts": round(100 * float(worst.sum()) / max(len(worst), 1), 4)}

    def task_columns(self) -> dict[str, Any]:
        spec = self.environment.spec
        tasks, announced = spec.tasks, [task.announced for task in spec.tasks.rows]
        return {
            "task": tasks.ids,
            "lat": tasks.lat,
            "lon": tasks.lon,
            "radius_m": tasks.radius_m,
            "start": time_column(tasks.start.tolist(), spec.zone),
            "end": time_column(tasks.end.tolist(), spec.zone),
            "value": tasks.value,
            "announced": time_column(announced, spec.zone),
            "geometry": pl.Series([task.geometry for task in tasks.rows], dtype=pl.String),
        }

    def map_sample(self) -> dict[str, Any]:
        import shapely

        recording, spec = self.environment, self.environment.spec
        if len(spec.pieces) > _MAX_MAP_PIECES:
            return {}
        windows = spec.slot_tasks()
        pieces = replace(spec.pieces, start=windows.first_slot, end=windows.last_slot)
        positions = np.round([recording.lat, recording.lon], 6)
        return super().map_sample() | {
            "positions": np.where(np.isnan(positions), np.array(None), positions).tolist(),
            "ids": spec.tasks.ids,
            "pieces": {name: column.tolist() for name, column in vars(pieces).items()},
            "outlines": shapely.to_wkt(spec.tasks.outlines(), 6).tolist(),
        }

    def _agenda(self) -> Agenda:
        return self.environment.agenda(self._budget)

    def _fulfilled(self, outcome: Outcome) -> int:
        return outcome.tasks_fulfilled(self.environment.spec.pieces)

    @cached_property
    def _summary(self) -> CoverageSummary:
        spec = self.environment.spec
        return CoverageSummary(spec.tasks, spec.districts)


@contextmanager
def _without_notices() -> Iterator[None]:
    """Hide the notices of setting up a replay, which every trial would repeat."""
    logger = logging.getLogger("mcs_hybrid")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
