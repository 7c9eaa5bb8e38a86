"""Erases a vehicle's positions, paths and measurements from a campaign's file."""

import json
import sqlite3
import zlib
from dataclasses import replace

import numpy as np

from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import chunk_store, data, fix_store, spec_store
from mcs_hybrid.live.array_store import load_arrays, save_arrays
from mcs_hybrid.live.settings import save_settings
from mcs_hybrid.live.state_store import log_change
from mcs_hybrid.messages import excerpt

_TABLES_WITH_IDS = {
    **dict.fromkeys(("users", "vehicles", "senders"), "id"),
    **dict.fromkeys(("recruits", "path_users"), "user"),
}


def forget(db: sqlite3.Connection, user: str) -> None:
    """Erase what shows where a vehicle was. The ledger keeps its id, its pay and its tasks.

    The mean of each of its passes is kept without a place or a time, so no estimate changes.
    """
    _check_can_forget(db, user)
    db.execute("PRAGMA secure_delete = ON")
    spec = spec_store.load_spec(db)
    if spec.sensors.measures:
        means = data.pass_means(db, spec, None, "user = ?", user)
        db.executemany("REPLACE INTO pass_means VALUES (?, ?, ?)", means.drop("start").rows())
    sender = "(SELECT number FROM senders WHERE id = ?)"
    db.execute(f"DELETE FROM measurements WHERE sender = {sender}", (user,))
    db.execute("DELETE FROM senders WHERE id = ?", (user,))
    fix_store.drop_vehicle(db, user)
    db.execute("UPDATE recruits SET lat = NULL, lon = NULL, path = NULL WHERE user = ?", (user,))
    db.execute(
        "UPDATE readings SET metres = NULL, at = start FROM recruits "
        "WHERE recruit = number AND user = ?",
        (user,),
    )
    _forget_history(db, spec, user)
    chunk_store.drop_vehicle(db, user)
    for (vehicle,) in db.execute("SELECT number FROM users WHERE id = ?", (user,)).fetchall():
        _forget_cells(db, vehicle, spec.grid.outside)
    save_settings(db, forgotten=log_change(db, "forget", user))


def _check_can_forget(db: sqlite3.Connection, user: str) -> None:
    searches = (
        f"SELECT 1 FROM {table} WHERE {key} = :user" for table, key in _TABLES_WITH_IDS.items()
    )
    if not db.execute(" UNION ".join(searches), {"user": user}).fetchone():
        raise InputError(f"The campaign holds nothing of a vehicle '{excerpt(user, 40)}'.")
    query = "SELECT number FROM recruits WHERE user = ? AND state = 'held'"
    if row := db.execute(query, (user,)).fetchone():
        raise InputError(
            f"Recruit {row[0]} of '{excerpt(user, 40)}' isn't settled, and its pay depends on its "
            "fixes. Bar the vehicle, and forget it after the step that settles that stint."
        )


def _forget_history(db: sqlite3.Connection, spec: CampaignSpec, user: str) -> None:
    past = spec.training.paths
    if not (is_kept := np.array([each != user for each in past.paths.users], np.bool_)).all():
        paths = past.paths.where(is_kept[past.paths.track])
        spec_store.save_path_history(db, replace(past, paths=paths, cut=past.cut[is_kept]))


def _forget_cells(db: sqlite3.Connection, vehicle: int, outside: int) -> None:
    """Erase the vehicle's row of the array `recent`, and of its copies in the checkpoints."""
    recent = load_arrays(db, "recent")["recent"]
    recent[vehicle : vehicle + 1] = outside
    save_arrays(db, recent=recent)
    for slot, shape, blob in db.execute("SELECT slot, shape, recent FROM checkpoints").fetchall():
        cells = np.frombuffer(zlib.decompress(blob), "<i4").reshape(json.loads(shape)).copy()
        cells[vehicle : vehicle + 1] = outside
        row = zlib.compress(cells.tobytes(), 1), slot
        db.execute("UPDATE checkpoints SET recent = ? WHERE slot = ?", row)
