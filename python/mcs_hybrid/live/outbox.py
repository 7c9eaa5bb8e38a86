"""The queue of the webhook's messages, which `asks.queue_messages` fills. Times are real times."""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

from mcs_hybrid.live import answers, asks
from mcs_hybrid.live.settings import save_settings

_GIVEN_UP = 0  # The value of `delivered` for a message that is no longer to be sent.
# Only each recruit's oldest undelivered message is due, so an ask is sent before its withdrawal.
_SELECT_DUE = f"""
    SELECT message.number, id, type, recruit, payload, attempts,
        type = 'ask' AND deliver_by IS NOT NULL AS is_awaited,
        type = 'ask' AND (state = 'expired' OR reason IS '{asks.NOT_DELIVERED}')
    FROM outbox AS message JOIN recruits ON recruit = recruits.number
    WHERE delivered IS NULL AND next_try <= ? AND is_awaited = ? AND message.number IN (
        SELECT min(number) FROM outbox
        WHERE delivered IS NULL GROUP BY recruit)
    ORDER BY attempts, message.number LIMIT ?"""


class Message(NamedTuple):
    """A row of the outbox.

    Attributes:
        is_awaited: Whether it is an ask that will be released unless it is delivered soon.
        is_obsolete: Whether it is an ask that has expired, or was released as not delivered.
    """

    number: int
    id: str
    type: str
    recruit: int
    payload: str
    attempts: int
    is_awaited: bool
    is_obsolete: bool


def start(db: sqlite3.Connection, events: Sequence[str]) -> None:
    """Set the optional kinds of message that are sent, and make every waiting message due."""
    save_settings(db, webhook_events=list(events))
    unwanted = [(_GIVEN_UP, kind) for kind in asks.WEBHOOK_EVENTS if kind not in events]
    db.executemany("UPDATE outbox SET delivered = ? WHERE delivered IS NULL AND type = ?", unwanted)
    # This clears the leases that a crash left, and lets an operator force a retry.
    db.execute("UPDATE outbox SET next_try = 0, attempts = attempts > 0 WHERE delivered IS NULL")


def find_due(db: sqlite3.Connection, now: int, awaited: int, others: int) -> list[Message]:
    """The messages to send now: up to `awaited` awaited asks, and up to `others` of the rest."""
    return [
        Message(*row)
        for is_awaited, limit in ((True, awaited), (False, others))
        for row in db.execute(_SELECT_DUE, (now, is_awaited, limit))
    ]


def lease(db: sqlite3.Connection, messages: list[Message], until: int) -> list[Message]:
    """Reserve messages, so that other services skip them. Obsolete asks are given up instead."""
    for message in messages:
        if message.is_obsolete:
            # After a failed attempt the receiver may have the ask, so it needs the withdrawal.
            db.execute(
                "UPDATE outbox SET delivered = ? WHERE recruit = ? AND delivered IS NULL "
                "AND type IN ('ask', ?)",
                (_GIVEN_UP, message.recruit, None if message.attempts else "withdrawal"),
            )
        else:
            update = "UPDATE outbox SET attempts = attempts + 1, next_try = ? WHERE number = ?"
            db.execute(update, (until, message.number))
    return [message for message in messages if not message.is_obsolete]


def postpone(db: sqlite3.Connection, message: Message, until: int) -> None:
    """Set the time of a message's next attempt."""
    db.execute("UPDATE outbox SET next_try = ? WHERE number = ?", (until, message.number))


def mark_delivered(db: sqlite3.Connection, message: Message, now: int, service_time: int) -> None:
    """Record that the webhook took a message. An ask is then received, at `service_time`."""
    db.execute("UPDATE outbox SET delivered = ? WHERE number = ?", (now, message.number))
    if message.type == "ask":
        answers.mark_received(db, [message.recruit], service_time)


def count_messages(db: sqlite3.Connection) -> tuple[int, int]:
    """How many messages are delivered, and how many are waiting."""
    query = "SELECT total(delivered > ?), total(delivered IS NULL) FROM outbox"
    delivered, waiting = db.execute(query, (_GIVEN_UP,)).fetchone()
    return int(delivered), int(waiting)
