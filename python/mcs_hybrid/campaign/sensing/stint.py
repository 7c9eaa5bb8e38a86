"""Sensing during a stint: the price is held at the step, and the vehicle's fixes settle it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.reliability import mobility, reliability
from mcs_hybrid.campaign.sensing.base import (
    Evidence,
    Observation,
    Sensing,
    Settlement,
    Snapshot,
)
from mcs_hybrid.campaign.sensing.measured import MeasuredStints
from mcs_hybrid.campaign.sensing.recent_paths import tracks_by_vehicle
from mcs_hybrid.campaign.sensing.settlement import settle_stints
from mcs_hybrid.campaign.state import CampaignState, Problem, Recruitment
from mcs_hybrid.model.predictor import PredictorSpec
from mcs_hybrid.model.stints.forecast import Ability, StintForecast, UnderWay
from mcs_hybrid.model.stints.historical_stints import passes_per_stint
from mcs_hybrid.model.stints.knn import MOTION_LAGS
from mcs_hybrid.model.stints.step_prediction import StepPrediction
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.stints.stint_model import StintModel
from mcs_hybrid.plugins import base_name, display_name
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.times import format_duration
from mcs_hybrid.traces.paths import Approaches, Paths, cut_tracks, fixes_up_to

if TYPE_CHECKING:
    from mcs_hybrid.campaign.spec import CampaignSpec

_LIKELY = 0.5
"""`Situation.serves` is true where a stint has at least this chance."""
_EXPECTED = 0.2
"""An ask names the pieces that have at least this chance or, if none has, the likeliest ones."""
_SEARCH_MARGINS_M = (0, 100, 300, 1000)
"""How far outside a piece's range `nearest_m` looks, in successive searches."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StintObservation(Observation):
    """A step in which a recruited vehicle's price is held, and nothing is credited yet.

    `pieces` is a copy of `due`, and `chances` is vehicles by them. `span` is when a stint of this
    step starts and stops, and `position` has each vehicle's latitude and longitude.
    """

    pieces: Ints
    chances: sparse.csr_array
    span: tuple[int, int]
    position: Floats

    def recruit(self, vehicle: int, problem: Problem, state: CampaignState) -> Recruitment | None:
        """Hold the vehicle's price, unless it has no chance of serving anything."""
        row = slice(*self.chances.indptr[vehicle : vehicle + 2])
        piece, chance = self.pieces[self.chances.indices[row]], self.chances.data[row]
        if not len(piece):
            return None
        expected = np.sort(piece[chance >= min(_EXPECTED, chance.max())])
        cost, (lat, lon) = int(problem.costs[vehicle]), self.position[vehicle].tolist()
        return Recruitment(
            self.slot, vehicle, cost, (), tuple(expected.tolist()), "held", *self.span, (lat, lon)
        )


