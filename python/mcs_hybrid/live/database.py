"""Creates, opens and backs up a campaign's SQLite file, and runs transactions on it."""

import os
import secrets
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import schema
from mcs_hybrid.live.migrations import migrate
from mcs_hybrid.live.schema import APPLICATION_ID, FORMAT_VERSION
from mcs_hybrid.outputs import sync_folder

WAIT_SECONDS = 120
"""How long a transaction waits for another process to release the file."""
_LOG_BYTES = 16 << 20
"""A write-ahead log that is longer than this is merged into the main file."""
_ROWS_AT_ONCE = 1024 if sqlite3.sqlite_version_info >= (3, 32) else 128
"""The most rows in one statement. Older versions of SQLite allow only 999 values."""


class StorageError(InputError):
    """The campaign's file can't be read or written at present, as when the disk is full."""


def check_new_path(path: Path) -> None:
    """Raise `InputError` if a new campaign can't safely be written at this path."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and a new campaign never replaces it. Name another file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} doesn't exist. Create it first.")
    for journal in (Path(f"{path}-journal"), Path(f"{path}-wal")):
        if journal.exists():  # SQLite would apply it to the new file.
            raise InputError(
                f"{journal} is left from an interrupted step of an earlier campaign of this name. "
                "Keep it beside that campaign's file if you moved that, or else delete it."
            )


def create(path: Path, fill: Callable[[sqlite3.Connection], None]) -> None:
    """Create a campaign's file, with the rows that `fill` inserts."""
    with _new_database(path) as db:
        db.execute("BEGIN")
        schema.create_tables(db)
        fill(db)
        db.execute("COMMIT")


def back_up(path: Path, copy: Path) -> None:
    """Make a consistent copy of a campaign, even while another process writes to it."""
    check_new_path(copy)
    with transaction(path) as source, _new_database(copy) as db:
        source.backup(db)
        db.execute("PRAGMA journal_mode = DELETE")


@contextmanager
def _new_database(path: Path) -> Iterator[sqlite3.Connection]:
    """Write a temporary database, and move it to `path` when complete. No file is replaced."""
    draft = path.with_name(f".campaign-{secrets.token_hex(8)}.partial")
    try:
        with _explain_errors(path), closing(sqlite3.connect(draft, isolation_level=None)) as db:
            db.execute("PRAGMA journal_mode = MEMORY")
            _make_durable(db)
            yield db
        try:
            os.link(draft, path)  # Unlike a rename, this fails if `path` has appeared meanwhile.
        except OSError:  # Either `path` exists, or the file system has no hard links.
            check_new_path(path)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def _make_durable(db: sqlite3.Connection) -> None:
    """Make commits survive a power cut. On macOS, a plain fsync leaves data in the drive cache."""
    db.execute("PRAGMA synchronous = EXTRA")
    db.execute("PRAGMA fullfsync = ON")


class CampaignDatabase:
    """An open connection to a campaign's file. Any thread may use it, but only one at a time.

    With `small_transactions`, what is needed to roll back to a savepoint is kept in memory, which
    is faster than a temporary file.
    """

    def __init__(self, path: Path, *, small_transactions: bool = False) -> None:
        if not path.is_file():
            raise InputError(
                f"There is no campaign at {path}. Make one with: mcs-hybrid campaign new"
            )
        uri = f"{path.resolve().as_uri()}?mode=rw"
        # SQLite needs a Windows share's host in the path part of the URI.
        if path.resolve().drive.startswith("\\\\"):
            uri = uri.replace("file://", "file:////", 1)
        self.path = path
        self._log = Path(f"{path.resolve()}-wal")
        with _explain_errors(path):
            self._db = sqlite3.connect(
                uri, WAIT_SECONDS, isolation_level=None, check_same_thread=False, uri=True
            )
            try:
                _make_durable(self._db)
                self._db.execute("PRAGMA wal_autocheckpoint = 0")  # See `_merge_long_log`.
                self._db.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
                if small_transactions:
                    self._db.execute("PRAGMA temp_store = MEMORY")
            except sqlite3.Error:
                self.close()
                raise

    @contextmanager
    def transaction(
        self, *, write: bool = False, commit: bool = True
    ) -> Iterator[sqlite3.Connection]:
        """A transaction, which is saved whole or not at all. Only one writer runs at a time.

        A file of an earlier format is migrated in its first write transaction. A reader gets a
        migrated copy in memory, so reading never changes a file. Without `commit`, all the changes
        are rolled back.
        """
        db = self._db
        with _explain_errors(self.path):
            if write:
                self._merge_long_log()
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            try:
                if _format_version(db, self.path) == FORMAT_VERSION:
                    yield db
                elif write:
                    migrate(db)
                    yield db
                else:
                    with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
                        db.backup(copy)
                        migrate(copy)
                        yield copy
                if commit:
                    db.execute("COMMIT")
            finally:
                db.rollback()

    def _merge_long_log(self) -> None:
        """Run a checkpoint if the write-ahead log is long, and keep other writers out meanwhile.

        SQLite's automatic checkpoints let other connections write. Before version 3.51.3, a write
        that restarts the log just as a checkpoint begins can then damage the file. See "The
        WAL-Reset Bug" in https://sqlite.org/wal.html.
        """
        try:
            if self._log.stat().st_size <= _LOG_BYTES:
                return
        except OSError:
            return  # The file isn't in write-ahead mode.
        with closing(CampaignDatabase(self.path)) as lock:
            lock._db.execute("BEGIN IMMEDIATE")
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def close(self) -> None:
        """Close the connection."""
        self._db.close()


