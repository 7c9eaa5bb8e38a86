"""Follows a fleet over the ground, one day's fixes at a time."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.split import Split
from mcs_hybrid.equipping.units import CellGround, Ground, TaskGround
from mcs_hybrid.readers.fields import GROUP
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.archive import Archive
from mcs_hybrid.traces.paths import Paths, default_max_gap


@dataclass(frozen=True, eq=False)
class Survey:
    """What each candidate, a vehicle or a group, covered on each day."""

    names: tuple[str, ...]
    vehicles: tuple[str, ...]
    is_grouped: bool
    ground: Ground
    parts: int
    max_gap: int
    sample: Traces
    """The fullest of the days that the choice is made on."""
    days: dict[date, _core.Day] = field(default_factory=dict)
    crews: dict[date, Ints] = field(default_factory=dict)
    """Each (candidate, vehicle) that drove on a day, as two columns."""

    @property
    def weights(self) -> Floats:
        """Each unit's weight."""
        return np.repeat(self.ground.values, self.parts)

    def span(self, days: Sequence[date], worth: Floats, need: int | None = None) -> _core.Span:
        """Some days, on which a unit earns `worth` for each of its first `need` days covered."""
        return _core.Span([self.days[day] for day in days], worth, need or len(days))


def begin_survey(
    archive: Archive, split: Split, brief: EquipOptions, tasks: TaskGround | None
) -> Survey:
    """A survey of no day yet. Its grid and gap come from a past day, so no test day moves them."""
    sample = archive.load_days(max(split.past, key=archive.days.__getitem__))
    paths = Paths.of(sample)
    gap = default_max_gap(paths) if brief.max_gap is None else brief.max_gap
    groups = sample.fixes.schema[GROUP] if brief.by else None
    return Survey(
        names=tuple(groups.categories) if isinstance(groups, pl.Enum) else archive.users,
        vehicles=archive.users,
        is_grouped=groups is not None,
        ground=tasks or CellGround(brief.cell, brief.box, paths),
        parts=brief.parts,
        max_gap=gap,
        sample=sample,
    )


def survey_day(survey: Survey, archive: Archive, day: date, beside: Container[date]) -> None:
    """Load one day, and enter it in the survey.

    A leg over midnight is followed only if its other end is on one of the days `beside`.
    """
    before, after = (survey.max_gap * (day + timedelta(step) in beside) for step in (-1, 1))
    edges = _edges(day, survey.parts, archive.zone)
    traces = archive.load(int(edges[0]) - before, int(edges[-1]) + after)
    paths = Paths.of(traces)
    vehicle = traces.fixes["user"].to_physical().to_numpy()
    owner = (
        traces.fixes[GROUP].to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        if survey.is_grouped
        else vehicle
    )
    # A group has a vehicle's path only while the vehicle drives under its name.
    cuts = np.flatnonzero((vehicle[1:] != vehicle[:-1]) | (owner[1:] != owner[:-1])) + 1
    starts = np.concatenate([[0], cuts, [len(vehicle)]])
    runs = Paths(("",) * (len(cuts) + 1), starts, paths.micros, paths.lat, paths.lon)
    owners = owner[starts[:-1]].astype(np.int64)
    survey.days[day] = survey.ground.trace(runs, survey.max_gap, edges, owners, len(survey.names))
    today = (paths.micros[starts[:-1]] < edges[-1]) & (paths.micros[starts[1:] - 1] >= edges[0])
    crews = np.column_stack([owners, vehicle[starts[:-1]]])[today & (owners >= 0)]
    survey.crews[day] = np.unique(crews, axis=0)


def _edges(day: date, parts: int, zone: str) -> Ints:
    """Where the parts of a day begin on the local clock, and where the last ends."""
    midnight = datetime.combine(day, time(), ZoneInfo(zone))
    edges = [to_micros(midnight + timedelta(1) * part / parts) for part in range(parts + 1)]
    # A time that the clocks skip reads as an hour later, which may be past the next edge.
    return np.minimum.accumulate(edges[::-1])[::-1].copy()
