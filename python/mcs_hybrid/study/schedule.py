"""A study's design set against the traces: what is gridded, and which settings are run."""

import hashlib
import json
import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment import result_rows
from mcs_hybrid.experiment.days import describe_days, prepare, stage_day
from mcs_hybrid.experiment.gridding import Fleet, grid_fleet
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.study.design import Design
from mcs_hybrid.study.runners.work import fleet_key, shortened
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import Traces, check_box

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that a study runs on.

    Attributes:
        fleets: The gridded traces, by `fleet_key`.
        settings: Each distinct setting by its id, the base first.
        about: The study as plain values, as `study.json` holds it.
    """

    fleets: dict[str, Fleet]
    settings: dict[str, ExperimentOptions]
    about: dict[str, Any]


def make_plan(traces: Traces, design: Design) -> Plan:
    """Choose the box and days as an experiment at the base settings would, and grid the traces."""
    base = prepare(traces, design.base)[1]
    sweeps = {
        name: [replace(p, box=p.box or base.box, days=p.days or base.days) for p in sweep.points]
        for name, sweep in design.figures.items()
    }
    fleets = _grid_fleets(traces, [base, *(p for points in sweeps.values() for p in points)])
    general = _shortfalls(traces, shortened(fleets[fleet_key(base)], base.period), base)
    settings = {_id(base): base}
    figures = {}
    for name, sweep in design.figures.items():
        ids, notes = [], []
        for point in sweeps[name]:
            where = f"Figure {name}, {sweep.x} {_plain(point)[sweep.x]}"
            fleet = shortened(fleets[fleet_key(point)], point.period)
            _check_days(fleet, point, where)
            notes += [f"{where}: {n}" for n in sorted(_shortfalls(traces, fleet, point) - general)]
            # Where nobody needs borrowing, the runs are those of other figures.
            enough = _fewest_users(fleet, replace(point, borrow_days=False)) == point.users
            if enough and sweep.x != "borrow_days":
                point = replace(point, borrow_days=base.borrow_days)
            ids.append(_id(point))
            settings[ids[-1]] = point
        figures[name] = vars(sweep) | {"points": ids, "notes": notes}
        for note in notes:
            log.warning("%s", note)
    about = {
        "title": design.title,
        "data": result_rows.about(traces) | {"sha256": _digest(traces)},
        "runs": sum(len(p.days or ()) * p.repeats * len(p.policies) for p in settings.values()),
        "base": _id(base),
        "settings": {key: _plain(point) for key, point in settings.items()},
        "figures": figures,
        "hide": design.hide,
        "notes": sorted(general),
    }
    return Plan(fleets, settings, json.loads(json.dumps(about)))


def _plain(settings: ExperimentOptions) -> dict[str, Any]:
    """The settings as flags take them, one value each."""
    return settings.as_json() | {
        "box": str(settings.box),
        "days": describe_days(settings.days or ()),
    }


def _id(settings: ExperimentOptions) -> str:
    return hashlib.sha256(json.dumps(_plain(settings), sort_keys=True).encode()).hexdigest()[:12]


def _digest(traces: Traces) -> str:
    """The same for the same fixes, whatever their files are called or how they were packed."""
    digest = hashlib.sha256(json.dumps([traces.zone, traces.users]).encode())
    for name in ("user", "time", "lat", "lon"):
        for chunk in traces.fixes[name].to_physical().get_chunks():
            digest.update(chunk.to_numpy().data)
    return digest.hexdigest()


def _grid_fleets(traces: Traces, points: Iterable[ExperimentOptions]) -> dict[str, Fleet]:
    sharing: dict[str, list[ExperimentOptions]] = {}
    for point in points:
        sharing.setdefault(fleet_key(point), []).append(point)
    fleets = {}
    for key, group in sharing.items():
        widest = replace(
            group[0],
            period=max(point.period for point in group),
            history=max(point.history for point in group),
            days=tuple(sorted({day for point in group for day in point.days or ()})),
            borrow_days=any(point.borrow_days for point in group),
        )
        assert widest.box is not None
        check_box(traces, widest.box)
        fleets[key] = grid_fleet(traces, Grid(widest.box, *widest.grid), widest)
    return fleets


def _fewest_users(fleet: Fleet, point: ExperimentOptions) -> int:
    return min(len(stage_day(fleet, day, point).users) for day in point.days or ())


def _check_days(fleet: Fleet, point: ExperimentOptions, where: str) -> None:
    def has_history(day: date) -> bool:
        return any(0 < (day - past).days <= point.history for past in fleet.days)

    days = point.days or ()
    if empty := tuple(day for day in days if day not in fleet.days or not has_history(day)):
        raise InputError(
            f"{where}: no vehicle is in the box at those hours on {describe_days(empty)}, or on "
            "the days before. Change --days, or leave the figure out with --figures."
        )


def _shortfalls(traces: Traces, fleet: Fleet, point: ExperimentOptions) -> set[str]:
    """The ways in which the traces give less than a setting asks for."""
    notes = set()
    if (users := _fewest_users(fleet, point)) < point.users:
        notes.add(f"On some days there are only {users} users.")
    days, length = point.days or (), slot_length(point.slot)
    if sum(0 < (days[0] - past).days <= point.history for past in fleet.days) < point.history:
        notes.add(f"The traces hold less than {point.history} days of history for {days[0]}.")
    last_slot = Timeline.on(days[-1], point.start, traces.zone, length, point.period).times[-1]
    if to_micros(traces.last) <= last_slot - length:
        notes.add(f"The traces end before the campaign of {days[-1]} does.")
    return notes
