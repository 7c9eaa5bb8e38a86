"""Prepares a study for its traces: grids them, lists the distinct settings, builds the manifest."""

import hashlib
import json
import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.days_and_vehicles import format_days, prepare_traces, vehicle_counts
from mcs_hybrid.experiment.gridded_traces import GriddedTraces, grid_traces
from mcs_hybrid.experiment.inputs import Inputs
from mcs_hybrid.experiment.option_parsers import ALL_USERS
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.result_rows import trace_summary
from mcs_hybrid.experiment.unused_options import unused_options
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.study.runners.batch import grid_key
from mcs_hybrid.study.study_file import StudySpec
from mcs_hybrid.times import midnight, to_micros
from mcs_hybrid.traces import Traces, check_box
from mcs_hybrid.traces.fixes import within

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class PreparedStudy:
    """Everything that is needed to run a study.

    Attributes:
        gridded: The gridded traces, by `grid_key`.
        settings: Each distinct setting by its id. The base setting comes first.
        manifest: The contents of `study.json`.
    """

    gridded: dict[str, GriddedTraces]
    settings: dict[str, ExperimentOptions]
    manifest: dict[str, Any]


def prepare_study(traces: Traces, spec: StudySpec) -> PreparedStudy:
    """Choose the box and days as an experiment with the base setting would, and grid the traces."""
    gridded, base = prepare_traces(traces, spec.base)
    inputs = gridded.inputs
    points = {
        name: [
            inputs.resolve(replace(p, box=p.box or base.box, days=p.days or base.days), traces)
            for p in sweep.points
        ]
        for name, sweep in spec.figures.items()
    }
    every_point = [base, *(p for each in points.values() for p in each)]
    by_key = _grid_for_all(traces, every_point, inputs)
    inputs.fixes = inputs.fixes and _days_in_use(traces, every_point)
    base_notes = _notes(traces, by_key[grid_key(base)].first_slots(base.period), base)
    settings = {_setting_id(base): base}
    figures = {}
    for name, sweep in spec.figures.items():
        ids, notes = [], []
        for point in points[name]:
            label = f"Figure {name}, {sweep.x} {_as_flags(point).get(sweep.x, 'none')}"
            gridded = by_key[grid_key(point)].first_slots(point.period)
            _check_days(gridded, point, label)
            point_notes = _notes(traces, gridded, point) - base_notes
            notes += [f"{label}: {note}" for note in sorted(point_notes)]
            # If no vehicle needs borrowing, `borrow_days` has no effect. Giving it the base's value
            # lets this figure share its runs with the others.
            fewest = min(vehicle_counts(gridded, replace(point, borrow_days=False)))
            if fewest == point.users and sweep.x != "borrow_days":
                point = replace(point, borrow_days=base.borrow_days)
            ids.append(_setting_id(point))
            settings[ids[-1]] = point
        if len(set(ids)) < len(ids):
            notes.append(f"Figure {name}: some values of {sweep.x} give the same campaigns.")
        figures[name] = vars(sweep) | {"points": ids, "notes": notes}
        for note in notes:
            log.warning("%s", note)
    manifest = {
        "title": spec.title,
        "data": trace_summary(traces) | {"sha256": _trace_digest(traces)},
        "runs": sum(options.run_count for options in settings.values()),
        "base": _setting_id(base),
        "settings": {setting: _as_flags(options) for setting, options in settings.items()},
        "figures": figures,
        "hide": spec.hide,
        "notes": sorted(base_notes),
        **({"files": digests} if (digests := inputs.digests()) else {}),
    }
    # Passing through JSON turns tuples into lists, so that it compares equal with a stored one.
    return PreparedStudy(by_key, settings, json.loads(json.dumps(manifest)))


def _as_flags(options: ExperimentOptions) -> dict[str, Any]:
    """The options as JSON values, with the box and the days as the text that their flags take."""
    return options.as_json() | {"box": str(options.box), "days": format_days(options.days)}


def _setting_id(options: ExperimentOptions) -> str:
    flags = _as_flags(options)
    return hashlib.sha256(json.dumps(flags, sort_keys=True).encode()).hexdigest()[:12]


def _trace_digest(traces: Traces) -> str:
    """A hash of the fixes, which doesn't depend on their files' names or compression."""
    digest = hashlib.sha256(json.dumps([traces.zone, traces.users]).encode())
    for name in ("user", "time", "lat", "lon"):
        for chunk in traces.fixes[name].to_physical().get_chunks():
            digest.update(chunk.to_numpy().data)
    return digest.hexdigest()


def _days_in_use(traces: Traces, points: list[ExperimentOptions]) -> Traces:
    """The traces without the days that no replayed trial needs, so that less is sent to workers."""
    first = min(point.days[0] - timedelta(point.history + 1) for point in points)
    last = max(point.days[-1] + timedelta(2, minutes=point.slot * point.period) for point in points)
    end = None if any(point.borrow_days for point in points) else midnight(last, traces.zone)
    return replace(traces, fixes=traces.fixes.filter(within(midnight(first, traces.zone), end)))


def _grid_for_all(
    traces: Traces, points: Iterable[ExperimentOptions], inputs: Inputs
) -> dict[str, GriddedTraces]:
    """Grid the traces once for each `grid_key`, over all the days and slots that its points use."""
    groups: dict[str, list[ExperimentOptions]] = {}
    for point in points:
        groups.setdefault(grid_key(point), []).append(point)
    by_key = {}
    for key, group in groups.items():
        widest = replace(
            group[0],
            period=max(point.period for point in group),
            history=max(point.history for point in group),
            days=tuple(sorted({day for point in group for day in point.days})),
            borrow_days=any(point.borrow_days for point in group),
        )
        assert widest.box is not None
        check_box(traces, widest.box)
        by_key[key] = grid_traces(traces, widest.box, widest, inputs)
    return by_key


def _check_days(gridded: GriddedTraces, point: ExperimentOptions, label: str) -> None:
    usable = {d for d in point.days if d in gridded.days and gridded.history_days(d, point.history)}
    if empty := tuple(day for day in point.days if day not in usable):
        raise InputError(
            f"{label}: no vehicle is in the box at those hours on {format_days(empty)}, or on "
            "the days before. Change --days, or leave the figure out with --figures."
        )


def _notes(traces: Traces, gridded: GriddedTraces, point: ExperimentOptions) -> set[str]:
    """A note for each way in which a setting asks for more than it gets."""
    notes = unused_options(point, gridded.inputs, traces.zone)
    if (users := min(vehicle_counts(gridded, point))) < point.users < ALL_USERS:
        notes.add(f"On some days there are only {users} users.")
    days, length = point.days, slot_length(point.slot)
    if len(gridded.history_days(days[0], point.history)) < point.history:
        notes.add(f"The traces hold less than {point.history} days of history for {days[0]}.")
    last_slot = Timeline.on(days[-1], point.start, traces.zone, length, point.period).times[-1]
    if to_micros(traces.last) <= last_slot - length:
        notes.add(f"The traces end before the campaign of {days[-1]} does.")
    return notes
