"""Map matching: the most likely route along streets through each track's fixes."""

import numpy as np

from mcs_hybrid import _core
from mcs_hybrid.arrays import Ints
from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.streets.model import MatchingModel, street_pace
from mcs_hybrid.streets.network import StreetNetwork
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

SUSTAINED_SPEED = 40.0
"""Routes are precomputed for as far as this many metres a second go in the longest gap."""
LEAST_ROUTE_FACTOR = 1.5
"""The precomputed routes may cost at least this many times the longest gap."""
EXTRA_ROUTE_SECONDS = 60.0
"""They may cost this much more, for turns and for the street on which they start."""


class MapMatcher:
    """Matches tracks to a street network, on all cores.

    Building a matcher precomputes the network's routes, so build one and call `match` many times.
    The path of a track depends only on its own fixes and on the arguments here. No path joins two
    fixes that are more than `max_gap` microseconds apart. `turn_counts` is the fleet's history: a
    result of `count_turns` on the same network, or a sum of several.

    A matcher can be pickled. Its routes are computed again when it is loaded.
    """

    def __init__(
        self,
        network: StreetNetwork,
        max_gap: int,
        turn_counts: Ints | None = None,
        model: MatchingModel | None = None,
    ) -> None:
        self.network, self.max_gap, self.model = network, max_gap, model or MatchingModel()
        self.turn_counts = None if turn_counts is None else np.array(turn_counts, np.int64).ravel()
        pace = street_pace(network)
        # Without classes, a motorway is costed as a slow street, so its routes cost more.
        factor = max(LEAST_ROUTE_FACTOR, SUSTAINED_SPEED * pace.min(initial=1))
        self.route_seconds = float(factor * max_gap / SECOND + EXTRA_ROUTE_SECONDS)
        """The highest cost of a route between two fixes. The core allows 3,000 at most."""
        self._core = _core.MapMatcher(
            network.graph,
            pace=pace.ravel(),
            turn_counts=self.turn_counts,
            model=self.model,
            max_gap=max_gap,
            route_seconds=self.route_seconds,
        )

    def __reduce__(self) -> tuple[type["MapMatcher"], tuple[object, ...]]:
        return MapMatcher, (self.network, self.max_gap, self.turn_counts, self.model)

    def match(self, paths: Paths) -> MatchedPaths:
        """The most likely path of each track."""
        return MatchedPaths(paths.users, **self._core.match_tracks(paths.compiled(self.max_gap)))

    def count_turns(self, matched: MatchedPaths) -> Ints:
        """How often paths that were matched to this network take each of its turns."""
        return np.bincount(matched.turns, minlength=self._core.turn_count()).astype(np.int64)
