"""Drives the synthetic town's vehicles along its streets, by quickest routes."""

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.streets.synthetic_town.junctions import directed_edges
from mcs_hybrid.streets.synthetic_town.roads import Road

SPEED_LIMITS = {"motorway": 80, "primary": 50, "secondary": 45, "tertiary": 35, "residential": 25}
"""The speed limit of each class of street, in km/h."""

ROUTE_VARIANTS = 2
"""How many routes join two junctions. Each is quickest by slightly different driving times."""

_HALT_CHANCE = 0.15  # The probability that a vehicle halts at a junction on its way.
_HALT_SECONDS = (5, 35)  # The shortest and the longest such halt.


class Router:
    """The quickest routes between all junctions, and the positions of vehicles that follow them."""

    def __init__(self, rng: np.random.Generator, streets: list[Road]) -> None:
        self.junctions, edge_streets, edges = directed_edges(streets)
        count = len(self.junctions)
        lines = np.array([street.line for street in streets])[edge_streets]
        lines[len(streets) :] = shapely.reverse(lines[len(streets) :])
        limits = np.array([SPEED_LIMITS[street.highway] for street in streets])[edge_streets]
        self.speed_limits = np.zeros(count)
        """The highest speed limit at each junction, in km/h."""
        np.maximum.at(self.speed_limits, edges[:, 0], limits)
        self._lengths = shapely.length(lines)
        self._seconds = self._lengths / (limits / 3.6)
        self._edge_between = np.full((count, count), -1, np.int16)
        self._edge_between[tuple(edges.T)] = np.arange(len(edges))

        # All edges lie end to end on one axis, so that one number gives a position on any of them.
        self._vertices, vertex_edges = shapely.get_coordinates(lines, return_index=True)
        self._offsets = np.append(0, np.hypot(*np.diff(self._vertices, axis=0).T).cumsum())
        self._edge_offsets = self._offsets[vertex_edges.searchsorted(np.arange(len(edges)))]

        # In a search of the reversed graph, a junction's predecessor is the next one on its route.
        next_junctions = []
        for _ in range(ROUTE_VARIANTS):
            costs = self._seconds * rng.uniform(0.7, 1.3, len(edges))
            reverse = sparse.csr_array((costs, (edges[:, 1], edges[:, 0])), shape=(count, count))
            self._trip_seconds, predecessors = dijkstra(reverse, return_predecessors=True)
            np.fill_diagonal(predecessors, np.arange(count))
            next_junctions.append(predecessors.astype(np.int64))
        self._next_junction = np.stack(next_junctions)  # By variant, destination and junction.

    def nearest_junction(self, point: tuple[float, float]) -> int:
        """The junction that is nearest to `point`."""
        return int(np.square(self.junctions - point).sum(axis=1).argmin())

    def drive(
        self, rng: np.random.Generator, stops: Ints, waits: Floats, variants: Ints, seconds: Floats
    ) -> Floats:
        """The positions at `seconds` of a vehicle that visits the junctions `stops` in order.

        The vehicle waits `waits[i]` seconds at stop i, and leaves by the route `variants[i]`.
        """
        # Skip the stops that the vehicle could not reach in time even at the speed limits.
        fastest = (waits[:-1] + self._trip_seconds[stops[1:], stops[:-1]]).cumsum()
        trips = min(int(fastest.searchsorted(seconds[-1])) + 5, len(fastest))
        destinations, steps = stops[1 : trips + 1], [stops[:trips]]
        while (steps[-1] != destinations).any():
            steps.append(self._next_junction[variants[:trips], destinations, steps[-1]])
        routes = np.column_stack(steps)
        trip, step = np.nonzero(routes[:, :-1] != routes[:, 1:])
        edges = self._edge_between[routes[trip, step], routes[trip, step + 1]]

        halts = rng.uniform(*_HALT_SECONDS, len(edges)) * (rng.random(len(edges)) < _HALT_CHANCE)
        durations = self._seconds[edges] / rng.uniform(0.65, 0.95, trips)[trip]
        arrivals = (np.where(step == 0, waits[trip], halts) + durations).cumsum()
        current = arrivals.searchsorted(seconds).clip(max=len(edges) - 1)
        progress = (1 - (arrivals[current] - seconds) / durations[current]).clip(0, 1)
        offsets = self._edge_offsets[edges[current]] + progress * self._lengths[edges[current]]
        return np.column_stack([np.interp(offsets, self._offsets, x) for x in self._vertices.T])
