"""Finds single stray fixes of parked vehicles, such as reflections of the signal cause."""

from dataclasses import replace

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.geo import METRES_PER_DEGREE, distance_m
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.paths import Paths

_PARKED_M = 40  # The fixes of a parked vehicle are this close to each other.
_MIN_SPIKE_M = 100
# To leave, turn round and park in the same place again takes time. These are the greatest plausible
# mean speeds, in metres a second, for an absence of up to `_BRIEF_SECONDS` and for a longer one.
_BRIEF_SECONDS = 150
_MAX_BRIEF_SPEED, _MAX_SPEED = 5, 40
_CHUNK_ROWS = 1 << 16


def without_spikes(traces: Traces) -> Traces:
    """The traces without those fixes, for counting what a fleet covers.

    Reading doesn't drop them, because the rule looks at later fixes, which a campaign must not.
    """
    if not len(rows := _spikes(Paths.of(traces))):
        return traces
    is_kept = np.ones(len(traces.fixes), np.bool_)
    is_kept[rows] = False
    return replace(traces, fixes=traces.fixes.filter(is_kept).rechunk())


def _spikes(fixes: Paths) -> Ints:
    """The rows that are away from a parked vehicle too briefly for it to have driven there.

    The vehicle is parked if the two fixes on each side are in one place. A track's end may stand in
    for one of the outer two.
    """
    rows = _candidates(fixes)
    last = len(fixes.micros) - 1

    def same_track(one: Ints, other: Ints) -> Bools:
        return np.equal(*(fixes.starts.searchsorted(each, "right") for each in (one, other)))

    rows = rows[same_track(rows - 1, rows + 1)]

    def metres(one: Ints, other: Ints) -> Floats:
        return distance_m(fixes.lat[one], fixes.lon[one], fixes.lat[other], fixes.lon[other])

    def outer(step: int) -> tuple[Bools, Bools]:
        """Whether the track has a second fix on one side, and whether it has moved from there."""
        others = (rows + 2 * step).clip(0, last)
        exists = (others == rows + 2 * step) & same_track(others, rows)
        return exists, exists & (metres(others, rows + step) > _PARKED_M)

    (has_before, arrived), (has_after, left) = outer(-1), outer(1)
    parked = (metres(rows - 1, rows + 1) <= _PARKED_M) & (has_before | has_after) & ~arrived & ~left
    away = np.minimum(metres(rows - 1, rows), metres(rows, rows + 1))
    seconds = (fixes.micros[rows + 1] - fixes.micros[rows - 1]) / SECOND
    reach = np.where(seconds <= _BRIEF_SECONDS, _MAX_BRIEF_SPEED, _MAX_SPEED) * seconds / 2
    return np.compress(parked & (away > np.maximum(reach, _MIN_SPIKE_M)), rows)


def _candidates(fixes: Paths) -> Ints:
    """The rows that pass a quick test in degrees, which every spike passes."""
    found = [np.empty(0, dtype=np.int64)]
    for start in range(0, len(fixes.micros), _CHUNK_ROWS):
        lat, lon = (values[start : start + _CHUNK_ROWS + 2] for values in (fixes.lat, fixes.lon))
        step = abs(lat[1:-1] - lat[:-2]) + abs(lon[1:-1] - lon[:-2])
        returns = abs(lat[2:] - lat[:-2]) < 1.1 * _PARKED_M / METRES_PER_DEGREE
        is_far = step > 0.9 * _MIN_SPIKE_M / METRES_PER_DEGREE
        returns &= abs(lon[2:] - lon[:-2]) < step
        found.append(np.flatnonzero(returns & is_far) + start + 1)
    return np.concatenate(found)
