"""Undoes a step or a change. The ledger and the log keep their rows, marked as undone."""

import dataclasses
import json
import sqlite3
from collections.abc import Callable
from typing import Any

import numpy as np

from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.live import answers, asks, changes, spec_store, state_store
from mcs_hybrid.live.settings import budget_from, load_settings, save_settings
from mcs_hybrid.messages import plural
from mcs_hybrid.tasks.money import to_decimal
from mcs_hybrid.times import format_time

_Before = dict[str, Any]
"""The JSON in the column `changes.before`."""
_UNDOABLE = """
    undone IS NULL AND kind NOT IN ('undo', 'decline', 'expiry', 'undelivered', 'forget')"""
_WHERE_LISTED = "`mcs-hybrid campaign ledger FILE --changes` lists the changes."


def undo(db: sqlite3.Connection, number: int | None = None) -> str:
    """Undo the change with this number, by default the latest one, and return a description."""
    if number is None:
        query = f"SELECT max(number), kind FROM changes WHERE {_UNDOABLE}"
        number, kind = db.execute(query).fetchone()
        if number is None:
            raise InputError("There is nothing to undo.")
        if kind == "payout":
            raise InputError(
                "The latest change closed a payout. If that money wasn't sent, reopen the payout "
                f"by its number: mcs-hybrid campaign undo FILE {number}"
            )
    check_integer("A change's number", number, 1, 2**63 - 1)
    query = "SELECT at, kind, what, before, undone FROM changes WHERE number = ?"
    if not (row := db.execute(query, (int(number),)).fetchone()):
        raise InputError(f"There is no change {number}. {_WHERE_LISTED}")
    at, kind, what, before, undone = row
    if undone or kind not in _UNDO:
        reason = "is already undone" if undone else f"({kind}) can't be undone"
        raise InputError(f"Change {number} {reason}. {_WHERE_LISTED}")
    description = f"change {number}, {kind}: {what}"
    if kind in {"step", "idle step"}:
        description += f" at {format_time(at, load_settings(db)['zone'])}"
    description += _UNDO[kind](db, int(number), json.loads(before)) or ""
    if excess := budget_from(load_settings(db)).overspent(state_store.load_spending(db)):
        raise InputError(
            f"Undoing change {number} would exceed the budget by {to_decimal(excess)}, since that "
            "money has been spent. Top up first, or undo the later steps."
        )
    entry = state_store.log_change(db, "undo", description)
    db.execute("UPDATE changes SET undone = ? WHERE number = ?", (entry, int(number)))
    return description


def _check_no_later(
    db: sqlite3.Connection, number: int, kind: str, depends: Callable[[_Before], Any] | None = None
) -> None:
    """Raise `InputError` if a later change of this kind is in effect and depends on `number`."""
    query = f"SELECT number, before FROM changes WHERE number > ? AND kind = ? AND {_UNDOABLE}"
    for later, before in db.execute(f"{query} ORDER BY 1 DESC", (number, kind)).fetchall():
        if depends is None or depends(json.loads(before)):
            raise InputError(
                f"Change {later}, a later {kind}, depends on change {number}. Undo it first."
            )


def _undo_step(db: sqlite3.Connection, number: int, before: _Before) -> str:
    _check_no_later(db, number, "step")
    settled = {n for (n,) in db.execute("SELECT number FROM recruits WHERE settled = ?", (number,))}
    _check_no_later(db, number, "no-show", lambda later: later["recruit"] in settled)
    # A step that only settled stints has no slot and no recruits. Format 2 stored only the slot.
    slot = before["slot"]
    made = "(number > ? OR slot = ?) AND state != 'undone'", before.get("recruits"), slot
    answers.check_not_paid_out(db, f"(settled = ? OR {made[0]})", number, *made[1:])
    forgotten = """
        SELECT number FROM recruits WHERE settled = ?
        AND user IN (SELECT what FROM changes WHERE kind = 'forget' AND changes.number > settled)"""
    if row := db.execute(forgotten, (number,)).fetchone():
        raise InputError(
            f"Change {number} settled recruit {row[0]}, whose vehicle has been forgotten since. "
            "Without its fixes that stint can't be settled again, so the step can't be undone."
        )
    db.execute("DELETE FROM readings WHERE change = ?", (number,))
    if replaced := before.get("replaced"):
        db.execute("UPDATE steps SET replaced = ? WHERE slot = ?", replaced)
    db.execute(
        "UPDATE recruits SET state = 'held', refund = 0, settled = NULL, path = NULL, "
        "reason = NULL WHERE settled = ? AND state IN ('paid', 'released')",
        (number,),
    )
    withdrawn = db.execute(f"SELECT number FROM recruits WHERE {made[0]}", made[1:]).fetchall()
    db.executemany("DELETE FROM readings WHERE recruit = ?", withdrawn)
    db.executemany(
        "UPDATE recruits SET state = 'undone', refund = cost, reason = NULL, deliver_by = NULL "
        "WHERE number = ?",
        withdrawn,
    )
    for row in withdrawn:
        asks.queue_messages(db, "withdrawal", "number = ?", *row)
    db.execute("DELETE FROM users WHERE number >= ?", (before.get("users"),))
    if slot is not None:
        state_store.restore_checkpoint(db, slot)
        db.execute(
            "DELETE FROM chunks WHERE until = (SELECT at FROM steps WHERE slot = ?)", (slot,)
        )
        db.execute("DELETE FROM steps WHERE slot = ?", (slot,))
    _restore_clock(db, number, before)
    changes.shorten_period(db)
    return f"; {plural(len(withdrawn), 'ask')} withdrawn" if withdrawn else ""


