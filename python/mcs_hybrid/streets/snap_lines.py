"""Lays lines, such as line tasks, onto the streets that run along them.

A line that is one whole street is recognised directly. Any other line is sampled at even distances
and matched with a hidden Markov model (Newson and Krumm 2009). A sample's state is a position on a
nearby street, or off the network. Unlike a vehicle's track, a line has no times, may run against a
one-way street, and has a known heading everywhere.
"""

from dataclasses import dataclass
from itertools import groupby, pairwise
from math import inf
from statistics import median
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from mcs_hybrid.arrays import Floats, Ints, Shapes, enumerate_runs
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.shapes import simple_parts
from mcs_hybrid.streets.district_coverage import line_lengths_m
from mcs_hybrid.streets.projected_graph import ProjectedGraph
from mcs_hybrid.streets.street_map import StreetMap

SEARCH_M = 30.0
"""A part of a line is laid only on a street within this distance."""
EXACT_M = 1.5
"""A line within this distance of its streets is taken to be a copy of them."""
END_SNAP_M = 20.0
"""The end of a line from another source moves to a junction within this distance."""

_STEP_M = 10.0
"""The greatest distance between two samples of a line."""
_BATCH_SAMPLES = 20_000
"""About how many samples are searched for at once. This bounds the memory."""
_DISTANCE_COST = 0.1
"""A state's cost for each metre between the sample and the street."""
_ANGLE_COST = 10.0
"""A state costs this times (1 - the cosine of the angle between the line and the street)."""
_MAX_ANGLE_COST = 5.0
"""The limit on the cost of an angle, which is high for a moment at a corner."""
_DETOUR_COST = 0.15
"""The cost of each metre by which a route is longer or shorter than the line."""
_OFF_COST = 3.2
"""The cost of a sample that is off the network."""
_SWITCH_COST = 5.0
"""The cost of leaving the network, and again of returning to it."""
_U_TURN_COST = 6.0
"""The cost of turning back within an edge."""
_BEAM = 30.0
"""A state is dropped if its total cost is this much above the best."""
_CANDIDATE_BEAM = 4.0
"""A candidate is dropped if it costs this much more than the best for its sample."""


@dataclass(frozen=True, eq=False)
class SnappedLines:
    """The parts of streets on which lines lie, sorted by line, street and `from_m`.

    The parts of one line don't overlap or touch each other.
    """

    line: Ints
    """Each part's index into the lines."""
    street: Ints
    from_m: Floats
    """Where each part starts, in metres along the street's own line. It is below `to_m`."""
    to_m: Floats
    unlaid_m: Floats
    """For each line, the metres of it that lie on no street."""


class _Candidate(NamedTuple):
    """A position on an edge at which a sample may be."""

    cost: float
    edge: int
    metres: float
    is_forward: bool  # Whether the line runs in the order of the street's vertices.
    distance: float


class _State(NamedTuple):
    """The cheapest way to reach a candidate. The candidate None is off the network."""

    total: float
    candidate: _Candidate | None
    previous: "_State | None"


def snap_lines(streets: StreetMap, lines: Shapes) -> SnappedLines:
    """Find the parts of streets along each line. Points and polygons among `lines` get none."""
    network = streets.network
    parts, owner = simple_parts(np.asarray(lines, object), 1)
    scale = METRES_PER_DEGREE * np.array([np.cos(np.radians(np.median(network.lat))), 1])
    projected = shapely.transform(parts, lambda points: points * scale)
    street_lines = shapely.transform(streets.shapes, lambda points: points * scale)
    same = _same_streets(projected, street_lines)
    spans = [
        (line, street, 0.0, network.length_m[street])
        for line, street in zip(owner[same >= 0].tolist(), same[same >= 0].tolist(), strict=True)
    ]
    unlaid_share = (same < 0).astype(float)
    others = np.flatnonzero(same < 0)
    if len(others):
        graph = ProjectedGraph(network, scale)
        extent = shapely.box(*shapely.total_bounds(street_lines))
        others = others[shapely.dwithin(projected[others], extent, SEARCH_M)]
        batch = np.cumsum(shapely.length(projected[others])) // (_BATCH_SAMPLES * _STEP_M)
        for rows in np.split(others, np.flatnonzero(np.diff(batch)) + 1):
            for row, (samples, step_m) in zip(rows, _sample(graph, projected[rows]), strict=True):
                path = _cheapest_path(graph, samples, step_m)
                spans += [(owner[row], *span) for span in _path_spans(graph, path)]
                is_off = [candidate is None for candidate in path]
                unlaid_share[row] = sum(map(sum, pairwise(is_off))) / (2 * len(path) - 2)
    unlaid_m = np.bincount(owner, unlaid_share * line_lengths_m(parts), len(lines)).astype(float)
    line, street, from_m, to_m = np.array(_merge(spans), float).reshape(-1, 4).T.copy()
    return SnappedLines(line.astype(np.int64), street.astype(np.int64), from_m, to_m, unlaid_m)


