"""The search in all tracks at once, against a plain search of each track."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid.traces.paths import Paths, fixes_up_to

TRACK_TIMES = st.lists(st.integers(-10, 10), max_size=12, unique=True).map(sorted)


@given(st.lists(TRACK_TIMES, min_size=1, max_size=6), st.integers(-11, 11), st.data())
def test_fixes_up_to_equals_a_search_of_each_track(fleet, at, data):
    """Tracks may be empty, and may be asked for in any order and more than once."""
    tracks = data.draw(st.lists(st.integers(0, len(fleet) - 1), max_size=8))
    micros = np.array([time for times in fleet for time in times], np.int64)
    starts, degrees = np.cumsum([0, *map(len, fleet)]), np.zeros(len(micros))
    paths = Paths(("",) * len(fleet), starts, micros, degrees, degrees)
    expected = [starts[track] + sum(time <= at for time in fleet[track]) for track in tracks]
    assert fixes_up_to(paths, np.array(tracks, np.int64), at).tolist() == expected
