"""`StepPrediction`: the predictions of one step that are the same for every policy."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.model.stints.path_predictor import PredictedPaths
from mcs_hybrid.model.stints.stint_model import StintModel
from mcs_hybrid.traces.paths import Paths

_PATH_SAMPLES = 80
"""How many predicted paths give the chances of one vehicle."""
_MIN_RECORDED_SAMPLES = 24
"""A recorded stint is predicted only from its latest fix on, so a large fleet may use this few."""
_MAX_RECORDED_PATHS = 240_000
"""About the most paths of all the vehicles together, for recorded stints."""


@dataclass(frozen=True, eq=False)
class StepPrediction:
    """The predicted paths of the vehicles that have a fresh fix, and what they would pass.

    Attributes:
        tracks: The recent fixes of each of those vehicles.
        cache: Where the runs of several policies share this step's results, or None.
    """

    model: StintModel
    time: int
    tracks: Paths
    cache: dict[Any, Any] | None = None

    @cached_property
    def paths(self) -> PredictedPaths:
        """The samples of each vehicle's path from its latest fix on."""
        cache = {} if self.cache is None else self.cache
        if cache.get("history") is not self.model.history:
            latest = self.tracks.starts[1:] - 1
            age = self.time - self.tracks.micros[latest]
            # The feed's own delay is taken to be the 2nd percentile of the ages, and is subtracted.
            silence = age - np.sort(age)[len(age) // 50]
            paths = self.model.predict(self.tracks, latest, silence, self._samples)
            cache.clear()
            cache.update(history=self.model.history, paths=paths)
        predicted: PredictedPaths = cache["paths"]
        return predicted

    @property
    def _samples(self) -> int:
        if not self.model.stint.recorded:
            return _PATH_SAMPLES
        affordable = _MAX_RECORDED_PATHS // len(self.tracks.users)
        return min(_PATH_SAMPLES, max(_MIN_RECORDED_SAMPLES, affordable))

    def chances(
        self, due: Ints, begin: int, end: int, max_samples: int | None = None
    ) -> tuple[Floats, Ints, Ints]:
        """The chances of passing the pieces `due` from `begin` to `end`, as a sparse matrix.

        The result is the chances, their tracks, and their positions in `due`.
        """
        paths, pieces, tracks = self.paths, self.model.pieces, np.arange(len(self.tracks.users))
        if self.cache is None:
            found = paths.chances(pieces.take(due).index(), tracks, begin, end, max_samples)
            return found.chance, found.span, found.circle
        # Other runs have other pieces open, so the chances of the closed ones are computed too.
        overlapping = np.flatnonzero(pieces.overlaps(begin, end))
        taken = pieces.take(overlapping)
        content = b"".join(column.tobytes() for column in vars(taken).values())
        if (key := (begin, end, max_samples, hashlib.sha256(content).digest())) not in self.cache:
            found = paths.chances(taken.index(), tracks, begin, end, max_samples)
            self.cache[key] = found.chance, found.span, found.circle
        chance, track, column = self.cache[key]
        is_due = np.isin(overlapping, due)
        wanted = is_due[column]
        return chance[wanted], track[wanted], (np.cumsum(is_due) - 1)[column[wanted]]
