"""A campaign's hours in recorded traces: run as if live, or seen whole in hindsight."""

import dataclasses
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.hindsight.candidates import Readings
from mcs_hybrid.campaign.loop import Outcome
from mcs_hybrid.campaign.options import PolicyConfig
from mcs_hybrid.campaign.runner import (
    CampaignRunner,
    Snapshot,
    enrol,
    memory_span,
    snapshots,
    stint_snapshot,
)
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.state import CampaignState, Pick, Problem
from mcs_hybrid.errors import InputError
from mcs_hybrid.times import SECOND, format_time, to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.archive import Archive
from mcs_hybrid.traces.paths import Approaches, Paths

_AROUND = 3600 * SECOND


@dataclass(frozen=True)
class Course(Outcome):
    """An outcome of stints. A released ask is a pick that cost nothing and served nothing.

    Attributes:
        hoped: The pieces that some ask was likely to serve.
    """

    hoped: frozenset[int] = frozenset()


class Recording:
    """The fleet through a campaign's hours.

    Attributes:
        users: In the order that a run enrols them, so its picks are indices into these.
        lat: Users by slots: the latest fix at each step, NaN if none is fresh. `lon` likewise.
        paths: Everyone's fixes, from a little before the first step to a little after the last.
        track: Each user's track in `paths`.
        snapshots: What each step sees.
    """

    def __init__(self, plan: CampaignSpec, traces: Traces | Archive) -> None:
        self.plan, line, stint = plan, plan.timeline, plan.stint
        margin = line.length + _AROUND + (memory_span(stint) + stint.offsets[1] if stint else 0)
        begin, end = line.start - margin, int(line.instants[-1]) + margin
        hours = traces.load(begin, end + 1) if isinstance(traces, Archive) else traces
        self.paths = Paths.of(hours).between(begin, end)
        self.snapshots: list[Snapshot] = (
            [stint_snapshot(self.paths, at, stint) for at in line.instants.tolist()]
            if stint
            else list(snapshots(hours, line.instants, line.length))
        )
        roster: dict[str, int] = {}
        places = [enrol(roster, seen) for seen in self.snapshots]
        if not roster:
            raise _no_overlap(plan, traces)
        self.users, self.roster = list(roster), roster
        tracks = {user: track for track, user in enumerate(self.paths.users)}
        self.track = np.array([tracks[user] for user in roster], np.int64)
        self.lat, self.lon = np.full((2, len(roster), len(places)), np.nan)
        for slot, (lat, lon) in enumerate(places):
            self.lat[: len(lat), slot], self.lon[: len(lon), slot] = lat, lon
        self._warn_of_gaps()

    def run(self, budget: int, recipe: PolicyConfig | None = None) -> Outcome:
        """Step through every slot, with the plan's policy unless another is given."""
        plan = dataclasses.replace(self.plan, recipe=recipe) if recipe else self.plan
        run = CampaignRunner(plan, budget, CampaignState(np.ones(len(plan.pieces), np.bool_)))
        began = time.perf_counter()
        if plan.stint is None:
            picks = [pick for seen in self.snapshots for pick in run.advance(seen)]
            return Outcome.of(picks, plan.slotted(), time.perf_counter() - began)
        picks, hoped = self._run_stints(run)
        done = Outcome.of(picks, plan.slotted(), time.perf_counter() - began)
        return Course(done.picks, done.value, done.seconds, hoped=hoped)

    def _run_stints(self, run: CampaignRunner) -> tuple[list[Pick], frozenset[int]]:
        asks: list[Pick] = []
        news = []
        for seen in self.snapshots:
            news += run.settle(self.paths, seen.at)
            asks += run.advance(seen)
        at = self.snapshots[-1].at
        while run.books.held:  # As steps after a live campaign's end would.
            at += run.plan.timeline.length
            news += run.settle(self.paths, at)
        served = {(n.ask.slot, n.ask.user): n.ask.served for n in news if n.state == "paid"}
        picks = [
            dataclasses.replace(ask, tasks=tuple(sorted(served[ask.slot, ask.user])))
            if (ask.slot, ask.user) in served
            else Pick(ask.slot, ask.user, 0, ())
            for ask in asks
        ]
        return picks, frozenset(piece for ask in asks for piece in ask.tasks)

    def terms(self, budget: int) -> Problem:
        """The terms that go with `readings`."""
        return self.plan.terms(budget, self.users)

    def passes(self, slot: int, users: Ints, pieces: Ints) -> Approaches:
        """What these users' stints of one slot really served, among these pieces."""
        road = self.plan.road
        begin, end = road.stint.span(self.snapshots[slot].at)
        circles = road.circles(pieces)
        return self.paths.passes(circles, self.track[users], begin, end, road.stint.max_gap)

    @cached_property
    def readings(self) -> Readings:
        """What every user would have served, in every slot."""
        plan, slots = self.plan, []
        for slot, seen in enumerate(self.snapshots):
            if plan.stint:
                due, everyone = plan.slotted().due(slot), np.arange(len(self.users))
                passes = self.passes(slot, everyone, due)
                slots.append((slot, passes.span, due[passes.circle]))
            else:
                due, user, piece = plan.in_range(seen.at, self.lat[:, slot], self.lon[:, slot])
                slots.append((slot, user, due[piece]))
        spacing = -(-plan.stint.length // plan.timeline.length) if plan.stint else 1
        return Readings.of(slots, len(plan.pieces), spacing)

    def _warn_of_gaps(self) -> None:
        """A miss for nobody in range would mislead where the traces have nobody anywhere."""
        plan, slotted = self.plan, self.plan.slotted()
        before = np.append(0, np.cumsum([bool(seen.users) for seen in self.snapshots]))
        stepped = np.bincount(plan.pieces.task, slotted.first_slot <= slotted.last_slot) > 0
        seen = before[slotted.last_slot + 1] > before[slotted.first_slot]
        empty = np.flatnonzero(stepped & (np.bincount(plan.pieces.task, seen) == 0))
        plan.tasks.warn(empty, "at hours for which the traces have no fix")


def _no_overlap(plan: CampaignSpec, traces: Traces | Archive) -> InputError:
    start, end = (format_time(at, plan.zone) for at in plan.timeline.instants[[0, -1]])
    first, last = (format_time(to_micros(at), plan.zone) for at in (traces.first, traces.last))
    return InputError(
        f"{traces.label} has no fix in the campaign's hours, {start} to {end}. Its fixes run from "
        f"{first} to {last}. Move the tasks to a day that it covers with --day, or check --tz."
    )
