"""The `synthetic_town` function, which puts the streets, districts and fleet on the globe."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from itertools import cycle, islice

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.arrays import Floats
from mcs_hybrid.errors import check_integer
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.measurements.synthetic_field import PM25, SyntheticField
from mcs_hybrid.streets.districts import Districts, read_districts
from mcs_hybrid.streets.street_map import StreetMap, read_streets
from mcs_hybrid.streets.synthetic_town import habits
from mcs_hybrid.streets.synthetic_town.driving import Router
from mcs_hybrid.streets.synthetic_town.junctions import cut_into_streets
from mcs_hybrid.streets.synthetic_town.roads import Road, district_shapes, draw_roads
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.fixes import ReadSummary, Traces

# The centre is in open ocean, so that no map of the town can be mistaken for a real place.
_LAT = 30.0
_LON = -40.0
_LABEL = "the synthetic town"
_FIRST_DAY = datetime(2024, 1, 1, tzinfo=UTC)
_GPS_NOISE = 3.0  # The standard deviation of a fix's error along each axis, in metres.


@dataclass(frozen=True, eq=False)
class Town:
    """A synthetic town. Made by `synthetic_town`.

    Attributes:
        traces: The fixes of the fleet. A vehicle's id says its kind, as in `bus-03`.
        streets: A row for each street from one junction to the next: id, name, highway (the
            OpenStreetMap class), oneway and geometry (a WKT line, in the direction of travel if
            the street is one-way).
        districts: A row for each district: name and geometry (a WKT polygon).
    """

    traces: Traces
    streets: pl.DataFrame = field(repr=False)
    districts: pl.DataFrame = field(repr=False)

    def street_map(self) -> StreetMap:
        """The streets, read as a user's file would be."""
        return read_streets(self.streets, label=_LABEL)

    def district_map(self) -> Districts:
        """The districts, read as a user's file would be."""
        return read_districts(self.districts, label=_LABEL)

    def pollution(self) -> SyntheticField:
        """The town's synthetic pm25, which is the same for every seed."""
        return SyntheticField(
            Box(*shapely.total_bounds(shapely.from_wkt(self.streets["geometry"].to_numpy())))
        )

    def measured_traces(self, seed: int = 0) -> Traces:
        """`traces`, with a measurement of pm25 at each fix. `seed` chooses the sensors' errors."""
        return replace(
            self.traces,
            measurements=self.pollution().measurements(self.traces.fixes, seed),
            read_summary=ReadSummary(units={PM25.name: str(PM25.unit)}),
        )


def synthetic_town(*, seed: int = 0, vehicles: int = 110, days: int = 10) -> Town:
    """A synthetic town whose buses, taxis, vans, service vehicles and cars have their own habits.

    The town lies around 30 N, 40 W, keeps UTC, and its traces begin on 1 January 2024. The streets
    and districts are the same for every seed.
    """
    check_integer("seed", seed, 0, 2**63 - 1)
    check_integer("vehicles", vehicles, 1, 10_000)
    check_integer("days", days, 1, 100)
    streets, router = _street_network()
    names, highways, oneways, lines = zip(*streets, strict=True)
    ids = [f"street-{number:04}" for number in range(1, len(streets) + 1)]
    columns = {"id": ids, "name": names, "highway": highways, "oneway": oneways}
    districts = district_shapes()
    return Town(
        traces=_traces(router, seed, vehicles, days),
        streets=pl.DataFrame(columns | {"geometry": _to_wkt(list(lines))}),
        districts=pl.DataFrame(
            {"name": list(districts), "geometry": _to_wkt(list(districts.values()))}
        ),
    )


@cache
def _street_network() -> tuple[list[Road], Router]:
    rng = np.random.default_rng(0)
    streets = cut_into_streets(rng, draw_roads(rng))
    return streets, Router(rng, streets)


def _traces(router: Router, seed: int, vehicles: int, days: int) -> Traces:
    tracks = {}
    counts: Counter[str] = Counter()
    for vehicle, kind in enumerate(islice(cycle(habits.FLEET_PATTERN), vehicles)):
        rng = np.random.default_rng([vehicle, seed])
        seconds = habits.fix_seconds(rng, kind, counts[kind], days)
        metres = habits.positions(rng, router, kind, counts[kind], seconds)
        lon, lat = _to_degrees(metres + rng.normal(0, _GPS_NOISE, metres.shape)).T
        counts[kind] += 1
        columns = {"time": to_micros(_FIRST_DAY) + seconds * 1_000_000, "lat": lat, "lon": lon}
        tracks[f"{kind}-{counts[kind]:02}"] = pl.DataFrame(columns)
    # The fixes are clean and in order, so `read_traces` would only take time.
    users = sorted(tracks)
    ids = pl.Series(users, dtype=pl.Enum(users))
    fixes = pl.concat(tracks[user] for user in users).select(
        ids.gather(np.repeat(range(vehicles), [len(tracks[user]) for user in users])).alias("user"),
        pl.col("time").cast(pl.Datetime("us", "UTC")),
        "lat",
        "lon",
    )
    label = f"synthetic town (seed {seed})"
    return Traces(fixes.rechunk(), tuple(users), zone="UTC", label=label, synthetic=True)


def _to_degrees(metres: Floats) -> Floats:
    """Longitudes and latitudes, rounded to about 0.1 m to hide differences between processors."""
    scale: Floats = METRES_PER_DEGREE * np.array([np.cos(np.radians(_LAT)), 1])
    degrees: Floats = metres / scale + (_LON, _LAT)
    return degrees.round(6)


def _to_wkt(shapes: list[shapely.Geometry]) -> list[str]:
    return list(shapely.to_wkt(shapely.transform(shapes, _to_degrees)))
