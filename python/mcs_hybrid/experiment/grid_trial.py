"""A trial in the paper's model: instants, with positions and ranges in whole cells."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.sensing.instant import InstantObservation
from mcs_hybrid.campaign.sensing.recent_paths import tracks_from_cells
from mcs_hybrid.campaign.state import CampaignState, Problem
from mcs_hybrid.experiment.days_and_vehicles import DayData
from mcs_hybrid.experiment.draws import Draws, busiest
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.trial import Trial
from mcs_hybrid.model.predictor import RECENT_SLOTS
from mcs_hybrid.model.ranges import cell_ranges
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.money import MILLION

_MAX_CACHED_BYTES = 200_000_000
"""Who is in range of what is cached for all the slots only if that takes less memory than this."""


class GridEnvironment:
    """The simulator's environment in the paper's model: instants, with ranges of whole cells.

    `cells` is vehicles by the slots of `timeline`.
    """

    def __init__(self, problem: Problem, cells: Ints, timeline: Timeline) -> None:
        self._timeline = timeline
        self._problem = problem
        self._cells = cells
        size = len(cells) * int(problem.tasks.slots_left(0).sum())
        slots = range(problem.period if size <= _MAX_CACHED_BYTES else 0)
        self._cache: dict[int, tuple[Ints, Bools]] = {}
        self._cache = {slot: self._in_range(slot) for slot in slots}

    @cached_property
    def candidates(self) -> Candidates:
        """What every vehicle would have served in every slot."""
        pairs = []
        for due, in_range in map(self._in_range, range(self._problem.period)):
            vehicle, column = np.nonzero(in_range)
            pairs.append((vehicle, due[column]))
        return Candidates.of(pairs, len(self._problem.tasks))

    def fleet_size(self, slot: int) -> int:
        """All the vehicles are known from the start."""
        return len(self._cells)

    def observe(self, slot: int, state: CampaignState) -> InstantObservation:
        """What is known at the start of a slot."""
        recent = self._cells[:, max(0, slot + 1 - RECENT_SLOTS) : slot + 1]
        due, in_range = self._in_range(slot)
        known = due.searchsorted(len(state.open))
        passes = self._problem.passes[: len(state.open)]
        grid, at = self._problem.history.grid, self._timeline.start_of(slot)
        paths = partial(tracks_from_cells, grid, recent.copy(), at, self._timeline.length)
        return InstantObservation.of(
            slot, recent, paths, due[:known], in_range[:, :known], state, passes
        )

    def settle(self, slot: int, state: CampaignState) -> None:
        """An instant is paid when it is recruited, so there is nothing to settle."""

    def _in_range(self, slot: int) -> tuple[Ints, Bools]:
        """The tasks whose window holds a slot, and vehicles by those tasks: who is in range."""
        if slot in self._cache:
            return self._cache[slot]
        tasks = self._problem.tasks
        due = tasks.due(slot)
        in_range = tasks.ranges.chance[:, due].tocsr()[self._cells[:, slot]]
        return due, in_range.astype(np.bool_).toarray()


class GridTrial(Trial):
    """A trial on the grid. Its tasks are in order of announcement, centred on `row` and `col`."""

    environment: GridEnvironment

    def __init__(self, day: DayData, repeat: int, options: ExperimentOptions) -> None:
        grid, period, draws = day.history.grid, options.period, Draws(options, day.date, repeat)
        cells = np.arange(grid.outside)
        if options.places != "uniform":
            cells = busiest(np.bincount(day.history.tracks.ravel(), minlength=grid.places)[:-1])
        centres = cells[draws.places(np.column_stack(np.divmod(cells, grid.cols)) * 1.0)]
        first, last = draws.windows()
        lead = period if options.lead is None else options.lead
        announced = (first - lead).clip(0)
        order = np.argsort(announced, kind="stable")
        self.row, self.col = row, col = np.divmod(centres[order], grid.cols)
        ranges = cell_ranges(grid, row, col, np.full(len(row), float(options.radius)))
        prices = draws.prices(day.vehicles, day.inputs.file(options, "costs"))
        problem = Problem(
            tasks=SlotTasks(first[order], last[order], draws.values()[order], ranges),
            passes=np.ones(len(row), np.int64),
            history=day.history,
            period=period,
            budget=int(options.budget) * MILLION // prices.unit,
            costs=prices.in_units(day.users),
            seed=draws.policy_seed,
            ids=day.users,
            centres=np.column_stack(grid.point(row + 0.5, col + 0.5)),
            announced=None if options.lead is None else announced[order],
            expects_more=lead < period - 1,
            min_gain=(options.min_gain or 0) * prices.unit / MILLION,
            declines=draws.declines(len(day.users)),
        )
        environment = GridEnvironment(problem, day.cells, day.timeline)
        super().__init__(options, day, repeat, problem, environment, prices.unit)

    def task_columns(self) -> dict[str, Any]:
        tasks, radius = self.problem.tasks, self.options.radius
        return {
            "task": np.arange(len(tasks)),
            "row": self.row,
            "col": self.col,
            "radius": np.full(len(tasks), int(radius) if radius == int(radius) else radius),
            "first_slot": tasks.first_slot,
            "last_slot": tasks.last_slot,
            **({"value": tasks.value} if self.options.is_beyond_paper else {}),
        }

    def map_sample(self) -> dict[str, Any]:
        tasks = self.problem.tasks
        return super().map_sample() | {
            "cells": self.day.cells.tolist(),
            "tasks": np.c_[self.row, self.col, tasks.first_slot, tasks.last_slot].tolist(),
        }
