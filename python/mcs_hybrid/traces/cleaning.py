"""Which well-formed fixes can't be believed. Each rule returns rows, whatever the files' order."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.geo import distance_m
from mcs_hybrid.reading.values.stamps import DAY, SECOND
from mcs_hybrid.traces.tracks import Tracks

MAX_SPEED = 350  # Metres a second: faster than an airliner.
LEAP_M = 20_000
REMOTE_M = 500_000
SHORT_RUN = 5
STRAY_DAYS = 365

# A real cab or bus seldom drives this fast to a place where it was in its last few fixes.
_ROAD_SPEED, _TURNS = 15, 8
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
    lat, lon = tracks.lat, tracks.lon
    leaps = tracks.steps(lambda a, b: abs(lat[b] - lat[a]) + abs(lon[b] - lon[a]) > _LEAP_DEGREES)
    metres = _metres(tracks, leaps)
    wild = _unreachable(tracks, leaps[metres > LEAP_M], centre)
    return np.union1d(wild, _remote(tracks, leaps[metres > REMOTE_M], centre))


def stray_times(tracks: Tracks) -> Ints:
    """The odd fix more than a year from the others, as a reset clock makes."""
    micros = tracks.micros
    if len(micros) < 2 * SHORT_RUN or np.ptp(micros) <= STRAY_DAYS * DAY:
        return np.empty(0, dtype=np.int64)
    day = micros // DAY
    fixes = np.bincount(day)
    days = np.flatnonzero(fixes)
    stray = np.zeros(len(fixes), dtype=bool)
    for era in np.split(days, np.flatnonzero(np.diff(days) > STRAY_DAYS) + 1):
        stray[era] = fixes[era].sum() <= max(1, len(micros) // 1000)
    rows = np.flatnonzero(stray[day])
    return rows if 10 * len(rows) <= len(micros) else rows[:0]


def jumbled_user(tracks: Tracks) -> str | None:
    """A user whose fixes hop about so that they must be those of several vehicles."""
    for user, rows in _openings(tracks, 1):
        hops = _too_fast(tracks, rows) & (_metres(tracks, rows) > MAX_SPEED)
        if hops.sum() > max(SHORT_RUN, len(rows) / 3):
            return user
    return None


def shared_users(tracks: Tracks) -> list[str]:
    """Users whose fixes keep darting away and back, as if several vehicles took turns."""
    found = []
    for user, rows in _openings(tracks, _TURNS):
        back = np.min([_metres(tracks, rows, steps) for steps in range(2, _TURNS + 1)], axis=0)
        returns = _metres(tracks, rows) > 2 * back + MAX_SPEED
        darts = _too_fast(tracks, rows, _ROAD_SPEED) & returns
        if darts.sum() > max(SHORT_RUN, len(rows) / 4):
            found.append(user)
    return found


def _openings(tracks: Tracks, skip: int) -> Iterator[tuple[str, Ints]]:
    """The first users and their first rows after `skip`, where there are enough to judge by."""
    for start, end in pairwise(np.append(tracks.starts(), len(tracks))[:100]):
        rows = np.arange(start + skip, min(end, start + 1000))
        if len(rows) > SHORT_RUN:
            yield tracks.name(start), rows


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
    rows = _rows(starts[remote], sizes[remote])
    # Any more, and the fleet is simply spread wide.
    return rows if 10 * len(rows) <= len(tracks) else rows[:0]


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
