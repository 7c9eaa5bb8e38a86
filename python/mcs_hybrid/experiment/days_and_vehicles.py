"""Chooses the days of an experiment, and the vehicles and the history of each day."""

import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.day_fixes import DayFixes
from mcs_hybrid.experiment.gridded_traces import GriddedTraces, VehicleDay, grid_traces
from mcs_hybrid.experiment.inputs import Inputs
from mcs_hybrid.experiment.option_parsers import ALL_USERS
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.unused_options import unused_options
from mcs_hybrid.model.history import History
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.traces import Traces, check_box, default_box

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class DayData:
    """What the trials of one day share.

    Attributes:
        vehicles: The vehicles that take part.
        cells: Where they really were, as vehicles by slots.
        history: The earlier days of the whole fleet, which predictors are fitted on.
        inputs: The experiment's files, without the fixes.
        fixes: For replayed trials, the fixes of the day and of its history.
    """

    date: date
    timeline: Timeline
    vehicles: tuple[VehicleDay, ...]
    cells: Ints
    history: History
    inputs: Inputs
    fixes: DayFixes | None

    @property
    def users(self) -> tuple[str, ...]:
        """The names of `vehicles` in the trials and their results."""
        return tuple(each.user for each in self.vehicles)


def prepare_traces(
    traces: Traces, options: ExperimentOptions
) -> tuple[GriddedTraces, ExperimentOptions]:
    """Grid the traces, and fill in the default box and days. Each choice is logged."""
    inputs, has_box = Inputs(), options.box is not None
    options = inputs.resolve(options, traces)
    assert options.box is not None
    check_box(traces, box := options.box)
    if not has_box:
        source = "traces" if options.task_file is None else "tasks"
        log.info("Box: %s, chosen from the %s (--box changes it).", box, source)
    gridded = grid_traces(traces, box, options, inputs)
    days = options.days or _default_days(gridded.days, gridded.partial_days, options.history)
    resolved = replace(options, days=days)
    _check_days(traces, gridded, resolved)
    if not options.days:
        log.info("Days: %s (--days changes them).", format_days(days))
    _warn_of_missing_data(gridded, resolved)
    for note in sorted(unused_options(resolved, inputs, traces.zone)):
        log.warning("%s", note)
    return gridded, resolved


def usable_days(parts: Iterable[Traces], options: ExperimentOptions) -> tuple[date, ...]:
    """The days that an experiment would choose by default. Each part holds some of the vehicles."""
    days: set[date] = set()
    partial_days: set[date] = set()
    for part in parts:
        gridded = grid_traces(part, options.box or default_box(part), options, Inputs())
        days |= gridded.days.keys()
        partial_days |= gridded.partial_days
    return _default_days(sorted(days), partial_days, options.history)


def format_days(days: tuple[date, ...]) -> str:
    """Format sorted days for `--days`, with consecutive ones as FIRST..LAST."""
    spans: list[list[date]] = []
    for day in days:
        if spans and (day - spans[-1][1]).days == 1:
            spans[-1][1] = day
        else:
            spans.append([day, day])
    return ",".join(f"{first}..{last}" if first < last else str(first) for first, last in spans)


def make_day_data(gridded: GriddedTraces, day: date, options: ExperimentOptions) -> DayData:
    """Choose a day's vehicles and history, using the first `options.period` slots of each day."""
    vehicles, cells = _choose_vehicles(gridded, day, options)
    past_days = gridded.history_days(day, options.history)
    length = slot_length(options.slot)
    timeline = Timeline.on(day, options.start, gridded.zone, length, options.period)
    # If a campaign is longer than a day, an earlier day's later slots are part of this campaign.
    latest = Timeline.on(max(past_days), options.start, gridded.zone, length, options.period)
    past_slots = max(2, int((latest.times <= timeline.start).sum()))
    slots = min(past_slots, options.period)
    tracks = np.vstack([gridded.days[d][:, :slots] for d in past_days], dtype=np.int64)
    vehicle = np.tile(np.arange(len(gridded.vehicles)), len(past_days))
    history, inputs, fixes = History(gridded.grid, tracks, vehicle), gridded.inputs, None
    if options.is_replayed:
        assert inputs.fixes is not None
        fixes = DayFixes.of(inputs.fixes, timeline, vehicles, options)
    return DayData(day, timeline, vehicles, cells, history, replace(inputs, fixes=None), fixes)


