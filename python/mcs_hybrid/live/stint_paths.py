"""Loads the fixes that were stored with the settled stints."""

import json
import sqlite3

import numpy as np

from mcs_hybrid.traces.paths import Paths


def load_stint_paths(db: sqlite3.Connection, where: str = "1") -> Paths:
    """A track for each stint that meets an SQL condition, named by its recruit's number.

    A stint with fewer than two fixes is left out, as are those of a forgotten vehicle.
    """
    query = f"SELECT number, path FROM recruits WHERE path IS NOT NULL AND {where} ORDER BY 1"
    stored = ((number, np.reshape(json.loads(text), (-1, 3))) for number, text in db.execute(query))
    tracks = {str(number): fixes for number, fixes in stored if len(fixes) > 1}
    time, lat, lon = np.concatenate([np.empty((0, 3)), *tracks.values()]).T.copy()
    starts = np.cumsum([0, *map(len, tracks.values())])
    return Paths(tuple(tracks), starts, time.astype(np.int64), lat, lon)
