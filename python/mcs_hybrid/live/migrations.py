"""Converts a campaign's file from an earlier format to the present one."""

import sqlite3

import numpy as np

from mcs_hybrid.geo import distance_m
from mcs_hybrid.live.array_store import load_arrays, save_arrays
from mcs_hybrid.live.schema import TABLES, create_tables

_MIGRATION_FROM_1 = """
INSERT INTO tasks (number, id, lat, lon, radius_m, start, end, value, cancelled)
    SELECT * FROM old_tasks;
INSERT INTO pieces SELECT number, number, lat, lon, radius_m, start, end, value, 1, -1 FROM tasks;
INSERT INTO recruits (number, slot, at, user, cost, lat, lon, start, end, state, no_show, refund)
    SELECT old.number, slot, at, id, cost, lat, lon, at, at, 'paid', no_show, refund
    FROM old_recruits AS old JOIN users ON user = users.number JOIN steps USING (slot);
INSERT INTO aims (recruit, piece) SELECT recruit, task FROM old_readings;
INSERT INTO readings (recruit, piece, at, metres, change)
    SELECT recruit, task, at, metres(recruits.lat, recruits.lon, tasks.lat, tasks.lon), NULL
    FROM old_readings JOIN recruits ON recruit = recruits.number JOIN tasks ON task = tasks.number;
INSERT INTO changes (at, kind, what, before)
    SELECT at, 'step', 'slot ' || slot, '{"slot": ' || slot || '}' FROM steps ORDER BY slot;
UPDATE settings SET json = coalesce((SELECT max(at) FROM steps), 'null') WHERE name = 'clock';
INSERT INTO settings
    SELECT 'planned', '{"period": ' || json || ', "tasks": ' || (SELECT count(*) FROM tasks)
        || ', "end_given": false}'
    FROM settings WHERE name = 'period';
DROP TABLE old_readings;
DROP TABLE old_recruits;
DROP TABLE old_tasks
"""


_ADDED_IN_3 = {
    "pieces": ["street INTEGER NOT NULL DEFAULT -1"],
    "tasks": [
        "measure TEXT",
        "requester TEXT",
        "columns TEXT",
        "during TEXT",
        "announced INTEGER",
        "added INTEGER NOT NULL DEFAULT 0",
    ],
    "steps": ["replaced INTEGER NOT NULL DEFAULT 0"],
    "tokens": ["requester TEXT"],
    "fixes": ["write INTEGER NOT NULL DEFAULT 0"],
}


def _migrate_from_2(db: sqlite3.Connection) -> None:
    for table, columns in _ADDED_IN_3.items():
        for column in columns:
            db.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
    for table in ("recruits", "aims", "readings"):
        _rebuild(db, table)
    _fold_periods(db)
    db.execute("UPDATE recruits SET reason = 'went silent' WHERE state = 'released'")
    create_tables(db)


def migrate(db: sqlite3.Connection) -> None:
    """Convert a file of an earlier format to the present one, inside the caller's transaction."""
    if db.execute("PRAGMA user_version").fetchone()[0] == 2:
        _migrate_from_2(db)
        return
    for name in ("tasks", "recruits", "readings"):
        db.execute(f"ALTER TABLE {name} RENAME TO old_{name}")
    db.execute(f"ALTER TABLE steps ADD COLUMN {_ADDED_IN_3['steps'][0]}")
    create_tables(db)
    db.create_function("metres", 4, lambda *degrees: float(distance_m(*degrees)))
    for statement in _MIGRATION_FROM_1.split(";"):  # `executescript` would commit first.
        db.execute(statement)


def _rebuild(db: sqlite3.Connection, table: str) -> None:
    """Copy a table to its present form. SQLite can't change a key or drop a NOT NULL in place."""
    old = ", ".join(row[1] for row in db.execute(f"PRAGMA table_info({table})"))
    db.execute(f"CREATE TABLE rebuilt {TABLES[table]}")
    db.execute(f"INSERT INTO rebuilt ({old}) SELECT {old} FROM {table}")
    db.execute(f"DROP TABLE {table}")
    db.execute(f"ALTER TABLE rebuilt RENAME TO {table}")


_FOLD_PERIODS = """
CREATE TEMP TABLE folded (old INTEGER PRIMARY KEY, period INTEGER, piece INTEGER);
INSERT INTO folded
    SELECT number, period, dense_rank() OVER (ORDER BY task, place) - 1 FROM (
        SELECT number, task, dense_rank() OVER (PARTITION BY task ORDER BY start) - 1 AS period,
            row_number() OVER (PARTITION BY task, start ORDER BY number) AS place
        FROM pieces);
CREATE TEMP TABLE new_pieces AS
    SELECT piece, task, lat, lon, radius_m, min(start), max(end), sum(value), sum(passes), street
    FROM pieces JOIN folded ON number = old GROUP BY piece;
CREATE TEMP TABLE new_aims AS
    SELECT recruit, folded.piece, folded.period FROM aims JOIN folded ON aims.piece = old;
CREATE TEMP TABLE new_readings AS
    SELECT recruit, folded.piece, folded.period, at, metres, change
    FROM readings JOIN folded ON readings.piece = old
"""


def _fold_periods(db: sqlite3.Connection) -> None:
    """Format 2 had a repeating task's pieces once for each period. Keep them only once."""
    if not db.execute("SELECT 1 FROM tasks WHERE every IS NOT NULL").fetchone():
        return
    for statement in _FOLD_PERIODS.split(";"):
        db.execute(statement)
    for table in ("pieces", "aims", "readings"):
        db.execute(f"DELETE FROM {table}")
        db.execute(f"INSERT INTO {table} SELECT * FROM new_{table}")
        db.execute(f"DROP TABLE new_{table}")
    periods = np.array([period for (period,) in db.execute("SELECT period FROM folded")])
    db.execute("DROP TABLE folded")
    arrays = load_arrays(db, "spot_%")
    starts, pieces = arrays["spot_starts"], arrays["spot_tasks"]
    kept = periods[pieces] == 0
    renumbered = (np.cumsum(periods == 0) - 1)[pieces[kept]]
    save_arrays(db, spot_starts=np.append(0, np.cumsum(kept))[starts], spot_tasks=renumbered)
