"""Takes a campaign's run out of the database, and enters what a step did with it."""

import json
import sqlite3
import zlib
from collections import Counter
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.loop import Books, Pick
from mcs_hybrid.campaign.stepping import Run, Snapshot
from mcs_hybrid.live import asks, store
from mcs_hybrid.policies import POLICIES
from mcs_hybrid.tasks.prices import Prices

_REMEMBERED_STEPS = 50
_DELIVERED = f"""
    SELECT piece, count(*) FROM readings JOIN recruits ON recruit = number
    WHERE {asks.COUNTING} GROUP BY piece"""


def delivered(db: sqlite3.Connection) -> Ints:
    """For each piece, the passes that count."""
    passes = np.zeros(db.execute("SELECT count(*) FROM pieces").fetchone()[0], np.int64)
    for piece, count in db.execute(_DELIVERED):
        passes[piece] = count
    return passes


def cancelled(db: sqlite3.Connection) -> Ints:
    """The numbers of the cancelled tasks."""
    return np.array(
        [n for (n,) in db.execute("SELECT number FROM tasks WHERE cancelled")], np.int64
    )


def load_run(db: sqlite3.Connection) -> Run:
    """The campaign as its latest step left it. The books are added up afresh from the ledger."""
    plan, given, spent = store.load_plan(db), store.settings(db), store.spent(db)
    roster = dict(db.execute("SELECT id, number FROM users ORDER BY number"))
    pieces, unit = plan.tasks.pieces, plan.prices.unit
    needed = np.where(np.isin(pieces.task, cancelled(db)), 0, pieces.passes - delivered(db)).clip(0)
    asked = db.execute("SELECT user FROM recruits WHERE state != 'undone'")
    books = Books(
        open=needed > 0,
        spent=spent // unit,
        asked=Counter(roster[user] for (user,) in asked),
        memory=_memory(given, plan.prices),
    )
    recent = store.load_arrays(db, "recent")["recent"]
    # What was paid at earlier prices may be no whole number of today's unit.
    budget = given["budget"] - spent % unit
    return Run(plan, budget, books, roster, recent, store.latest_step(db)[0])


def _terms(given: dict[str, Any], prices: Prices) -> list[int]:
    """What a policy's memory was worked out from."""
    listed = json.dumps([prices.default, sorted(prices.listed.items())])
    return [prices.unit, given["budget"], zlib.crc32(listed.encode())]


def _memory(given: dict[str, Any], prices: Prices) -> dict[str, Any]:
    """A built-in policy's memory is put right after a top-up or a change of price."""
    memory: dict[str, Any] = given["memory"]
    then = given["memory_terms"]
    if then and then != _terms(given, prices) and given["policy"] in POLICIES:
        memory.pop("plan", None)
        if "priorities" in memory:  # Value for each unit of money.
            memory["priorities"] = [each * prices.unit / then[0] for each in memory["priorities"]]
    return memory


def pin_memory(db: sqlite3.Connection) -> None:
    """Note the terms that the memory dates from, before they change. Format 1 kept no note."""
    if (given := store.settings(db))["memory_terms"] is None:
        store.put_settings(db, memory_terms=_terms(given, store.prices(db)))


def save_step(db: sqlite3.Connection, run: Run, seen: Snapshot, picks: list[Pick]) -> None:
    """Store what one call of `run.advance(seen)` did, and post its asks."""
    given, unit, users = store.settings(db), run.plan.prices.unit, list(run.roster)
    [known] = db.execute("SELECT count(*) FROM users").fetchone()
    [last] = db.execute("SELECT coalesce(max(number), 0) FROM recruits").fetchone()
    _remember(db, run.slot)
    store.record(db, "step", f"slot {run.slot}", seen.at, slot=run.slot, users=known)
    db.executemany("INSERT INTO users VALUES (?, ?)", enumerate(users[known:], known))
    places = {
        user: (lat, lon) for user, lat, lon in zip(seen.users, seen.lat, seen.lon, strict=True)
    }
    for number, pick in enumerate(picks, last + 1):
        user = users[pick.user]
        db.execute(
            "INSERT INTO recruits (number, slot, at, user, cost, lat, lon, start, end, state) "
            "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                number,
                pick.slot,
                seen.at,
                user,
                pick.cost * unit,
                *places[user],
                seen.at,
                seen.at,
                "paid",
            ),
        )
        db.executemany("INSERT INTO aims VALUES (?, ?, 1)", [(number, t) for t in pick.tasks])
        rows = [(number, t, seen.at) for t in pick.tasks]
        db.executemany("INSERT INTO readings VALUES (?, ?, ?, NULL, NULL)", rows)
    left = given["budget"] - store.spent(db)
    db.execute("INSERT INTO steps VALUES (?, ?, ?)", (run.slot, seen.at, left))
    store.put_arrays(db, recent=run.recent)
    terms = _terms(given, run.plan.prices)
    store.put_settings(db, memory=run.books.memory, memory_terms=terms, clock=seen.at)
    asks.post(db, "ask", "number > ?", last)


def _remember(db: sqlite3.Connection, slot: int) -> None:
    """Keep what the latest steps overwrote, so that an undone step leaves no mark on the next."""
    db.execute(
        "INSERT INTO checkpoints SELECT ?, memory.json, terms.json, shape, data "
        "FROM settings AS memory, settings AS terms, arrays "
        "WHERE memory.name = 'memory' AND terms.name = 'memory_terms' AND arrays.name = 'recent'",
        (slot,),
    )
    latest = f"SELECT slot FROM checkpoints ORDER BY slot DESC LIMIT {_REMEMBERED_STEPS}"
    db.execute(f"DELETE FROM checkpoints WHERE slot NOT IN ({latest})")


def recall(db: sqlite3.Connection, slot: int) -> None:
    """Put back what the step of this slot overwrote. After a very old one, start anew."""
    query = "SELECT memory, memory_terms, shape, recent FROM checkpoints WHERE slot = ?"
    if kept := db.execute(query, (slot,)).fetchone():
        store.put_settings(db, memory=json.loads(kept[0]), memory_terms=json.loads(kept[1]))
        db.execute("UPDATE arrays SET shape = ?, data = ? WHERE name = 'recent'", kept[2:])
        db.execute("DELETE FROM checkpoints WHERE slot = ?", (slot,))
    else:
        store.put_settings(db, memory={})
        store.put_arrays(db, recent=np.empty((0, 0), np.int64))
