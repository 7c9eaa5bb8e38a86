"""The tables of a campaign's file, and how those of an earlier format become them."""

import json
import secrets
import sqlite3

from mcs_hybrid.geo import distance_m

APPLICATION_ID = int.from_bytes(b"MCSH")
FORMAT_VERSION = 2

# Every later release must read this. Times are microseconds since 1970; money is millionths.
_TABLES = {
    "settings": "(name TEXT PRIMARY KEY, json TEXT NOT NULL)",
    "arrays": """(
        name TEXT PRIMARY KEY, type TEXT NOT NULL, shape TEXT NOT NULL, data BLOB NOT NULL)""",
    "tasks": """(
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
        lat REAL NOT NULL, lon REAL NOT NULL, radius_m REAL NOT NULL,
        start INTEGER NOT NULL, end INTEGER NOT NULL, value REAL NOT NULL,
        cancelled INTEGER NOT NULL DEFAULT 0,
        geometry TEXT, passes INTEGER NOT NULL DEFAULT 1, every INTEGER, zone TEXT)""",
    "pieces": """(
        number INTEGER PRIMARY KEY, task INTEGER NOT NULL REFERENCES tasks,
        lat REAL NOT NULL, lon REAL NOT NULL, radius_m REAL NOT NULL,
        start INTEGER NOT NULL, end INTEGER NOT NULL, value REAL NOT NULL,
        passes INTEGER NOT NULL)""",
    "costs": "(user TEXT PRIMARY KEY, cost INTEGER NOT NULL)",
    "barred": "(user TEXT PRIMARY KEY)",
    "users": "(number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE)",
    "steps": "(slot INTEGER PRIMARY KEY, at INTEGER NOT NULL, budget_left INTEGER NOT NULL)",
    "checkpoints": """(
        slot INTEGER PRIMARY KEY REFERENCES steps, memory TEXT NOT NULL,
        memory_terms TEXT NOT NULL, shape TEXT NOT NULL, recent BLOB NOT NULL)""",
    # A row is never deleted, so a number is never given twice.
    "recruits": """(
        number INTEGER PRIMARY KEY, slot INTEGER NOT NULL, at INTEGER NOT NULL,
        user TEXT NOT NULL, cost INTEGER NOT NULL, lat REAL NOT NULL, lon REAL NOT NULL,
        start INTEGER NOT NULL, end INTEGER NOT NULL, state TEXT NOT NULL,
        no_show INTEGER NOT NULL DEFAULT 0, refund INTEGER NOT NULL DEFAULT 0,
        settled INTEGER REFERENCES changes, path TEXT)""",
    "aims": """(
        recruit INTEGER NOT NULL REFERENCES recruits, piece INTEGER NOT NULL REFERENCES pieces,
        PRIMARY KEY (recruit, piece)) WITHOUT ROWID""",
    "readings": """(
        recruit INTEGER NOT NULL REFERENCES recruits, piece INTEGER NOT NULL REFERENCES pieces,
        at INTEGER NOT NULL, metres REAL, change INTEGER REFERENCES changes,
        PRIMARY KEY (recruit, piece)) WITHOUT ROWID""",
    "changes": """(
        number INTEGER PRIMARY KEY, at INTEGER NOT NULL, kind TEXT NOT NULL, what TEXT NOT NULL,
        before TEXT NOT NULL, undone INTEGER REFERENCES changes)""",
    "vehicles": """(
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
        time INTEGER NOT NULL, lat REAL NOT NULL, lon REAL NOT NULL)""",
    # In order of time, so that storing, stepping and dropping each touch few pages.
    "fixes": """(
        time INTEGER NOT NULL, vehicle INTEGER NOT NULL REFERENCES vehicles,
        lat REAL NOT NULL, lon REAL NOT NULL, PRIMARY KEY (time, vehicle)) WITHOUT ROWID""",
    "tokens": """(
        number INTEGER PRIMARY KEY AUTOINCREMENT, hash BLOB NOT NULL UNIQUE, vehicle TEXT,
        made INTEGER NOT NULL)""",
    "outbox": """(
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, type TEXT NOT NULL,
        recruit INTEGER NOT NULL REFERENCES recruits, payload TEXT NOT NULL,
        attempts INTEGER NOT NULL DEFAULT 0, next_try INTEGER NOT NULL DEFAULT 0,
        delivered INTEGER)""",
}
_FRESH = {
    "revision": 0,
    "fixes": 0,
    "paused": False,
    "stint": None,
    "memory_terms": None,
}
_INDEXES = (
    "recruits_of_user ON recruits (user)",
    "held ON recruits (state) WHERE state = 'held'",
    "undelivered ON outbox (number) WHERE delivered IS NULL",
)


def lay_out(db: sqlite3.Connection) -> None:
    """Make the tables that are missing, and the settings that every campaign starts with."""
    for name, columns in _TABLES.items():
        db.execute(f"CREATE TABLE IF NOT EXISTS {name} {columns}")
    for index in _INDEXES:
        db.execute(f"CREATE INDEX {index}")
    fresh = {"id": secrets.token_hex(8), **_FRESH}
    db.executemany("INSERT INTO settings VALUES (?, ?)", [(n, json.dumps(fresh[n])) for n in fresh])
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


_FROM_1 = """
INSERT INTO tasks (number, id, lat, lon, radius_m, start, end, value, cancelled)
    SELECT * FROM old_tasks;
INSERT INTO pieces SELECT number, number, lat, lon, radius_m, start, end, value, 1 FROM tasks;
INSERT INTO recruits (number, slot, at, user, cost, lat, lon, start, end, state, no_show, refund)
    SELECT old.number, slot, at, id, cost, lat, lon, at, at, 'paid', no_show, refund
    FROM old_recruits AS old JOIN users ON user = users.number JOIN steps USING (slot);
INSERT INTO aims SELECT recruit, task FROM old_readings;
INSERT INTO readings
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


def migrate(db: sqlite3.Connection) -> None:
    """Bring format 1 up to date, inside the caller's transaction."""
    for name in ("tasks", "recruits", "readings"):
        db.execute(f"ALTER TABLE {name} RENAME TO old_{name}")
    lay_out(db)
    db.create_function("metres", 4, lambda *ends: float(distance_m(*ends)))
    for statement in _FROM_1.split(";"):  # `executescript` would commit first.
        db.execute(statement)
