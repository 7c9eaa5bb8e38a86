"""Which well-formed fixes can't be believed. Each rule returns rows, whatever the files' order."""

from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.geo import distance_m
from mcs_hybrid.readers.values.stamps import SECOND
from mcs_hybrid.traces.tracks import Tracks

MAX_SPEED = 350  # Metres a second: faster than an airliner.
LEAP_M = 20_000
REMOTE_M = 500_000
SHORT_RUN = 5

# A real cab or bus seldom drives this fast to a place where it was in its last few fixes.
ROAD_SPEED, TURNS = 15, 8
_LEAP_DEGREES = 0.17  # A leap changes latitude and longitude by more than this in all.


def same_time(tracks: Tracks) -> Ints:
    """A user's fixes at one time, but for the southernmost (then westernmost)."""
    return tracks.steps(lambda before, rows: tracks.micros[before] == tracks.micros[rows])


def repeats(tracks: Tracks) -> Ints:
    """Copies of the row before."""
    rows, lat, lon = same_time(tracks), tracks.lat, tracks.lon
    return np.compress((lat[rows] == lat[rows - 1]) & (lon[rows] == lon[rows - 1]), rows)


def outliers(tracks: Tracks, centre: tuple[float, float]) -> Ints:
    """Short runs of fixes that no vehicle could have reached, or that are far from all others."""
    return outliers_by_part([tracks], centre)[0]


def outliers_by_part(parts: Iterable[Tracks], centre: tuple[float, float]) -> list[Ints]:
    """The `outliers` of a fleet whose vehicles are in several parts."""
    found = [(len(tracks), *_suspects(tracks, centre)) for tracks in parts]
    # Any more remote fixes, and the fleet is simply spread wide.
    few = 10 * sum(len(remote) for *_, remote in found) <= sum(size for size, *_ in found)
    return [np.union1d(wild, remote) if few else wild for _, wild, remote in found]


def _suspects(tracks: Tracks, centre: tuple[float, float]) -> tuple[Ints, Ints]:
    lat, lon = tracks.lat, tracks.lon
    leaps = tracks.steps(lambda a, b: abs(lat[b] - lat[a]) + abs(lon[b] - lon[a]) > _LEAP_DEGREES)
    metres = _metres(tracks, leaps)
    wild = _unreachable(tracks, leaps[metres > LEAP_M], centre)
    return wild, _remote(tracks, leaps[metres > REMOTE_M], centre)


def jumbled_user(parts: Iterable[Tracks]) -> str | None:
    """A user whose fixes hop about so that they must be those of several vehicles."""
    for tracks, rows in _openings(parts, 1):
        hops = _too_fast(tracks, rows) & (_metres(tracks, rows) > MAX_SPEED)
        if hops.sum() > max(SHORT_RUN, len(rows) / 3):
            return tracks.name(rows[0])
    return None


def shared_users(parts: Iterable[Tracks]) -> list[str]:
    """Users whose fixes keep darting away and back, as if several vehicles took turns."""
    return [
        tracks.name(rows[0])
        for tracks, rows in _openings(parts, TURNS)
        if _darts(tracks, rows).sum() > max(SHORT_RUN, len(rows) / 4)
    ]


def _darts(tracks: Tracks, rows: Ints) -> Bools:
    back = np.min([_metres(tracks, rows, steps) for steps in range(2, TURNS + 1)], axis=0)
    returns: Bools = _metres(tracks, rows) > 2 * back + MAX_SPEED
    return _too_fast(tracks, rows, ROAD_SPEED) & returns


def _openings(parts: Iterable[Tracks], skip: int) -> Iterator[tuple[Tracks, Ints]]:
    """The first users' first rows after `skip`, where there are enough to judge by."""
    users = (
        (tracks, np.arange(start + skip, min(end, start + 1000)))
        for tracks in parts
        for start, end in pairwise(np.append(tracks.starts(), len(tracks)))
    )
    return ((tracks, rows) for tracks, rows in islice(users, 100) if len(rows) > SHORT_RUN)


def _unreachable(tracks: Tracks, leaps: Ints, centre: tuple[float, float]) -> Ints:
    """At an impossible leap the short run is wrong; of two short runs, the further from home."""
    starts, sizes = _runs(tracks, leaps)
    leaps = leaps[_too_fast(tracks, leaps)]
    after = starts.searchsorted(leaps)
    short = sizes <= SHORT_RUN
    further = _from(centre, tracks, leaps) > _from(centre, tracks, leaps - 1)
    wrong = np.where(short[after] & (further | ~short[after - 1]), after, after - 1)
    wrong = np.unique(wrong[short[wrong]])
    return _rows(starts[wrong], sizes[wrong])


def _remote(tracks: Tracks, leaps: Ints, centre: tuple[float, float]) -> Ints:
    starts, sizes = _runs(tracks, leaps)
    remote = (sizes <= SHORT_RUN) & (_from(centre, tracks, starts) > REMOTE_M)
    return _rows(starts[remote], sizes[remote])


def _runs(tracks: Tracks, leaps: Ints) -> tuple[Ints, Ints]:
    """The first row and the length of each stretch of a track between leaps."""
    starts = np.union1d(tracks.starts(), leaps)
    return starts, np.diff(starts, append=len(tracks))


def _rows(starts: Ints, sizes: Ints) -> Ints:
    shifts: Ints = (starts - sizes.cumsum() + sizes).repeat(sizes)
    return np.arange(len(shifts)) + shifts


def _metres(tracks: Tracks, rows: Ints, steps: int = 1) -> Floats:
    lat, lon = tracks.lat, tracks.lon
    return distance_m(lat[rows - steps], lon[rows - steps], lat[rows], lon[rows])


def _too_fast(tracks: Tracks, rows: Ints, speed: float = MAX_SPEED) -> Bools:
    seconds = (tracks.micros[rows] - tracks.micros[rows - 1]) / SECOND
    return _metres(tracks, rows) > speed * seconds


def _from(centre: tuple[float, float], tracks: Tracks, rows: Ints) -> Floats:
    return distance_m(*centre, tracks.lat[rows], tracks.lon[rows])
