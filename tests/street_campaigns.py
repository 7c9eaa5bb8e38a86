"""A small synthetic street network to check by hand. Positions are metres east and north."""

import math

import polars as pl

from mcs_hybrid.geo import METRES_PER_DEGREE
from tests.sample_campaigns import at, fixes, north

BLOCKS = range(0, 3000, 300)


def east(metres):
    return -40 + metres / (METRES_PER_DEGREE * math.cos(math.radians(30)))


def wkt(*points):
    return ",".join(f"{east(x)!r} {north(y)!r}" for x, y in points)


def line(*points):
    return f"LINESTRING({wkt(*points)})"


def area(west, south, east_m, north_m):
    corners = [(west, south), (east_m, south), (east_m, north_m), (west, north_m), (west, south)]
    return f"POLYGON(({wkt(*corners)}))"


def shapes(**geometries):
    return pl.DataFrame({"id": list(geometries), "geometry": list(geometries.values())})


# The main street runs north, with a cross street at each block and a second street 30 m beside it.
# One street passes under it, and runs along under it for 150 m.
STREETS = shapes(
    **{f"main{y}": line((0, y), (0, y + 300)) for y in BLOCKS},
    **{f"beside{y}": line((30, y), (30, y + 300)) for y in BLOCKS},
    **{f"cross{y}": line((-200, y), (0, y), (30, y), (200, y)) for y in BLOCKS},
    under=line((-200, 600), (2, 670), (2, 820), (200, 900)),
)
DISTRICTS = shapes(south=area(-300, -100, 300, 1500), north=area(-300, 1500, 300, 3100)).rename(
    {"id": "name"}
)
HOURS = {"start": at(0), "end": at(20), "tz": "UTC"}


def drive(user, first=-2, last=12, days_ago=0, speed=200):
    """Exact fixes along the main street, each 30 s. At minute 0 the vehicle is at 410 m."""
    minutes = [half / 2 for half in range(2 * first, 2 * last + 1)]
    return fixes(*[(user, m - 1440 * days_ago, 410 + speed * m) for m in minutes])


def history():
    """Vans that drive the main street at different times of the day before."""
    vans = [
        drive(f"van{n}", days_ago=1).with_columns(pl.col("time").dt.offset_by(f"{10 * n}m"))
        for n in range(-1, 12)
    ]
    return pl.concat(vans)
