"""Sensing as in the paper: a vehicle senses at the moment of the step, where it was last seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.campaign.sensing.base import (
    Evidence,
    Observation,
    Sensing,
    Settlement,
    Snapshot,
)
from mcs_hybrid.campaign.sensing.recent_paths import tracks_from_cells
from mcs_hybrid.campaign.state import CampaignState, Problem, Recruitment
from mcs_hybrid.geo import distance_m
from mcs_hybrid.model.point_queries import nearest_m, within
from mcs_hybrid.model.predictor import fitted_moves
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Approaches, Paths, fixes_up_to

if TYPE_CHECKING:
    from mcs_hybrid.campaign.spec import CampaignSpec

_MAX_IGNORED_DELAY = 30 * SECOND


@dataclass(frozen=True, eq=False, kw_only=True)
class InstantObservation(Observation):
    """A step in which a recruited vehicle serves the pieces in its range and is paid at once.

    `pieces` are all those whose window holds the slot, open or not. `in_range` is vehicles by them.
    """

    pieces: Ints
    in_range: Bools

    @classmethod
    def of(
        cls,
        slot: int,
        recent: Ints,
        paths: Callable[[], Paths],
        pieces: Ints,
        in_range: Bools,
        state: CampaignState,
        passes: Ints,
    ) -> "InstantObservation":
        """The observation of a slot. `passes` is how many each piece wants in all."""
        is_open = state.open[pieces]
        due, serves = pieces[is_open], in_range.compress(is_open, axis=1)
        serves[state.excluded_among(due)] = False
        wanted = state.passes_needed(passes).astype(np.float64)
        return cls(
            slot=slot,
            recent=recent,
            paths=paths,
            due=due,
            serves=lambda: serves,
            wanted=wanted,
            pieces=pieces,
            in_range=in_range,
        )

    def recruit(self, vehicle: int, problem: Problem, state: CampaignState) -> Recruitment | None:
        """Pay the vehicle, unless it serves nothing and the campaign doesn't pay for that."""
        in_range = self.pieces[self.in_range[vehicle]].tolist()
        allowed = (piece for piece in in_range if (vehicle, piece) not in state.excluded)
        served = state.credit(allowed, problem.passes)
        if not (served or problem.pays_idle):
            return None
        return Recruitment(self.slot, vehicle, int(problem.costs[vehicle]), served, served)


class InstantSensing(Sensing):
    """A vehicle serves the pieces around its latest fix, if that fix is less than a slot old."""

    name = "instant"
    uses_paths = False

    def __init__(self, slot_length: int) -> None:
        self.slot_length = self.max_fix_age = self.lookback = slot_length
        self.offsets = 0, 0
        self.max_gap = 0

    def reach(self, delay: int) -> tuple[int, int]:
        """A short delay is ignored: a step at 08:05:03 still serves a window that ends at 08:05."""
        is_short = delay <= min(_MAX_IGNORED_DELAY, self.slot_length / 10)
        return -delay if is_short else 0, 0

    def describe(self) -> None:
        return None

    def settings(self) -> dict[str, Any]:
        return {}

    def snapshot(self, paths: Paths, at: int, clock_skew: int = 0) -> Snapshot:
        tracks, rows = self._fresh_fixes(paths, np.arange(len(paths.users)), at, clock_skew)
        ids = tuple([paths.users[track] for track in tracks.tolist()])
        fixes = paths.micros[rows], paths.lat[rows], paths.lon[rows]
        return Snapshot(at, Paths(ids, np.arange(len(ids) + 1), *fixes))

    def prepare(self, spec: "CampaignSpec") -> None:
        if spec.policy.predictor:
            fitted_moves(spec.training.history, spec.policy.predictor)

    def observe(
        self,
        spec: "CampaignSpec",
        state: CampaignState,
        snapshot: Snapshot,
        vehicles: Ints,
        recent: Ints,
    ) -> Observation:
        slot, delay = spec.timeline.locate(snapshot.at)
        due = spec.slot_tasks(delay).due(slot)
        due = due[spec.is_open(due, snapshot.at + self.reach(delay)[0], snapshot.at)]
        pieces = spec.pieces.take(due)
        track, piece = within(*snapshot.position, pieces.lat, pieces.lon, pieces.radius_m)
        in_range = np.zeros((len(recent), len(due)), np.bool_)
        in_range[vehicles[track], piece] = True
        latest = snapshot.paths, vehicles.copy()
        paths = partial(
            tracks_from_cells, spec.grid, recent.copy(), snapshot.at, self.slot_length, latest
        )
        return InstantObservation.of(slot, recent, paths, due, in_range, state, spec.pieces.passes)

    def settle(
        self, spec: "CampaignSpec", state: CampaignState, ids: Sequence[str], evidence: Evidence
    ) -> list[Settlement]:
        """An instant is paid when it is recruited, so there is never anything to settle."""
        return []

    def hindsight(
        self, spec: "CampaignSpec", pieces: Ints, evidence: Evidence, tracks: Ints
    ) -> Approaches:
        chosen, paths, at = spec.pieces.take(pieces), evidence.paths, evidence.at
        fresh, rows = self._fresh_fixes(paths, tracks, at)
        lat, lon = paths.lat[rows], paths.lon[rows]
        fix, piece = within(lat, lon, chosen.lat, chosen.lon, chosen.radius_m)
        metres = distance_m(lat[fix], lon[fix], chosen.lat[piece], chosen.lon[piece])
        times = np.full(len(fix), at)
        return Approaches(fresh[fix], piece, times, metres, times, times)

    def nearest_m(self, spec: "CampaignSpec", paths: Paths, tracks: Ints) -> Floats:
        pieces = spec.pieces
        least = np.full(len(pieces), np.nan)
        for slot, at in enumerate(spec.timeline.times.tolist()):
            due = spec.slot_tasks().due(slot)
            _, rows = self._fresh_fixes(paths, tracks, at)
            metres = nearest_m(paths.lat[rows], paths.lon[rows], pieces.lat[due], pieces.lon[due])
            least[due] = np.fmin(least[due], metres)
        return least

    def expected_passes(self, spec: "CampaignSpec") -> Floats:
        in_range = spec.ranges.expected_in_range(spec.training.mean_count)
        return np.asarray(in_range * spec.slot_tasks().slots_left(0))

    def _fresh_fixes(
        self, paths: Paths, tracks: Ints, at: int, clock_skew: int = 0
    ) -> tuple[Ints, Ints]:
        """The positions in `tracks` of the tracks that have a fresh fix, and that fix's row."""
        rows = fixes_up_to(paths, tracks, at + clock_skew) - 1
        seen = np.flatnonzero(rows >= paths.starts[tracks])
        fresh = seen[at - paths.micros[rows[seen]] < self.max_fix_age]
        return fresh, rows[fresh]
