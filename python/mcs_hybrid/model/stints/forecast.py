"""What the stints of one step and of later steps are likely to serve, from the fixes so far."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mcs_hybrid import _core
from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.model.stints.historical_stints import HistoricalStints, SampledSteps
from mcs_hybrid.model.stints.step_prediction import StepPrediction
from mcs_hybrid.traces.paths import FOREVER, Approaches, broadcast_spans, cut_tracks


@dataclass(frozen=True, eq=False)
class Ability:
    """What lowers a vehicle's chances below those of its path.

    Attributes:
        has_sensor: Vehicles by measures, with a row for every vehicle that the campaign knows.
        piece_measure: For each piece, the column of its measure.
        ahead: For each vehicle, a factor from its own record on what it is predicted to pass.
        passed: The same for what it has passed already.
    """

    has_sensor: Bools
    piece_measure: Ints
    ahead: Floats
    passed: Floats

    def factor(self, vehicle: Ints, piece: Ints, *, passed: bool = False) -> Floats:
        """The factor on the chance of each (vehicle, piece) pair."""
        has_sensor = self.has_sensor[vehicle, self.piece_measure[piece]]
        return (self.passed if passed else self.ahead)[vehicle] * has_sensor


class UnderWay(NamedTuple):
    """A held stint. Of the pieces that it has `passed`, the `awaited` ones lack a measurement."""

    vehicle: int
    begin: int
    end: int
    passed: Sequence[int]
    awaited: Sequence[int]


class StintForecast:
    """What a policy can know of stints at one step. It holds no fix later than `time`.

    Attributes:
        stint: The length and the notice of every stint.
        time: The time of this step, in microseconds since 1970.
        slot_length: The time from one step to the next, in microseconds.
        vehicles: The vehicles that have a fresh fix. Only they have any chance.
        due: The open pieces whose window overlaps a stint of this step.
        chances: Vehicles by `due`: the chance that a stint of this step serves the piece.
        pending: For the stints that are under way, the pieces that they may still serve and the
            chance of each. A piece appears once for each stint.
    """

    def __init__(
        self,
        prediction: StepPrediction,
        vehicles: Ints,
        *,
        ability: Ability,
        is_open: Bools,
        excluded: Callable[[Ints], tuple[Ints, Ints]],
        under_way: Sequence[UnderWay],
    ) -> None:
        """Predict the stints of this step.

        Args:
            vehicles: The vehicle of each of the prediction's tracks.
            is_open: For each piece, whether it wants another pass.
            excluded: Given some pieces, the (vehicles, positions) pairs that are not to be bought.
        """
        model = prediction.model
        self.stint = model.stint
        self.time = prediction.time
        self.slot_length = model.timeline.length
        self.vehicles = vehicles
        self._model = model
        self._prediction = prediction
        self._paths = prediction.tracks
        self._ability = ability
        self._fleet_size = len(ability.ahead)
        self._is_open = is_open
        self.due, chances = self._predict_this_step()
        pairs = excluded(self.due)
        is_excluded = sparse.csr_array((np.ones(len(pairs[0])), pairs), shape=chances.shape)
        self.chances = sparse.csr_array(chances - chances * is_excluded)
        awaited = [(each.vehicle, piece) for each in under_way for piece in each.awaited]
        vehicle, piece = np.array(awaited, np.int64).reshape(-1, 2).T
        pieces, factors = self._predict_rest_of(under_way)
        self.pending = (
            np.append(pieces, piece),
            np.append(factors, ability.factor(vehicle, piece, passed=True)),
        )

    @property
    def past_steps(self) -> SampledSteps:
        """Steps of earlier days, whose stints stand for those of later slots."""
        return self._model.sampled_steps

    def history(self, times: Ints, *, every_piece: bool) -> HistoricalStints:
        """The stints of `past_steps`, as `StintModel.historical_stints` gives them."""
        return self._model.historical_stints(times, every_piece=every_piece)

    def chances_after(self, slots: int, max_samples: int | None = None) -> sparse.csr_array:
        """Vehicles by all pieces: the chances of the stints of the step `slots` slots from now.

        With `max_samples`, only that many of a vehicle's predicted paths are used, which is faster.
        """
        due, chances = self.due, self.chances
        if slots:
            begin, end = (self.time + slots * self.slot_length + x for x in self.stint.offsets)
            due = self._open_during(begin, end)
            chances = self._matrix(*self._prediction.chances(due, begin, end, max_samples), due)
        rows = chances.data, due[chances.indices], chances.indptr
        return sparse.csr_array(rows, shape=(self._fleet_size, len(self._is_open)))

    def sample(self, slots: int, draws: int, rng: np.random.Generator) -> sparse.csr_array:
        """Draw one path for each of `vehicles`, and give what its stints of the next slots serve.

        The rows go by draw, then by vehicle, then by slot. The columns are all the pieces.
        """
        row = np.arange(draws * len(self.vehicles) * slots)
        step_time = self.time + self.slot_length * (1 + row % slots)
        begin, end = (step_time + offset for offset in self.stint.offsets)
        due, circles = self._due_during(int(begin.min()), int(end.max()))
        found = self._prediction.paths.draw(draws, rng).chances(circles, row // slots, begin, end)
        vehicle, piece = self.vehicles[found.span // slots % len(self.vehicles)], due[found.circle]
        rows = found.chance * self._ability.factor(vehicle, piece), piece, found.starts
        table = sparse.csr_array(rows, shape=(len(row), len(self._is_open)))
        table.eliminate_zeros()
        return table

    def _predict_this_step(self) -> tuple[Ints, sparse.csr_array]:
        """`due` and `chances`. What a recorded stint passed before its latest fix is certain."""
        begin, end = (self.time + offset for offset in self.stint.offsets)
        due, circles = self._due_during(begin, end)
        tracks = np.arange(len(self.vehicles))
        if not (len(due) and len(tracks)):
            return due, sparse.csr_array((self._fleet_size, len(due)))
        driven = self._driven(circles, tracks, begin, end)
        likely = self._matrix(*self._prediction.chances(due, begin, end), due)
        certain = self._matrix(None, driven.span, driven.circle, due)
        return due, sparse.csr_array(likely.maximum(certain))

    def _predict_rest_of(self, stints: Sequence[UnderWay]) -> tuple[Ints, Floats]:
        track_of = {vehicle: track for track, vehicle in enumerate(self.vehicles.tolist())}
        stints = [each for each in stints if each.vehicle in track_of]
        if not stints:
            return np.empty(0, np.int64), np.empty(0)
        track, begin, end = np.array([(track_of[s.vehicle], s.begin, s.end) for s in stints]).T
        passed = [set(each.passed) for each in stints]
        due, circles = self._due_during(int(begin.min()), int(end.max()))
        # With a street network, what a stint has driven so far is not credited yet.
        driven = self._driven(circles, track, begin, end)
        ahead = self._prediction.paths.chances(circles, track, begin, end)
        pieces = due[np.append(driven.circle, ahead.circle)]
        is_new = np.zeros(len(pieces), np.bool_)
        rows = np.append(driven.span, ahead.span)
        for entry, (row, piece) in enumerate(zip(rows.tolist(), pieces.tolist(), strict=True)):
            is_new[entry] = piece not in passed[row]
            passed[row].add(piece)
        vehicle, factor = self.vehicles[track], self._ability.factor
        chances = np.append(
            factor(vehicle[driven.span], due[driven.circle], passed=True),
            factor(vehicle[ahead.span], due[ahead.circle]) * ahead.chance,
        )
        kept = is_new & (chances > 0)
        return pieces[kept], chances[kept]

    def _driven(
        self, circles: _core.Circles, track: Ints, begin: Ints | int, end: Ints | int
    ) -> Approaches:
        """What some tracks have passed so far. Only those whose span has begun are traced."""
        track, begin, end = broadcast_spans(track, begin, end)
        begun = np.flatnonzero(self._paths.micros[self._paths.starts[track + 1] - 1] >= begin)
        traced = self._model.trace(cut_tracks(self._paths, track[begun], -FOREVER, FOREVER))
        spans = np.arange(len(begun)), begin[begun], end[begun]
        found = traced.passes(circles, *spans, self.stint.max_gap)
        return replace(found, span=begun[found.span])

    def _open_during(self, begin: int, end: int) -> Ints:
        """The open pieces whose window overlaps this time."""
        return np.flatnonzero(self._is_open & self._model.pieces.overlaps(begin, end))

    def _due_during(self, begin: int, end: int) -> tuple[Ints, _core.Circles]:
        """`_open_during`, and a spatial index of those pieces."""
        due = self._open_during(begin, end)
        return due, self._model.pieces.take(due).index()

    def _matrix(
        self, chance: Floats | None, track: Ints, column: Ints, due: Ints
    ) -> sparse.csr_array:
        """Vehicles by `due`, from the chances of paths. None means that the paths have passed."""
        vehicle = self.vehicles[track]
        factor = self._ability.factor(vehicle, due[column], passed=chance is None)
        entries = factor if chance is None else factor * chance, (vehicle, column)
        table = sparse.csr_array(entries, shape=(self._fleet_size, len(due)))
        table.eliminate_zeros()
        return table
