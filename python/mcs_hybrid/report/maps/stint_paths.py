"""The lines that stints drove, for a map. With a network, the lines follow the matched streets."""

from collections.abc import Sequence

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats
from mcs_hybrid.campaign.sensing.base import Sensing
from mcs_hybrid.campaign.sensing.stint import StintSensing
from mcs_hybrid.streets.matched_paths import MatchedPaths
from mcs_hybrid.traces.paths import Paths, cut_tracks


def stint_parts(
    sensing: Sensing, fixes: Paths, stints: Sequence[tuple[int, int, int]]
) -> list[list[Floats]]:
    """The `known_parts` of each stint, which is given as its track in `fixes`, its start and end.

    The path comes from the fixes that settle the stint. An instant has no path.
    """
    if not stints or not isinstance(sensing, StintSensing):
        return [[] for _ in stints]
    (track, start, end), max_gap = np.array(stints).T, sensing.max_gap
    paths = sensing.trace(cut_tracks(fixes, track, start - max_gap, end + max_gap))
    return [known_parts(paths, row, start[row], end[row], max_gap) for row in range(len(stints))]


def known_parts(paths: Paths, track: int, start: int, end: int, max_gap: int) -> list[Floats]:
    """A track's path between two times, with a break wherever its position is unknown.

    Each part has a row of longitude, latitude and time for each of its points.
    """
    first, stop = paths.starts[track : track + 2]
    times = paths.micros[first:stop]
    rows = slice(
        first + max(times.searchsorted(start, "right") - 1, 0),
        min(first + times.searchsorted(end) + 1, stop),
    )
    times = paths.micros[rows]
    if len(times) < 2:
        return []
    points = np.column_stack([paths.lon[rows], paths.lat[rows], times])
    if isinstance(paths, MatchedPaths):
        is_known = paths.continues[rows][:-1]
    else:
        is_known = paths.known(track, times[:-1], times[1:], max_gap)
    clipped, ends = points.copy(), times[[0, -1]].clip(start, end)
    clipped[[0, -1]] = np.column_stack([np.interp(ends, times, column) for column in points.T])
    return [part for part in np.split(clipped, np.flatnonzero(~is_known) + 1) if len(part) > 1]


def to_lines(parts: list[Floats]) -> shapely.MultiLineString:
    """The result of `known_parts` as a shape."""
    return shapely.MultiLineString([part[:, :2] for part in parts])
