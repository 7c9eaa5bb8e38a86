"""A synthetic taxi fleet, for trying things out with no data."""

import dataclasses
from datetime import UTC, datetime

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats
from mcs_hybrid.errors import check_integer
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.read import read_traces

# The centre is in open ocean, so that no map of the city can be mistaken for a real place.
_LAT = 30.0
_LON = -40.0
_HALF_SIZE_KM = np.array([8.3, 5.55])  # East and north.
_FIRST_DAY = datetime(2024, 1, 1, tzinfo=UTC)
_HOT_SPOTS = 9
_FIX_INTERVAL_MINUTES = 2


def synthetic_city(*, seed: int = 0, vehicles: int = 320, days: int = 12) -> Traces:
    """Synthetic taxis that work shifts, drive between hot spots and wait for fares.

    The city lies around 30 N, 40 W, keeps UTC, and its traces begin on 1 January 2024.
    """
    check_integer("seed", seed, 0, 2**63 - 1)
    check_integer("vehicles", vehicles, 1, 10_000)
    check_integer("days", days, 1, 100)
    rng = np.random.default_rng(seed)
    hot_spots = rng.uniform(-0.75, 0.75, (_HOT_SPOTS, 2)) * _HALF_SIZE_KM
    cabs = []
    for cab in range(vehicles):
        minutes = _fix_minutes(rng, days)
        east, north = _drive(rng, hot_spots, minutes) * 1000 / METRES_PER_DEGREE
        fixes = {
            "time": to_micros(_FIRST_DAY) + (minutes * 60).astype(np.int64) * 1_000_000,
            "lat": _LAT + north,
            "lon": _LON + east / np.cos(np.radians(_LAT)),
        }
        cabs.append(pl.DataFrame(fixes).with_columns(user=pl.lit(f"synthetic-{cab:03}")))
    frame = pl.concat(cabs).with_columns(pl.col("time").cast(pl.Datetime("us", "UTC")))
    label = f"synthetic city (seed {seed})"
    return dataclasses.replace(read_traces(frame, tz="UTC"), label=label, synthetic=True)


def _fix_minutes(rng: np.random.Generator, days: int) -> Floats:
    """The minutes at which one cab has a fix. It works about the same hours on most days."""
    usual_hour = rng.choice([5.5, 13.0, 21.0], p=[0.55, 0.3, 0.15])
    starts = (np.arange(days) * 24 + usual_hour + rng.normal(0, 1, days)) * 60
    lengths = rng.uniform(7, 11, days) * 60
    works = rng.random(days) < 0.9
    works[rng.integers(days)] = True
    shifts = zip(starts[works], lengths[works], strict=True)
    minutes = np.concatenate(
        [start + np.arange(0, length, _FIX_INTERVAL_MINUTES) for start, length in shifts]
    )
    return minutes[minutes < days * 1440]


def _drive(rng: np.random.Generator, hot_spots: Floats, minutes: Floats) -> Floats:
    """One cab's kilometres east and north of the centre at each of `minutes`."""
    trips = int(minutes.max(initial=0) / 10) + 20
    popularity = 1 / np.arange(1, _HOT_SPOTS + 1)
    hot_spot = rng.choice(_HOT_SPOTS, trips, p=popularity / popularity.sum())
    near_hot_spot = hot_spots[hot_spot] + rng.normal(0, 0.8, (trips, 2))
    anywhere = rng.uniform(-1.2, 1.2, (trips, 2)) * _HALF_SIZE_KM
    stops = np.where(rng.random((trips, 1)) < 0.85, near_hot_spot, anywhere)

    # A trip is a wait, a leg east or west, and a leg north or south.
    corners = np.column_stack([stops[1:, 0], stops[:-1, 1]])
    path = np.stack([stops[:-1], stops[:-1], corners], axis=1).reshape(-1, 2)
    km_a_minute = rng.uniform(0.3, 0.55, len(path) - 1)
    legs = np.abs(np.diff(path, axis=0)).sum(axis=1) / km_a_minute
    legs[::3] = 1 + rng.exponential(7, len(legs[::3]))
    arrival_minutes = np.concatenate([[0.0], np.cumsum(legs)])
    return np.array([np.interp(minutes, arrival_minutes, axis) for axis in path.T])
