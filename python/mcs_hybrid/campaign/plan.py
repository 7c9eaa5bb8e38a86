"""Everything about a real campaign that is settled before its steps, but for the budget."""

import dataclasses
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.loop import Sighting, Terms
from mcs_hybrid.campaign.options import Options, Recipe
from mcs_hybrid.campaign.past import Past, learn
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import Box
from mcs_hybrid.instants import local, shown
from mcs_hybrid.model.circles import circle_ranges
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.ranges import Ranges
from mcs_hybrid.model.slotted import Tasks
from mcs_hybrid.model.timeline import MAX_SLOTS, Timeline, slot_length
from mcs_hybrid.reading.values.times import instant
from mcs_hybrid.reading.values.zones import check_zone
from mcs_hybrid.tasks.money import millionths
from mcs_hybrid.tasks.prices import Prices
from mcs_hybrid.tasks.task_list import MAX_TASKS, Task, TaskList
from mcs_hybrid.traces import Traces, default_box
from mcs_hybrid.wording import listing

log = logging.getLogger(__name__)

_REACH_M = 50_000


@dataclass(frozen=True, eq=False)
class Plan:
    """The tasks, the clock, the prices and the model of one campaign."""

    tasks: TaskList
    timeline: Timeline
    zone: str
    prices: Prices
    cap: int | None
    recipe: Recipe
    seed: int
    past: Past
    ranges: Ranges
    _slotted: dict[int, Tasks] = field(default_factory=dict, init=False, repr=False)

    @property
    def grid(self) -> Grid:
        """The cells that prediction works on."""
        return self.past.history.grid

    def slotted(self, delay: int = 0) -> Tasks:
        """The tasks as policies see them, if each step comes `delay` after its slot's start.

        A step at 08:00:03 must not count on serving, at 08:05:03, a task that ends at 08:05.
        """
        if delay not in self._slotted:
            line, tasks = self.timeline, self.tasks
            first = -((line.start + delay - tasks.start) // line.length)
            last = (tasks.end - line.start - delay) // line.length
            first, last = first.clip(0, line.period), last.clip(-1, line.period - 1)
            self._slotted[delay] = Tasks(first, last, tasks.value.copy(), self.ranges)
        return self._slotted[delay]

    def terms(self, budget: int, users: Sequence[str], delay: int = 0) -> Terms:
        """The loop's terms for these users and a budget in millionths."""
        return Terms(
            self.slotted(delay),
            self.past.history,
            self.timeline.period,
            budget // self.prices.unit,
            self.prices.units(users),
            (self.seed,),
            self.cap,
            pay_idle=False,
        )

    def sight(self, at: int, lat: Floats, lon: Floats, recent: Ints) -> Sighting:
        """Who can serve what, by the true time and the true distance. NaN is no fix."""
        due, known = self.tasks.due(at), np.flatnonzero(np.isfinite(lat))
        serves = np.zeros((len(lat), len(due)), np.bool_)
        for block, metres in self.tasks.distances(lat[known], lon[known], due):
            serves[known[block]] = metres <= self.tasks.radius_m[due]
        return Sighting((at - self.timeline.start) // self.timeline.length, recent, due, serves)

    def with_tasks(self, more: list[Task]) -> "Plan":
        """The plan with further tasks. The period grows to hold them; the box stays."""
        tasks, line = TaskList(self.tasks.rows + more), self.timeline
        if len(tasks) > MAX_TASKS:
            raise InputError(f"That makes {len(tasks):,} tasks; the limit is {MAX_TASKS:,}.")
        end = max(int(line.instants[-1]), *(task.end for task in more))
        timeline = _spanning(line.start, end, line.length, self.zone)
        ranges = _ranges(tasks, self.past)
        return dataclasses.replace(self, tasks=tasks, timeline=timeline, ranges=ranges)


def zone_of(history: Traces, options: Options) -> str:
    """The zone of the campaign's local times."""
    return check_zone(options.tz) if options.tz else history.zone


def make_plan(history: Traces, tasks: TaskList, costs: dict[str, int], options: Options) -> Plan:
    """Settle a campaign. Only the history's fixes from before its start are learnt from."""
    zone = zone_of(history, options)
    timeline = _timeline(tasks, options, zone)
    grid = Grid(options.box or _within_reach(tasks, history).box(), *options.grid)
    _check_place(history, grid.box)
    if strangers := sorted(costs.keys() - set(history.users)):
        log.warning(listing("user", "with a cost but no history", strangers))
    prices = Prices(costs, millionths(options.default_cost, "--default-cost"))
    past = learn(history, grid, timeline, zone)
    cap, seed = options.cap and int(options.cap), int(options.seed)
    ranges = _ranges(tasks, past)
    return Plan(tasks, timeline, zone, prices, cap, options.recipe(), seed, past, ranges)


def _ranges(tasks: TaskList, past: Past) -> Ranges:
    return circle_ranges(past.history.grid, tasks.lat, tasks.lon, tasks.radius_m, past.whereabouts)


def _timeline(tasks: TaskList, options: Options, zone: str) -> Timeline:
    length = slot_length(options.slot)
    if options.start is None:
        # Slots begin at round times of the local clock, as cron's jobs do.
        first = int(tasks.start.min())
        clock = local(first, zone)
        seconds = (clock.hour * 60 + clock.minute) * 60 + clock.second
        start = first - (seconds * 1_000_000 + clock.microsecond) % length
    else:
        start = instant(options.start, zone, options.date_order)
    end = tasks.end.max() if options.end is None else instant(options.end, zone, options.date_order)
    return _spanning(start, int(end), length, zone)


def _spanning(start: int, end: int, length: int, zone: str) -> Timeline:
    period = (end - start) // length + 1
    span = f"The campaign would run from {shown(start, zone)} to {shown(end, zone)}"
    if period < 1:
        raise InputError(f"{span}, which is backwards. Check --start and --end.")
    if period > MAX_SLOTS:
        raise InputError(
            f"{span}: {period:,} slots, where the limit is {MAX_SLOTS:,}. Check the tasks' dates, "
            "or make a campaign with a longer --slot."
        )
    return Timeline(start, length, period)


def _within_reach(tasks: TaskList, history: Traces) -> TaskList:
    """The tasks that the box should hold. One mistyped sign mustn't stretch it over the globe."""
    places = history.fixes.select(pl.col("lat", "lon").round(1)).unique()
    is_near = np.zeros(len(tasks), np.bool_)
    lat, lon = places["lat"].to_numpy(), places["lon"].to_numpy()
    for _, metres in tasks.distances(lat, lon, np.arange(len(tasks))):
        is_near |= (metres < tasks.radius_m + _REACH_M).any(axis=0)
    if is_near.all() or not is_near.any():
        return tasks
    tasks.warn(np.flatnonzero(~is_near), "far from the fleet (check lat, lon)")
    return TaskList([tasks.rows[task] for task in np.flatnonzero(is_near)])


def _check_place(history: Traces, box: Box) -> None:
    lat, lon = history.fixes["lat"].to_numpy(), history.fixes["lon"].to_numpy()
    if len(lat) and not box.contains(lat, lon).any():
        swapped = box.contains(lon, lat).any()
        raise InputError(
            f"No fix of {history.label} is in the campaign's area, {box}; the fleet is around "
            f"{default_box(history)} (WEST,SOUTH,EAST,NORTH). "
            + ("Latitude and longitude look swapped." if swapped else "Check the tasks and --box.")
        )
