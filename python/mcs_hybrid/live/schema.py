"""The SQL tables of a campaign's file."""

import json
import secrets
import sqlite3

APPLICATION_ID = int.from_bytes(b"MCSH")
FORMAT_VERSION = 3

# Every later release must read these tables, so no name here can change. Times are microseconds
# since 1970, and money is in millionths. A column named `user` holds a vehicle's id.
TABLES = {
    # Single values, as JSON. The campaign's options are under budget, default_cost, cap, policy,
    # predictor, path_predictor, effort, seed, zone, box, grid, stint, fair and webhook_secret.
    #   renewal, top_ups     the fields of `Renewal`, and the top-ups of a budget that is renewed
    #   forgotten            the number of the latest change that forgot a vehicle
    #   min_gain             --min-gain, or null for the default rule
    #   more_tasks           whether --more-tasks was given
    #   measures             the fields of each `Measure`. upload_within goes with them
    #   pay_rules            the fields of `PayRules`
    #   ignored_columns      the numeric columns that a warning has named as ignored
    #   webhook_events       the optional kinds of message that the webhook gets
    #   streets, districts   the names of the files that these came from, or null
    #   start, slot, period  the start of the first slot, the length of a slot and their number
    #   planned              the original period and number of tasks, and whether --end was given
    #   id                   a random id of the campaign
    #   path_days            how many days the history's paths cover
    #   paused               whether recruiting is paused
    #   clock                the latest time that steps have reached, which closes windows
    #   revision             a counter of steps and changes
    #   fixes                the number of rows in `fixes`
    #   fix_writes           how many times a write has added or replaced fixes
    #   dropped_until        the time of the latest fix that was dropped for its age
    #   memory               the policy's memory
    #   memory_terms         a summary of the budget and the prices when the policy was last called
    "settings": "(name TEXT PRIMARY KEY, json TEXT NOT NULL)",
    # NumPy arrays, compressed with zlib:
    #   tracks, track_vehicle, crowd, fix_*, path_*   the `TrainingData`
    #   move_*                                        the predictor's fitted matrix, in CSR form
    #   spot_*                                        the `Ranges`
    #   network_*                                     the `StreetNetwork`
    #   recent                                        each vehicle's places in the latest slots
    "arrays": """(
        name TEXT PRIMARY KEY, type TEXT NOT NULL, shape TEXT NOT NULL, data BLOB NOT NULL)""",
    # The fields of each `Task`, and whether it is cancelled. Numbers start at 0.
    "tasks": """(
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
        lat REAL NOT NULL, lon REAL NOT NULL, radius_m REAL NOT NULL,
        start INTEGER NOT NULL, end INTEGER NOT NULL, value REAL NOT NULL,
        cancelled INTEGER NOT NULL DEFAULT 0,
        geometry TEXT, passes INTEGER NOT NULL DEFAULT 1, every INTEGER, zone TEXT,
        measure TEXT, requester TEXT, columns TEXT, during TEXT, announced INTEGER,
        added INTEGER NOT NULL DEFAULT 0)""",
    # The `Pieces` that the tasks were cut into. Numbers start at 0. A repeating task's rows hold
    # the value and the passes of all its periods together.
    "pieces": """(
        number INTEGER PRIMARY KEY, task INTEGER NOT NULL REFERENCES tasks,
        lat REAL NOT NULL, lon REAL NOT NULL, radius_m REAL NOT NULL,
        start INTEGER NOT NULL, end INTEGER NOT NULL, value REAL NOT NULL,
        passes INTEGER NOT NULL, street INTEGER NOT NULL DEFAULT -1)""",
    # The id and the name of each street of the network, if there is one. Numbers start at 0.
    "streets": "(number INTEGER PRIMARY KEY, id TEXT NOT NULL, name TEXT)",
    # The districts, if there are any, with their shapes as WKB. Numbers start at 0.
    "districts": "(number INTEGER PRIMARY KEY, name TEXT NOT NULL, wkb BLOB NOT NULL)",
    # The price of each vehicle that doesn't have the default cost.
    "costs": "(user TEXT PRIMARY KEY, cost INTEGER NOT NULL)",
    # With --fleet, the only vehicles that may be recruited, and their measures as a JSON list.
    "fleet": "(user TEXT PRIMARY KEY, sensors TEXT NOT NULL)",
    # The vehicle of each of the history's paths, so that they can be erased. Format 2 has no rows.
    "path_users": "(track INTEGER PRIMARY KEY, user TEXT NOT NULL)",
    # The vehicles that may not be recruited.
    "barred": "(user TEXT PRIMARY KEY)",
    # The roster: each vehicle that has had a fresh fix at a step, and its index for policies.
    "users": "(number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE)",
    # A row for each slot that has been decided. Undoing the step deletes the row. `replaced` counts
    # the slot's declined, expired or undelivered asks for which a replacement has been sought.
    "steps": """(
        slot INTEGER PRIMARY KEY, at INTEGER NOT NULL, budget_left INTEGER NOT NULL,
        replaced INTEGER NOT NULL DEFAULT 0)""",
    # For `undo`: the two settings and the array `recent`, as they were before a slot's step.
    "checkpoints": """(
        slot INTEGER PRIMARY KEY REFERENCES steps, memory TEXT NOT NULL,
        memory_terms TEXT NOT NULL, shape TEXT NOT NULL, recent BLOB NOT NULL)""",
    # The ledger: a row for each recruitment. No row is deleted, so no number is reused. `at` is
    # the step's time, and `lat` and `lon` are the vehicle's latest fix then. `state` is held, paid,
    # released, declined, expired or undone, and `reason` says why it was released. `refund` is the
    # part of `cost` that went back to the budget. `settled` is the step that settled a stint, and
    # `path` its fixes as JSON [time, lat, lon]. An ask that has a `deliver_by` is released unless
    # it is `received` by then. Those two and `accepted` are times. Forgetting a vehicle clears
    # `lat`, `lon` and `path`.
    "recruits": """(
        number INTEGER PRIMARY KEY, slot INTEGER NOT NULL, at INTEGER NOT NULL,
        user TEXT NOT NULL, cost INTEGER NOT NULL, lat REAL, lon REAL,
        start INTEGER NOT NULL, end INTEGER NOT NULL, state TEXT NOT NULL,
        no_show INTEGER NOT NULL DEFAULT 0, refund INTEGER NOT NULL DEFAULT 0,
        settled INTEGER REFERENCES changes, path TEXT, reason TEXT, accepted INTEGER,
        deliver_by INTEGER, received INTEGER, payout INTEGER REFERENCES changes)""",
    # The pieces that each recruit was asked for, which is `Recruitment.expected`.
    "aims": """(
        recruit INTEGER NOT NULL REFERENCES recruits, piece INTEGER NOT NULL REFERENCES pieces,
        period INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (recruit, piece, period)) WITHOUT ROWID""",
    # The proofs: a row for each pass that a recruit served, with the time and the distance of its
    # nearest approach. `change` is the step that credited it. There are no sensor values here.
    # The key's columns come first, or the `integrity_check` of SQLite 3.40 reports false errors.
    "readings": """(
        recruit INTEGER NOT NULL REFERENCES recruits, piece INTEGER NOT NULL REFERENCES pieces,
        period INTEGER NOT NULL DEFAULT 0, at INTEGER NOT NULL, metres REAL,
        change INTEGER REFERENCES changes, PRIMARY KEY (recruit, piece, period)) WITHOUT ROWID""",
    # The log of steps, changes and undos. `what` is a description, `before` is the JSON that
    # `undo` needs, and `undone` is the number of the undo, if there has been one.
    "changes": """(
        number INTEGER PRIMARY KEY, at INTEGER NOT NULL, kind TEXT NOT NULL, what TEXT NOT NULL,
        before TEXT NOT NULL, undone INTEGER REFERENCES changes)""",
    # Each vehicle that has a stored fix, and its latest fix. The numbers are not those of `users`.
    "vehicles": """(
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
        time INTEGER NOT NULL, lat REAL NOT NULL, lon REAL NOT NULL)""",
    # The recent fixes, ordered by time, so that storing, stepping and dropping use few pages.
    # `write` is the value that `fix_writes` had when the row was last written.
    "fixes": """(
        time INTEGER NOT NULL, vehicle INTEGER NOT NULL REFERENCES vehicles,
        lat REAL NOT NULL, lon REAL NOT NULL, write INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (time, vehicle)) WITHOUT ROWID""",
    # For each period of ten seconds from `start`, the highest `write` of its fixes. It lets a step
    # find the new fixes without reading the others, and is far smaller than an index would be.
    "fix_periods": "(start INTEGER PRIMARY KEY, write INTEGER NOT NULL)",
    # Each vehicle that has sent a measurement. The numbers are not those of `users` or `vehicles`.
    "senders": "(number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE)",
    # The measurements, valid or not. `measure` is an index into the setting `measures`, and a NULL
    # value is a blank. They are ordered by vehicle, because they are read a stint at a time.
    "measurements": """(
        sender INTEGER NOT NULL REFERENCES senders, time INTEGER NOT NULL,
        measure INTEGER NOT NULL, value REAL, PRIMARY KEY (sender, time, measure)) WITHOUT ROWID""",
    # Each paid stint that has got measurements since it was settled. A row gets a higher `number`
    # each time that more come, so that the live page finds the estimates to compute again.
    "late_uploads": """(
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        recruit INTEGER NOT NULL UNIQUE REFERENCES recruits)""",
    # The mean of a stint's measurements of a task. A row is stored only when the stint's path and
    # measurements are erased, so that the estimates stay the same.
    "pass_means": """(
        recruit INTEGER NOT NULL REFERENCES recruits, task INTEGER NOT NULL REFERENCES tasks,
        mean REAL NOT NULL, PRIMARY KEY (recruit, task)) WITHOUT ROWID""",
    # In a long campaign, the chunks of fixes that `training/refit.py` learns from, as Parquet.
    "chunks": "(until INTEGER PRIMARY KEY, parquet BLOB NOT NULL)",
    # The limit on the tasks that each requester's tokens may add.
    "requesters": "(name TEXT PRIMARY KEY, task_limit INTEGER NOT NULL)",
    # The SHA-256 hash of each valid token of the service. An operator's has both names NULL.
    "tokens": """(
        number INTEGER PRIMARY KEY AUTOINCREMENT, hash BLOB NOT NULL UNIQUE, vehicle TEXT,
        made INTEGER NOT NULL, requester TEXT)""",
    # The messages for the webhook. `type` is ask, withdrawal or one of `webhook_events`, and
    # `payload` is the JSON to send. `next_try` and `delivered` are times, and `delivered` is 0 if
    # the message was given up. The id of a message of type ask is that ask's id, so rows stay.
    "outbox": """(
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, type TEXT NOT NULL,
        recruit INTEGER NOT NULL REFERENCES recruits, payload TEXT NOT NULL,
        attempts INTEGER NOT NULL DEFAULT 0, next_try INTEGER NOT NULL DEFAULT 0,
        delivered INTEGER)""",
}
_NEW_SETTINGS: dict[str, object] = {
    "revision": 0,
    "fixes": 0,
    "fix_writes": 0,
    "dropped_until": 0,
    "paused": False,
    "stint": None,
    "memory_terms": None,
    "path_predictor": None,
    "streets": None,
    "districts": None,
    "fair": False,
    "renewal": {},
    "top_ups": 0,
    "forgotten": 0,
    "more_tasks": False,
    "min_gain": 0,
    "measures": [],
    "upload_within": 0,
    "pay_rules": {},
    "webhook_events": [],
    "ignored_columns": [],
}
_INDEXES = (
    "recruits_of_user ON recruits (user)",
    "held ON recruits (state) WHERE state = 'held'",
    "recruits_by_end ON recruits (end)",
    "first_period ON readings (piece) WHERE period = 0",
    "unreceived ON recruits (deliver_by) WHERE deliver_by IS NOT NULL",
    "messages_of_recruit ON outbox (recruit)",
    "undelivered ON outbox (number) WHERE delivered IS NULL",
)


def create_tables(db: sqlite3.Connection) -> None:
    """Create the tables, the indexes and the default settings that are missing."""
    for name, columns in TABLES.items():
        db.execute(f"CREATE TABLE IF NOT EXISTS {name} {columns}")
    for index in _INDEXES:
        db.execute(f"CREATE INDEX IF NOT EXISTS {index}")
    defaults = {"id": secrets.token_hex(8), **_NEW_SETTINGS}
    rows = [(name, json.dumps(value)) for name, value in defaults.items()]
    db.executemany("INSERT OR IGNORE INTO settings VALUES (?, ?)", rows)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
