"""`CampaignSpec`: everything about a replay or a live campaign that is fixed before its steps."""

import dataclasses
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy import sparse

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.campaign.budget import Budget, Renewal
from mcs_hybrid.campaign.pay_rules import PayRules
from mcs_hybrid.campaign.sensing.base import Sensing, Snapshot
from mcs_hybrid.campaign.sensing.sensors import Sensors
from mcs_hybrid.campaign.state import Problem
from mcs_hybrid.campaign.stored_policy import PolicyConfig
from mcs_hybrid.campaign.training.data import TrainingData
from mcs_hybrid.campaign.training.refit import make_chunk
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.circle_ranges import circle_ranges
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.ranges import Ranges
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.model.timeline import MAX_CAMPAIGN_SLOTS, MAX_SLOTS, Timeline
from mcs_hybrid.policies import is_built_in
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.tasks.pieces import MAX_PIECES, OFF_NETWORK, Pieces
from mcs_hybrid.tasks.prices import Prices
from mcs_hybrid.tasks.task_list import MAX_TASKS, Task, TaskList
from mcs_hybrid.times import DAY, format_time
from mcs_hybrid.traces.paths import Paths

if TYPE_CHECKING:
    from mcs_hybrid.streets.districts import Districts

log = logging.getLogger(__name__)

_SHORT_CAMPAIGN = 2 * DAY
"""A built-in policy plans a campaign of up to this length as a whole."""
_ARRIVALS_TO_EXPECT_MORE = 2
"""Once tasks have arrived in this many slots after the first, a campaign expects more."""
_MAX_YEARS = 10