class StintSensing(Sensing):
    """A vehicle serves the pieces that its path passes during a stint.

    Attributes:
        predictor: A user's path predictor. None is the built-in one.
    """

    name = "stint"
    uses_paths = True

    def __init__(
        self, slot_length: int, stint: Stint, predictor: PredictorSpec | None = None
    ) -> None:
        self.slot_length = slot_length
        self.stint = stint
        self.predictor = predictor
        self.offsets = stint.offsets
        self.max_fix_age = stint.max_fix_age
        self.lookback = stint.max_fix_age + stint.max_gap + MOTION_LAGS[-1]
        self.max_gap = stint.max_gap
        self._model: StintModel | None = None

    @property
    def trace(self) -> Callable[[Paths], Paths]:
        """The function that gives the paths between fixes. Here they are straight lines.

        It isn't a method, because the model keeps it, and a cycle would keep the model in memory.
        """
        return lambda paths: paths

    def describe(self) -> str:
        stint = self.stint
        kind = "recorded" if stint.recorded else f"at {format_duration(stint.notice)} notice"
        return f"{format_duration(stint.length)}, {kind}; max-gap {format_duration(stint.max_gap)}"

    def settings(self) -> dict[str, Any]:
        stint = self.stint
        return {
            **({"predictor": display_name(self.predictor)} if self.predictor else {}),
            "stint": format_duration(stint.length),
            "notice": None if stint.recorded else format_duration(stint.notice),
            "recorded": stint.recorded,
            "max_gap": format_duration(stint.max_gap),
        }

    def snapshot(self, paths: Paths, at: int, clock_skew: int = 0) -> Snapshot:
        ends = fixes_up_to(paths, np.arange(len(paths.users)), at)
        seen = np.flatnonzero(ends > paths.starts[:-1])
        fresh = seen[at - paths.micros[ends[seen] - 1] < self.max_fix_age]
        return Snapshot(at, cut_tracks(paths, fresh, at - self.lookback, at))

    def prepare(self, spec: "CampaignSpec") -> None:
        model, past = self._model_of(spec), spec.training.paths.paths
        self.trace(past).compiled(self.max_gap)
        if base_name(str(spec.policy.policy)) == "lookahead":
            model.historical_stints(spec.timeline.times, every_piece=True)
        elif self.predictor is None and len(past.micros):
            # The predictor builds its index when it is first asked.
            model.predict(past, np.zeros(1, np.int64), np.zeros(1, np.int64), 1)

    def observe(
        self,
        spec: "CampaignSpec",
        state: CampaignState,
        snapshot: Snapshot,
        vehicles: Ints,
        recent: Ints,
    ) -> Observation:
        begin, end = self.span(snapshot.at)
        position = np.full((len(recent), 2), np.nan)
        position[vehicles] = np.column_stack(snapshot.position)
        is_open, due = state.open.copy(), np.flatnonzero(spec.pieces.overlaps(begin, end))
        is_open[due] &= spec.is_open(due, begin, end)
        forecast = StintForecast(
            StepPrediction(self._model_of(spec), snapshot.at, snapshot.paths, snapshot.cache),
            vehicles.copy(),
            ability=_ability(spec, state, snapshot, vehicles, position),
            is_open=is_open,
            excluded=state.excluded_among,
            under_way=[_under_way(each) for each in state.held],
        )
        wanted = state.passes_needed(spec.pieces.passes).astype(np.float64)
        for piece, chance in zip(*(part.tolist() for part in forecast.pending), strict=True):
            wanted[piece] -= chance * min(wanted[piece], 1)
        chances, still_wanted = forecast.chances.copy(), wanted[forecast.due].clip(max=1)
        return StintObservation(
            slot=spec.timeline.locate(snapshot.at)[0],
            recent=recent,
            paths=partial(tracks_by_vehicle, snapshot.paths, vehicles.copy(), len(recent)),
            due=forecast.due.copy(),
            pieces=forecast.due.copy(),
            serves=lambda: (sparse.csr_array(chances * still_wanted) >= _LIKELY).toarray(),
            wanted=wanted,
            busy=[vehicle for vehicle, until in state.busy_until.items() if until > begin],
            stints=forecast,
            chances=chances,
            span=(begin, end),
            position=position,
        )

    def settle(
        self, spec: "CampaignSpec", state: CampaignState, ids: Sequence[str], evidence: Evidence
    ) -> list[Settlement]:
        return settle_stints(self, spec, state, ids, evidence)

    def can_credit(self, stint: Recruitment, evidence: Evidence, track: int) -> bool:
        """Whether a held stint's path so far is final, so that its passes can be credited."""
        return True

    def hindsight(
        self, spec: "CampaignSpec", pieces: Ints, evidence: Evidence, tracks: Ints
    ) -> Approaches:
        (begin, end), paths, chosen = (
            self.span(evidence.at),
            evidence.paths,
            spec.pieces.take(pieces),
        )
        if not (spec.sensors.measures and len(tracks)):
            return paths.passes(chosen.index(), tracks, begin, end, self.max_gap)
        users = [paths.users[track] for track in tracks.tolist()]
        span = np.full(len(tracks), begin), np.full(len(tracks), end)
        measured = MeasuredStints(evidence.uploads, spec.sensors, users, span, self.max_gap)
        return measured.passes(paths, tracks, chosen, spec.piece_measure[pieces])

    def nearest_m(self, spec: "CampaignSpec", paths: Paths, tracks: Ints) -> Floats:
        """As in `Sensing`, but NaN where no path came within 1 km of the piece's range."""
        return self._nearest_m(spec.pieces, spec.timeline.times, paths, tracks)

    def _nearest_m(self, pieces: Pieces, step_times: Ints, paths: Paths, tracks: Ints) -> Floats:
        least = np.full(len(pieces), np.nan)
        for margin_m in _SEARCH_MARGINS_M:  # A wider search is slower, and gets only what is left.
            widened = replace(pieces, radius_m=pieces.radius_m + margin_m)
            unfound = np.isnan(least)
            for begin, end in map(self.span, step_times.tolist()):
                due = np.flatnonzero(unfound & pieces.overlaps(begin, end))
                found = paths.passes(widened.take(due).index(), tracks, begin, end, self.max_gap)
                np.fmin.at(least, due[found.circle], found.metres)
        return least

    def expected_passes(self, spec: "CampaignSpec") -> Floats:
        pieces = spec.pieces
        stints = np.maximum((pieces.end - pieces.start) / self.stint.length, 0.5)
        return passes_per_stint(self._model_of(spec)) * stints

    def _model_of(self, spec: "CampaignSpec") -> StintModel:
        """The model is slow to fit, so it is kept until the pieces change."""
        model = self._model  # Read once: the trials on a worker's threads share this object.
        if model is None or model.pieces is not spec.pieces:
            history, hours = spec.training.paths, spec.trained_for or spec.timeline
            if model is not None and model.history is history:
                model = model.with_pieces(spec.pieces, hours)
            else:
                model = StintModel(
                    self.stint, spec.pieces, hours, history, self.trace, self.predictor
                )
            self._model = model
        return model


def _ability(
    spec: "CampaignSpec", state: CampaignState, snapshot: Snapshot, vehicles: Ints, position: Floats
) -> Ability:
    has_sensor = np.ones((len(position), max(len(spec.sensors.measures), 1)), np.bool_)
    has_sensor[vehicles] = spec.sensors.carried_by(snapshot.ids)
    delivers, drives = np.ones((2, len(position)))
    for vehicle in state.records.keys() & vehicles.tolist():
        delivers[vehicle] = reliability(state.records[vehicle], snapshot.at)
        drives[vehicle] = mobility(state.records[vehicle], snapshot.at, *position[vehicle])
    if_passed = delivers if spec.sensors.measures else np.ones(len(position))
    return Ability(has_sensor, spec.piece_measure, delivers * drives, if_passed)


def _under_way(stint: Recruitment) -> UnderWay:
    awaited = [piece for piece, may_come in stint.unmeasured.items() if may_come]
    passed = [*stint.served, *stint.unmeasured]
    return UnderWay(stint.vehicle, stint.begin, stint.end, passed, awaited)
