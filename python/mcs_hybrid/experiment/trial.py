"""One simulated campaign of an experiment: a day's vehicles and a draw of tasks."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.hindsight.optimum import optimum
from mcs_hybrid.campaign.sensing.instant import InstantObservation
from mcs_hybrid.campaign.sensing.recent_paths import tracks_from_cells
from mcs_hybrid.campaign.simulator import Outcome, simulate
from mcs_hybrid.campaign.state import CampaignState, Problem
from mcs_hybrid.experiment.days_and_vehicles import DayData, make_day_data
from mcs_hybrid.experiment.gridded_traces import GriddedTraces
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.predictor import RECENT_SLOTS
from mcs_hybrid.model.ranges import cell_ranges
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.policies import OPTIMUM, PolicySpec, make_policy

# Each random draw has its own stream, so that sweeping one option leaves the other draws the same.
_CENTRE_STREAM = 1
_WINDOW_STREAM = 2
_POLICY_STREAM = 3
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


@dataclass(frozen=True, eq=False)
class Trial:
    """One campaign, which every policy runs on. `row` and `col` are the tasks' centres."""

    options: ExperimentOptions
    day: DayData
    repeat: int
    row: Ints
    col: Ints
    problem: Problem
    environment: GridEnvironment

    def run(self, policy: PolicySpec) -> Outcome:
        """The outcome of a policy, or of the optimum. No run affects another."""
        options = self.options
        if policy == OPTIMUM:
            return optimum(self.problem, self.environment.candidates, options.time_limit)
        made = make_policy(policy, predictor=options.predictor, effort=options.effort)
        return simulate(made, self.problem, self.environment)


def draw_trials(gridded: GriddedTraces, options: ExperimentOptions) -> Iterator[Trial]:
    """Yield the trials of an experiment, by day and then by repeat."""
    for date in options.days:
        day = make_day_data(gridded, date, options)
        yield from (draw_trial(day, repeat, options) for repeat in range(options.repeats))


def draw_trial(day: DayData, repeat: int, options: ExperimentOptions) -> Trial:
    """Draw the tasks' centres and first slots uniformly. Windows are cut at the period's end."""
    grid, count, period = day.history.grid, options.tasks, options.period
    seed = _seed(day, repeat, options)
    centres = np.random.default_rng([*seed, _CENTRE_STREAM]).integers(grid.outside, size=count)
    first = (np.random.default_rng([*seed, _WINDOW_STREAM]).random(count) * period).astype(np.int64)
    return make_trial(day, repeat, options, centres, first)


def make_trial(
    day: DayData, repeat: int, options: ExperimentOptions, centres: Ints, first: Ints
) -> Trial:
    """The trial whose tasks have these cells and first slots, in order of announcement."""
    grid, count, period = day.history.grid, len(centres), options.period
    lead = period if options.lead is None else options.lead
    announced = (first - lead).clip(0)
    order = np.argsort(announced, kind="stable")
    first, (row, col) = first[order], np.divmod(centres[order], grid.cols)
    tasks = SlotTasks(
        first_slot=first,
        last_slot=np.minimum(first + options.duration, period - 1),
        value=np.ones(count),
        ranges=cell_ranges(grid, row, col, np.full(count, float(options.radius))),
    )
    problem = Problem(
        tasks=tasks,
        passes=np.ones(count, np.int64),
        history=day.history,
        period=period,
        budget=int(options.budget),
        costs=np.ones(len(day.users), np.int64),
        ids=day.users,
        centres=np.column_stack(grid.point(row + 0.5, col + 0.5)),
        seed=(*_seed(day, repeat, options), _POLICY_STREAM),
        announced=None if options.lead is None else announced[order],
        expects_more=lead < period - 1,
    )
    return Trial(
        options, day, repeat, row, col, problem, GridEnvironment(problem, day.cells, day.timeline)
    )


def _seed(day: DayData, repeat: int, options: ExperimentOptions) -> tuple[int, int, int]:
    return int(options.seed), day.date.toordinal(), repeat
