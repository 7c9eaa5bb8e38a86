"""What a process keeps between the steps of the campaign that it used last."""

import sqlite3
from typing import Any

from mcs_hybrid.live.settings import load_settings

_caches: dict[tuple[str, int], dict[str, Any]] = {}


def process_cache(db: sqlite3.Connection) -> dict[str, Any]:
    """The cache of the campaign in `db`. It is emptied when a vehicle has been forgotten."""
    settings = load_settings(db)
    if (key := (settings["id"], settings["forgotten"])) not in _caches:
        _caches.clear()
    return _caches.setdefault(key, {})
