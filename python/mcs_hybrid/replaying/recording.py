"""The recorded traces of a campaign's hours, as an environment for the simulator."""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.hindsight.candidates import Candidates
from mcs_hybrid.campaign.runner import number_vehicles
from mcs_hybrid.campaign.sensing.base import Evidence, Observation
from mcs_hybrid.campaign.sensing.measured import Uploads
from mcs_hybrid.campaign.simulator import Agenda, Outcome, simulate
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.stages import Stage, Stages
from mcs_hybrid.campaign.state import CampaignState, Problem
from mcs_hybrid.campaign.stored_policy import PolicyConfig, StoredPolicy
from mcs_hybrid.campaign.training import refit
from mcs_hybrid.campaign.training.data import TrainingData
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import join_first
from mcs_hybrid.model.predictor import RECENT_SLOTS
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.times import SECOND, format_time, to_micros
from mcs_hybrid.traces import Traces
from mcs_hybrid.traces.archive import Archive
from mcs_hybrid.traces.fixes import MAX_POSITIONS
from mcs_hybrid.traces.paths import Approaches, Paths

log = logging.getLogger(__name__)

_MAX_PIECES = 3_000_000
_MAX_SHARED_POSITIONS = 20_000
_MAX_SHARED_PIECES = 5_000
_MARGIN = 3600 * SECOND
"""Fixes are loaded for at least this long before the first step and after the last."""


class Recording:
    """The fleet during a campaign's hours, with a step at the start of every slot.

    Attributes:
        campaign: The campaign. `spec` is the same with all its pieces unfolded.
        ids: The vehicles' ids, in the order in which a live campaign would number them.
        lat: Vehicles by slots: the latitude of the latest fix, or NaN if none is fresh.
        lon: The same for the longitude.
        paths: All the fixes, from a little before the first step to a little after the last.
        track: Each vehicle's track in `paths`.
        uploads: The measurements of the same hours.
    """

    def __init__(
        self, campaign: CampaignSpec, traces: Traces | Archive, history: Traces | None = None
    ) -> None:
        """A long campaign fits its predictor again as it goes, from `history` and `traces`."""
        _check_pieces(campaign)
        self.campaign, self._history = campaign, history
        self.spec = spec = campaign.with_unfolded(campaign.tasks.unfold())
        self._refitter = refit.Refitter(spec.grid, spec.zone, with_paths=spec.sensing.uses_paths)
        self._stages = Stages(campaign, self._training_for)
        self._numbers: tuple[Stage, Ints] | None = None
        sensing, times = spec.sensing, spec.timeline.times.tolist()
        margin = spec.timeline.length + _MARGIN
        if sensing.uses_paths:
            margin += sensing.lookback + sensing.offsets[1] + spec.sensors.upload_within
        begin, end = times[0] - margin, times[-1] + margin
        loaded = traces.load(begin, end + 1) if isinstance(traces, Archive) else traces
        self.paths = Paths.of(loaded).between(begin, end)
        self.uploads = _uploads(spec, traces, loaded)
        _check_size(len(self.paths.users), len(times))
        self._snapshots = [spec.snapshot(self.paths, at) for at in times]
        roster: dict[str, int] = {}
        self._vehicles: list[Ints] = []
        self._fleet_sizes: list[int] = []
        for snapshot in self._snapshots:
            self._vehicles.append(number_vehicles(roster, snapshot))
            self._fleet_sizes.append(len(roster))
        if not roster:
            raise _no_overlap(spec, traces)
        self.ids = list(roster)
        track_of = {name: track for track, name in enumerate(self.paths.users)}
        self.track = np.array([track_of[name] for name in roster], np.int64)
        self.lat, self.lon = np.full((2, len(roster), len(times)), np.nan)
        for slot, vehicles in enumerate(self._vehicles):
            self.lat[vehicles, slot], self.lon[vehicles, slot] = self._snapshots[slot].position
        self._warn_of_empty_hours()

    def share_predictions(self) -> None:
        """Let later runs reuse each step's predictions, unless they would take much memory."""
        positions = sum(map(len, self._vehicles))
        if positions <= _MAX_SHARED_POSITIONS and len(self.spec.pieces) <= _MAX_SHARED_PIECES:
            self._snapshots = [replace(each, cache={}) for each in self._snapshots]

    def problem(self, budget: int) -> Problem:
        """The problem for all the vehicles, and a budget in millionths."""
        return self.spec.problem(budget, self.ids)

    def run(
        self, budget: int, policy: PolicyConfig | None = None, slots: int | None = None
    ) -> Outcome:
        """Simulate the campaign, with its own policy unless another is given."""
        stored = StoredPolicy(policy or self.spec.policy)
        return simulate(stored, self.problem(budget), self, slots, self.agenda(budget))

    def agenda(self, budget: int) -> Agenda:
        """What a policy is shown in each slot, with a budget in millionths."""
        return _Agenda(self, budget)

    def numbers(self, slot: int) -> Ints:
        """For each piece that a policy sees in a slot, its index in `spec`."""
        stage = self._stages.at(slot)
        if self._numbers is None or self._numbers[0] is not stage:
            self._numbers = stage, self.campaign.tasks.number_of(*stage.spec.tasks.origin)
        return self._numbers[1]

    def fleet_size(self, slot: int) -> int:
        """How many vehicles have had a fresh fix by this slot."""
        return self._fleet_sizes[slot]

    def observe(self, slot: int, state: CampaignState) -> Observation:
        """What is known at the start of a slot."""
        latest = np.s_[: self.fleet_size(slot), max(0, slot + 1 - RECENT_SLOTS) : slot + 1]
        recent = self.spec.grid.locate(self.lat[latest], self.lon[latest])
        snapshot, vehicles = self._snapshots[slot], self._vehicles[slot]
        return self.spec.sensing.observe(
            self._stages.at(slot).spec, state, snapshot, vehicles, recent
        )

    def settle(self, slot: int, state: CampaignState) -> None:
        """Settle the held recruitments as of the start of a slot."""
        self.spec.sensing.settle(self._stages.at(slot).spec, state, self.ids, self._evidence(slot))

    def served(self, slot: int, vehicles: Ints, pieces: Ints) -> Approaches:
        """What these vehicles would really have served of these pieces, if recruited in a slot."""
        spec = self.spec
        found = spec.sensing.hindsight(spec, pieces, self._evidence(slot), self.track[vehicles])
        is_open = spec.is_open(pieces[found.circle], found.first, found.last)
        return Approaches(*(column[is_open] for column in vars(found).values()))

    def _training_for(self, hours: Timeline) -> TrainingData | None:
        return self._refitter.training_for(hours, self._chunks, self._chunks.__getitem__)

    @cached_property
    def _chunks(self) -> dict[int, pl.DataFrame]:
        """The chunks of fixes that a live campaign would have stored, by the time of their end."""
        spec, history = self.spec, self._history
        chunks = (
            dict(refit.history_chunks(history, spec.timeline.start, spec.zone)) if history else {}
        )
        for snapshot in self._snapshots:
            if snapshot.ids:
                chunks[snapshot.at] = spec.chunk_of(self.paths, snapshot.at)
        return chunks

    def _evidence(self, slot: int) -> Evidence:
        return Evidence(self.spec.timeline.start_of(slot), self.paths, self.uploads)

    @cached_property
    def candidates(self) -> Candidates:
        """What every vehicle would have served in every slot."""
        spec, pairs = self.spec, []
        for slot in range(spec.timeline.period):
            due = spec.slot_tasks().due(slot)
            served = self.served(slot, np.arange(len(self.ids)), due)
            pairs.append((served.span, due[served.circle]))
        return Candidates.of(pairs, len(spec.pieces), spec.sensing.spacing)

    def _warn_of_empty_hours(self) -> None:
        """Name the tasks whose hours have no fix at all. Their miss reason would be misleading."""
        spec, windows = self.spec, self.spec.slot_tasks()
        busy_slots = np.append(0, np.cumsum([len(each) > 0 for each in self._vehicles]))
        has_step = np.bincount(spec.pieces.task, windows.first_slot <= windows.last_slot) > 0
        has_fix = busy_slots[windows.last_slot + 1] > busy_slots[windows.first_slot]
        empty = np.flatnonzero(has_step & (np.bincount(spec.pieces.task, has_fix) == 0))
        spec.tasks.warn(empty, "at hours for which the traces have no fix")


