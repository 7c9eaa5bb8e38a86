"""Everything about a real campaign that is settled before its steps, but for the budget."""

import dataclasses
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.campaign.options import CampaignOptions, PolicyConfig
from mcs_hybrid.campaign.sightings import Sighting
from mcs_hybrid.campaign.state import Problem
from mcs_hybrid.campaign.training.data import TrainingData, days_to_learn_from, learn
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import describe_group, excerpt
from mcs_hybrid.model.circle_ranges import circle_ranges
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.nearby import nearest_m, within
from mcs_hybrid.model.ranges import Ranges
from mcs_hybrid.model.stints.forecast import StintModel
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.tasks import SlotTasks
from mcs_hybrid.model.timeline import MAX_SLOTS, Timeline, slot_length
from mcs_hybrid.readers.values.times import parse_timestamp
from mcs_hybrid.readers.values.zones import check_zone
from mcs_hybrid.tasks.money import parse_money
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.tasks.prices import Prices
from mcs_hybrid.tasks.task_list import MAX_TASKS, Task, TaskList
from mcs_hybrid.times import SECOND, format_duration, format_time, to_datetime
from mcs_hybrid.traces import Traces, default_box
from mcs_hybrid.traces.archive import Archive
from mcs_hybrid.traces.paths import SHORTEST_MAX_GAP, Paths, default_max_gap

log = logging.getLogger(__name__)

_REACH_M = 50_000
_GRACE = 30 * SECOND


