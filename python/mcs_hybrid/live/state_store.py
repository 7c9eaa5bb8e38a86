"""Reads a campaign's totals from its file, and saves what a step did."""

import json
import math
import sqlite3
import zlib
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import repeat
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.campaign.pay_rules import SERVED_NOTHING
from mcs_hybrid.campaign.reliability import MEMORY, AskResult
from mcs_hybrid.campaign.runner import CampaignRunner
from mcs_hybrid.campaign.sensing.base import Proof, Settlement, Snapshot
from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.geo import distance_m
from mcs_hybrid.live import asks, spec_store
from mcs_hybrid.live.array_store import save_arrays
from mcs_hybrid.live.settings import (
    Settings,
    budget_from,
    load_settings,
    raise_revision,
    save_settings,
)
from mcs_hybrid.tasks.prices import Prices
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces.paths import Paths

_MAX_CHECKPOINTS = 50
"""How many of the latest steps keep a checkpoint for `undo`."""


def load_spent(db: sqlite3.Connection) -> int:
    """The money that is held or paid, in millionths."""
    return int(db.execute("SELECT coalesce(sum(cost - refund), 0) FROM recruits").fetchone()[0])


def latest_step(db: sqlite3.Connection) -> tuple[int, int | None]:
    """The slot and the time of the latest step. They are -1 and None before the first step."""
    row = db.execute("SELECT slot, at FROM steps ORDER BY slot DESC LIMIT 1").fetchone()
    return row or (-1, None)


def passes_served(db: sqlite3.Connection) -> Ints:
    """For each piece, how many passes it has had in all its periods."""
    passes = np.zeros(db.execute("SELECT count(*) FROM pieces").fetchone()[0], np.int64)
    query = f"""
        SELECT piece, count(*) FROM readings JOIN recruits ON recruit = number
        WHERE {asks.PASSES_COUNT} GROUP BY piece"""
    for piece, count in db.execute(query):
        passes[piece] = count
    return passes


def cancelled_tasks(db: sqlite3.Connection) -> list[int]:
    """The numbers of the cancelled tasks."""
    return [number for (number,) in db.execute("SELECT number FROM tasks WHERE cancelled")]


def barred_vehicles(db: sqlite3.Connection) -> set[str]:
    """The ids of the vehicles that may not be recruited."""
    return {user for (user,) in db.execute("SELECT user FROM barred")}


def load_spending(db: sqlite3.Connection) -> dict[int, int]:
    """The money that is held or paid for each slot's recruits, in millionths."""
    return dict(db.execute("SELECT slot, sum(cost - refund) FROM recruits GROUP BY slot"))


def budget_left(db: sqlite3.Connection, slot: int | None = None) -> int:
    """What may still be spent in a slot, in millionths. By default, in that of the latest step."""
    budget = budget_from(load_settings(db))
    return budget.left(load_spending(db), max(latest_step(db)[0], slot or 0))


def load_records(db: sqlite3.Connection) -> dict[str, list[AskResult]]:
    """What became of each vehicle's recent asks. One that never reached it doesn't count."""
    is_empty = f"NOT no_show AND (state = 'paid' OR reason = '{SERVED_NOTHING}')"
    query = f"""
        SELECT user, end, lat, lon,
            CASE WHEN {asks.SUCCEEDED} THEN 'served' WHEN {is_empty} THEN 'empty' ELSE 'failed' END
        FROM recruits WHERE {asks.HAS_OUTCOME} AND end > ?"""
    records: dict[str, list[AskResult]] = {}
    for user, end, lat, lon, result in db.execute(query, ((latest_step(db)[1] or 0) - MEMORY,)):
        position = (math.nan, math.nan) if lat is None else (lat, lon)
        records.setdefault(user, []).append(AskResult(end, result, *position))
    return records


def money_summary(settings: Settings, prices: Prices) -> list[int]:
    """The value of the setting `memory_terms`: the unit, the budget and a checksum of prices."""
    price_list = json.dumps([prices.default, sorted(prices.by_vehicle.items())])
    return [prices.unit, settings["budget"] + settings["top_ups"], zlib.crc32(price_list.encode())]