def vehicle_counts(gridded: GriddedTraces, options: ExperimentOptions) -> list[int]:
    """How many vehicles take part on each of `options.days`."""
    return [len(_choose_vehicles(gridded, day, options)[0]) for day in options.days]


def _choose_vehicles(
    gridded: GriddedTraces, day: date, options: ExperimentOptions
) -> tuple[tuple[VehicleDay, ...], Ints]:
    """The vehicles that are in the box for the most slots, and their cells. Ties go by id.

    With `borrow_days`, vehicles of later days are added if there are too few, as ID@DAY.
    """
    borrows = options.borrow_days and options.users < ALL_USERS
    sources = [later for later in gridded.days if later >= day] if borrows else [day]
    vehicles: list[VehicleDay] = []
    tracks = []
    for source in sources:
        cells = gridded.days[source][:, : options.period]
        slots_inside = (cells != gridded.grid.outside).sum(axis=1)
        count = min(options.users - len(vehicles), int(np.count_nonzero(slots_inside)))
        chosen = np.argsort(-slots_inside, kind="stable")[:count]
        suffix = "" if source == day else f"@{source}"
        ids = (gridded.vehicles[row] for row in chosen)
        vehicles += [VehicleDay(each + suffix, each, source) for each in ids]
        tracks.append(cells[chosen])
        if len(vehicles) == options.users:
            break
    return tuple(vehicles), np.vstack(tracks, dtype=np.int64)


def _default_days(
    days: Collection[date], partial: Collection[date], history: int
) -> tuple[date, ...]:
    """The complete days that have all `history` days before them, or else those that have some."""
    usable = [
        d for before, d in pairwise(days) if d not in partial and (d - before).days <= history
    ]
    with_full_history = [day for day in usable if (day - min(days)).days >= history]
    return tuple(with_full_history or usable)


def _check_days(traces: Traces, gridded: GriddedTraces, options: ExperimentOptions) -> None:
    hours = f"the {options.period} slots from {options.start:%H:%M} ({traces.zone})"
    span = f"The traces run from {traces.first:%Y-%m-%d %H:%M} to {traces.last:%Y-%m-%d %H:%M %Z}."
    if not options.days:
        raise InputError(
            f"No day has vehicles in the box during {hours} and an earlier such day to learn "
            f"from. {span} Give traces of at least two days, or change --start, --period or --box."
        )
    for day in options.days:
        if day not in gridded.days:
            raise InputError(
                f"{day} has no vehicle in the box during {hours}. {span} "
                "Change --days, --start or --box."
            )
        if not gridded.history_days(day, options.history):
            raise InputError(
                f"{day} has no history: no vehicle is in the box during {hours} on the "
                f"{options.history} days before it. {span} Choose later --days."
            )


def _warn_of_missing_data(gridded: GriddedTraces, options: ExperimentOptions) -> None:
    if partial := tuple(day for day in options.days if day in gridded.partial_days):
        log.warning("The traces cover only part of the campaign on %s.", format_days(partial))
    counts = [len(gridded.history_days(day, options.history)) for day in options.days]
    if min(counts) < options.history:
        message = "The traces allow %s days of history, where %d were wanted."
        log.warning(message, _format_range(counts), options.history)
    counts = vehicle_counts(gridded, options)
    if min(counts) < options.users < ALL_USERS:
        message = "Running with the %s users a day that there are, where %d were wanted%s."
        hint = ", even with later days" if options.borrow_days else " (--borrow-days adds more)"
        log.warning(message, _format_range(counts), options.users, hint)


def _format_range(counts: list[int]) -> str:
    return f"{min(counts)} to {max(counts)}" if min(counts) < max(counts) else str(counts[0])
