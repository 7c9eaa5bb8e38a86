"""A synthetic campaign that measures, for the tests of its pages.

Three roads run north, 1 km each and 2 km apart, and one van drives each from 08:00 to 08:04. The
first van reads 10, 11, 12 and so on, the second 30, 31, 32, and the third only -9999.
"""

import polars as pl
import shapely

from mcs_hybrid import Campaign
from tests.sample_campaigns import at, north

MARKUP = "=<img src=x onerror=\"document.title='run'\">"
VANS = "van-ann", "van-bob", "van-broken"
FLAGS = {"start": at(0), "end": at(4), "tz": "UTC", "stint": "5m", "notice": "0"}
FLAGS |= {"measure": "pm25:0..1000 µg/m³", "currency": "EUR", "default_cost": "1.25"}
_LONS = -40.0, -39.98, -39.96


def road(lon, south_m=0, north_m=1000):
    return shapely.LineString([(lon, north(south_m)), (lon, north(north_m))]).wkt


# A fourth street joins the three at their south ends.
STREETS = pl.DataFrame(
    {
        "id": ["a", "b", "c", "link"],
        "name": ["Ash Road", "Birch Road", "Cedar Road", "Link Road"],
        "geometry": [*map(road, _LONS), shapely.LineString([(lon, 30) for lon in _LONS]).wkt],
    }
)
TASKS = pl.DataFrame(
    [
        ("a", None, "Health", road(_LONS[0]), None, 2 / 3),
        ("school", MARKUP, "Schools", f"POINT ({_LONS[0]} {north(500)})", 100, 1 / 3),
        ("b", None, "Health", road(_LONS[1]), None, 2 / 3),
        ("c", None, "Health", road(_LONS[2]), None, 1.0),
    ],
    ["id", "name", "requester", "geometry", "radius_m", "value"],
    orient="row",
)
# The fixes are a few metres off the roads, so that their coordinates appear nowhere else.
DRIVES = pl.DataFrame(
    [
        (van, at(minute - 1440 * day), north(3 + 250 * min(max(minute, 0), 4)), lon + 3.7e-5, value)
        for day in range(3)
        for minute in range(-10, 40)
        for van, lon, value in zip(
            VANS, _LONS, (10.0 + abs(minute), 30.0 + abs(minute), -9999.0), strict=True
        )
    ],
    ["user", "time", "lat", "lon", "pm25"],
    orient="row",
)


def measured_campaign(path, **settings):
    """The campaign after its last step. It has paid the first two vans."""
    settings = {"tasks": TASKS, "streets": STREETS, "budget": 10, **FLAGS, **settings}
    campaign = Campaign.create(path, history=DRIVES, **settings)
    campaign.add_positions(DRIVES.filter(pl.col("time") > at(-20)))
    for minute in (0, 10, 20):
        campaign.step(at=at(minute))
    return campaign
