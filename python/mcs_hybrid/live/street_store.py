"""Saves a campaign's street network and districts in its file, and loads them.

They never change, and preparing a network for map matching takes seconds. So a process keeps what
it has loaded for the campaign that it used last.
"""

import sqlite3
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from mcs_hybrid.live.array_store import load_arrays, save_arrays
from mcs_hybrid.live.cache import process_cache
from mcs_hybrid.live.settings import load_settings, save_settings
from mcs_hybrid.model.stints.path_predictor import PathHistory

if TYPE_CHECKING:
    from mcs_hybrid.streets.districts import Districts
    from mcs_hybrid.streets.fleet_matcher import FleetMatcher
    from mcs_hybrid.streets.street_map import StreetMap

_PREFIX = "network_"
"""The network's arrays are stored under this prefix."""


def save_streets(db: sqlite3.Connection, streets: "StreetMap | None") -> None:
    """Store the network of a new campaign, with the streets' ids and names."""
    if streets is not None:
        save_settings(db, streets=streets.label)
        rows = zip(range(len(streets)), streets.ids, streets.names, strict=True)
        db.executemany("INSERT INTO streets VALUES (?, ?, ?)", rows)
        save_arrays(db, **{_PREFIX + name: a for name, a in streets.network.arrays().items()})


def load_streets(db: sqlite3.Connection) -> "StreetMap | None":
    """The campaign's streets, without their other properties. None if it has no network."""
    if not (label := load_settings(db)["streets"]):
        return None
    from mcs_hybrid.streets.network import StreetNetwork
    from mcs_hybrid.streets.street_map import StreetMap

    cache = process_cache(db)
    if "streets" not in cache:
        arrays = load_arrays(db, f"{_PREFIX}%")
        network = StreetNetwork(**{name.removeprefix(_PREFIX): a for name, a in arrays.items()})
        ids, names = zip(*db.execute("SELECT id, name FROM streets ORDER BY number"), strict=True)
        properties = pl.DataFrame(height=len(ids))
        cache["streets"] = StreetMap(network, list(ids), list(names), properties, label)
    streets: StreetMap = cache["streets"]
    return streets


def load_matcher(
    db: sqlite3.Connection, history: PathHistory
) -> tuple[PathHistory, "FleetMatcher | None"]:
    """The campaign's map matcher, and the copy of `history` that the matcher has learnt from."""
    if (streets := load_streets(db)) is None:
        return history, None
    from mcs_hybrid.streets.fleet_matcher import FleetMatcher

    matcher = FleetMatcher(streets.network, load_settings(db)["stint"]["max_gap"], history.paths)
    cached: tuple[PathHistory, FleetMatcher] = process_cache(db).setdefault(
        "matcher", (history, matcher)
    )
    return cached


def save_districts(db: sqlite3.Connection, districts: "Districts | None") -> None:
    """Store the districts of a new campaign."""
    if districts is not None:
        save_settings(db, districts=districts.label)
        shapes = [shape.wkb for shape in districts.shapes]
        rows = zip(range(len(districts)), districts.names, shapes, strict=True)
        db.executemany("INSERT INTO districts VALUES (?, ?, ?)", rows)


def load_districts(db: sqlite3.Connection) -> "Districts | None":
    """The campaign's districts, if it has any."""
    if not (label := load_settings(db)["districts"]):
        return None
    import shapely

    from mcs_hybrid.streets.districts import Districts

    names, shapes = zip(*db.execute("SELECT name, wkb FROM districts ORDER BY number"), strict=True)
    return Districts(list(names), shapely.from_wkb(np.array(shapes, object)), label)
