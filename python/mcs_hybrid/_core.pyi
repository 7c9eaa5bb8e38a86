from collections.abc import Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from mcs_hybrid.arrays import Bools, Floats, Ints

__all__ = [
    "Candidates",
    "Cells",
    "Chain",
    "Chances",
    "Circles",
    "Day",
    "Forecast",
    "MapMatcher",
    "Offers",
    "Paths",
    "Present",
    "Span",
    "StreetGraph",
    "Tasks",
    "__version__",
    "lookahead",
    "trace_cover",
    "trace_expectation",
    "trace_misses",
    "undominated",
]

__version__: str

_Terms: TypeAlias = tuple[list[int], list[int], list[int], int]

@final
class Candidates:
    def __new__(cls, probabilities: Floats, values: Floats | None, costs: Ints | None) -> Self: ...
    @staticmethod
    def from_sparse(
        starts: Ints,
        columns: Ints,
        chances: Floats,
        tasks: int,
        values: Floats | None,
        costs: Ints | None,
    ) -> Candidates: ...
    def select(
        self, budget: int, substitute: bool, owners: Ints | None = None, caps: Ints | None = None
    ) -> tuple[list[int], float]: ...

@final
class Chain:
    def __new__(cls, places: int, starts: Ints, targets: Ints, weights: Floats) -> Self: ...
    def chances(self, states: Ints, places: Ints) -> list[float]: ...
    def steadied(self, leaving: float) -> Chain: ...
    def sample(self, states: Ints, seed: int) -> list[int]: ...

@final
class Tasks:
    def __new__(
        cls,
        first_slot: Ints,
        last_slot: Ints,
        value: Floats,
        places: int,
        spot_cell: Ints,
        spot_share: Floats,
        spot_starts: Ints,
        spot_tasks: Ints,
    ) -> Self: ...

@final
class Present:
    def __new__(
        cls,
        *,
        slot: int,
        period: int,
        budget: int,
        states: Ints,
        costs: Ints,
        asks_left: Ints,
        open: Bools,
        due: Ints,
        serves: Bools,
    ) -> Self: ...

@final
class Forecast:
    def __new__(cls, chain: Chain, tasks: Tasks, limit: int | None = None) -> Self: ...
    @property
    def pooled(self) -> bool: ...
    def plan(self, present: Present, substitute: bool) -> list[tuple[int, int]]: ...

@final
class Circles:
    def __new__(
        cls,
        lat: Floats,
        lon: Floats,
        radius_m: Floats,
        start: Ints,
        end: Ints,
        street: Ints | None = None,
    ) -> Self: ...

@final
class Paths:
    def __new__(
        cls,
        starts: Ints,
        micros: Ints,
        lat: Floats,
        lon: Floats,
        max_gap: int,
        streets: NDArray[np.int32] | None = None,
    ) -> Self: ...
    def passes(
        self, circles: Circles, track: Ints, begin: Ints, end: Ints
    ) -> tuple[Ints, Ints, Ints, Floats, Ints, Ints]: ...
    def known(self, track: Ints, begin: Ints, end: Ints) -> Bools: ...
    def chances(
        self,
        circles: Circles,
        *,
        cut: Ints,
        lat: Floats,
        lon: Floats,
        fixed: Ints,
        analogues: Ints,
        weights: Floats,
        vehicle: Ints,
        begin: Ints,
        end: Ints,
        fade_m: float,
        least: float,
    ) -> tuple[Ints, Ints, Floats, Ints, Ints]: ...

@final
class Offers:
    def __new__(
        cls,
        *,
        starts: Ints,
        place: Ints,
        chance: Floats,
        first: Ints,
        last: Ints,
        piece_place: Ints,
        piece_start: Ints,
        piece_end: Ints,
    ) -> Self: ...
    def decide(
        self,
        *,
        now: tuple[Ints, Ints, Floats, Ints],
        soon: tuple[Ints, Ints, Floats, Ints],
        values: Floats,
        needed: Ints,
        pending: Ints,
        pending_chances: Floats,
        at: Ints,
        offsets: tuple[int, int],
        low: Ints,
        high: Ints,
        fleet: Ints,
        prices: Ints,
        money: int,
        futures: int,
        discount: float,
        seed: int,
    ) -> list[int]: ...

@final
class Cells:
    def __new__(
        cls, origin: Sequence[float], size: Sequence[float], corner: Sequence[float] | None
    ) -> Self: ...
    def entered(self) -> Ints: ...
    def trace(
        self, paths: Paths, edges: Ints, owners: Ints, candidates: int, most: int
    ) -> Day | None: ...

@final
class Day:
    def __new__(cls, starts: Ints, units: Ints, owners: Ints, candidates: int) -> Self: ...

@final
class Span:
    def __new__(cls, days: list[Day], worth: Floats, need: int) -> Self: ...
    def gains(self, orders: list[list[int]]) -> list[list[float]]: ...
    def days_covered(self, chosen: list[int]) -> Ints: ...
    def rank(self, terms: _Terms, most: int) -> list[int]: ...
    def bound(self, terms: _Terms) -> float: ...
    def tally(self, amounts: Floats, kinds: Ints, count: int) -> Floats: ...
    def visits(self, scales: Floats) -> Floats: ...
    def frequencies(self, scales: Floats) -> tuple[Ints, Ints, Floats]: ...

@final
class Chances:
    def __new__(
        cls,
        worth: Floats,
        pattern: Floats,
        cuts: list[int],
        scale: Floats,
        own: tuple[Ints, Ints, Floats],
    ) -> Self: ...
    def choose(self, terms: _Terms) -> list[int]: ...
    def rank(self, terms: _Terms, most: int) -> list[int]: ...
    def gains(self, order: list[int]) -> list[float]: ...
    def dense(self) -> Floats: ...

@final
class StreetGraph:
    def __new__(cls, starts: Ints, lat: Floats, lon: Floats) -> Self: ...
    def lengths(self) -> Floats: ...
    def connected_share(self) -> float: ...

@final
class MapMatcher:
    def __new__(
        cls,
        graph: StreetGraph,
        *,
        pace: Floats,
        turn_counts: Ints | None,
        model: object,
        max_gap: int,
        route_seconds: float,
    ) -> Self: ...
    def turn_count(self) -> int: ...
    def match_tracks(self, paths: Paths) -> dict[str, Any]: ...

def trace_expectation(
    chances: list[list[float]], values: list[float], needed: list[int], toggles: list[int]
) -> tuple[float, list[float]]: ...
def lookahead(
    chain: Chain,
    tasks: Tasks,
    present: Present,
    *,
    futures: int,
    seed: int,
    limit: int | None = None,
) -> list[int]: ...
def undominated(serves: Bools, costs: Ints) -> list[int]: ...
def trace_cover(
    serves: Bools, values: list[int], toggles: list[int], kept: int
) -> tuple[int, list[tuple[int, int]]]: ...
def trace_misses(changes: list[tuple[bool, float]], without: float) -> tuple[float, float]: ...
