"""A campaign's SQLite file: how it is created, opened and changed without risk."""

import os
import secrets
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import schema
from mcs_hybrid.live.schema import APPLICATION_ID, FORMAT_VERSION
from mcs_hybrid.outputs import sync_folder

WAIT_SECONDS = 120


def check_new(path: Path) -> None:
    """Refuse a path where a new campaign can't go."""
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
    """Make the file, whole or not at all, and never in place of another."""
    with _drafting(path) as db:
        db.execute("BEGIN")
        schema.lay_out(db)
        fill(db)
        db.execute("COMMIT")


def back_up(path: Path, copy: Path) -> None:
    """Copy a campaign as it is at one moment, even while it is being written."""
    check_new(copy)
    with transaction(path) as source, _drafting(copy) as db:
        source.backup(db)
        db.execute("PRAGMA journal_mode = DELETE")


@contextmanager
def _drafting(path: Path) -> Iterator[sqlite3.Connection]:
    draft = path.with_name(f".campaign-{secrets.token_hex(8)}.partial")
    try:
        with _explained(path), closing(sqlite3.connect(draft, isolation_level=None)) as db:
            db.execute("PRAGMA journal_mode = MEMORY")
            _make_durable(db)
            yield db
        try:
            os.link(draft, path)  # Unlike a rename, this fails if another got there first.
        except OSError:  # Or the file system has no links.
            check_new(path)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def _make_durable(db: sqlite3.Connection) -> None:
    """An answer once given survives a power cut. On macOS, a plain fsync stops at the drive."""
    db.execute("PRAGMA synchronous = EXTRA")
    db.execute("PRAGMA fullfsync = ON")


class Link:
    """A connection to keep open. Any thread may use it, one at a time."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(
                f"There is no campaign at {path}. Make one with: mcs-hybrid campaign new"
            )
        uri = f"{path.resolve().as_uri()}?mode=rw".replace("file://", "file:////", _is_share(path))
        self.path = path
        with _explained(path):
            self._db = sqlite3.connect(
                uri, WAIT_SECONDS, isolation_level=None, check_same_thread=False, uri=True
            )
            try:
                _make_durable(self._db)
            except sqlite3.Error:
                self.close()
                raise

    @contextmanager
    def transaction(
        self, *, write: bool = False, keep: bool = True
    ) -> Iterator[sqlite3.Connection]:
        """All that is done inside is saved together or not at all. Writers take turns.

        An earlier format is migrated along with the first change. A reader gets a migrated copy
        in memory, so looking at a file never alters it. Without `keep`, it is a rehearsal.
        """
        db = self._db
        with _explained(self.path):
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            try:
                if _version(db, self.path) == FORMAT_VERSION:
                    yield db
                elif write:
                    schema.migrate(db)
                    yield db
                else:
                    with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
                        db.backup(copy)
                        schema.migrate(copy)
                        yield copy
                if keep:
                    db.execute("COMMIT")
            finally:
                db.rollback()

    def close(self) -> None:
        """Let go of the file."""
        self._db.close()


@contextmanager
def transaction(
    path: Path, *, write: bool = False, keep: bool = True
) -> Iterator[sqlite3.Connection]:
    """One `Link.transaction`, on a connection of its own."""
    with closing(Link(path)) as link, link.transaction(write=write, keep=keep) as db:
        yield db


@contextmanager
def serving(path: Path) -> Iterator[None]:
    """Keep the file in write-ahead mode, where a commit is one sync and no reader delays it.

    Recent changes then lie in a second file. They are folded back on leaving or, after a crash,
    by the next command, so a campaign at rest is one file.
    """
    with closing(Link(path)) as link:
        with link.transaction(write=True):
            pass  # Refuses another kind of file, and migrates an earlier format.
        with _explained(path):
            link._db.execute("PRAGMA journal_mode = WAL")
        with link.transaction():
            pass  # Only a connection that has read keeps the log open for the others.
        try:
            yield
        finally:
            with suppress(sqlite3.OperationalError):  # Still in use: its last user folds it back.
                link._db.execute("PRAGMA busy_timeout = 1000")
                link._db.execute("PRAGMA journal_mode = DELETE")


def _is_share(path: Path) -> bool:
    """SQLite takes a Windows share's host as part of the path, not as a URI's authority."""
    return path.resolve().drive.startswith("\\\\")


def _version(db: sqlite3.Connection, path: Path) -> int:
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