@contextmanager
def transaction(
    path: Path, *, write: bool = False, commit: bool = True
) -> Iterator[sqlite3.Connection]:
    """Open a connection to the file, run one transaction on it, and close it."""
    with (
        closing(CampaignDatabase(path)) as file,
        file.transaction(write=write, commit=commit) as db,
    ):
        yield db


def execute_rows(db: sqlite3.Connection, statement: str, rows: Sequence[Sequence[Any]]) -> int:
    """Run a statement with `rows` in place of its `VALUES ...`. Return how many rows it changed.

    The last row may be given several times, so a repeat must change nothing.

    `executemany` releases Python's lock for each row. While another thread computes, as in a step,
    getting it back takes up to 5 ms each time.
    """
    changed = 0
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[first : first + _ROWS_AT_ONCE]
        # The repeats leave only a few different sizes, so the compiled statements stay cached.
        spare = -len(part) % (1 << max(len(part).bit_length() - 3, 0))
        filled = _with_values(statement, len(part) + spare, len(part[0]))
        changed += db.execute(filled, [*chain.from_iterable(part), *[*part[-1]] * spare]).rowcount
    return changed


@lru_cache(128)
def _with_values(statement: str, rows: int, columns: int) -> str:
    values = ",".join([f"({','.join('?' * columns)})"] * rows)
    return statement.replace("VALUES ...", f"VALUES {values}")


def compact(path: Path) -> None:
    """Rewrite the file and empty its log, so that no deleted row can be recovered from either."""
    with closing(CampaignDatabase(path)) as file, _explain_errors(path):
        file._db.execute("VACUUM")
        file._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")


@contextmanager
def write_ahead_mode(path: Path) -> Iterator[None]:
    """Keep the file in write-ahead mode, in which a commit needs one sync and waits for no reader.

    Recent changes are then in a second file, the log. It is merged into the main file on exit or,
    after a crash, by the next command. A campaign that is not in use is therefore one file.
    """
    with closing(CampaignDatabase(path)) as file:
        with file.transaction(write=True):
            pass  # This refuses another kind of file, and migrates an earlier format.
        with _explain_errors(path):
            file._db.execute("PRAGMA journal_mode = WAL")
        with file.transaction():
            pass  # Only a connection that has read keeps the log open for the other connections.
        try:
            yield
        finally:
            # If another connection is open, this fails, and the last one to close merges the log.
            with suppress(sqlite3.OperationalError):
                file._db.execute("PRAGMA busy_timeout = 1000")
                file._db.execute("PRAGMA journal_mode = DELETE")


def _format_version(db: sqlite3.Connection, path: Path) -> int:
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise _not_a_campaign(path)
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise InputError(
            f"{path} is from a newer mcs-hybrid: its format is {version}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade mcs-hybrid."
        )
    return int(version)


def _not_a_campaign(path: Path) -> InputError:
    return InputError(f"{path} isn't a campaign. Give the file that `campaign new` made.")


@contextmanager
def _explain_errors(path: Path) -> Iterator[None]:
    """Turn an SQLite error into an `InputError` that says what to do."""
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
        raise StorageError(f"{path} {problem}.") from None
