"""`StintModel`: the parts of the prediction of stints that all the steps of a campaign share."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mcs_hybrid.arrays import Bools, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.model.predictor import PredictorSpec
from mcs_hybrid.model.stints.historical_stints import (
    HistoricalStints,
    SampledSteps,
    sample_steps,
    stints_at,
)
from mcs_hybrid.model.stints.path_predictor import (
    PathHistory,
    PathPredictor,
    PathSamples,
    PredictedPaths,
)
from mcs_hybrid.model.stints.predictors import make_path_predictor
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.traces.paths import Paths

_SPARE_SLOTS = 0.5
"""Historical stints are computed for this share more slots than asked, to serve the next steps."""


@dataclass(frozen=True, eq=False)
class StintModel:
    """The history and the path predictor of one campaign. The slow parts are made on first use.

    Attributes:
        trace: Gives the paths between fixes: the same straight lines, or a map matching.
        predictor: A user's path predictor, or None for the built-in one.
    """

    stint: Stint
    pieces: Pieces
    timeline: Timeline
    history: PathHistory
    trace: Callable[[Paths], Paths]
    predictor: PredictorSpec | None = None
    _latest_stints: list[HistoricalStints] = field(default_factory=list, init=False, repr=False)

    def with_pieces(self, pieces: Pieces, timeline: Timeline) -> "StintModel":
        """The model for other pieces. It keeps the slow parts that don't depend on them."""
        model = replace(self, pieces=pieces, timeline=timeline)
        vars(model).update(_predictor=self._predictor)
        if timeline == self.timeline and "sampled_steps" in vars(self):
            vars(model).update(sampled_steps=self.sampled_steps)
        return model

    def predict(self, paths: Paths, latest: Ints, silence: Ints, count: int) -> PredictedPaths:
        """Call the predictor with these arguments, validate its answer, and trace the samples."""
        samples = self._predictor.predict(paths, latest, silence, count)
        if not isinstance(samples, PathSamples) or len(samples._weights) != len(latest):
            raise InputError(
                f"The path predictor {type(self._predictor).__name__} must return PathSamples for "
                f"the {len(latest):,} vehicles that it was asked about."
            )
        traced = samples._along(self.trace(samples._source.paths))
        return PredictedPaths(traced, paths.micros[latest], paths.lat[latest], paths.lon[latest])

    def historical_stints(self, times: Ints, *, every_piece: bool = False) -> HistoricalStints:
        """Stints of earlier days that stand for steps at these times, which are a slot apart.

        Unless `every_piece` is set, they may have chances only for the pieces that are due then.
        """

        def needed_at(times: Ints) -> tuple[Bools, Bools]:
            begin, end = self.stint.offsets
            is_due = self.pieces.overlaps(int(times[0]) + begin, int(times[-1]) + end)
            return self.sampled_steps.is_around(times), is_due | every_piece

        if not any(each.covers(*needed_at(times)) for each in self._latest_stints):
            self._latest_stints.clear()
            slots = len(times) + int(_SPARE_SLOTS * len(times))
            longer = times[0] + self.timeline.length * np.arange(slots)
            self._latest_stints.append(stints_at(self, *needed_at(longer)))
        return self._latest_stints[0]

    @cached_property
    def sampled_steps(self) -> SampledSteps:
        """Steps sampled from the history."""
        return sample_steps(self)

    @cached_property
    def _predictor(self) -> PathPredictor:
        predictor = make_path_predictor(self.predictor)
        predictor.fit(self.history, self.stint)
        return predictor
