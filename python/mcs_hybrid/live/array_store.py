"""Reads and writes the `arrays` table of a campaign's file. `schema.py` lists its names."""

import json
import sqlite3
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray


def save_arrays(db: sqlite3.Connection, **arrays: NDArray[Any]) -> None:
    """Add or replace rows of the `arrays` table. Integers take 32 bits where they fit."""
    for name, array in arrays.items():
        dtype = (
            "<f8"
            if array.dtype.kind == "f"
            else "<i4"
            if (abs(array.astype(np.int64)) < 2**31).all()
            else "<i8"
        )
        data = zlib.compress(array.astype(dtype).tobytes(), 1)
        row = name, dtype, json.dumps(array.shape), data
        db.execute("REPLACE INTO arrays VALUES (?, ?, ?, ?)", row)


def load_arrays(db: sqlite3.Connection, like: str = "%") -> dict[str, NDArray[Any]]:
    """The arrays whose names match an SQL `LIKE` pattern."""
    rows = db.execute("SELECT name, type, shape, data FROM arrays WHERE name LIKE ?", (like,))
    try:
        return {
            name: np.frombuffer(zlib.decompress(data), dtype)
            .reshape(json.loads(shape))
            .astype(np.float64 if dtype == "<f8" else np.int64)
            for name, dtype, shape, data in rows
        }
    except (zlib.error, ValueError, TypeError) as error:
        raise sqlite3.DatabaseError("its model can't be read") from error
