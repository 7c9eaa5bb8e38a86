"""Takes a change back. Nothing leaves the ledger: the undoing is entered beside it."""

import dataclasses
import json
import sqlite3
from collections.abc import Callable
from typing import Any

import numpy as np

from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.live import asks, changes, spec_store, state_store
from mcs_hybrid.messages import plural
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.times import format_time

_Before = dict[str, Any]
_STANDING = "undone IS NULL AND kind NOT IN ('undo', 'decline')"
_LISTED = "`mcs-hybrid campaign ledger FILE --changes` lists the changes."


def undo(db: sqlite3.Connection, number: int | None = None) -> str:
    """Undo the change of this number, by default the latest that stands, and say what it was."""
    if number is None:
        [number] = db.execute(f"SELECT max(number) FROM changes WHERE {_STANDING}").fetchone()
        if number is None:
            raise InputError("There is nothing to undo.")
    check_integer("A change's number", number, 1, 2**63 - 1)
    query = "SELECT at, kind, what, before, undone FROM changes WHERE number = ?"
    if not (row := db.execute(query, (int(number),)).fetchone()):
        raise InputError(f"There is no change {number}. {_LISTED}")
    at, kind, what, before, undone = row
    if undone or kind not in _UNDO:
        why = "is already undone" if undone else f"can't be undone: no {kind} can"
        raise InputError(f"Change {number} {why}. {_LISTED}")
    told = f"change {number}, {kind}: {what}"
    if kind in {"step", "idle step"}:
        told += f" at {format_time(at, spec_store.settings(db)['zone'])}"
    told += _UNDO[kind](db, int(number), json.loads(before)) or ""
    if (over := spec_store.spent(db) - spec_store.settings(db)["budget"]) > 0:
        raise InputError(
            f"Undoing change {number} would pass the budget by {to_decimal(over)}, since that "
            "money has been spent. Top up first, or undo the later steps."
        )
    entry = spec_store.record(db, "undo", told)
    db.execute("UPDATE changes SET undone = ? WHERE number = ?", (entry, int(number)))
    return told


def _later(
    db: sqlite3.Connection, number: int, kind: str, same: Callable[[_Before], Any] = lambda _: True
) -> None:
    """Refuse while a later change of a kind builds on this one."""
    query = f"SELECT number, before FROM changes WHERE number > ? AND kind = ? AND {_STANDING}"
    for later, before in db.execute(f"{query} ORDER BY 1 DESC", (number, kind)).fetchall():
        if same(json.loads(before)):
            raise InputError(
                f"Change {later}, a later {kind}, builds on change {number}. Undo it first."
            )


def _step(db: sqlite3.Connection, number: int, before: _Before) -> str:
    _later(db, number, "step")
    settled = {n for (n,) in db.execute("SELECT number FROM recruits WHERE settled = ?", (number,))}
    _later(db, number, "no-show", lambda later: later["recruit"] in settled)
    db.execute("DELETE FROM readings WHERE change = ?", (number,))
    db.execute(
        "UPDATE recruits SET state = 'held', refund = 0, settled = NULL, path = NULL "
        "WHERE settled = ? AND state IN ('paid', 'released')",
        (number,),
    )
    withdrawn = 0
    if (slot := before["slot"]) is not None:
        asked = "slot = ? AND state != 'undone'"
        db.execute(
            f"DELETE FROM readings WHERE recruit IN (SELECT number FROM recruits WHERE {asked})",
            (slot,),
        )
        change = f"UPDATE recruits SET state = 'undone', refund = cost WHERE {asked}"
        withdrawn = db.execute(change, (slot,)).rowcount
        asks.post(db, "withdrawal", "slot = ?", slot)
        state_store.recall(db, slot)
        db.execute("DELETE FROM users WHERE number >= ?", (before.get("users"),))
        db.execute("DELETE FROM steps WHERE slot = ?", (slot,))
    _turn_back_clock(db, number, before)
    changes.fit_hours(db)
    return f"; {plural(withdrawn, 'ask')} withdrawn" if withdrawn else ""


def _turn_back_clock(db: sqlite3.Connection, _: int, before: _Before) -> None:
    """The windows that had closed before a step stay closed. Format 1 kept no note of them."""
    times = before.get("clock"), spec_store.latest_step(db)[1]
    spec_store.put_settings(db, clock=max(filter(None, times), default=None))


def _no_show(db: sqlite3.Connection, number: int, before: _Before) -> None:
    _later(db, number, "no-show", lambda later: later["recruit"] == before["recruit"])
    db.execute(
        "UPDATE recruits SET state = :state, no_show = :no_show, refund = :refund "
        "WHERE number = :recruit AND state != 'undone'",
        before,
    )


def _cancel(db: sqlite3.Connection, _: int, before: _Before) -> None:
    db.executemany("UPDATE tasks SET cancelled = 0 WHERE id = ?", [(n,) for n in before["ids"]])
    spec_store.put_settings(db, period=max(before["period"], spec_store.settings(db)["period"]))
    changes.fit_hours(db)


def _add(db: sqlite3.Connection, number: int, before: _Before) -> None:
    _later(db, number, "add")
    first, plan = before["first"], spec_store.load_plan(db)
    kept = plan.tasks.only(np.arange(first))
    used = """
        SELECT 1 FROM (SELECT recruit, piece FROM aims UNION SELECT recruit, piece FROM readings)
        JOIN recruits ON recruit = number WHERE piece >= ? AND state != 'undone'"""
    if db.execute(used, (len(kept.pieces),)).fetchone():
        raise InputError(
            f"Somebody has been asked for a task of change {number}, so they stay in the books. "
            "Use `mcs-hybrid campaign cancel`."
        )
    db.execute("DELETE FROM aims WHERE piece >= ?", (len(kept.pieces),))
    db.execute("DELETE FROM pieces WHERE task >= ?", (first,))
    db.execute("DELETE FROM tasks WHERE number >= ?", (first,))
    spec_store.save_tasks(db, dataclasses.replace(plan, tasks=kept).with_tasks([]), first)
    changes.fit_hours(db)


def _top_up(db: sqlite3.Connection, _: int, before: _Before) -> None:
    spec_store.put_settings(db, budget=spec_store.settings(db)["budget"] - before["amount"])


def _price(db: sqlite3.Connection, number: int, before: _Before) -> None:
    def same(later: _Before) -> bool:
        return bool(
            later["costs"].keys() & before["costs"] or (later["default"] and before["default"])
        )

    _later(db, number, "price", same)
    changes.put_prices(db, before["costs"], before["default"])


_UNDO: dict[str, Callable[[sqlite3.Connection, int, _Before], str | None]] = {
    "step": _step,
    "idle step": _turn_back_clock,
    "no-show": _no_show,
    "cancel": _cancel,
    "add": _add,
    "top-up": _top_up,
    "price": _price,
    "bar": lambda db, _, before: changes.put_bars(db, before["users"], barred=False),
    "unbar": lambda db, _, before: changes.put_bars(db, before["users"], barred=True),
    "pause": lambda db, *_: spec_store.put_settings(db, paused=False),
    "resume": lambda db, *_: spec_store.put_settings(db, paused=True),
}