@dataclass(frozen=True, eq=False)
class CampaignSpec:
    """The tasks, the clock, the prices and the model of one campaign."""

    tasks: TaskList
    timeline: Timeline
    zone: str
    prices: Prices
    cap: int | None
    recipe: PolicyConfig
    seed: int
    past: TrainingData
    ranges: Ranges
    stint: Stint | None = None
    _slotted: dict[int, SlotTasks] = field(default_factory=dict, init=False, repr=False)

    @property
    def grid(self) -> Grid:
        """The cells that prediction works on."""
        return self.past.history.grid

    @property
    def pieces(self) -> Pieces:
        """What the loop and the policies take as the tasks."""
        return self.tasks.pieces

    @cached_property
    def road(self) -> StintModel:
        """The model of a campaign of stints."""
        assert self.stint is not None and self.past.paths is not None
        return StintModel(self.stint, self.pieces, self.timeline, self.past.paths)

    def forgiven(self, delay: int) -> int:
        """How much of a step's delay doesn't count against a window that ended meanwhile.

        A step that cron starts at 08:05 and that runs at 08:05:03 serves a task that ends at 08:05.
        """
        return (
            delay if self.stint is None and delay <= min(_GRACE, self.timeline.length / 10) else 0
        )

    def slotted(self, delay: int = 0) -> SlotTasks:
        """The pieces as policies see them, if each step comes `delay` after its slot's start."""
        if delay not in self._slotted:
            line, pieces = self.timeline, self.pieces
            begin, end = self.stint.offsets if self.stint else (-self.forgiven(delay), 0)
            first = -((line.start + delay + end - pieces.start) // line.length)
            last = (pieces.end - line.start - delay - begin) // line.length
            first, last = first.clip(0, line.period), last.clip(-1, line.period - 1)
            self._slotted[delay] = SlotTasks(first, last, pieces.value / pieces.passes, self.ranges)
        return self._slotted[delay]

    def terms(self, budget: int, users: Sequence[str], delay: int = 0) -> Problem:
        """The loop's terms for these users and a budget in millionths."""
        return Problem(
            self.slotted(delay),
            self.past.history,
            self.timeline.period,
            budget // self.prices.unit,
            self.prices.units(users),
            (self.seed,),
            self.cap,
            pay_idle=False,
            passes=self.pieces.passes,
        )

    def in_range(self, at: int, lat: Floats, lon: Floats) -> tuple[Ints, Ints, Ints]:
        """The pieces due at an instant, and the pairs of a user and a place among those in range.

        The time and the distance are the true ones. NaN is no fix.
        """
        slot, delay = divmod(at - self.timeline.start, self.timeline.length)
        due, known = self.slotted(delay).due(slot), np.flatnonzero(np.isfinite(lat))
        some = self.pieces.take(due)
        user, piece = within(lat[known], lon[known], some.lat, some.lon, some.radius_m)
        return due, known[user], piece

    def sight(self, at: int, lat: Floats, lon: Floats, recent: Ints) -> Sighting:
        """Who can serve what at an instant."""
        due, user, piece = self.in_range(at, lat, lon)
        serves = np.zeros((len(lat), len(due)), np.bool_)
        serves[user, piece] = True
        return Sighting((at - self.timeline.start) // self.timeline.length, recent, due, serves)

    def with_tasks(self, more: list[Task]) -> "CampaignSpec":
        """The plan with further tasks. The period grows to hold them; the box stays."""
        line = self.timeline
        if (total := len(self.tasks) + len(more)) > MAX_TASKS:
            raise InputError(f"That makes {total:,} tasks; the limit is {MAX_TASKS:,}.")
        tasks = self.tasks.extended(more)
        ends = [int(line.instants[-1]), *(last_step(t.end, line.length, self.stint) for t in more)]
        timeline = _spanning(line.start, max(ends), line.length, self.zone)
        ranges = _ranges(tasks, self.past)
        return dataclasses.replace(self, tasks=tasks, timeline=timeline, ranges=ranges)


def last_step(end: int, slot: int, stint: Stint | None) -> int:
    """A time in the last slot that can serve a window with this end."""
    return end + slot - 1 if stint and stint.recorded else end


def zone_of(history: Traces | Archive, options: CampaignOptions) -> str:
    """The zone of the campaign's local times."""
    return check_zone(options.read.tz) if options.read.tz else history.zone


def history_for(archive: Archive, tasks: TaskList, options: CampaignOptions) -> Traces:
    """The part of a history that `make_spec` needs."""
    zone = zone_of(archive, options)
    timeline = timeline_of(tasks, options, zone)
    return days_to_learn_from(archive, options.box or tasks.box(), timeline, zone)


def make_spec(
    history: Traces, tasks: TaskList, costs: dict[str, int], options: CampaignOptions
) -> CampaignSpec:
    """Settle a campaign. Only the history's fixes from before its start are learnt from."""
    zone = zone_of(history, options)
    timeline = timeline_of(tasks, options, zone)
    grid = Grid(options.box or _within_reach(tasks, history).box(), *options.grid)
    _check_place(history, grid.box)
    if strangers := sorted(costs.keys() - set(history.users)):
        log.warning(describe_group("user", "with a cost but no history", strangers))
    prices = Prices(costs, parse_money(options.default_cost, "--default-cost"))
    past = learn(history, grid, timeline, zone, paths=options.stint is not None)
    stint = _stint(options, past, history)
    cap, seed = options.cap and int(options.cap), int(options.seed)
    ranges = _ranges(tasks, past)
    return CampaignSpec(
        tasks, timeline, zone, prices, cap, options.recipe(), seed, past, ranges, stint
    )


def _stint(options: CampaignOptions, past: TrainingData, history: Traces) -> Stint | None:
    if past.paths is None:
        return None
    if options.predictor:
        log.warning("--predictor is for instants. A stint's chances come from the fleet's paths.")
    paths = past.paths.paths if len(past.paths.cut) else Paths.of(history)
    stint = options.stint_with(default_max_gap(paths))
    if stint and options.max_gap is None:
        gap = format_duration(stint.max_gap)
        log.info("Paths are joined across gaps of up to %s (--max-gap changes it).", gap)
    return stint


def _ranges(tasks: TaskList, past: TrainingData) -> Ranges:
    pieces = tasks.pieces
    circles = pieces.lat, pieces.lon, pieces.radius_m
    return circle_ranges(past.history.grid, *circles, past.whereabouts)


def timeline_of(tasks: TaskList, options: CampaignOptions, zone: str) -> Timeline:
    """The campaign's slots."""
    length = slot_length(options.slot)
    if options.start is None:
        # Slots begin at round times of the local clock, as cron's jobs do.
        first = int(tasks.start.min())
        clock = to_datetime(first, zone)
        seconds = (clock.hour * 60 + clock.minute) * 60 + clock.second
        start = first - (seconds * 1_000_000 + clock.microsecond) % length
    else:
        start = parse_timestamp(options.start, zone, options.read.date_order)
    if options.end is None:
        end = last_step(int(tasks.end.max()), length, options.stint_with(SHORTEST_MAX_GAP))
    else:
        end = parse_timestamp(options.end, zone, options.read.date_order, closing=True)
    return _spanning(start, end, length, zone)


def _spanning(start: int, end: int, length: int, zone: str) -> Timeline:
    period = (end - start) // length + 1
    span = f"The campaign would run from {format_time(start, zone)} to {format_time(end, zone)}"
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
    lat, lon, pieces = places["lat"].to_numpy(), places["lon"].to_numpy(), tasks.pieces

    def near(lat: Floats, lon: Floats) -> Bools:
        close = nearest_m(lat, lon, pieces.lat, pieces.lon) < pieces.radius_m + _REACH_M
        return np.bincount(pieces.task, close) > 0

    is_near = near(lat, lon)
    is_shape = np.array([task.geometry is not None for task in tasks.rows])
    for task in np.flatnonzero(is_shape & ~is_near & near(lon, lat))[:1]:
        raise InputError(
            f"The task '{excerpt(tasks.ids[task], 40)}' is far from the fleet, and among it with "
            "its coordinates exchanged. They look swapped: longitude comes first."
        )
    if is_near.all() or not is_near.any():
        return tasks
    tasks.warn(np.flatnonzero(~is_near), "far from the fleet (check lat, lon)")
    return tasks.only(np.flatnonzero(is_near))


def _check_place(history: Traces, box: Box) -> None:
    lat, lon = history.fixes["lat"].to_numpy(), history.fixes["lon"].to_numpy()
    if len(lat) and not box.contains(lat, lon).any():
        swapped = box.contains(lon, lat).any()
        raise InputError(
            f"No fix of {history.label} is in the campaign's area, {box}; the fleet is around "
            f"{default_box(history)} (WEST,SOUTH,EAST,NORTH). "
            + ("Latitude and longitude look swapped." if swapped else "Check the tasks and --box.")
        )
