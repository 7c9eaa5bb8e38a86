"""Map matching on real networks and drives."""

import numpy as np
import pytest

from benchmarks import matching as benchmark
from mcs_hybrid.geo import distance_m
from mcs_hybrid.streets.accuracy import check_hidden_fixes
from mcs_hybrid.streets.matching import MapMatcher
from mcs_hybrid.streets.street_map import read_streets
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths
from tests.streets.shapes import MAX_GAP


@pytest.fixture(scope="module")
def city(real_data):
    """A matcher for San Francisco, and each street's properties."""
    streets = read_streets(real_data / "sf-streets" / "streets.geojson.gz")
    return MapMatcher(streets.network, MAX_GAP), streets.properties.to_dicts()


def longest_chain(network, properties, chosen):
    """The longest sequence of the chosen streets in which each starts where the last one ends."""
    leaving = {properties[street]["u"]: street for street in chosen}

    def chain(street):
        streets = []
        while street is not None and street not in streets:
            streets.append(street)
            street = leaving.get(properties[street]["v"])
        return streets

    return max(map(chain, chosen), key=lambda streets: network.length_m[streets].sum())


def exact_drive(network, streets, speed, every):
    """Fixes without error along a chain of streets, and the metres between the first and last."""
    rows = np.concatenate([np.arange(*network.starts[street : street + 2]) for street in streets])
    lat, lon = network.lat[rows], network.lon[rows]
    along = np.append(0, distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:]).cumsum())
    # Where a street ends as a divided one, the chain turns back. The drive stops before that.
    at = np.arange(0, along[-1] - 100, speed * every)
    micros = np.arange(len(at)) * every * SECOND
    fixes = np.interp(at, along, lat), np.interp(at, along, lon)
    return Paths(("car",), np.array([0, len(at)]), micros, *fixes), at[-1]


@pytest.mark.parametrize("every", [1, 15, 60])
@pytest.mark.parametrize(
    ("name", "highway", "speed"),
    [("US 101", "motorway", 25), ("Valencia Street", "", 8), ("Bush Street", "", 8)],
)
def test_an_exact_drive_credits_only_its_own_street(city, name, highway, speed, every):
    matcher, properties = city
    chosen = [
        index
        for index, street in enumerate(properties)
        if name in (street["name"] or "") and highway in ("", street["highway"])
    ]
    streets = longest_chain(matcher.network, properties, chosen)
    paths, length_m = exact_drive(matcher.network, streets, speed, every)
    credited = matcher.match(paths).traversals().driven_m(len(properties))
    assert length_m > 1000
    assert credited[streets].sum() == pytest.approx(length_m, abs=20)
    assert np.delete(credited, streets).sum() < 0.1


def test_precision_and_recall_on_true_routes(real_data):
    scores = []
    for folder in sorted((real_data / "true-routes").iterdir()):
        network, paths, true_m = benchmark.load_drive(folder)
        matcher = MapMatcher(network, MAX_GAP)
        results = (matcher.match(benchmark.thin(paths, every)) for every in (1, 5, 15, 30, 60))
        scores.append([benchmark.precision_and_recall(result, true_m) for result in results])
    assert np.mean(scores, axis=0).min() >= 0.98


def test_the_cabs_hidden_fixes_are_mostly_passed_and_history_helps(city, real_cabs):
    matcher, fleet, start = city[0], Paths.of(real_cabs), benchmark.TEST_DAY
    counts = matcher.count_turns(matcher.match(fleet.between(start - benchmark.DAY, start)))
    morning = fleet.between(start + 8 * benchmark.HOUR, start + 12 * benchmark.HOUR)
    plain = check_hidden_fixes(matcher, morning)
    informed = check_hidden_fixes(MapMatcher(matcher.network, MAX_GAP, counts), morning)
    assert plain.passed_by_straight_lines / plain.hidden < 0.5
    assert informed.share > plain.share > 0.8
