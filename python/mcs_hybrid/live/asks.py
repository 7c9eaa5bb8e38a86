"""Loads recruitments as `Recruit` records or as JSON asks, and queues messages in the outbox."""

import dataclasses
import json
import secrets
import sqlite3
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from mcs_hybrid.live.settings import load_settings, pay_rules_from
from mcs_hybrid.tasks.money import json_number, to_decimal
from mcs_hybrid.times import to_datetime

SHOWN_STATE = "CASE WHEN no_show AND state IN ('paid', 'released') THEN 'no-show' ELSE state END"
"""An SQL expression for the state that is shown for a row of `recruits`."""
HELD_COST = "(state = 'held') * cost"
"""An SQL expression for the money that a row of `recruits` holds."""
NOT_UNDONE = "(state != 'undone')"
"""An SQL condition for the rows of `recruits` whose step hasn't been undone."""
PASSES_COUNT = "state IN ('held', 'paid') AND NOT no_show"
"""An SQL condition for the rows of `recruits` whose passes count."""
NOT_DELIVERED = "never got the ask"
"""The reason of an ask that was released because it never reached its vehicle."""
HAS_OUTCOME = f"state NOT IN ('held', 'undone') AND reason IS NOT '{NOT_DELIVERED}'"
"""An SQL condition for the rows of `recruits` that count towards a vehicle's reliability."""
SUCCEEDED = (
    "(state = 'paid' AND NOT no_show AND EXISTS (SELECT 1 FROM readings WHERE recruit = number))"
)
"""An SQL condition for the rows of `recruits` that were paid and served a task."""
ASK_ID = """coalesce(
    (SELECT id FROM outbox WHERE recruit = recruits.number AND type = 'ask'),
    (SELECT trim(json, '"') FROM settings WHERE name = 'id') || '-' || number)"""
"""An SQL expression for the id of a row of `recruits`, which is the id of its first message.

An ask from a file of format 1 has no message, so its id is made from the campaign's.
"""
WEBHOOK_EVENTS = "paid", "released", "expired"
"""The kinds of message that are sent only if the setting `webhook_events` lists them."""


@dataclass(frozen=True, kw_only=True)
class Recruit:
    """One vehicle to pay for one instant or stint.

    Attributes:
        number: Its row in the ledger, from 1.
        user: The vehicle's id.
        tasks: The tasks that it is asked for or, once a stint is settled, the tasks that it served.
        start: When it must begin recording. For an instant, `start` and `end` are the step's time.
        state: held, paid, released, no-show, declined, expired or undone.
        reason: Why it was released, if it was.
        accepted: When it was accepted, if it was.
    """

    number: int
    user: str
    cost: Decimal
    tasks: tuple[str, ...]
    start: datetime | None = None
    end: datetime | None = None
    state: str = "paid"
    reason: str | None = None
    accepted: datetime | None = None


def load_recruits(db: sqlite3.Connection, where: str, *values: Any) -> tuple[Recruit, ...]:
    """The recruits that meet an SQL condition, in order of number."""
    zone = load_settings(db)["zone"]
    expected, served = (task_ids(db, table, where, *values) for table in ("aims", "readings"))
    query = f"""
        SELECT number, user, cost, start, end, {SHOWN_STATE}, reason, accepted
        FROM recruits WHERE {where} ORDER BY 1"""
    return tuple(
        Recruit(
            number=number,
            user=user,
            cost=to_decimal(cost),
            tasks=tuple((served if state in {"paid", "released"} else expected)[number]),
            start=to_datetime(start, zone),
            end=to_datetime(end, zone),
            state=state,
            reason=reason,
            accepted=accepted and to_datetime(accepted, zone),
        )
        for number, user, cost, start, end, state, reason, accepted in db.execute(query, values)
    )


def last_number(db: sqlite3.Connection) -> int:
    """The number of the latest recruit, or 0."""
    return int(db.execute("SELECT coalesce(max(number), 0) FROM recruits").fetchone()[0])


