"""The synthetic requesters of the demo in the synthetic town, and their tasks."""

import polars as pl
import shapely

from mcs_hybrid.streets.street_map import StreetMap
from mcs_hybrid.streets.synthetic_town import Town

_SCHOOLS = 6
_SCHOOL_RADIUS_M = 120
_SCHOOL_PASSES = 6


def town_tasks(town: Town, street_map: StreetMap) -> pl.DataFrame:
    """Every street, for one of two requesters by its class, and a few schools for a third."""
    is_main = pl.col("highway").is_in(["motorway", "trunk", "primary", "secondary"])
    streets = town.streets.select(
        "id",
        "geometry",
        value=pl.Series(street_map.network.length_m / 1000),
        requester=pl.when(is_main).then(pl.lit("Roads office")).otherwise(pl.lit("Health office")),
    )
    sites = town.streets.filter(is_main).unique("name", keep="first", maintain_order=True)
    sites = sites.drop_nulls("name").sample(_SCHOOLS, seed=0)
    centres = shapely.centroid(shapely.from_wkt(sites["geometry"].to_numpy()))
    schools = sites.select(
        id=pl.format("school-{}", pl.int_range(1, pl.len() + 1)),
        geometry=pl.Series(shapely.to_wkt(centres).tolist()),
        value=1.0,
        requester=pl.lit("School board"),
        name=pl.format("{} School", "name"),
        radius_m=_SCHOOL_RADIUS_M,
        passes=_SCHOOL_PASSES,
    )
    return pl.concat([streets, schools], how="diagonal")