def prepare_money_change(db: sqlite3.Connection) -> None:
    """Call this before changing the budget or a price, so that the next step detects the change.

    It sets `memory_terms` if that is missing, as it is before the first step and in format 1.
    """
    if (settings := load_settings(db))["memory_terms"] is None:
        save_settings(db, memory_terms=money_summary(settings, spec_store.load_prices(db)))


def log_change(
    db: sqlite3.Connection, kind: str, what: str, at: int | None = None, /, **before: Any
) -> int:
    """Add a row to the `changes` table and return its number. `before` is what `undo` will need."""
    raise_revision(db)
    row = to_micros(datetime.now(UTC)) if at is None else at, kind, what, json.dumps(before)
    insert = "INSERT INTO changes (at, kind, what, before) VALUES (?, ?, ?, ?)"
    return db.execute(insert, row).lastrowid or 0


def save_step(
    db: sqlite3.Connection,
    runner: CampaignRunner,
    snapshot: Snapshot,
    new: list[Recruitment],
    deliver_by: int | None = None,
) -> int:
    """Store the result of `runner.advance(snapshot)` and queue its asks. Returns its change."""
    settings, slot, at = load_settings(db), runner.slot, snapshot.at
    _save_checkpoint(db, slot)
    before = {"slot": slot, "clock": settings["clock"]}
    change = _save_asks(db, runner, snapshot, new, deliver_by, f"slot {slot}", before)
    db.execute("INSERT INTO steps VALUES (?, ?, ?, 0)", (slot, at, budget_left(db, slot)))
    save_arrays(db, recent=runner.recent)
    save_settings(db, memory=runner.state.memory, clock=at)
    if not runner.state.money_changed:  # If it is still set, the step didn't call the policy.
        save_settings(db, memory_terms=money_summary(settings, runner.spec.prices))
    return change


def save_replacements(
    db: sqlite3.Connection,
    runner: CampaignRunner,
    snapshot: Snapshot,
    new: list[Recruitment],
    deliver_by: int | None = None,
) -> None:
    """Store the result of `runner.replace_asks`. The policy's memory is left as it was."""
    slot = runner.slot
    if new:
        replaced = db.execute("SELECT replaced, slot FROM steps WHERE slot = ?", (slot,)).fetchone()
        before = {"slot": None, "clock": load_settings(db)["clock"], "replaced": replaced}
        _save_asks(db, runner, snapshot, new, deliver_by, f"replacements in slot {slot}", before)
    raise_revision(db)
    update = "UPDATE steps SET replaced = replaced + ? WHERE slot = ?"
    db.execute(update, (asks.count_to_replace(db, slot), slot))


def _save_asks(
    db: sqlite3.Connection,
    runner: CampaignRunner,
    snapshot: Snapshot,
    new: list[Recruitment],
    deliver_by: int | None,
    what: str,
    before: dict[str, Any],
) -> int:
    """Log a step, add its recruitments to the ledger and queue their asks. Returns its change."""
    spec, slot, at = runner.stage.spec, runner.slot, snapshot.at
    ids, position, (begin, end) = list(runner.roster), snapshot.position, spec.sensing.span(at)
    [known] = db.execute("SELECT count(*) FROM users").fetchone()
    last = asks.last_number(db)
    change = log_change(db, "step", what, at, **before, users=known, recruits=last)
    deadline = deliver_by and max(deliver_by, begin)
    db.executemany("INSERT INTO users VALUES (?, ?)", enumerate(ids[known:], known))
    for number, each in enumerate(new, last + 1):
        user, cost = ids[each.vehicle], each.cost * spec.prices.unit
        lat, lon = (axis[snapshot.ids.index(user)] for axis in position)
        db.execute(
            "INSERT INTO recruits (number, slot, at, user, cost, lat, lon, start, end, state, "
            "deliver_by) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (number, slot, at, user, cost, lat, lon, begin, end, each.state, deadline),
        )
        aims = (column[list(each.expected)].tolist() for column in spec.tasks.origin)
        db.executemany("INSERT INTO aims VALUES (?, ?, ?)", zip(repeat(number), *aims))
        if each.served:  # An instant serves at once, from the position of the snapshot.
            served = spec.pieces.take(np.array(each.served))
            metres = distance_m(lat, lon, served.lat, served.lon).tolist()
            _save_proofs(db, runner, number, map(Proof, each.served, repeat(at), metres), change)
    asks.queue_messages(db, "ask", "number > ?", last)
    return change


