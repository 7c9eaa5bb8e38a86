"""How lines become a network."""

import pickle

import numpy as np
import pytest

from mcs_hybrid.errors import InputError
from mcs_hybrid.streets.model import street_pace
from mcs_hybrid.streets.network import STREET_CLASSES, StreetNetwork
from tests.streets.shapes import network

EAST = [(0, 0), (150, 0), (300, 0)]


@pytest.mark.parametrize("origin", [(10, 45), (179.999, -17), (-70, -55), (15, 78)])
def test_lengths_are_in_metres_anywhere(origin):
    streets = network(EAST, [(0, 0), (0, 1000)], [(5, 5), (5, 5)], [(9, 9)], [], origin=origin)
    assert streets.length_m == pytest.approx([300, 1000, 0, 0, 0], abs=0.01)
    assert streets.connected_share == 1


@pytest.mark.parametrize(
    ("other", "share"),
    [
        ([(150, 0), (150, 100)], 1),
        ([(150, -50), (150, 0), (150, 50)], 1),
        ([(150.5, 0.5), (150.5, 100.5)], 1),
        ([(150, 2), (150, 102)], 0.75),
        ([(150, -50), (150, 50)], 0.75),
    ],
    ids=["end", "interior vertex", "within a metre", "two metres away", "bridge"],
)
def test_lines_join_only_at_a_shared_vertex(other, share):
    assert network(EAST, other).connected_share == pytest.approx(share, abs=1e-4)


def test_a_line_with_very_dense_vertices_keeps_its_length():
    dense = [(x, 50) for x in np.arange(0, 100.1, 0.25)]
    assert network(EAST, dense).connected_share == pytest.approx(0.75, abs=1e-4)


def test_a_network_is_immutable_and_survives_pickling_and_storing():
    streets = network(EAST, EAST, direction=[1, -1], classes=["primary", "cycleway"])
    assert [STREET_CLASSES[code] for code in streets.street_class] == ["primary", "unknown"]
    assert streets.length_m[0] > 0
    for copy in (pickle.loads(pickle.dumps(streets)), StreetNetwork(**streets.arrays())):
        np.testing.assert_equal(copy.arrays(), streets.arrays())
        with pytest.raises(ValueError, match="read-only"):
            copy.lon[0] = 0


def test_a_speed_limit_counts_where_the_class_is_unknown():
    classes, limits = [None, None, "primary", "primary"], [np.nan, 100, np.nan, 100]
    pace = street_pace(network(*[EAST] * 4, classes=classes, speed_limit_kmh=limits))[:, 0]
    assert pace[1] < pace[0]
    assert pace[2] == pace[3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"starts": [0, 3, 2]}, "starts must rise"),
        ({"starts": []}, "starts must rise"),
        ({"lat": [0]}, "one latitude for each longitude"),
        ({"lon": [0, 551_000]}, "Street 0 has a vertex that isn't on the globe"),
        ({"lat": [0, np.nan]}, "isn't on the globe"),
        ({"direction": [257]}, "Street 0 has an invalid direction: 257"),
        ({"classes": []}, "needs one class"),
        ({"speed_limit_kmh": [0]}, "invalid speed limit"),
    ],
)
def test_bad_arrays_get_a_clear_error(change, message):
    with pytest.raises(InputError, match=message):
        StreetNetwork.from_vertices(**{"starts": [0, 2], "lon": [0, 1], "lat": [0, 0], **change})
