"""The paper's protocol: which days, which history and which users."""

import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.gridding import Fleet, grid_fleet
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.history import History
from mcs_hybrid.traces import Traces, check_box, default_box

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Day:
    """One day's users, their true places (users by slots), and the history before it."""

    day: date
    users: tuple[str, ...]
    cells: Ints
    history: History


def prepare(traces: Traces, settings: ExperimentOptions) -> tuple[Fleet, ExperimentOptions]:
    """Grid the traces and fill in the box and days that were left open, saying what was chosen."""
    box = settings.box or default_box(traces)
    check_box(traces, box)
    if settings.box is None:
        log.info("Box: %s, chosen from the traces (--box changes it).", box)
    fleet = grid_fleet(traces, Grid(box, *settings.grid), settings)
    days = settings.days or _default_days(fleet.days, fleet.cut_short, settings)
    _check_days(traces, fleet, days, settings)
    if settings.days is None:
        log.info("Days: %s (--days changes them).", describe_days(days))
    settings = replace(settings, box=box, days=days)
    _report_shortfalls(fleet, days, settings)
    return fleet, settings


def usable_days(traces: Traces | Iterable[Traces], settings: ExperimentOptions) -> tuple[date, ...]:
    """The days that an experiment would choose, if any. A large fleet may come in parts."""
    days: set[date] = set()
    cut_short: set[date] = set()
    for part in [traces] if isinstance(traces, Traces) else traces:
        fleet = grid_fleet(part, Grid(settings.box or default_box(part), *settings.grid), settings)
        days |= fleet.days.keys()
        cut_short |= fleet.cut_short
    return _default_days(sorted(days), cut_short, settings)


def describe_days(days: tuple[date, ...]) -> str:
    """Days as `--days` takes them."""
    runs: list[list[date]] = []
    for day in days:
        if runs and (day - runs[-1][1]).days == 1:
            runs[-1][1] = day
        else:
            runs.append([day, day])
    return ",".join(f"{first}..{last}" if first < last else str(first) for first, last in runs)


def stage_day(fleet: Fleet, day: date, settings: ExperimentOptions) -> Day:
    """The users and history of one day, over the first `settings.period` slots of the fleet's."""
    users, cells = _users(fleet, day, settings)
    earlier = [fleet.days[past][:, : settings.period] for past in _history(fleet, day, settings)]
    vehicle = np.tile(np.arange(len(fleet.vehicles)), len(earlier))
    return Day(day, users, cells, History(fleet.grid, np.vstack(earlier, dtype=np.int64), vehicle))


def _users(fleet: Fleet, day: date, settings: ExperimentOptions) -> tuple[tuple[str, ...], Ints]:
    """The vehicles inside the box for the most slots; ties go by id."""
    sources = [later for later in fleet.days if later >= day] if settings.borrow_days else [day]
    names: list[str] = []
    tracks = []
    for source in sources:
        cells = fleet.days[source][:, : settings.period]
        inside = (cells != fleet.grid.outside).sum(axis=1)
        wanted = min(settings.users - len(names), int(np.count_nonzero(inside)))
        best = np.argsort(-inside, kind="stable")[:wanted]
        suffix = "" if source == day else f"@{source}"
        names += [fleet.vehicles[vehicle] + suffix for vehicle in best]
        tracks.append(cells[best])
        if len(names) == settings.users:
            break
    return tuple(names), np.vstack(tracks, dtype=np.int64)


def _history(fleet: Fleet, day: date, settings: ExperimentOptions) -> list[date]:
    return [past for past in fleet.days if 0 < (day - past).days <= settings.history]


def _default_days(
    days: Collection[date], cut_short: Collection[date], settings: ExperimentOptions
) -> tuple[date, ...]:
    possible = [
        day
        for before, day in pairwise(days)
        if day not in cut_short and (day - before).days <= settings.history
    ]
    complete = [day for day in possible if (day - min(days)).days >= settings.history]
    return tuple(complete or possible)


def _check_days(
    traces: Traces, fleet: Fleet, days: tuple[date, ...], settings: ExperimentOptions
) -> None:
    hours = f"the {settings.period} slots from {settings.start:%H:%M} ({traces.zone})"
    span = f"The traces run from {traces.first:%Y-%m-%d %H:%M} to {traces.last:%Y-%m-%d %H:%M %Z}."
    if not days:
        raise InputError(
            f"No day has vehicles in the box during {hours} and an earlier such day to learn "
            f"from. {span} Give traces of at least two days, or change --start, --period or --box."
        )
    for day in days:
        if day not in fleet.days:
            raise InputError(
                f"{day} has no vehicle in the box during {hours}. {span} "
                "Change --days, --start or --box."
            )
        if not _history(fleet, day, settings):
            raise InputError(
                f"{day} has no history: no vehicle is in the box during {hours} on the "
                f"{settings.history} days before it. {span} Choose later --days."
            )


def _report_shortfalls(fleet: Fleet, days: tuple[date, ...], settings: ExperimentOptions) -> None:
    if cut := tuple(day for day in days if day in fleet.cut_short):
        log.warning("The traces cover only part of the campaign on %s.", describe_days(cut))
    histories = [len(_history(fleet, day, settings)) for day in days]
    if min(histories) < settings.history:
        log.warning(
            "The traces allow %s days of history, where %d were wanted.",
            _span(histories),
            settings.history,
        )
    users = [len(_users(fleet, day, settings)[0]) for day in days]
    if min(users) < settings.users:
        log.warning(
            "Running with the %s users a day that there are, where %d were wanted%s.",
            _span(users),
            settings.users,
            ", even with later days" if settings.borrow_days else " (--borrow-days adds more)",
        )


def _span(counts: list[int]) -> str:
    return f"{min(counts)} to {max(counts)}" if min(counts) < max(counts) else str(counts[0])
