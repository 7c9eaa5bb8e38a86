"""Cuts the synthetic town's roads into streets that run from junction to junction."""

from itertools import pairwise

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.streets.synthetic_town.roads import Road

_MERGE_DISTANCE = 22  # Crossings within this many metres of each other become one junction.
_MIN_DEAD_END = 60  # Metres. The end of a road past its last junction is dropped if it is shorter.
_CUL_DE_SAC_SHARE = 0.16  # The share of two-way residential streets that stop before a junction.
_GAP_SHARE = 0.07  # The share of residential streets that are left out, to vary the blocks.


def cut_into_streets(rng: np.random.Generator, roads: list[Road]) -> list[Road]:
    """The streets of `roads`: strongly connected, and with vertices in whole metres."""
    streets: dict[frozenset[tuple[float, ...]], Road] = {}
    for road, cuts in zip(roads, _find_junctions(roads), strict=True):
        vertices = shapely.get_coordinates(road.line)
        offsets = np.append(0, np.hypot(*np.diff(vertices, axis=0).T).cumsum())
        if not cuts:
            continue
        if road.line.is_closed:  # A ring's last street continues into a second lap.
            cuts.append((cuts[0][0] + offsets[-1], cuts[0][1]))
            vertices = np.vstack([vertices, vertices[1:]])
            offsets = np.append(offsets, offsets[1:] + offsets[-1])
        elif not road.oneway:
            if cuts[0][0] > _MIN_DEAD_END:
                cuts.insert(0, (0, vertices[0]))
            if cuts[-1][0] < offsets[-1] - _MIN_DEAD_END:
                cuts.append((offsets[-1], vertices[-1]))
        is_minor = road.highway == "residential" and not road.line.is_closed
        for (start, first), (end, last) in pairwise(cuts):
            if is_minor and rng.random() < _GAP_SHARE:
                continue
            bends = vertices[(offsets > start + 14) & (offsets < end - 14)]
            points = np.vstack([first, bends, last]).round()
            if (
                is_minor
                and not road.oneway
                and len(bends) >= 3
                and rng.random() < _CUL_DE_SAC_SHARE
            ):
                points = points[:-2]
            ends = frozenset([tuple(points[0]), tuple(points[-1])])
            if len(ends) == 2:  # Two junctions are joined by one street at most.
                streets.setdefault(ends, road._replace(line=shapely.LineString(points)))
    return _strongly_connected(list(streets.values()))


def directed_edges(streets: list[Road]) -> tuple[Floats, Ints, Ints]:
    """The junctions' positions, and each directed edge's street and two junctions.

    Edge i follows street i. The reverse edges of the two-way streets come after those.
    """
    lines = [street.line for street in streets]
    ends = shapely.get_coordinates(shapely.get_point(np.array(lines)[:, None], [0, -1]))
    positions, junctions = np.unique(ends, axis=0, return_inverse=True)
    junctions = junctions.reshape(-1, 2)
    two_way = np.flatnonzero([not street.oneway for street in streets])
    edge_streets = np.append(np.arange(len(streets)), two_way)
    return positions, edge_streets, np.vstack([junctions, junctions[two_way, ::-1]])


def _find_junctions(roads: list[Road]) -> list[list[tuple[float, Floats]]]:
    """For each road, the distance along it and the position of each of its junctions, in order."""
    lines = np.array([road.line for road in roads])
    highways = np.array([road.highway for road in roads])
    pairs = shapely.STRtree(lines).query(lines, predicate="intersects").T
    # The motorway joins only the primary roads, and passes over the others.
    passes_over = (highways[pairs] == "motorway").any(1) & (highways[pairs] != "primary").all(1)
    pairs = np.unique(pairs[(pairs[:, 0] < pairs[:, 1]) & ~passes_over], axis=0)
    intersections = shapely.intersection(lines[pairs[:, 0]], lines[pairs[:, 1]])
    crossings, pair = shapely.get_coordinates(intersections, return_index=True)
    tree = KDTree(crossings)
    _, junctions = connected_components(tree.sparse_distance_matrix(tree, _MERGE_DISTANCE).tocsr())
    # A junction lies at its first crossing. Main roads come first, so they get no kinks.
    positions = crossings[np.unique(junctions, return_index=True)[1]]
    crossing_roads = pairs[pair]
    cuts = []
    for index, line in enumerate(lines):
        on_road = positions[np.unique(junctions[(crossing_roads == index).any(1)])]
        offsets = shapely.line_locate_point(line, shapely.points(on_road))
        cuts.append(sorted(zip(offsets, on_road, strict=True), key=lambda cut: cut[0]))
    return cuts


def _strongly_connected(streets: list[Road]) -> list[Road]:
    """The streets of the largest part in which every junction can be reached from every other."""
    positions, _, edges = directed_edges(streets)
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(positions),) * 2)
    _, components = connected_components(graph, connection="strong")
    is_kept = (components[edges[: len(streets)]] == np.bincount(components).argmax()).all(1)
    return [streets[index] for index in np.flatnonzero(is_kept)]
