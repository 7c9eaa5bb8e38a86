"""The tables of coverage by class of street, by district and by name."""

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.streets.district_coverage import district_coverage
from mcs_hybrid.streets.districts import Districts
from mcs_hybrid.streets.network import STREET_CLASSES

_TOTALS = (
    pl.col("km").sum().round(3),
    (pl.col("km").dot("driven") / pl.col("km").sum()).round(4).alias("covered"),
    pl.col("km").dot("driven").round(3).alias("covered_km"),
    (pl.col("km").dot("daily") / pl.col("km").sum()).round(4).alias("daily"),
    pl.col("km").dot("daily").round(3).alias("daily_km"),
)


def street_totals(streets: pl.DataFrame) -> dict[str, float]:
    """The totals of a table with each street's `km`, and its shares `driven` and `daily`."""
    return streets.select(_TOTALS).row(0, named=True)


def class_table(streets: pl.DataFrame) -> pl.DataFrame:
    """The totals for each `class`, from motorways down. A link counts with the class it serves."""
    names = [name.removesuffix("_link") for name in STREET_CLASSES]
    order = pl.Enum(list(dict.fromkeys([*names[1:], names[0]])))
    classes = pl.Series("class", names, order).gather(streets["class"])
    table = streets.with_columns(classes).group_by("class").agg(_TOTALS).sort("class")
    return table.with_columns(pl.col("class").cast(pl.String))


def never_driven_table(streets: pl.DataFrame) -> pl.DataFrame:
    """For each `name`, the length of its streets that have no pass, and of all its streets."""
    never_km = pl.col("km").filter(pl.col("passes") == 0).sum().round(3).alias("never_km")
    table = streets.drop_nulls("name").group_by("name").agg(never_km, pl.col("km").sum().round(3))
    return table.filter(pl.col("never_km") > 0).sort("never_km", "name", descending=[True, False])


def district_table(
    districts: Districts, district: Ints, daily: Floats, length_m: Floats, weight: Floats
) -> pl.DataFrame:
    """The table of `district_coverage`, with `daily` and `daily_km`.

    `daily` is the share of the days on which each item was covered.
    """
    once, average = (
        district_coverage(districts, district, covered, length_m, weight)
        for covered in (np.sign(daily), daily)
    )
    return once.with_columns(daily=average["covered"], daily_km=average["covered_km"])
