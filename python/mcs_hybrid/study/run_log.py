"""The run log (`runs.sqlite`), which stores every run that has ended, and the folder's lock."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.errors import InputError
from mcs_hybrid.experiment.trial import accepted
from mcs_hybrid.study.runners.batch import RunResult

# `spending` has the money of each slot. `picks` lists the recruitments, for the sample trial only.
_COLUMNS = """
    setting TEXT, day TEXT, repeat INTEGER, policy TEXT, code TEXT,
    fulfilled INTEGER, spent INTEGER, seconds REAL, bound REAL, spending TEXT, picks TEXT
"""
_SCHEMA = f"""
    PRAGMA cache_size = -256;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS runs ({_COLUMNS}, PRIMARY KEY (setting, day, repeat, policy));
    CREATE TABLE IF NOT EXISTS superseded ({_COLUMNS});
    CREATE TABLE IF NOT EXISTS failures (
        setting TEXT, day TEXT, repeat INTEGER, policy TEXT, error TEXT
    );
    CREATE TABLE IF NOT EXISTS sample (campaign TEXT);
"""
_KEY_TYPES = {"day": pl.String, "repeat": pl.Int64, "policy": pl.String}
_SCORE_TYPES = {
    "fulfilled": pl.Int64,
    "spent": pl.Int64,
    "seconds": pl.Float64,
    "bound": pl.Float64,
}
_MORE_SCORE_TYPES = {
    "value": pl.Float64,
    "wasted": pl.Float64,
    "declined": pl.Int64,
    "worst_districts": pl.Float64,
}
# Only a study beyond the paper's model has this table, and its folder has format version 2.
_MORE_SCORES_SCHEMA = """
    CREATE TABLE IF NOT EXISTS more_scores (
        setting TEXT, day TEXT, repeat INTEGER, policy TEXT,
        value REAL, wasted REAL, declined INTEGER, worst_districts REAL,
        PRIMARY KEY (setting, day, repeat, policy)
    )
"""


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Lock a folder against other studies.

    SQLite's lock is used because it works on every system, and is released if the process dies.
    """
    try:
        with closing(sqlite3.connect(folder / ".lock", timeout=0.5)) as db:
            db.execute("PRAGMA journal_mode = OFF")
            db.execute("BEGIN EXCLUSIVE")
            yield
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(
                f"Another study is running in {folder}. Wait for it, or give --out another folder."
            ) from None
        raise InputError(f"Can't write in {folder}: {error}. Give --out another folder.") from None


class RunLog:
    """Reads and writes the run log. No method loads the runs of more than one setting at once."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add(self, run: RunResult, code: str, *, is_sample: bool) -> None:
        """Store a finished or failed run, in its own transaction.

        `code` is the hash of the user's code that the run used.
        """
        key, outcome = (run.setting, run.day.isoformat(), run.repeat, run.policy), run.outcome
        with self._db:
            if outcome is None:
                error = run.error.encode("utf-8", "replace").decode()
                self._db.execute("INSERT INTO failures VALUES (?, ?, ?, ?, ?)", (*key, error))
                return
            scores = [run.scores[name] for name in _SCORE_TYPES]
            rows = [[r.slot, r.vehicle, r.spent, r.served] for r in accepted(outcome)]
            values = *key, code, *scores, _json(run.spending), _json(rows) if is_sample else None
            if "value" in run.scores:
                self._db.execute(_MORE_SCORES_SCHEMA)
                more = *key, *map(run.scores.get, _MORE_SCORE_TYPES)
                self._db.execute(
                    f"REPLACE INTO more_scores VALUES (?{', ?' * (len(more) - 1)})", more
                )
            self._db.execute("INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)

    def start(self, sample: dict[str, Any]) -> None:
        """Store the sample trial for the report's map, and delete the failures, to retry them."""
        with self._db:
            self._db.execute("DELETE FROM failures")
            self._db.execute("DELETE FROM sample")
            self._db.execute("INSERT INTO sample VALUES (?)", (_json(sample),))

    def supersede(self, setting: str, policy: str, code: str) -> int:
        """Move a policy's runs whose hash isn't `code` to `superseded`, and return how many."""
        stale = "FROM runs WHERE setting = ? AND policy = ? AND code != ?"
        with self._db:
            self._db.execute(f"INSERT INTO superseded SELECT * {stale}", (setting, policy, code))
            return self._db.execute(f"DELETE {stale}", (setting, policy, code)).rowcount

    def count(self) -> int:
        """How many runs have finished."""
        return int(self._db.execute("SELECT count(*) FROM runs").fetchone()[0])

    def count_timed_out(self) -> int:
        """How many runs of the optimum reached the time limit."""
        return int(self._db.execute("SELECT count(bound) FROM runs").fetchone()[0])

    def finished(self, setting: str, day: date) -> set[tuple[int, str]]:
        """The repeat and policy of each finished run of one setting and day."""
        query = "SELECT repeat, policy FROM runs WHERE setting = ? AND day = ?"
        return set(self._db.execute(query, (setting, day.isoformat())))

    def results(self, setting: str, policies: list[str], *, spending: bool = False) -> pl.DataFrame:
        """One setting's runs, sorted by day, repeat and the order of `policies`."""
        schema, tables = _KEY_TYPES | _SCORE_TYPES, "runs"
        if self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'more_scores'").fetchone():
            schema |= {"spent": pl.Float64} | _MORE_SCORE_TYPES
            tables += " LEFT JOIN more_scores USING (setting, day, repeat, policy)"
        schema |= {"spending": pl.String} if spending else {}
        query = f"SELECT {', '.join(schema)} FROM {tables} WHERE setting = ?"
        runs = pl.DataFrame(self._db.execute(query, (setting,)).fetchall(), schema, orient="row")
        if "value" in schema:  # In the paper's model, the value is the number of fulfilled tasks.
            runs = runs.with_columns(pl.coalesce("value", "fulfilled"))
        if spending:
            runs = runs.with_columns(pl.col("spending").str.json_decode(pl.List(pl.Float64)))
        runs = runs.with_columns(pl.col("day").str.to_date("%Y-%m-%d"))
        return runs.sort("day", "repeat", pl.col("policy").cast(pl.Enum(policies)))

    def failures(self) -> pl.DataFrame:
        """The runs that failed when last tried: setting, day, repeat, policy and error."""
        rows = self._db.execute("SELECT * FROM failures ORDER BY 1, 2, 3, 4").fetchall()
        schema = {"setting": pl.String, **_KEY_TYPES, "error": pl.String}
        return pl.DataFrame(rows, schema, orient="row")

    def sample(self) -> tuple[dict[str, Any] | None, dict[str, list[Recruitment]]]:
        """The sample trial for the report's map, and each policy's recruitments in it."""
        trial = self._db.execute("SELECT campaign FROM sample").fetchone()
        rows = self._db.execute("SELECT policy, picks FROM runs WHERE picks IS NOT NULL")
        return trial and json.loads(trial[0]), {
            policy: [
                Recruitment(slot, vehicle, cost, tuple(served))
                for slot, vehicle, cost, served in json.loads(text)
            ]
            for policy, text in rows
        }


@contextmanager
def open_run_log(folder: Path) -> Iterator[RunLog]:
    """Open the folder's run log, and create it if there is none."""
    path = folder / "runs.sqlite"
    try:
        with closing(sqlite3.connect(path, timeout=60)) as db:
            db.executescript(_SCHEMA)
            yield RunLog(db)
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"Can't use {path}: {error}. If the disk is full, make room and repeat the command. "
            "If the file is damaged, move it away and the study starts from the beginning."
        ) from None


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))