def _same_streets(lines: Shapes, streets: Shapes) -> Ints:
    """For each line, the street of which it is a copy, or -1."""
    line_bounds, street_bounds = KDTree(shapely.bounds(lines)), KDTree(shapely.bounds(streets))
    pairs = line_bounds.sparse_distance_matrix(street_bounds, EXACT_M, inf, output_type="ndarray")
    line, street = pairs["i"], pairs["j"]
    distance = shapely.hausdorff_distance(lines[line], streets[street])
    # A run of a long and a very short street is near the long one, but it is longer.
    extra_m = np.abs(shapely.length(lines[line]) - shapely.length(streets[street]))
    order = np.lexsort((street, distance, line))
    order = order[((distance <= EXACT_M) & (extra_m <= EXACT_M / 3))[order]]
    best = order[np.unique(line[order], return_index=True)[1]]
    same = np.full(len(lines), -1, np.int64)
    same[line[best]] = street[best]
    return same


def _sample(graph: ProjectedGraph, lines: Shapes) -> list[tuple[list[list[_Candidate]], float]]:
    """For each line, the candidates of each of its samples, and the distance between samples."""
    length = shapely.length(lines)
    steps = np.ceil(length / _STEP_M).astype(np.int64)
    line, index = enumerate_runs(steps + 1)
    points, heading = _points_along(lines, line, index / steps[line])
    point, edge, metres, distance, street_heading = graph.segments_near(points, SEARCH_M)
    cosine = (heading[point] * street_heading).sum(axis=1)
    angle_cost = np.minimum(_ANGLE_COST * (1 - np.abs(cosine)), _MAX_ANGLE_COST)
    cost, is_forward = _DISTANCE_COST * distance + angle_cost, cosine >= 0
    # Each sample keeps the cheapest position on each edge in each direction.
    order = np.lexsort((cost, is_forward, edge, point))
    keys = np.column_stack([point, edge, is_forward])[order]
    best = order[np.diff(keys, axis=0, prepend=-1).any(axis=1)]
    least_cost = np.full(len(points), inf)
    np.minimum.at(least_cost, point, cost)
    best = best[cost[best] <= least_cost[point[best]] + _CANDIDATE_BEAM]
    columns = (array[best].tolist() for array in (cost, edge, metres, is_forward, distance))
    candidates = list(map(_Candidate, *columns))
    starts = point[best].searchsorted(np.arange(len(points) + 1)).tolist()
    samples = [candidates[start:end] for start, end in pairwise(starts)]
    bounds = pairwise([0, *np.cumsum(steps + 1).tolist()])
    return [
        (samples[start:end], step_m)
        for (start, end), step_m in zip(bounds, (length / steps).tolist(), strict=True)
    ]


def _points_along(lines: Shapes, line: Ints, share: Floats) -> tuple[Floats, Floats]:
    """The points at shares of the lengths of lines, and the lines' unit headings there."""
    vertices, vertex_line = shapely.get_coordinates(lines, return_index=True)
    vectors = np.diff(vertices, axis=0)
    starts = np.flatnonzero(vectors.any(axis=1) & (np.diff(vertex_line) == 0))
    lengths = np.hypot(*vectors[starts].T)
    total = np.append(0, lengths.cumsum())
    first, end = (vertex_line[starts].searchsorted(line, side) for side in ("left", "right"))
    metres = total[first] + share * (total[end] - total[first])
    segment = np.clip(total.searchsorted(metres, "right") - 1, first, end - 1)
    heading = vectors[starts[segment]] / lengths[segment, None]
    return vertices[starts[segment]] + heading * (metres - total[segment])[:, None], heading