def count_to_replace(db: sqlite3.Connection, slot: int) -> int:
    """With --accept, how many declined, expired or undelivered asks of a slot need replacing."""
    if not pay_rules_from(load_settings(db)).accept:
        return 0
    query = """
        SELECT count(*) - coalesce((SELECT replaced FROM steps WHERE slot = :slot), 0) FROM recruits
        WHERE slot = :slot
            AND (state IN ('declined', 'expired') OR (state, reason) = ('released', :reason))"""
    return max(0, int(db.execute(query, {"slot": slot, "reason": NOT_DELIVERED}).fetchone()[0]))


def task_ids(db: sqlite3.Connection, table: str, where: str, *values: Any) -> dict[int, list[str]]:
    """For each recruit that meets an SQL condition, the ids of its tasks in `table`.

    The table is "aims" for the tasks that it was asked for, or "readings" for those that it served.
    """
    query = f"""
        SELECT DISTINCT recruit, task, id FROM {table}
        JOIN pieces ON piece = pieces.number JOIN tasks ON task = tasks.number
        WHERE recruit IN (SELECT number FROM recruits WHERE {where}) ORDER BY 1, 2"""
    ids = defaultdict(list)
    for recruit, _, task_id in db.execute(query, values):
        ids[recruit].append(task_id)
    return ids


def load_asks(
    db: sqlite3.Connection, user: str | None = None, after: int = 0
) -> list[dict[str, Any]]:
    """The asks with a number above `after`, as JSON objects. `user` limits them to one vehicle."""
    if user is None:
        return _asks_where(db, "number > ?", after)
    return _asks_where(db, "number > ? AND user = ?", after, user)


def _asks_where(db: sqlite3.Connection, where: str, *values: Any) -> list[dict[str, Any]]:
    zone, recruits = load_settings(db)["zone"], load_recruits(db, where, *values)
    query = f"SELECT {ASK_ID}, slot, at FROM recruits WHERE {where} ORDER BY number"
    return [
        {"id": ask_id, **to_json_value(recruit)}
        | {"slot": slot, "at": to_datetime(at, zone).isoformat()}
        for recruit, (ask_id, slot, at) in zip(recruits, db.execute(query, values), strict=True)
    ]


def find_number(db: sqlite3.Connection, name: str, user: str | None = None) -> int | None:
    """The number of the ask that has this id or number. With `user`, it must be that vehicle's."""
    query = f"SELECT number, {ASK_ID}, user FROM recruits WHERE number = ?"
    row = db.execute(query, (name.rpartition("-")[2],)).fetchone()
    return row[0] if row and name in {str(row[0]), row[1]} and user in {None, row[2]} else None


def queue_messages(
    db: sqlite3.Connection, kind: str, where: str, *values: Any, change: int | None = None
) -> None:
    """Put a message in the outbox for each recruit that meets an SQL condition.

    `kind` is ask, withdrawal or one of `WEBHOOK_EVENTS`. A new ask gets its id here. The id has a
    random part, because a restored backup uses the numbers of the lost asks again. A stint can be
    settled again after an undo, so a settlement's id also has the number of its `change`.
    """
    if kind in WEBHOOK_EVENTS and kind not in load_settings(db)["webhook_events"]:
        return
    suffix = "" if kind == "ask" else f"-{kind}-{change}" if change else f"-{kind}"
    for ask in _asks_where(db, where, *values):
        timestamp = datetime.now(UTC).isoformat()
        if kind == "ask":
            ask["id"], timestamp = f"{secrets.token_hex(8)}-{ask['number']}", ask["at"]
        message_id = ask["id"] + suffix
        message = ask | {"id": message_id, "type": kind, "ask": ask["id"], "timestamp": timestamp}
        insert = "INSERT OR IGNORE INTO outbox (id, type, recruit, payload) VALUES (?, ?, ?, ?)"
        db.execute(insert, (message_id, kind, ask["number"], json.dumps(message)))


def to_json_value(value: Any) -> Any:
    """Convert a dataclass or a value to JSON types: money to numbers, and times to ISO 8601."""
    if dataclasses.is_dataclass(value):
        return {
            each.name: to_json_value(getattr(value, each.name))
            for each in dataclasses.fields(value)
        }
    if isinstance(value, tuple):
        return [to_json_value(each) for each in value]
    if isinstance(value, Decimal):
        return json_number(value)
    return value.isoformat() if isinstance(value, datetime) else value
