"""On a street network, a stint serves a street only by driving along it."""

import numpy as np
import polars as pl
import pytest

from mcs_hybrid import PathSamples, replay
from tests.sample_campaigns import at, fixes
from tests.street_campaigns import HOURS, STREETS, area, drive, east, history, line, shapes, wkt


def run(today, **settings):
    options = {"streets": STREETS, "budget": 1, "policy": "greedy", **HOURS, "end": at(4)}
    return replay(pl.concat([history(), today]), **options | settings)


def covered(result, policy="greedy"):
    rows = result.coverage.filter(pl.col("covered") > 0, policy=policy)
    return dict(rows["id", "covered"].rows())


def test_a_drive_serves_its_street_and_none_across_beside_or_under_it():
    # The stint runs from 510 m, and the tasks close when the vehicle is at 1210 m.
    result = run(drive("ann"))
    expected = pytest.approx({"main300": 1 / 3, "main600": 1, "main900": 1}, abs=0.1)
    assert covered(result) == expected
    assert covered(result, "optimum") == expected
    assert result.proofs["distance_m"].max() == 0


def test_standing_on_a_street_serves_nothing():
    jitter = fixes(*[("ann", half / 2, 475 + 4 * (-1) ** half) for half in range(-4, 24)])
    assert covered(run(jitter), "optimum") == {}


def test_points_and_areas_keep_their_radius_around_the_matched_path():
    # The fixes are 12 m west of the street, so they are nearest to the task that is not served.
    tasks = shapes(
        near=f"POINT({wkt((15, 750))})",
        far=f"POINT({wkt((-25, 750))})",
        yard=area(5, 1000, 15, 1010),
        field=area(100, 1000, 110, 1010),
    )
    result = run(drive("ann").with_columns(lon=east(-12)), tasks=tasks, radius=20)
    assert covered(result, "optimum") == {"near": 1, "yard": 1}
    assert result.proofs.filter(task="near", policy="optimum")["distance_m"].item() == 15


def test_a_line_off_the_network_is_named_and_never_served(caplog):
    tasks = shapes(
        road=line((0, 600), (0, 1200)),
        trail=line((-100, 950), (-100, 1150)),
        both=line((0, 650), (0, 1050), (-400, 1050)),
    )
    result = run(drive("ann"), tasks=tasks, radius=500)
    assert covered(result, "optimum") == pytest.approx({"road": 1, "both": 0.5}, abs=0.05)
    [warning] = [each for each in caplog.messages if "along no street" in each]
    assert "trail (100% of it), both (" in warning and "road" not in warning


class GoesSouth:
    """A path predictor that is always wrong here. Its points are 10 m off the street."""

    def fit(self, history, stint):
        pass

    def predict(self, paths, latest, silence, samples):
        lat = paths.lat[latest, None, None] + np.array([0, -0.003])
        return PathSamples.from_points([0, 300], lat, np.full(lat.shape, east(-10)))


def test_a_users_predicted_paths_are_matched_to_the_streets():
    tasks = shapes(behind=line((0, 100), (0, 300)), ahead=line((0, 600), (0, 900)))
    options = {"tasks": tasks, "predictor": f"{__name__}:GoesSouth"}
    [asked] = run(drive("ann"), **options)._runs[1_000_000, "greedy"].recruitments
    [usual] = run(drive("ann"), tasks=tasks)._runs[1_000_000, "greedy"].recruitments
    assert asked.expected and max(asked.expected) < min(usual.expected)