def _cheapest_path(
    graph: ProjectedGraph, samples: list[list[_Candidate]], step_m: float
) -> list[_Candidate | None]:
    """Choose a candidate, or None, for each sample. This is the Viterbi algorithm."""
    off = _State(_OFF_COST, None, None)
    states = [_State(candidate.cost, candidate, None) for candidate in samples[0]]
    for candidates in samples[1:]:
        limit = min([*states, off], key=_total).total + _BEAM
        entry = off.total + _SWITCH_COST
        next_states = [_State(entry + candidate.cost, candidate, off) for candidate in candidates]
        off = _State(off.total + _OFF_COST, None, off)
        for state in states:
            if state.total > limit or not state.candidate:
                continue
            can_continue = False
            for index, candidate in enumerate(candidates):
                cost = candidate.cost + _move_cost(graph, state.candidate, candidate, step_m)
                can_continue |= cost < _OFF_COST
                if state.total + cost < next_states[index].total:
                    next_states[index] = _State(state.total + cost, candidate, state)
            # Leaving a street that fits would let the path jump to a parallel street and back.
            if not can_continue and (total := state.total + _SWITCH_COST + _OFF_COST) < off.total:
                off = _State(total, None, state)
        states = next_states
    path = []
    last: _State | None = min([*states, off], key=_total)
    while last:
        path.append(last.candidate)
        last = last.previous
    return path[::-1]


def _total(state: _State) -> float:
    return state.total


def _move_cost(graph: ProjectedGraph, a: _Candidate, b: _Candidate, step_m: float) -> float:
    if _stays_on_edge(a, b):
        if a.is_forward != b.is_forward:
            return _U_TURN_COST
        route_m = b.metres - a.metres if a.is_forward else a.metres - b.metres
    else:
        source, target = _route_nodes(graph, a, b)
        if not (route := graph.routes_from(source).get(target)):
            return inf
        route_m = route[0] + abs(graph.metres[a.edge][a.is_forward] - a.metres)
        route_m += abs(graph.metres[b.edge][not b.is_forward] - b.metres)
    return _DETOUR_COST * abs(route_m - step_m)


def _stays_on_edge(a: _Candidate, b: _Candidate) -> bool:
    """Whether a move is within one edge. A long jump on a loop goes through the loop's node."""
    return a.edge == b.edge and abs(a.metres - b.metres) <= 2 * SEARCH_M


def _route_nodes(graph: ProjectedGraph, a: _Candidate, b: _Candidate) -> tuple[int, int]:
    """The node at which a move leaves the edge of `a`, and the one at which it enters `b`'s."""
    return graph.nodes[a.edge][a.is_forward], graph.nodes[b.edge][not b.is_forward]


def _path_spans(
    graph: ProjectedGraph, path: list[_Candidate | None]
) -> list[tuple[int, float, float]]:
    """The street, start and end of each part of an edge that a path covers."""
    spans = []
    for _, group in groupby(path, lambda candidate: candidate is None):
        if not (run := [candidate for candidate in group if candidate]):
            continue
        # Each visit is an edge and the positions on it that the path reaches.
        visits = [(run[0].edge, [run[0].metres])]
        for a, b in pairwise(run):
            if not _stays_on_edge(a, b):
                visits[-1][1].append(graph.metres[a.edge][a.is_forward])
                between = list(graph.edges_back(*_route_nodes(graph, a, b)))
                visits += [(edge, [*graph.metres[edge]]) for edge in reversed(between)]
                visits.append((b.edge, [graph.metres[b.edge][not b.is_forward]]))
            visits[-1][1].append(b.metres)
        is_copy = median(candidate.distance for candidate in run) <= EXACT_M
        _snap_ends(graph, visits, EXACT_M if is_copy else END_SNAP_M)
        spans += [(graph.street[edge], min(metres), max(metres)) for edge, metres in visits]
    return spans


def _snap_ends(graph: ProjectedGraph, visits: list[tuple[int, list[float]]], snap_m: float) -> None:
    """Move each end of a path to the nearer end of its edge, unless no length would remain."""
    original = [(edge, metres.copy()) for edge, metres in visits]
    for end in (0, -1):
        edge, metres = visits[end]
        _, node_m = min((abs(node_m - metres[end]), node_m) for node_m in graph.metres[edge])
        if abs(node_m - metres[end]) <= snap_m:
            low, high = sorted((node_m, metres[-1 - end]))
            # A path that turns back on its first or last edge keeps its furthest position.
            turns_back = max(metres) - min(metres) > abs(metres[0] - metres[-1]) + snap_m
            metres[end] = node_m
            if not turns_back:
                metres[:] = [min(max(position, low), high) for position in metres]
    if all(min(metres) == max(metres) for _, metres in visits):
        visits[:] = original


def _merge(spans: list[tuple[int, int, float, float]]) -> list[tuple[int, int, float, float]]:
    """Sort the spans (line, street, start, end), merge those that touch, and drop empty ones."""
    merged: list[tuple[int, int, float, float]] = []
    for line, street, start, end in sorted(spans):
        if merged and merged[-1][:2] == (line, street) and start <= merged[-1][3]:
            merged[-1] = line, street, merged[-1][2], max(end, merged[-1][3])
        elif start < end:
            merged.append((line, street, start, end))
    return merged
