"""Makes a `CampaignSpec` from the options, the tasks and the history."""

import logging

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Bools, Floats
from mcs_hybrid.campaign.budget import Renewal
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.sensing.base import Sensing
from mcs_hybrid.campaign.sensing.stint import StintSensing
from mcs_hybrid.campaign.sensing.streets import StreetSensing
from mcs_hybrid.campaign.spec import (
    CampaignSpec,
    task_ranges,
    timeline_between,
    warn_of_lines_off_network,
)
from mcs_hybrid.campaign.training.data import TrainingData, load_training_days, make_training_data
from mcs_hybrid.campaign.training.fix_times import SAMPLE_STEP
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import describe_group, excerpt
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.point_queries import nearest_m
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.readers.time.resolve_to_utc import parse_timestamp
from mcs_hybrid.readers.time.zones import check_zone
from mcs_hybrid.tasks.money import parse_money
from mcs_hybrid.tasks.prices import Prices
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import SECOND, format_duration, to_datetime
from mcs_hybrid.traces import Traces, default_box
from mcs_hybrid.traces.archive import Archive
from mcs_hybrid.traces.paths import Paths, default_max_gap

log = logging.getLogger(__name__)

_MAX_TASK_DISTANCE_M = 50_000
"""A task further than this from every fix of the history is left out of the default box."""


def zone_of(history: Traces | Archive, options: CampaignOptions) -> str:
    """The time zone of the campaign's local times."""
    return check_zone(options.read.tz) if options.read.tz else history.zone


def history_for(archive: Archive, tasks: TaskList, options: CampaignOptions) -> Traces:
    """Load the part of a history that `make_spec` needs."""
    zone = zone_of(archive, options)
    timeline = timeline_of(tasks, options, zone)
    return load_training_days(archive, options.box or tasks.box(), timeline, zone)


def make_spec(
    history: Traces, tasks: TaskList, costs: dict[str, int], options: CampaignOptions
) -> CampaignSpec:
    """Set up a campaign. It learns only from the history's fixes from before its start."""
    zone = zone_of(history, options)
    timeline = timeline_of(tasks, options, zone)
    if tasks.streets is not None and len(history.fixes):
        from mcs_hybrid.streets.street_map import check_overlap

        check_overlap(tasks.streets, history)
    warn_of_lines_off_network(tasks)
    if districts := options.district_map:
        districts.check_overlap(tasks.pieces.lat, tasks.pieces.lon, "the tasks")
    grid = Grid(options.box or _tasks_near_fleet(tasks, history).box(), *options.grid)
    _check_fleet_in_box(history, grid.box)
    if not options.more_tasks and any((t.announced or 0) > timeline.start for t in tasks.rows):
        log.info("Some tasks are announced later. Give --more-tasks to keep money for them.")
    sensors = options.sensors()
    fleet = (sensors.fleet or {}).keys()
    if unknown_ids := sorted(fleet - set(history.users)):
        log.warning(describe_group("vehicle", "in --fleet but not in the history", unknown_ids))
    if unknown_ids := sorted(costs.keys() - set(history.users) - fleet):
        log.warning(describe_group("user", "with a cost but no history", unknown_ids))
    prices = Prices(costs, parse_money(options.default_cost, "--default-cost"))
    sensing = options.sensing()
    training = make_training_data(history, grid, timeline, zone, with_paths=sensing.uses_paths)
    if sensing.uses_paths:
        sensing = _sensing_for_fleet(options, training, history)
    if tasks.streets is not None and isinstance(sensing, StintSensing):
        from mcs_hybrid.streets.fleet_matcher import FleetMatcher

        matcher = FleetMatcher(tasks.streets.network, sensing.max_gap, training.paths.paths)
        sensing = StreetSensing(timeline.length, sensing.stint, sensing.predictor, matcher)
    return CampaignSpec(
        tasks=tasks,
        timeline=timeline,
        zone=zone,
        prices=prices,
        cap=options.cap and int(options.cap),
        policy=options.policy_config(),
        seed=int(options.seed),
        training=training,
        ranges=task_ranges(tasks.pieces, training),
        sensing=sensing,
        districts=districts,
        fair=bool(options.fair),
        sensors=sensors,
        pay_rules=options.pay_rules,
        renewal=Renewal(options.per, bool(options.carry_over)),
        more_tasks=bool(options.more_tasks),
        min_gain=options.least_gain,
    )


