from collections.abc import Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from mcs_hybrid.arrays import Bools, Floats, Ints

__all__ = [
    "Arrivals",
    "Candidates",
    "CellGrid",
    "Circles",
    "DayVisits",
    "Forecast",
    "HistoricalStints",
    "MapMatcher",
    "MarkovChain",
    "Paths",
    "SlotState",
    "StreetGraph",
    "Tasks",
    "VisitChances",
    "Visits",
    "__version__",
    "balls_around",
    "lookahead",
    "trace_coverage",
    "trace_expected_value",
    "trace_miss_chances",
    "undominated",
]

__version__: str

_Constraints: TypeAlias = tuple[list[int], list[int], list[int], int]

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
        self, budget: int, substitute: bool, vehicles: Ints | None = None, caps: Ints | None = None
    ) -> tuple[list[int], float]: ...

@final
class MarkovChain:
    def __new__(cls, places: int, starts: Ints, targets: Ints, weights: Floats) -> Self: ...
    def transition_chances(self, states: Ints, places: Ints) -> list[float]: ...
    def with_fewer_exits(self, ratio: float) -> MarkovChain: ...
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
class SlotState:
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
    def __new__(cls, chain: MarkovChain, tasks: Tasks, limit: int | None = None) -> Self: ...
    @property
    def pooled(self) -> bool: ...
    def plan(self, state: SlotState, substitute: bool) -> list[tuple[int, int]]: ...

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
        track_ends: Ints,
        lat: Floats,
        lon: Floats,
        time: Ints,
        first_fixes: Ints,
        weights: Floats,
        vehicle: Ints,
        begin: Ints,
        end: Ints,
        fade_m: float,
        min_chance: float,
    ) -> tuple[Ints, Ints, Floats, Ints, Ints]: ...

@final
class Arrivals:
    def __new__(
        cls,
        *,
        starts: Ints,
        source: Ints,
        value: Floats,
        passes: Ints,
        announced: Ints,
        start: Ints,
        end: Ints,
    ) -> Self: ...

@final
class HistoricalStints:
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
        current: tuple[Ints, Ints, Floats, Ints],
        presampled: tuple[Ints, Ints, Floats, Ints],
        values: Floats,
        needed: Ints,
        pending: Ints,
        pending_chances: Floats,
        times: Ints,
        offsets: tuple[int, int],
        first_stint: Ints,
        end_stint: Ints,
        vehicles: Ints,
        costs: Ints,
        budget: int,
        scenarios: int,
        discount: float,
        seed: int,
        arrivals: Arrivals | None = None,
    ) -> list[int]: ...

@final
class CellGrid:
    def __new__(
        cls, origin: Sequence[float], size: Sequence[float], corner: Sequence[float] | None
    ) -> Self: ...
    def cells(self) -> Ints: ...
    def trace(
        self, paths: Paths, edges: Ints, path_candidates: Ints, candidates: int, limit: int
    ) -> DayVisits | None: ...

@final
class DayVisits:
    def __new__(cls, starts: Ints, units: Ints, path_candidates: Ints, candidates: int) -> Self: ...

@final
class Visits:
    def __new__(cls, days: list[DayVisits], values: Floats, days_needed: int) -> Self: ...
    def gains(self, orders: list[list[int]]) -> list[list[float]]: ...
    def days_covered(self, chosen: list[int]) -> Ints: ...
    def rank(self, constraints: _Constraints, limit: int) -> list[int]: ...
    def upper_bound(self, constraints: _Constraints) -> float: ...
    def sum_by_kind(self, amounts: Floats, kinds: Ints, count: int) -> Floats: ...
    def sum_by_unit(self, scales: Floats) -> Floats: ...
    def frequencies(self, scales: Floats) -> tuple[Ints, Ints, Floats]: ...

@final
class VisitChances:
    def __new__(
        cls,
        values: Floats,
        pattern: Floats,
        kind_starts: list[int],
        scale: Floats,
        remainders: tuple[Ints, Ints, Floats],
    ) -> Self: ...
    def select(self, constraints: _Constraints) -> list[int]: ...
    def rank(self, constraints: _Constraints, limit: int) -> list[int]: ...
    def gains(self, order: list[int]) -> list[float]: ...
    def table(self) -> Floats: ...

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

def trace_expected_value(
    chances: list[list[float]], values: list[float], needed: list[int], toggles: list[int]
) -> tuple[float, list[float]]: ...
def lookahead(
    chain: MarkovChain,
    tasks: Tasks,
    state: SlotState,
    *,
    scenarios: int,
    seed: int,
    arrivals: Arrivals | None = None,
    limit: int | None = None,
) -> list[int]: ...
def balls_around(
    points: Floats, centres: Floats, radii: Floats, limit: int
) -> tuple[NDArray[np.uint32], NDArray[np.uint32]] | None: ...
def undominated(serves: Bools, costs: Ints) -> list[int]: ...
def trace_coverage(
    serves: Bools, values: list[int], toggles: list[int], kept: int
) -> tuple[int, list[tuple[int, int]]]: ...
def trace_miss_chances(
    changes: list[tuple[bool, float]], without: float
) -> tuple[float, float]: ...
