"""Hypothesis strategies for synthetic tracks and circles, within a few kilometres and minutes."""

import numpy as np
from hypothesis import strategies as st

from mcs_hybrid import _core
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

GAP = 180 * SECOND

times = st.integers(0, 20).map(lambda step: step * 30 * SECOND)
_lats = st.integers(0, 20).map(lambda step: 52 + step / 1000)
_lons = st.integers(0, 20).map(lambda step: 13 + step / 700)
tracks = st.lists(
    st.tuples(times, _lats, _lons), min_size=1, max_size=12, unique_by=lambda fix: fix[0]
).map(sorted)
circle_lists = st.lists(
    st.builds(
        lambda lat, lon, radius, one, other: (lat, lon, radius, *sorted((one, other))),
        _lats,
        _lons,
        st.sampled_from([70.3, 410.7, 903.1]),
        st.just(0) | times,
        st.just(1000 * SECOND) | times,
    ),
    min_size=1,
    max_size=9,
)


def as_paths(fleet):
    at, lat, lon = zip(*(fix for track in fleet for fix in track), strict=True)
    starts = np.cumsum([0, *map(len, fleet)])
    users = tuple(map(str, range(len(fleet))))
    return Paths(users, starts, np.array(at), np.array(lat, float), np.array(lon, float))


def as_circles(circles):
    lat, lon, radius, start, end = zip(*circles, strict=True)
    places = (np.array(column, float) for column in (lat, lon, radius))
    return _core.Circles(*places, np.array(start), np.array(end))
