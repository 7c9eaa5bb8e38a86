"""A small synthetic fleet for testing `equip`. Each vehicle drives east along a row of cells."""

from datetime import UTC, datetime, timedelta

import polars as pl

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
