"""One simulated campaign: a day's users and a draw of tasks, the same for every policy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.hindsight.optimum import optimum
from mcs_hybrid.campaign.loop import Outcome, simulate
from mcs_hybrid.campaign.sightings import Sighting
from mcs_hybrid.campaign.state import Problem
from mcs_hybrid.experiment.days import Day
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.predictor import RECENT_SLOTS
from mcs_hybrid.model.ranges import cell_ranges
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.policies import OPTIMUM, PolicySpec, make_policy

_CENTRES, _WINDOWS, _POLICY = 1, 2, 3
# Sightings that take more than this in all are made as they are needed.
_KEPT_BYTES = 200_000_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """A campaign ready to run. `row` and `col` are the tasks' centres."""

    settings: ExperimentOptions
    day: Day
    repeat: int
    row: Ints
    col: Ints
    terms: Problem
    sightings: Sequence[Sighting]

    def run(self, policy: PolicySpec) -> Outcome:
        """The outcome of a policy, or of the optimum. No run affects another."""
        settings = self.settings
        if policy == OPTIMUM:
            return optimum(self.terms, self.sightings, settings.time_limit)
        recruiter = make_policy(policy, predictor=settings.predictor, effort=settings.effort)
        return simulate(recruiter, self.terms, self.sightings)


def draw_scenario(day: Day, repeat: int, settings: ExperimentOptions) -> Scenario:
    """Draw task centres and first slots uniformly; windows are cut at the period's end."""
    grid, count, period = day.history.grid, settings.tasks, settings.period
    seed = (int(settings.seed), day.day.toordinal(), repeat)
    # With a stream each, a sweep of one setting leaves the rest of the draw as it was.
    centres = np.random.default_rng([*seed, _CENTRES]).integers(grid.outside, size=count)
    first = (np.random.default_rng([*seed, _WINDOWS]).random(count) * period).astype(np.int64)
    row, col = np.divmod(centres, grid.cols)
    tasks = SlotTasks(
        first_slot=first,
        last_slot=np.minimum(first + settings.duration, period - 1),
        value=np.ones(count),
        ranges=cell_ranges(grid, row, col, np.full(count, float(settings.radius))),
    )
    costs = np.ones(len(day.users), np.int64)
    terms = Problem(tasks, day.history, period, int(settings.budget), costs, (*seed, _POLICY))
    return Scenario(settings, day, repeat, row, col, terms, sight_cells(tasks, day.cells))


def sight_cells(tasks: SlotTasks, cells: Ints) -> Sequence[Sighting]:
    """Each slot's sighting, for tasks whose ranges are whole cells. `cells` is users by slots."""
    sightings = _Sightings(tasks, cells)
    pairs = len(cells) * int((tasks.last_slot - tasks.first_slot + 1).sum())
    return list(sightings) if pairs <= _KEPT_BYTES else sightings


@dataclass(frozen=True, eq=False)
class _Sightings(Sequence[Sighting]):
    tasks: SlotTasks
    cells: Ints

    def __len__(self) -> int:
        return int(self.cells.shape[1])

    @overload
    def __getitem__(self, index: int) -> Sighting: ...
    @overload
    def __getitem__(self, index: slice) -> list[Sighting]: ...
    def __getitem__(self, index: int | slice) -> Sighting | list[Sighting]:
        if isinstance(index, slice):
            return [self[slot] for slot in range(len(self))[index]]
        slot = range(len(self))[index]
        due = self.tasks.due(slot)
        in_range = self.tasks.ranges.chance[:, due].tocsr()[self.cells[:, slot]]
        recent = self.cells[:, max(0, slot + 1 - RECENT_SLOTS) : slot + 1]
        return Sighting(slot, recent, due, in_range.astype(np.bool_).toarray())
