"""A campaign's SQLite file: its schema, and how it is created and changed without risk."""

import os
import secrets
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from mcs_hybrid.errors import InputError

APPLICATION_ID = int.from_bytes(b"MCSH")
FORMAT_VERSION = 1
WAIT_SECONDS = 120

# Every later release must read this. Times are microseconds since 1970; money is millionths.
_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
BEGIN;
CREATE TABLE settings (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE arrays (
    name TEXT PRIMARY KEY, type TEXT NOT NULL, shape TEXT NOT NULL, data BLOB NOT NULL
);
CREATE TABLE tasks (
    number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE,
    lat REAL NOT NULL, lon REAL NOT NULL, radius_m REAL NOT NULL,
    start INTEGER NOT NULL, end INTEGER NOT NULL, value REAL NOT NULL,
    cancelled INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE costs (user TEXT PRIMARY KEY, cost INTEGER NOT NULL);
CREATE TABLE users (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE);
CREATE TABLE steps (slot INTEGER PRIMARY KEY, at INTEGER NOT NULL, budget_left INTEGER NOT NULL);
CREATE TABLE recruits (
    number INTEGER PRIMARY KEY, slot INTEGER NOT NULL REFERENCES steps,
    user INTEGER NOT NULL REFERENCES users, cost INTEGER NOT NULL,
    lat REAL NOT NULL, lon REAL NOT NULL,
    no_show INTEGER NOT NULL DEFAULT 0, refund INTEGER NOT NULL DEFAULT 0,
    UNIQUE (slot, user)
);
CREATE TABLE readings (
    recruit INTEGER NOT NULL REFERENCES recruits, task INTEGER NOT NULL REFERENCES tasks,
    PRIMARY KEY (recruit, task)
);
"""


def check_new(path: Path) -> None:
    """Refuse a path where a new campaign can't go."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and a new campaign never replaces it. Name another file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} doesn't exist. Create it first.")
    if (journal := Path(f"{path}-journal")).exists():  # SQLite would apply it to the new file.
        raise InputError(
            f"{journal} is left from an interrupted step of an earlier campaign of this name. "
            "Keep it beside that campaign's file if you moved that, or else delete it."
        )


def create(path: Path, fill: Callable[[sqlite3.Connection], None]) -> None:
    """Make the file, whole or not at all, and never in place of another."""
    draft = path.with_name(f".campaign-{secrets.token_hex(8)}.partial")
    try:
        with _explained(path), closing(sqlite3.connect(draft, isolation_level=None)) as db:
            db.execute("PRAGMA journal_mode = MEMORY")
            db.executescript(_SCHEMA)
            fill(db)
            db.execute("COMMIT")
        try:
            os.link(draft, path)  # Unlike a rename, this fails if another got there first.
        except OSError:  # Or the file system has no links.
            check_new(path)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def transaction(path: Path, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """All that is done inside is saved together or not at all. Writers take turns."""
    if not path.is_file():
        raise InputError(f"There is no campaign at {path}. Make one with: mcs-hybrid campaign new")
    uri = f"{path.resolve().as_uri()}?mode=rw".replace("file://", "file:////", _is_share(path))
    with (
        _explained(path),
        closing(sqlite3.connect(uri, WAIT_SECONDS, isolation_level=None, uri=True)) as db,
    ):
        db.execute("PRAGMA synchronous = EXTRA")  # An answer once given survives a power cut.
        db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
        _check_format(db, path)
        yield db
        db.execute("COMMIT")


def _is_share(path: Path) -> bool:
    """SQLite takes a Windows share's host as part of the path, not as a URI's authority."""
    return path.resolve().drive.startswith("\\\\")


def _check_format(db: sqlite3.Connection, path: Path) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise _not_a_campaign(path)
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise InputError(
            f"{path} is from a newer mcs-hybrid: its format is {version}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade mcs-hybrid."
        )


def _not_a_campaign(path: Path) -> InputError:
    return InputError(f"{path} isn't a campaign. Give the file that `campaign new` made.")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        match getattr(error, "sqlite_errorcode", 0) & 0xFF:
            case sqlite3.SQLITE_NOTADB:
                raise _not_a_campaign(path) from None
            case sqlite3.SQLITE_BUSY:
                problem = f"is still locked after {WAIT_SECONDS} s. Close what is using it"
            case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
                problem = f"can't be written ({error}). Free some disk space and repeat the command"
            case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
                problem = f"can't be used ({error}). Check its permissions and its folder's"
            case _:
                problem = f"is damaged ({error}). Restore it from a copy"
        raise InputError(f"{path} {problem}.") from None
