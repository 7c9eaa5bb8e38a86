"""The library fastmm behind the interface of `MapMatcher`, as the baseline of map matching."""

import os
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import pairwise

import fastmm
import numpy as np

from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.streets.model import street_pace
from mcs_hybrid.times import SECOND

CANDIDATES = 12
SEARCH_M = 80


class FastmmMatcher:
    """Matches by travel time, with the speeds of our model. Its streets join only at their ends.

    `setup_seconds` and `match_seconds` count the processor time inside fastmm alone, without
    converting its input and output.
    """

    def __init__(self, network, *, route_seconds, **settings):
        self.network = network
        self.settings = {"max_candidates": CANDIDATES, "candidate_search_radius": SEARCH_M}
        self.settings |= settings
        self.origin = np.array([network.lon.mean(), network.lat.mean()])
        self.scale = METRES_PER_DEGREE * np.array([np.cos(np.radians(self.origin[1])), 1])
        vertices = list(map(tuple, self._project(network.lon, network.lat).tolist()))
        speeds, nodes, edges = 1 / street_pace(network), {}, []
        self.edge_lengths = np.zeros(len(network))
        for street in np.flatnonzero(network.length_m).tolist():
            line = vertices[network.starts[street] : network.starts[street + 1]]
            self.edge_lengths[street] = np.hypot(*np.diff(line, axis=0).T).sum()
            for backward, points in enumerate((line, line[::-1])):
                ends = [nodes.setdefault(points[end], len(nodes)) for end in (0, -1)]
                if speeds[street, backward]:
                    edges.append((2 * street + backward, *ends, points, speeds[street, backward]))
        began = time.process_time()
        with _without_log(), tempfile.TemporaryDirectory() as folder:
            self._graph = fastmm.Network()
            for edge in edges:
                self._graph.add_edge(*edge)
            self._graph.finalize()
            self._matcher = fastmm.FastMapMatch(
                self._graph,
                fastmm.TransitionMode.FASTEST,
                max_time_between_candidates=route_seconds,
                cache_dir=folder,
            )
        self.setup_seconds, self.match_seconds = time.process_time() - began, 0.0

    def match(self, paths):
        """The matched paths. Their points have no times."""
        seconds = (paths.micros - paths.micros.min()) / SECOND
        fixes = np.column_stack([self._project(paths.lon, paths.lat), seconds])
        points, starts, fix_point = [], [0], np.full(len(fixes), -1)
        for first, end in pairwise(paths.starts):
            track = fastmm.Trajectory.from_xyt_tuples(list(map(tuple, fixes[first:end].tolist())))
            began = time.process_time()
            result = self._matcher.match(track, **self.settings)
            self.match_seconds += time.process_time() - began
            for part in result.subtrajectories:
                for segment in part.segments:
                    fix_point[first + segment.p0.trajectory_index] = len(points)
                    # The offsets on a segment's first edge are measured from where it is entered.
                    entry = segment.p0.offset_from_start_of_edge
                    for edge in segment.edges:
                        lowest = segment.p1.offset_from_start_of_edge if edge.reversed else entry
                        points += self._points(edge, lowest)
                        entry = 0
                    fix_point[first + segment.p1.trajectory_index] = len(points) - 1
            starts.append(len(points))
        x, y, street, from_m, to_m = np.array(points).reshape(-1, 5).T
        lon, lat = (np.column_stack([x, y]) / self.scale + self.origin).T
        return MatchedPaths(
            users=paths.users,
            starts=np.array(starts),
            micros=np.zeros(len(points), np.int64),
            lat=lat,
            lon=lon,
            continues=street >= 0,
            street=street.astype(np.int32),
            from_m=from_m,
            to_m=to_m,
            fix_point=fix_point,
            turns=np.zeros(0, np.uint32),
            penalty=np.zeros(len(paths.users)),
        )

    def _project(self, lon, lat):
        return (np.column_stack([lon, lat]) - self.origin) * self.scale

    def _points(self, edge, entry):
        """A row of x, y, street, from and to for each point of a matched edge."""
        (street, backward), points = divmod(edge.edge_id, 2), edge.points
        shares = [(entry + point.edge_offset) / self.edge_lengths[street] for point in points]
        metres = [abs(backward - share) * self.network.length_m[street] for share in shares]
        legs = [*((street, *leg) for leg in pairwise(metres)), (-1, 0, 0)]
        return [(point.x, point.y, *leg) for point, leg in zip(points, legs, strict=False)]


@contextmanager
def _without_log():
    """Discard what fastmm's native code prints, which would break up the tables."""
    sys.stdout.flush()
    saved, null = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
        os.close(null)