class _Agenda:
    """Shows a policy the stages of a recording's campaign, with one budget."""

    def __init__(self, recording: Recording, budget: int) -> None:
        self._recording, self._budget = recording, recording.campaign.budget(budget)

    def numbers(self, slot: int) -> Ints:
        return self._recording.numbers(slot)

    def problem(self, slot: int, state: CampaignState) -> Problem:
        recording, stages = self._recording, self._recording._stages
        return stages.problem(stages.at(slot), slot, state, self._budget, recording.ids)


def _check_pieces(spec: CampaignSpec) -> None:
    if (pieces := spec.tasks.schedule.periods[spec.pieces.task].sum()) > _MAX_PIECES:
        raise InputError(
            f"The tasks come to {pieces:,} pieces in all their periods, and a replay's limit is "
            f"{_MAX_PIECES:,}. Replay fewer days."
        )


def _uploads(spec: CampaignSpec, traces: Traces | Archive, loaded: Traces) -> Uploads:
    table = loaded.measurements
    present = traces.measures if isinstance(traces, Archive) else set(table["measure"].unique())
    if missing := [name for name in spec.sensors.names if name not in present]:
        unused = loaded.read_summary.unused_numbers
        advice = f" Its numeric columns are {join_first(unused, 10)}: name one as 'NAME=HEADING'."
        log.warning(
            "%s has no column for --measure %s, so its sensors are taken to work all the time.%s",
            traces.label,
            ", ".join(missing),
            advice * bool(unused),
        )
    return Uploads(table, frozenset(missing))


def _check_size(vehicles: int, slots: int) -> None:
    if vehicles * slots > MAX_POSITIONS:
        raise InputError(
            f"{vehicles:,} vehicles in {slots:,} slots are too many positions; the limit is "
            f"{MAX_POSITIONS:,}. Choose a longer --slot or fewer days."
        )


def _no_overlap(spec: CampaignSpec, traces: Traces | Archive) -> InputError:
    start, end = (format_time(at, spec.zone) for at in spec.timeline.times[[0, -1]])
    if spec.sensors.fleet and spec.sensors.fleet.keys().isdisjoint(traces.users):
        return InputError(
            f"No vehicle of --fleet is in {traces.label}, whose ids are {join_first(traces.users)}."
        )
    first, last = (format_time(to_micros(at), spec.zone) for at in (traces.first, traces.last))
    return InputError(
        f"{traces.label} has no fix in the campaign's hours, {start} to {end}. Its fixes run from "
        f"{first} to {last}. Move the tasks to a day that it covers with --day, or check --tz."
    )