def _sensing_for_fleet(
    options: CampaignOptions, training: TrainingData, history: Traces
) -> Sensing:
    """The options' stints, with a default --max-gap that suits how often the fleet reports."""
    paths = training.paths.paths if len(training.paths.cut) else Paths.of(history)
    sensing = options.sensing(default_max_gap(paths))
    if options.predictor and "predictor" not in sensing.settings():
        log.warning(
            "This --predictor is for instants. A stint's chances come from the fleet's paths."
        )
    if options.max_gap is None:
        gap = format_duration(sensing.max_gap)
        log.info("Paths are joined across gaps of up to %s (--max-gap changes it).", gap)
    return sensing


def timeline_of(tasks: TaskList, options: CampaignOptions, zone: str) -> Timeline:
    """The campaign's slots, from --start and --end or else from the tasks' windows."""
    length = slot_length(options.slot)
    if options.start is None:
        # Slots begin at round times of the local clock, as cron's jobs do.
        first = int(tasks.start.min())
        clock = to_datetime(first, zone)
        seconds = (clock.hour * 60 + clock.minute) * 60 + clock.second
        start = first - (seconds * SECOND + clock.microsecond) % length
    else:
        start = parse_timestamp(options.start, zone, options.read.date_order)
    if options.end is None:
        end = options.sensing().last_step_time(int(tasks.end.max()))
    else:
        end = parse_timestamp(options.end, zone, options.read.date_order, is_end=True)
    return timeline_between(start, end, length, zone)


def _tasks_near_fleet(tasks: TaskList, history: Traces) -> TaskList:
    """The tasks that the default box must hold. A distant task often has a mistyped sign."""
    pieces = tasks.pieces

    def tasks_near(lat: Floats, lon: Floats) -> Bools:
        close = nearest_m(lat, lon, pieces.lat, pieces.lon) < pieces.radius_m + _MAX_TASK_DISTANCE_M
        return np.bincount(pieces.task, close) > 0

    for fixes in (history.fixes.gather_every(SAMPLE_STEP), history.fixes):
        rounded = fixes.lazy().select(pl.col("lat", "lon").round(1)).unique()
        lat, lon = rounded.collect(engine="streaming").to_numpy().T
        if (is_near := tasks_near(lat, lon)).all():
            return tasks
    is_shape = np.array([task.geometry is not None for task in tasks.rows])
    for task in np.flatnonzero(is_shape & ~is_near & tasks_near(lon, lat))[:1]:
        raise InputError(
            f"The task '{excerpt(tasks.ids[task], 40)}' is far from the fleet, but would be near "
            "it with its coordinates exchanged. They look swapped: longitude comes first."
        )
    if not is_near.any():
        return tasks
    tasks.warn(np.flatnonzero(~is_near), "far from the fleet (check lat, lon)")
    return tasks.subset(np.flatnonzero(is_near))


def _check_fleet_in_box(history: Traces, box: Box) -> None:
    lat, lon = history.fixes["lat"].to_numpy(), history.fixes["lon"].to_numpy()
    if len(lat) and not box.contains(lat, lon).any():
        swapped = box.contains(lon, lat).any()
        raise InputError(
            f"No fix of {history.label} is in the campaign's area, {box}; the fleet is around "
            f"{default_box(history)} (WEST,SOUTH,EAST,NORTH). "
            + ("Latitude and longitude look swapped." if swapped else "Check the tasks and --box.")
        )
