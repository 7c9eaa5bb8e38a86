"""`ProjectedGraph`: a street network in metres, with short routes that ignore directions."""

import heapq
from collections.abc import Iterator

import numpy as np
import shapely
from scipy.spatial import KDTree

from mcs_hybrid.arrays import Floats, Ints, enumerate_runs
from mcs_hybrid.geo import distance_m
from mcs_hybrid.streets.network import StreetNetwork

JOIN_M = 1.0
"""Vertices of different streets within this distance are joined, as in `StreetNetwork`."""
MAX_ROUTE_M = 60.0
"""The length of the longest route that is searched for."""
_NO_EDGE = -1
"""Stands for the edge of a step between two joined vertices."""


class ProjectedGraph:
    """The streets, cut into edges at every junction, and the straight segments of those edges.

    Edge `k` is the part of `street[k]` between the two `metres[k]`, and joins the two `nodes[k]`.
    """

    def __init__(self, network: StreetNetwork, scale: Floats) -> None:
        """`scale` has the metres in a degree of longitude and of latitude."""
        street, index = enumerate_runs(np.diff(network.starts))
        points = np.column_stack([network.lon, network.lat]) * scale
        metres = _metres_along(network, street, index)
        _, first, node, visits = np.unique(
            points[:, 0] + 1j * points[:, 1],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        joins = KDTree(points[first]).query_pairs(JOIN_M, output_type="ndarray")
        joins = joins[street[first[joins[:, 0]]] != street[first[joins[:, 1]]]]
        visits[joins] += 1
        is_last = np.append(index[1:] == 0, True)
        is_cut = (visits[node] > 1) | (index == 0) | is_last
        cuts = np.flatnonzero(is_cut)
        ends = np.column_stack([cuts[:-1], cuts[1:]])[~is_last[cuts[:-1]]]
        self.street: list[int] = street[ends[:, 0]].tolist()
        self.metres: list[list[float]] = metres[ends].tolist()
        self.nodes: list[list[int]] = node[ends].tolist()

        starts = np.flatnonzero(np.diff(points, axis=0).any(axis=1) & ~is_last[:-1])
        self._segment_edge = ends[:, 0].searchsorted(starts, "right") - 1
        self._segment_points = np.stack([points[starts], points[starts + 1]], axis=1)
        self._segment_metres = np.column_stack([metres[starts], metres[starts + 1]])
        self._tree = shapely.STRtree(np.asarray(shapely.linestrings(self._segment_points)))

        self._neighbours: dict[int, list[tuple[int, float, int]]] = {}
        for edge, ((a, b), (start, end)) in enumerate(zip(self.nodes, self.metres, strict=True)):
            self._connect(a, b, end - start, edge)
        gaps = np.hypot(*(points[first[joins[:, 0]]] - points[first[joins[:, 1]]]).T)
        for (a, b), gap in zip(joins.tolist(), gaps.tolist(), strict=True):
            # A join counts double, so that a route prefers a very short street to skipping it.
            self._connect(a, b, 2 * gap, _NO_EDGE)
        self._routes: dict[int, dict[int, tuple[float, int, int]]] = {}

    def segments_near(
        self, points: Floats, radius_m: float
    ) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """Find the nearest position on each segment within `radius_m` of each point.

        Returns:
            For each such pair: the point, the edge, the metres along the street, the distance, and
            the segment's direction as a unit vector.
        """
        boxes = shapely.box(*(points - radius_m).T, *(points + radius_m).T)
        point, segment = self._tree.query(boxes)
        start = self._segment_points[segment, 0]
        vector, offset = self._segment_points[segment, 1] - start, points[point] - start
        length = np.hypot(*vector.T)
        share = np.clip((offset * vector).sum(axis=1) / length**2, 0, 1)
        distance = np.hypot(*(offset - share[:, None] * vector).T)
        first, last = self._segment_metres[segment].T
        metres = first + share * (last - first)
        near = distance <= radius_m
        edge, heading = self._segment_edge[segment], vector / length[:, None]
        return point[near], edge[near], metres[near], distance[near], heading[near]

    def routes_from(self, source: int) -> dict[int, tuple[float, int, int]]:
        """For each node within `MAX_ROUTE_M`: its distance, and the previous node and edge.

        This is Dijkstra's algorithm. Its results are cached.
        """
        if (reached := self._routes.get(source)) is None:
            reached = self._routes[source] = {}
            queue = [(0.0, source, source, _NO_EDGE)]
            while queue:
                metres, node, previous, edge = heapq.heappop(queue)
                if node not in reached:
                    reached[node] = metres, previous, edge
                    for other, length, next_edge in self._neighbours[node]:
                        if other not in reached and metres + length <= MAX_ROUTE_M:
                            heapq.heappush(queue, (metres + length, other, node, next_edge))
        return reached

    def edges_back(self, source: int, target: int) -> Iterator[int]:
        """Yield the edges of the shortest route between two nodes, from `target` back."""
        reached = self.routes_from(source)
        while target != source:
            _, target, edge = reached[target]
            if edge != _NO_EDGE:
                yield edge

    def _connect(self, a: int, b: int, length: float, edge: int) -> None:
        self._neighbours.setdefault(a, []).append((b, length, edge))
        self._neighbours.setdefault(b, []).append((a, length, edge))


def _metres_along(network: StreetNetwork, street: Ints, index: Ints) -> Floats:
    """Each vertex's distance along its street. The last is exactly the street's `length_m`."""
    lat, lon = network.lat, network.lon
    steps = np.append(0, distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:]))
    total = np.cumsum(np.where(index > 0, steps, 0))
    metres = total - total[network.starts[street]]
    length = metres[network.starts[street + 1] - 1]
    return np.asarray(metres / np.where(length > 0, length, 1) * network.length_m[street])