@dataclass(frozen=True, eq=False)
class CampaignSpec:
    """The tasks, slots, prices, policy and training data of a campaign, but not its budget."""

    tasks: TaskList
    timeline: Timeline
    zone: str
    prices: Prices
    cap: int | None
    policy: PolicyConfig
    seed: int
    training: TrainingData
    ranges: Ranges
    sensing: Sensing
    districts: "Districts | None" = None
    fair: bool = False
    sensors: Sensors = field(default_factory=Sensors)
    pay_rules: PayRules = field(default_factory=PayRules)
    renewal: Renewal = field(default_factory=Renewal)
    more_tasks: bool = False
    min_gain: float | None = 0.0
    trained_for: Timeline | None = None
    """The slots whose hours `training` was taken for, if not `timeline`."""
    _slot_tasks: dict[int, SlotTasks] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def plans_by_day(self) -> bool:
        """Whether the campaign is planned a day at a time. `stages.py` says what that means.

        A user's policy may rely on seeing the whole campaign, so it gets stages only if the
        campaign's size or a renewed budget requires them.
        """
        pieces = self.tasks.schedule.periods[self.pieces.task].sum()
        if self.renewal.per or self.timeline.period > MAX_SLOTS or pieces > MAX_PIECES:
            return True
        hours = self.timeline.end - self.timeline.start
        return is_built_in(self.policy.policy) and hours > _SHORT_CAMPAIGN

    @cached_property
    def announced(self) -> Ints:
        """For each task, the first slot in which it is known."""
        times = (task.announced for task in self.tasks.rows)
        return np.array([self.timeline.first_from(at) if at else 0 for at in times], np.int64)

    @cached_property
    def arrival(self) -> Ints:
        """For each task, the slot for which it was announced or added."""
        return np.maximum(self.announced, [task.added for task in self.tasks.rows])

    def expects_more(self, slot: int) -> bool:
        """Whether policies are told in this slot that more tasks may come."""
        arrivals = np.unique(self.arrival[(self.arrival > 0) & (self.arrival <= slot)])
        return self.more_tasks or len(arrivals) >= _ARRIVALS_TO_EXPECT_MORE

    @property
    def grid(self) -> Grid:
        """The cells that prediction works on."""
        return self.training.history.grid

    @property
    def pieces(self) -> Pieces:
        """The pieces of the tasks. A stage has them unfolded, and a policy sees each as a task."""
        return self.tasks.pieces

    @cached_property
    def piece_measure(self) -> Ints:
        """For each piece, the index of its measure in `sensors`."""
        return self.sensors.wanted_by(self.tasks)[self.pieces.task]

    def snapshot(self, paths: Paths, at: int, clock_skew: int = 0) -> Snapshot:
        """The vehicles that may be recruited at `at`: those of the fleet that have a fresh fix."""
        fresh, fleet = self.sensing.snapshot(paths, at, clock_skew), self.sensors.fleet
        if fleet is None:
            return fresh
        is_listed = np.array([user in fleet for user in fresh.ids], np.bool_)
        return Snapshot(at, fresh.paths.where(is_listed[fresh.paths.track]))

    def is_open(self, pieces: Ints, begin: Ints | int, end: Ints | int) -> Bools:
        """Whether the `during` of each of these pieces allows some time from `begin` to `end`.

        A piece's window may enclose closed hours, such as the nights of a week.
        """
        return self.tasks.schedule.is_open(self.pieces.task[pieces], begin, end)

    def budget(self, amount: int, top_ups: int = 0) -> Budget:
        """The campaign's budget, given what each of its periods gets, in millionths."""
        return Budget(amount, self.renewal, self.timeline, self.zone, top_ups)

    def slot_tasks(self, delay: int = 0) -> SlotTasks:
        """The pieces with their windows in slots, if each step is taken `delay` late."""
        if delay not in self._slot_tasks:
            for other in self._slot_tasks.keys() - {0}:  # A service's steps have many delays.
                del self._slot_tasks[other]
            timeline, pieces = self.timeline, self.pieces
            begin, end = (timeline.start + delay + each for each in self.sensing.reach(delay))
            first = -((end - pieces.start) // timeline.length)
            last = (pieces.end - begin) // timeline.length
            self._slot_tasks[delay] = SlotTasks(
                first.clip(0, timeline.period),
                last.clip(-1, timeline.period - 1),
                pieces.value / pieces.passes,
                self.ranges,
            )
        return self._slot_tasks[delay]

    def problem(self, budget: int, ids: Sequence[str], delay: int = 0) -> Problem:
        """The problem for the vehicles with these ids, and a budget in millionths."""
        money, unit = self.budget(budget), self.prices.unit
        return Problem(
            tasks=self.slot_tasks(delay),
            passes=self.pieces.passes,
            history=self.training.history,
            period=self.timeline.period,
            budget=money.total // unit,
            limits=tuple((first, end, most // unit) for first, end, most in money.limits()),
            costs=self.prices.in_units(ids),
            seed=(self.seed,),
            ids=tuple(ids),
            centres=np.column_stack([self.pieces.lat, self.pieces.lon]),
            cap=self.cap,
            pays_idle=False,
            min_gain=self.min_gain and self.min_gain * unit / MILLION,
            fair_district=self._fair_district,
        )

    @cached_property
    def _fair_district(self) -> Ints | None:
        """`Problem.fair_district`. The pieces outside every district count as one more district."""
        if not self.fair or self.districts is None:
            return None
        return self.districts.locate(self.pieces.lat, self.pieces.lon) + 1

    def with_unfolded(
        self, tasks: TaskList, ranges: Ranges | None = None, **changes: Any
    ) -> "CampaignSpec":
        """This campaign with the pieces of `tasks`, which is a result of `self.tasks.unfold`."""
        ranges = ranges or self.ranges
        if not np.array_equal(tasks.origin[0], np.arange(ranges.serves.shape[1])):
            serves = sparse.csr_array(ranges.serves[:, tasks.origin[0]])
            serves.sort_indices()
            ranges = dataclasses.replace(ranges, serves=serves)
        return dataclasses.replace(self, tasks=tasks, ranges=ranges, **changes)

    def chunk_of(self, paths: Paths, at: int) -> pl.DataFrame:
        """The fixes that a long campaign keeps of its step at `at`, to fit its predictor again."""
        return make_chunk(self.sensing.snapshot(paths, at).paths, at, self.timeline.length)

    def with_tasks(self, more: list[Task]) -> "CampaignSpec":
        """This campaign with further tasks, and more slots if they need them, in the same box."""
        if (total := len(self.tasks) + len(more)) > MAX_TASKS:
            raise InputError(f"That makes {total:,} tasks; the limit is {MAX_TASKS:,}.")
        tasks, old = self.tasks.extended(more), self.timeline
        ends = [old.end - old.length, *(self.sensing.last_step_time(task.end) for task in more)]
        timeline = timeline_between(old.start, max(ends), old.length, self.zone)
        ranges = task_ranges(tasks.pieces, self.training)
        warn_of_lines_off_network(tasks, len(self.tasks))
        return dataclasses.replace(self, tasks=tasks, timeline=timeline, ranges=ranges)


def warn_of_lines_off_network(tasks: TaskList, first_task: int = 0) -> None:
    """Name the tasks, from `first_task` on, of which some part lies along no street."""
    share = tasks.covered(tasks.pieces.passes * (tasks.pieces.street == OFF_NETWORK))
    named = first_task + np.flatnonzero(share[first_task:])
    named = named[np.argsort(-share[named], kind="stable")]
    notes = [f" ({max(each, 0.01):.0%} of it)" for each in share[named].tolist()]
    tasks.warn(
        named, "with a part along no street of --streets, which nothing can serve", 10, notes
    )


def task_ranges(pieces: Pieces, training: TrainingData) -> Ranges:
    """The parts of the grid's cells from which each piece is in range."""
    if not len(pieces):
        none, places = np.empty(0, np.int64), training.history.grid.places
        return Ranges(places, none, np.empty(0), sparse.csr_array((0, 0), dtype=np.bool_))
    circles = pieces.lat, pieces.lon, pieces.radius_m
    return circle_ranges(training.history.grid, *circles, training.positions)


def timeline_between(start: int, end: int, length: int, zone: str) -> Timeline:
    """The slots from `start` to the one that holds `end`, after checking their number."""
    period = (end - start) // length + 1
    span = f"The campaign would run from {format_time(start, zone)} to {format_time(end, zone)}"
    if period < 1:
        raise InputError(f"{span}, which is backwards. Check --start and --end.")
    if period > MAX_CAMPAIGN_SLOTS or (period > MAX_SLOTS and end - start > _MAX_YEARS * 366 * DAY):
        raise InputError(
            f"{span}: {period:,} slots, where the limits are {_MAX_YEARS} years and "
            f"{MAX_CAMPAIGN_SLOTS:,} slots. Check the tasks' dates, or give a longer --slot."
        )
    return Timeline(start, length, period)
