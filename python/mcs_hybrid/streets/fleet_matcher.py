"""`FleetMatcher`: a map matcher that has learnt which turns a fleet usually takes."""

from functools import cached_property
from weakref import WeakKeyDictionary

from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.streets.matching import MapMatcher
from mcs_hybrid.streets.network import StreetNetwork
from mcs_hybrid.traces.paths import Paths

_TURN_FIXES = 500_000
"""Turns are counted on the history's first tracks that have this many fixes: its latest days."""


class FleetMatcher:
    """Matches paths with the turn counts of `history`. Nothing is computed before the first use."""

    def __init__(self, network: StreetNetwork, max_gap: int, history: Paths) -> None:
        self._network = network
        self._max_gap = max_gap
        self._history = history
        self._matched: WeakKeyDictionary[Paths, MatchedPaths] = WeakKeyDictionary()

    def match(self, paths: Paths) -> MatchedPaths:
        """The most likely path of each track. It is computed only once for the same `paths`."""
        if paths not in self._matched:
            self._matched[paths] = self._matcher.match(paths)
        return self._matched[paths]

    @cached_property
    def _matcher(self) -> MapMatcher:
        history, first = self._history, MapMatcher(self._network, self._max_gap)
        sample = history.where(history.starts[history.track] < _TURN_FIXES)
        turn_counts = first.count_turns(first.match(sample))
        del first  # A matcher's routes are large, so only one matcher is in memory at a time.
        return MapMatcher(self._network, self._max_gap, turn_counts)