def _restore_clock(db: sqlite3.Connection, _: int, before: _Before) -> None:
    """Restore the clock from before a step, so that the windows that had closed stay closed.

    Format 1 didn't store that clock, so the time of the latest remaining step is used too.
    """
    times = before.get("clock"), state_store.latest_step(db)[1]
    save_settings(db, clock=max(filter(None, times), default=None))


def _undo_no_show(db: sqlite3.Connection, number: int, before: _Before) -> None:
    _check_no_later(db, number, "no-show", lambda later: later["recruit"] == before["recruit"])
    answers.check_not_paid_out(db, "number = ? AND ?", before["recruit"], before["state"] == "held")
    db.execute(
        "UPDATE recruits SET state = :state, no_show = :no_show, refund = :refund "
        "WHERE number = :recruit AND state != 'undone'",
        before,
    )


def _undo_cancel(db: sqlite3.Connection, _: int, before: _Before) -> None:
    db.executemany("UPDATE tasks SET cancelled = 0 WHERE id = ?", [(n,) for n in before["ids"]])
    save_settings(db, period=max(before["period"], load_settings(db)["period"]))
    changes.shorten_period(db)


def _undo_add(db: sqlite3.Connection, number: int, before: _Before) -> None:
    _check_no_later(db, number, "add")
    first, spec = before["first"], spec_store.load_spec(db)
    kept = spec.tasks.subset(np.arange(first))
    asked_for = """
        SELECT 1 FROM (SELECT recruit, piece FROM aims UNION SELECT recruit, piece FROM readings)
        JOIN recruits ON recruit = number WHERE piece >= ? AND state != 'undone'"""
    if db.execute(asked_for, (len(kept.pieces),)).fetchone():
        raise InputError(
            f"A vehicle has been asked for a task of change {number}, so those tasks can't be "
            "removed. Use `mcs-hybrid campaign cancel`."
        )
    db.execute("DELETE FROM aims WHERE piece >= ?", (len(kept.pieces),))
    db.execute("DELETE FROM pass_means WHERE task >= ?", (first,))
    db.execute("DELETE FROM pieces WHERE task >= ?", (first,))
    db.execute("DELETE FROM tasks WHERE number >= ?", (first,))
    spec_store.save_tasks(db, dataclasses.replace(spec, tasks=kept).with_tasks([]), first)
    changes.shorten_period(db)


def _undo_top_up(db: sqlite3.Connection, _: int, before: _Before) -> None:
    changes.add_money(db, -before["amount"])


def _undo_price(db: sqlite3.Connection, number: int, before: _Before) -> None:
    def changes_same_price(later: _Before) -> Any:
        return later["costs"].keys() & before["costs"] or (later["default"] and before["default"])

    _check_no_later(db, number, "price", changes_same_price)
    changes.save_prices(db, before["costs"], before["default"])


def _undo_fleet(db: sqlite3.Connection, number: int, before: _Before) -> None:
    _check_no_later(db, number, "fleet")
    spec_store.save_fleet(db, before["fleet"])


def _undo_payout(db: sqlite3.Connection, number: int, _: _Before) -> str:
    db.execute("UPDATE recruits SET payout = NULL WHERE payout = ?", (number,))
    return "; it is owed again"


_UNDO: dict[str, Callable[[sqlite3.Connection, int, _Before], str | None]] = {
    "step": _undo_step,
    "idle step": _restore_clock,
    "no-show": _undo_no_show,
    "cancel": _undo_cancel,
    "add": _undo_add,
    "top-up": _undo_top_up,
    "price": _undo_price,
    "fleet": _undo_fleet,
    "payout": _undo_payout,
    "bar": lambda db, _, before: changes.save_barred(db, before["users"], barred=False),
    "unbar": lambda db, _, before: changes.save_barred(db, before["users"], barred=True),
    "pause": lambda db, *_: save_settings(db, paused=False),
    "resume": lambda db, *_: save_settings(db, paused=True),
}
"""The function that undoes each kind of change. It may return more text for the description."""
