"""A campaign's hours in recorded traces: run as if live, or seen whole in hindsight."""

import dataclasses
import time
from functools import cached_property

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.campaign.loop import Books, Outcome, Sighting, Terms
from mcs_hybrid.campaign.options import Recipe
from mcs_hybrid.campaign.plan import Plan
from mcs_hybrid.campaign.stepping import Run, Snapshot, enrol, snapshots
from mcs_hybrid.errors import InputError
from mcs_hybrid.instants import microseconds, shown
from mcs_hybrid.model.prediction import RECENT_SLOTS
from mcs_hybrid.traces import Traces


class Recording:
    """The fleet at the start of each slot.

    Attributes:
        users: In the order that a run enrols them, so its picks are indices into these.
        lat: Users by slots, NaN where there is no fresh fix. `lon` likewise.
    """

    def __init__(self, plan: Plan, traces: Traces) -> None:
        self.plan = plan
        self._snapshots = list(snapshots(traces, plan.timeline.instants, plan.timeline.length))
        roster: dict[str, int] = {}
        places = [enrol(roster, seen) for seen in self._snapshots]
        if not roster:
            raise _no_overlap(plan, traces)
        _warn_of_gaps(plan, self._snapshots)
        self.users = list(roster)
        self.lat, self.lon = np.full((2, len(roster), len(places)), np.nan)
        for slot, (lat, lon) in enumerate(places):
            self.lat[: len(lat), slot], self.lon[: len(lon), slot] = lat, lon

    def run(self, budget: int, recipe: Recipe | None = None) -> Outcome:
        """Step through every slot, with the plan's policy unless another is given."""
        plan = dataclasses.replace(self.plan, recipe=recipe or self.plan.recipe)
        run = Run(plan, budget, Books(np.ones(len(plan.tasks), np.bool_)))
        began = time.perf_counter()
        picks = [pick for seen in self._snapshots for pick in run.advance(seen)]
        return Outcome.of(picks, plan.slotted(), time.perf_counter() - began)

    def terms(self, budget: int) -> Terms:
        """The terms that go with `sightings`."""
        return self.plan.terms(budget, self.users)

    @cached_property
    def sightings(self) -> list[Sighting]:
        """Each slot's sighting of all the users, those yet to appear included."""
        cells = self.plan.grid.locate(self.lat, self.lon)
        return [
            self.plan.sight(
                seen.at,
                self.lat[:, slot],
                self.lon[:, slot],
                cells[:, max(0, slot + 1 - RECENT_SLOTS) : slot + 1],
            )
            for slot, seen in enumerate(self._snapshots)
        ]

    @cached_property
    def nearest_m(self) -> Floats:
        """For each task, the nearest that a vehicle came to its centre at a step of its window."""
        nearest = np.full(len(self.plan.tasks), np.nan)
        for seen in self._snapshots:
            due = self.plan.tasks.due(seen.at)
            for _, metres in self.plan.tasks.distances(seen.lat, seen.lon, due):
                nearest[due] = np.fmin(nearest[due], metres.min(axis=0))
        return nearest


def _warn_of_gaps(plan: Plan, seen: list[Snapshot]) -> None:
    """A miss for nobody in range would mislead where the traces have nobody anywhere."""
    recorded, stepped = np.zeros((2, len(plan.tasks)), np.bool_)
    for snapshot in seen:
        due = plan.tasks.due(snapshot.at)
        stepped[due] = True
        recorded[due] |= bool(snapshot.users)
    plan.tasks.warn(
        np.flatnonzero(stepped & ~recorded), "at hours for which the traces have no fix"
    )


def _no_overlap(plan: Plan, traces: Traces) -> InputError:
    start, end = (shown(at, plan.zone) for at in plan.timeline.instants[[0, -1]])
    first, last = (shown(microseconds(at), plan.zone) for at in (traces.first, traces.last))
    return InputError(
        f"{traces.label} has no fix in the campaign's hours, {start} to {end}. Its fixes run from "
        f"{first} to {last}. Move the tasks to a day that it covers, or check --tz."
    )
