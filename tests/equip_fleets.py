"""A small synthetic fleet for testing `equip`. Each vehicle drives east along a row of cells."""

from datetime import UTC, datetime, timedelta

import polars as pl
import shapely

from mcs_hybrid.geo import METRES_PER_DEGREE

CELL = 200 / METRES_PER_DEGREE
BOX = (10, -200 * CELL, 10 + 100 * CELL, 200 * CELL)
"""The box spans the equator, so that its cells are square in degrees."""
PLAIN = {"box": BOX, "hours": 24, "tz": "UTC"}
WEEK = {"days": "2024-03-01..2024-03-04", "test_days": "2024-03-05..2024-03-07"}


def place(row, column):
    """The latitude and longitude of a cell's middle."""
    return (row + 0.5) * CELL, 10 + (column + 0.5) * CELL


def drive(user, row, cells, days=range(7), *, first=0, hour=9, **labels):
    """Fixes of a drive through `cells` cells of a row on each of `days`, in every fourth cell."""
    columns = sorted({*range(first, first + cells, 4), first + cells - 1})
    start = datetime(2024, 3, 1, hour, tzinfo=UTC)
    return [
        {"user": user, "time": start + timedelta(day, 15 * (column - first))}
        | dict(zip(("lat", "lon"), place(row, column), strict=True))
        | labels
        for day in days
        for column in columns
    ]


def fleet(*drives):
    return pl.DataFrame([fix for each in drives for fix in each])


def four():
    """Four vehicles in 100 cells: long covers 50, twin 45 of those, middle 30 and short 20."""
    return fleet(
        drive("long", 0, 50), drive("twin", 0, 45), drive("middle", 1, 30), drive("short", 2, 20)
    )


def line(*cells):
    """The WKT of a line through the middles of cells, each given as (row, column)."""
    return shapely.LineString([place(*cell)[::-1] for cell in cells]).wkt


def avenues():
    """Two streets of 4 km along rows 0 and 4, and three of 800 m that join them, in halves."""
    streets = [
        ("south", "South Avenue", line((0, 0), (0, 10), (0, 20))),
        ("north", "North Avenue", line((4, 0), (4, 10), (4, 20))),
        *(
            (f"cross-{column}-{row}", None, line((row, column), (row + 2, column)))
            for column in (0, 10, 20)
            for row in (0, 2)
        ),
    ]
    return pl.DataFrame(streets, ["id", "name", "geometry"], orient="row")


def avenue_fleet():
    """On `avenues`: long drives all of the south avenue, and short drives 40% of the north one."""
    return fleet(drive("long", 0, 21, route="A"), drive("short", 4, 9, route="B"))


def halves(names=("South", "North")):
    """Two districts that meet in the middle of row 2."""
    corners = [((-9, -9), (2, 120)), ((2, -9), (13, 120))]
    boxes = [shapely.box(*place(*low)[::-1], *place(*high)[::-1]).wkt for low, high in corners]
    return pl.DataFrame({"name": names, "geometry": boxes})
