"""Takes a campaign's run out of the database, and enters what a step did with it."""

import json
import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.runner import CampaignRunner
from mcs_hybrid.campaign.sensing.base import Proof, Settlement, Snapshot
from mcs_hybrid.campaign.state import CampaignState, Recruitment
from mcs_hybrid.geo import distance_m
from mcs_hybrid.live import asks, spec_store
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.tasks.prices import Prices
from mcs_hybrid.traces.paths import Paths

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


def load_run(db: sqlite3.Connection) -> CampaignRunner:
    """The campaign as its latest step left it. The books are added up afresh from the ledger."""
    plan, given, spent = spec_store.load_plan(db), spec_store.settings(db), spec_store.spent(db)
    roster = dict(db.execute("SELECT id, number FROM users ORDER BY number"))
    pieces, unit = plan.tasks.pieces, plan.prices.unit
    passes = delivered(db)
    books = CampaignState(
        open=(passes < pieces.passes) & ~np.isin(pieces.task, cancelled(db)),
        spent=spent // unit,
        memory=given["memory"],
        passes_served=Counter(
            {piece: int(passes[piece]) for piece in passes.nonzero()[0].tolist()}
        ),
        excluded={(roster[user], piece) for user, piece in _failures(db, pieces)},
    )
    if (earlier := given["memory_terms"]) and earlier != _terms(given, plan.prices):
        books.money_changed, books.unit_ratio = True, unit / earlier[0]
    query = "SELECT number, slot, user, cost, start, end, state FROM recruits ORDER BY number"
    for number, slot, user, cost, start, end, state in db.execute(query):
        if state != "undone":
            books.times_recruited[roster[user]] += 1
            books.busy_until[roster[user]] = end
        if state == "held":
            rows = db.execute("SELECT piece FROM readings WHERE recruit = ? ORDER BY 1", (number,))
            served = tuple(piece for (piece,) in rows)
            books.held.append(
                Recruitment(slot, roster[user], cost // unit, served, (), state, start, end)
            )
    recent = spec_store.load_arrays(db, "recent")["recent"]
    barred = {user for (user,) in db.execute("SELECT user FROM barred")}
    # What was paid at earlier prices may be no whole number of today's unit.
    budget = given["budget"] - spent % unit
    return CampaignRunner(
        plan, budget, books, roster, recent, spec_store.latest_step(db)[0], barred
    )


def _failures(db: sqlite3.Connection, pieces: Pieces) -> Iterator[tuple[str, int]]:
    """Who failed or declined a piece isn't asked for any of that task, until its next period."""
    query = """
        SELECT DISTINCT user, task, pieces.start
        FROM (SELECT recruit, piece FROM aims UNION ALL SELECT recruit, piece FROM readings)
        JOIN recruits ON recruit = recruits.number JOIN pieces ON piece = pieces.number
        WHERE state = 'declined' OR (no_show AND state != 'undone')"""
    for user, task, start in db.execute(query):
        first, last = pieces.task.searchsorted([task, task + 1])
        for piece in (first + np.flatnonzero(pieces.start[first:last] == start)).tolist():
            yield user, piece


def _terms(given: dict[str, Any], prices: Prices) -> list[int]:
    """What a policy's memory was worked out from."""
    listed = json.dumps([prices.default, sorted(prices.listed.items())])
    return [prices.unit, given["budget"], zlib.crc32(listed.encode())]


def pin_memory(db: sqlite3.Connection) -> None:
    """Note the terms that the memory dates from, before they change. Format 1 kept no note."""
    if (given := spec_store.settings(db))["memory_terms"] is None:
        spec_store.put_settings(db, memory_terms=_terms(given, spec_store.prices(db)))


def save_step(
    db: sqlite3.Connection, run: CampaignRunner, seen: Snapshot, picks: list[Recruitment]
) -> int:
    """Store what one call of `run.advance(seen)` did, post its asks, and number the change."""
    given, plan, users, at = spec_store.settings(db), run.spec, list(run.roster), seen.at
    [known] = db.execute("SELECT count(*) FROM users").fetchone()
    [last] = db.execute("SELECT coalesce(max(number), 0) FROM recruits").fetchone()
    _remember(db, run.slot)
    before = {"slot": run.slot, "users": known, "clock": given["clock"]}
    change = spec_store.record(db, "step", f"slot {run.slot}", at, **before)
    db.executemany("INSERT INTO users VALUES (?, ?)", enumerate(users[known:], known))
    for number, pick in enumerate(picks, last + 1):
        user, cost = users[pick.vehicle], pick.cost * plan.prices.unit
        lat, lon = (axis[seen.ids.index(user)] for axis in seen.position)
        db.execute(
            "INSERT INTO recruits (number, slot, at, user, cost, lat, lon, start, end, state) "
            "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (number, pick.slot, at, user, cost, lat, lon, *plan.sensing.span(at), pick.state),
        )
        db.executemany("INSERT INTO aims VALUES (?, ?)", [(number, each) for each in pick.expected])
        if pick.served:  # An instant serves at once, from the position of the snapshot.
            served = plan.pieces.take(np.array(pick.served))
            metres = distance_m(lat, lon, served.lat, served.lon).tolist()
            _prove(db, number, map(Proof, pick.served, repeat(at), metres), change)
    left = given["budget"] - spec_store.spent(db)
    db.execute("INSERT INTO steps VALUES (?, ?, ?)", (run.slot, at, left))
    spec_store.put_arrays(db, recent=run.recent)
    spec_store.put_settings(db, memory=run.state.memory, clock=at)
    if not run.state.money_changed:  # Otherwise the policy wasn't called, and has yet to be told.
        spec_store.put_settings(db, memory_terms=_terms(given, plan.prices))
    asks.post(db, "ask", "number > ?", last)
    return change


def save_idle_step(db: sqlite3.Connection, at: int, why: str, clock: int | None) -> None:
    """Enter a step that did nothing, or the `undo` that is meant for it would take a real one.

    A night of them from cron makes one entry.
    """
    latest = db.execute("SELECT kind FROM changes ORDER BY number DESC LIMIT 1").fetchone()
    if latest != ("idle step",):
        spec_store.record(db, "idle step", why, at, clock=clock)


def save_news(
    db: sqlite3.Connection, run: CampaignRunner, news: list[Settlement], paths: Paths, change: int
) -> None:
    """Store what `run.settle` found. A settled stint keeps its path, which outlasts the fixes."""
    users, tracks = list(run.roster), {user: n for n, user in enumerate(paths.users)}
    for each in news:
        user = users[each.recruitment.vehicle]
        query = "SELECT number FROM recruits WHERE user = ? AND slot = ? AND state = 'held'"
        [number] = db.execute(query, (user, each.recruitment.slot)).fetchone()
        _prove(db, number, each.new_proofs, change)
        if each.recruitment.state != "held":
            path = _path(paths, tracks[user], each.recruitment) if user in tracks else []
            db.execute(
                "UPDATE recruits SET state = ?, refund = cost * ?, settled = ?, path = ? "
                "WHERE number = ?",
                (
                    each.recruitment.state,
                    each.recruitment.state == "released",
                    change,
                    json.dumps(path),
                    number,
                ),
            )


def _prove(db: sqlite3.Connection, recruit: int, proofs: Iterable[Proof], change: int) -> None:
    rows = [(recruit, proof.piece, proof.at, proof.metres, change) for proof in proofs]
    db.executemany("INSERT INTO readings VALUES (?, ?, ?, ?, ?)", rows)


def _path(paths: Paths, track: int, ask: Recruitment) -> list[tuple[int, float, float]]:
    """The fixes of a stint, and the one on either side of it."""
    own = slice(*paths.starts[track : track + 2])
    first, last = paths.micros[own].searchsorted([ask.begin + 1, ask.end])
    rows = slice(max(first - 1, 0), last + 1)
    return list(
        zip(
            *(axis[own][rows].tolist() for axis in (paths.micros, paths.lat, paths.lon)),
            strict=True,
        )
    )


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
        spec_store.put_settings(db, memory=json.loads(kept[0]), memory_terms=json.loads(kept[1]))
        db.execute("UPDATE arrays SET shape = ?, data = ? WHERE name = 'recent'", kept[2:])
        db.execute("DELETE FROM checkpoints WHERE slot = ?", (slot,))
    else:
        spec_store.put_settings(db, memory={})
        spec_store.put_arrays(db, recent=np.empty((0, 0), np.int64))
