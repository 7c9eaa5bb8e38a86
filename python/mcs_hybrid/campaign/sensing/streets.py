"""Stints on a street network: a stint's path is map-matched before anything is credited."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.sensing.base import Evidence
from mcs_hybrid.campaign.sensing.stint import StintSensing
from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.model.predictor import PredictorSpec
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.tasks.pieces import NO_STREET
from mcs_hybrid.traces.paths import Approaches, Paths, cut_tracks

if TYPE_CHECKING:
    from mcs_hybrid.campaign.spec import CampaignSpec
    from mcs_hybrid.streets.fleet_matcher import FleetMatcher


class StreetSensing(StintSensing):
    """A vehicle serves a piece of a street by driving along it during a stint.

    A later fix can change the matching of the earlier ones, and a credit is never taken back. So a
    stint is matched once, `max_gap` after its end, from its fixes and those within `max_gap` of it.
    The optimum uses the same fixes, and therefore sees the same streets.

    `matcher` may be None for a caller that only reads the attributes.
    """

    def __init__(
        self,
        slot_length: int,
        stint: Stint,
        predictor: PredictorSpec | None,
        matcher: "FleetMatcher | None",
    ) -> None:
        super().__init__(slot_length, stint, predictor)
        self._matcher = matcher
        # A step predicts what the held stints have served so far, so it needs all their fixes.
        self.lookback = max(self.lookback, stint.length + 2 * stint.max_gap)

    @property
    def trace(self) -> Callable[[Paths], Paths]:
        assert self._matcher is not None
        return self._matcher.match

    def can_credit(self, stint: Recruitment, evidence: Evidence, track: int) -> bool:
        at, paths = evidence.at, evidence.paths
        times = paths.micros[paths.starts[track] : paths.starts[track + 1]]
        # After a gap, no later fix can change the path so far, so there is no need to wait.
        is_silent = times.searchsorted(at - self.max_gap, "right") == times.searchsorted(
            at, "right"
        )
        return at >= stint.end + self.max_gap or bool(is_silent)

    def hindsight(
        self, spec: "CampaignSpec", pieces: Ints, evidence: Evidence, tracks: Ints
    ) -> Approaches:
        begin, end = self.span(evidence.at)
        tracks = tracks if len(pieces) else tracks[:0]
        stints = cut_tracks(evidence.paths, tracks, begin - self.max_gap, end + self.max_gap)
        matched = replace(evidence, paths=self.trace(stints))
        return super().hindsight(spec, pieces, matched, np.arange(len(tracks)))

    def nearest_m(self, spec: "CampaignSpec", paths: Paths, tracks: Ints) -> Floats:
        """As for any stint, by the matched paths. For a piece of a street, to its midpoint."""
        circles = replace(spec.pieces, street=np.full(len(spec.pieces), NO_STREET))
        return self._nearest_m(circles, spec.timeline.times, self.trace(paths), tracks)