def save_idle_step(db: sqlite3.Connection, at: int, reason: str, clock: int | None) -> None:
    """Log a step that did nothing, so that an `undo` after it doesn't undo an earlier, real step.

    Consecutive idle steps, such as those that cron runs during a night, share one row.
    """
    latest = db.execute("SELECT kind FROM changes ORDER BY number DESC LIMIT 1").fetchone()
    if latest != ("idle step",):
        log_change(db, "idle step", reason, at, clock=clock)


def save_settlements(
    db: sqlite3.Connection,
    runner: CampaignRunner,
    settlements: list[Settlement],
    paths: Paths,
    change: int,
) -> None:
    """Store the result of `CampaignRunner.settle`.

    A settled stint gets a copy of its fixes, because the `fixes` table drops them later.
    """
    ids, track_of = list(runner.roster), {user: track for track, user in enumerate(paths.users)}
    for each in settlements:
        stint, user = each.recruitment, ids[each.recruitment.vehicle]
        query = "SELECT number FROM recruits WHERE user = ? AND start = ? AND state = 'held'"
        [number] = db.execute(query, (user, stint.begin)).fetchone()
        _save_proofs(db, runner, number, each.new_proofs, change)
        if stint.state != "held":
            fixes = _stint_fixes(paths, track_of[user], stint) if user in track_of else []
            is_released = stint.state == "released"
            db.execute(
                "UPDATE recruits SET state = ?, reason = ?, refund = cost * ?, settled = ?, "
                "path = ? WHERE number = ?",
                (stint.state, stint.reason, is_released, change, json.dumps(fixes), number),
            )
            asks.queue_messages(db, stint.state, "number = ?", number, change=change)


def _save_proofs(
    db: sqlite3.Connection,
    runner: CampaignRunner,
    number: int,
    proofs: Iterable[Proof],
    change: int,
) -> None:
    piece, period = runner.stage.spec.tasks.origin
    rows = [
        (number, int(piece[p.piece]), p.at, p.metres, change, int(period[p.piece])) for p in proofs
    ]
    columns = "recruit, piece, at, metres, change, period"
    db.executemany(f"INSERT INTO readings ({columns}) VALUES (?, ?, ?, ?, ?, ?)", rows)


def _stint_fixes(paths: Paths, track: int, stint: Recruitment) -> list[tuple[int, float, float]]:
    """The time, latitude and longitude of a stint's fixes, and of one more fix on either side."""
    own = slice(*paths.starts[track : track + 2])
    first, last = paths.micros[own].searchsorted([stint.begin + 1, stint.end])
    rows = slice(max(first - 1, 0), last + 1)
    columns = (column[own][rows].tolist() for column in (paths.micros, paths.lat, paths.lon))
    return list(zip(*columns, strict=True))


def _save_checkpoint(db: sqlite3.Connection, slot: int) -> None:
    """Copy the values that the step of this slot will overwrite, and drop old checkpoints."""
    db.execute(
        "INSERT INTO checkpoints SELECT ?, memory.json, terms.json, shape, data "
        "FROM settings AS memory, settings AS terms, arrays "
        "WHERE memory.name = 'memory' AND terms.name = 'memory_terms' AND arrays.name = 'recent'",
        (slot,),
    )
    latest = f"SELECT slot FROM checkpoints ORDER BY slot DESC LIMIT {_MAX_CHECKPOINTS}"
    db.execute(f"DELETE FROM checkpoints WHERE slot NOT IN ({latest})")


def restore_checkpoint(db: sqlite3.Connection, slot: int) -> None:
    """Restore what the step of this slot overwrote. If its checkpoint is gone, clear the values."""
    query = "SELECT memory, memory_terms, shape, recent FROM checkpoints WHERE slot = ?"
    if row := db.execute(query, (slot,)).fetchone():
        save_settings(db, memory=json.loads(row[0]), memory_terms=json.loads(row[1]))
        db.execute("UPDATE arrays SET shape = ?, data = ? WHERE name = 'recent'", row[2:])
        db.execute("DELETE FROM checkpoints WHERE slot = ?", (slot,))
    else:
        save_settings(db, memory={})
        save_arrays(db, recent=np.empty((0, 0), np.int64))
