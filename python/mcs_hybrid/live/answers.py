"""What can become of an ask before it is settled: received, accepted, declined or expired.

The operator's report of a no-show is here too.
"""

import sqlite3
from typing import NamedTuple

from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.live import asks
from mcs_hybrid.live.settings import load_settings, pay_rules_from
from mcs_hybrid.live.state_store import log_change
from mcs_hybrid.messages import join_first
from mcs_hybrid.times import format_time

_NOT_ACCEPTED = "state = 'held' AND accepted IS NULL AND start <= ?"
_NOT_RECEIVED = f"deliver_by <= ? AND {asks.PASSES_COUNT}"


class _Ask(NamedTuple):
    user: str
    cost: int
    state: str
    no_show: int
    refund: int
    at: int
    start: int
    end: int
    accepted: int | None
    payout: int | None


def mark_received(db: sqlite3.Connection, numbers: list[int], at: int) -> None:
    """Record that these asks reached the webhook or their vehicle, which ends their deadline."""
    db.executemany(
        "UPDATE recruits SET received = ?, deliver_by = NULL WHERE number = ? AND received IS NULL",
        [(at, number) for number in numbers],
    )


def accept(db: sqlite3.Connection, number: int, at: int) -> None:
    """Accept an ask at the time `at`."""
    ask, settings = _find(db, number), load_settings(db)
    if ask.accepted is not None and ask.state in {"held", "paid"}:
        return
    if ask.no_show or ask.state not in {"held", "paid"}:
        state = "a no-show" if ask.no_show else ask.state
        raise InputError(f"Ask {number} is {state}, so it can't be accepted.")
    if pay_rules_from(settings).accept and at >= ask.start:
        began, now = (format_time(time, settings["zone"]) for time in (ask.start, at))
        raise InputError(
            f"Ask {number} expired when its stint began at {began}. It can't be accepted at {now}."
        )
    db.execute("UPDATE recruits SET accepted = ? WHERE number = ?", (at, int(number)))
    mark_received(db, [int(number)], at)


def decline(db: sqlite3.Connection, number: int) -> None:
    """Mark an ask as declined, and refund it."""
    ask = _find(db, number)
    if ask.state in {"declined", "expired"}:
        return
    # An instant or a recorded stint is paid without any later driving, so it can still be declined.
    is_driven = ask.state == "paid" and ask.end > ask.at
    if ask.no_show or ask.state in {"released", "undone"} or is_driven:
        raise InputError(f"Ask {number} is already settled, so it can't be declined.")
    check_not_paid_out(db, "number = ?", int(number))
    _withdraw(db, [int(number)], "declined")
    log_change(db, "decline", f"recruit {number}, {ask.user}")


def find_overdue(db: sqlite3.Connection, at: int) -> tuple[list[int], list[int]]:
    """The asks that were not delivered by the time `at`, and the others that were not accepted."""

    def numbers(where: str) -> list[int]:
        return [n for (n,) in db.execute(f"SELECT number FROM recruits WHERE {where}", (at,))]

    unreceived = numbers(_NOT_RECEIVED)
    unaccepted = numbers(_NOT_ACCEPTED) if pay_rules_from(load_settings(db)).accept else []
    return sorted(unreceived), sorted(set(unaccepted) - set(unreceived))


def withdraw_overdue(db: sqlite3.Connection, at: int) -> list[int]:
    """Withdraw the asks of `find_overdue`, and return their numbers. Their tasks are open again."""
    unreceived, unaccepted = find_overdue(db, at)
    for numbers, kind, state, reason in (
        (unreceived, "undelivered", "released", asks.NOT_DELIVERED),
        (unaccepted, "expiry", "expired", None),
    ):
        if numbers:
            _withdraw(db, numbers, state, reason)
            log_change(db, kind, join_first([f"recruit {n}" for n in numbers], 20), at)
    return sorted(unreceived + unaccepted)


def _withdraw(
    db: sqlite3.Connection, numbers: list[int], state: str, reason: str | None = None
) -> None:
    for number in numbers:
        db.execute(
            "UPDATE recruits SET state = ?, reason = ?, refund = cost, deliver_by = NULL, "
            "settled = NULL WHERE number = ?",
            (state, reason, number),
        )
        db.execute("DELETE FROM readings WHERE recruit = ?", (number,))
        asks.queue_messages(db, "withdrawal", "number = ?", number)
        if state in asks.WEBHOOK_EVENTS:
            asks.queue_messages(db, state, "number = ?", number)


def no_show(db: sqlite3.Connection, number: int, *, refund: bool) -> None:
    """Mark a recruit as a no-show. This settles a stint under way, whatever its fixes show."""
    ask = _find(db, number)
    if ask.state in {"declined", "expired", "undone"}:
        raise InputError(
            f"Recruit {number} is {ask.state}, so it owes nothing and has cost nothing."
        )
    if refund:
        check_not_paid_out(db, "number = ?", int(number))
    if not ask.no_show or (refund and not ask.refund):
        state = "paid" if ask.state == "held" else ask.state
        db.execute(
            "UPDATE recruits SET no_show = 1, refund = ?, state = ?, deliver_by = NULL "
            "WHERE number = ?",
            (ask.cost if refund else ask.refund, state, int(number)),
        )
        what = f"recruit {number}, {ask.user}{', refunded' * refund}"
        before = {"state": ask.state, "no_show": ask.no_show, "refund": ask.refund}
        log_change(db, "no-show", what, recruit=int(number), **before)


def check_not_paid_out(db: sqlite3.Connection, where: str, *values: object) -> None:
    """Raise `InputError` if a recruit that meets an SQL condition is in a closed payout."""
    query = f"SELECT number, payout FROM recruits WHERE payout IS NOT NULL AND {where}"
    if row := db.execute(query, values).fetchone():
        raise InputError(
            f"Recruit {row[0]} has been paid out, so its pay can't change. If that money wasn't "
            f"sent, reopen the payout first: mcs-hybrid campaign undo FILE {row[1]}"
        )


def _find(db: sqlite3.Connection, number: int) -> _Ask:
    check_integer("A recruit's number", number, 1, 2**63 - 1)
    query = f"SELECT {', '.join(_Ask._fields)} FROM recruits WHERE number = ?"
    row = db.execute(query, (int(number),)).fetchone()
    if row is None:
        raise InputError(
            f"There is no recruit {number}. The numbers are in the first column of "
            "`mcs-hybrid campaign ledger`."
        )
    return _Ask(*row)
