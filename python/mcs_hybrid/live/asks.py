"""What each recruit was asked, and the outbox through which it is told."""

import dataclasses
import json
import sqlite3
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from mcs_hybrid.live import spec_store
from mcs_hybrid.tasks.money import json_number, to_decimal
from mcs_hybrid.times import to_datetime

STATE = "CASE WHEN no_show AND state IN ('paid', 'released') THEN 'no-show' ELSE state END"
COUNTING = "state IN ('held', 'paid') AND NOT no_show"
"""The recruits whose readings count."""


@dataclass(frozen=True, kw_only=True)
class Recruit:
    """One user to pay for one reading or stint. `number` is its line in the ledger, from 1.

    Attributes:
        tasks: Those that it is asked for. Once a stint is settled, those that it served.
        start: When it is to begin recording. For an instant, this and `end` are the step's time.
        state: held, paid, released, no-show, declined or undone.
    """

    number: int
    user: str
    cost: Decimal
    tasks: tuple[str, ...]
    start: datetime | None = None
    end: datetime | None = None
    state: str = "paid"


def recruits(db: sqlite3.Connection, where: str, *values: Any) -> tuple[Recruit, ...]:
    """The recruits that meet an SQL condition, in order."""
    zone = spec_store.settings(db)["zone"]
    hoped, served = (task_ids(db, table, where, *values) for table in ("aims", "readings"))
    query = f"SELECT number, user, cost, start, end, {STATE} FROM recruits WHERE {where} ORDER BY 1"
    return tuple(
        Recruit(
            number=number,
            user=user,
            cost=to_decimal(cost),
            tasks=tuple((served if state in {"paid", "released"} else hoped)[number]),
            start=to_datetime(start, zone),
            end=to_datetime(end, zone),
            state=state,
        )
        for number, user, cost, start, end, state in db.execute(query, values)
    )


def task_ids(
    db: sqlite3.Connection, table: str, where: str = "1", *values: Any
) -> dict[int, list[str]]:
    """For each recruit that meets a condition, the tasks of its `aims` or of its `readings`."""
    query = f"""
        SELECT DISTINCT recruit, task, id FROM {table}
        JOIN pieces ON piece = pieces.number JOIN tasks ON task = tasks.number
        WHERE recruit IN (SELECT number FROM recruits WHERE {where}) ORDER BY 1, 2"""
    ids = defaultdict(list)
    for recruit, _, name in db.execute(query, values):
        ids[recruit].append(name)
    return ids


def asks(db: sqlite3.Connection, user: str | None = None, after: int = 0) -> list[dict[str, Any]]:
    """Everyone's asks or one vehicle's, from the number after `after` on, as JSON holds them."""
    if user is None:
        return _described(db, "number > ?", after)
    return _described(db, "number > ? AND user = ?", after, user)


def _described(db: sqlite3.Connection, where: str, *values: Any) -> list[dict[str, Any]]:
    given, found = spec_store.settings(db), recruits(db, where, *values)
    steps = db.execute(f"SELECT slot, at FROM recruits WHERE {where} ORDER BY number", values)
    return [
        {"id": f"{given['id']}-{each.number}", **plain(each)}
        | {"slot": slot, "at": plain(to_datetime(at, given["zone"]))}
        for each, (slot, at) in zip(found, steps, strict=True)
    ]


def post(db: sqlite3.Connection, kind: str, where: str, *values: Any) -> None:
    """Put an "ask" or a "withdrawal" in the outbox for each recruit that meets a condition.

    A recruit's number is never given twice, even after an undo, so neither is a message's id.
    """
    for ask in _described(db, where, *values):
        when = ask["at"] if kind == "ask" else datetime.now(UTC).isoformat()
        name = ask["id"] if kind == "ask" else f"{ask['id']}-{kind}"
        payload = json.dumps(ask | {"id": name, "type": kind, "ask": ask["id"], "timestamp": when})
        insert = "INSERT OR IGNORE INTO outbox (id, type, recruit, payload) VALUES (?, ?, ?, ?)"
        db.execute(insert, (name, kind, ask["number"], payload))


def plain(value: Any) -> Any:
    """A record as JSON holds it: money as numbers, and times in ISO 8601."""
    if dataclasses.is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, tuple):
        return [plain(each) for each in value]
    if isinstance(value, Decimal):
        return json_number(value)
    return value.isoformat() if isinstance(value, datetime) else value
