"""The changes that an operator can make to a live campaign. Each is logged, for `undo.py`."""

import logging
import sqlite3
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from mcs_hybrid.campaign.training.task_chances import warn_of_unlikely_tasks
from mcs_hybrid.csv_export import unescape_formulas
from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.live import asks, spec_store, state_store
from mcs_hybrid.live.settings import load_settings, save_settings, sensing_from, timeline_from
from mcs_hybrid.live.state_store import latest_step, log_change
from mcs_hybrid.messages import describe_group, excerpt, join_first, plural
from mcs_hybrid.tasks.money import MAX_AMOUNT, MILLION, to_decimal
from mcs_hybrid.tasks.task_list import Task
from mcs_hybrid.times import SECOND, format_time

log = logging.getLogger(__name__)

_HOUR = 3600 * SECOND


def add_tasks(db: sqlite3.Connection, tasks: list[Task]) -> tuple[int, Callable[[], None]]:
    """Add the tasks that the campaign doesn't have yet.

    Returns how many were added, and a function that warns of the unlikely ones. That can take
    seconds, so call it after the transaction.
    """
    old = spec_store.load_spec(db)
    known = {task.id: task for task in old.tasks.rows}
    if clash := next((task for task in tasks if known.get(task.id, task) != task), None):
        raise InputError(
            f"The campaign has another task with the id '{excerpt(clash.id)}'. To change a task, "
            "cancel it and add it under a new id, or `mcs-hybrid campaign undo` its adding."
        )
    added = [task for task in tasks if task.id not in known]
    if skipped := len(tasks) - len(added):
        log.info("Skipped %s already added, cancelled or not.", plural(skipped, "task"))
    if not added:
        return 0, lambda: None
    new = old.with_tasks(added)
    spec_store.save_tasks(db, new, len(known))
    log_change(db, "add", _join(task.id for task in added), first=len(known), count=len(added))
    # Money is spread over the remaining hours, so a wrong date leaves too little for today's tasks.
    if _is_much_longer(new.timeline.period, old.timeline.period, old.timeline.length):
        log.warning(
            "The campaign's end moves from %s to %s, for '%s'. If that date is wrong, "
            "`mcs-hybrid campaign undo` takes the tasks out and moves the end back.",
            format_time(old.timeline.end, old.zone),
            format_time(new.timeline.end, old.zone),
            excerpt(max(added, key=lambda task: task.end).id, 40),
        )
    return len(added), partial(warn_of_unlikely_tasks, new, len(known), latest_step(db)[0] + 1)


def _is_much_longer(longer: int, period: int, slot_length: int) -> bool:
    """Whether `longer` slots exceed `period` slots by a day, or by both `period` and two hours."""
    return (longer - period) * slot_length > min(24 * _HOUR, max(period * slot_length, 2 * _HOUR))


def shorten_period(db: sqlite3.Connection) -> None:
    """Move the campaign's end back to its original end, as far as added tasks and steps allow.

    It moves before the original end if a cancelled task had put that end far beyond all the other
    tasks, and --end wasn't given.
    """
    settings = load_settings(db)
    timeline, planned = timeline_from(settings), settings["planned"]

    def slots_needed(first_task: int) -> int:
        query = "SELECT max(end) FROM tasks WHERE number >= ? AND NOT cancelled"
        if (end := db.execute(query, (first_task,)).fetchone()[0]) is None:
            return 1
        return timeline.locate(sensing_from(settings).last_step_time(end))[0] + 1

    period = max(planned["period"], slots_needed(planned["tasks"]))
    if not planned["end_given"] and state_store.cancelled_tasks(db):
        shortest = max(slots_needed(0), 1)
        period = shortest if _is_much_longer(period, shortest, timeline.length) else period
    save_settings(db, period=min(max(period, latest_step(db)[0] + 1), timeline.period))


def cancel_tasks(db: sqlite3.Connection, ids: Iterable[str]) -> None:
    """Stop recruiting for these tasks."""
    tasks, cancelled = spec_store.load_tasks(db), set(state_store.cancelled_tasks(db))
    number_of = {name: number for number, name in enumerate(tasks.ids)}
    covered = tasks.covered(state_store.passes_served(db))
    names = []
    distinct = list(dict.fromkeys(ids))
    for typed, unescaped in zip(distinct, unescape_formulas(distinct), strict=True):
        name = typed if typed in number_of else unescaped  # It may be pasted from a CSV export.
        if name not in number_of:
            raise InputError(
                f"There is no task '{excerpt(name)}', so nothing was cancelled. "
                "The ids are in `mcs-hybrid campaign tasks`."
            )
        if covered[number_of[name]] == 1:
            log.info("%s is already fulfilled, and stays so.", excerpt(name))
        if number_of[name] not in cancelled:
            names.append(name)
    if names:
        db.executemany("UPDATE tasks SET cancelled = 1 WHERE id = ?", [(name,) for name in names])
        log_change(db, "cancel", _join(names), ids=names, period=load_settings(db)["period"])
        shorten_period(db)


def no_show(db: sqlite3.Connection, number: int, *, refund: bool) -> None:
    """Mark a recruit as a no-show. This settles a stint under way, whatever its fixes show."""
    user, cost, state, was_no_show, refunded, _ = _find_recruit(db, number)
    if state in {"declined", "undone"}:
        raise InputError(f"Recruit {number} is {state}, so it owes nothing and has cost nothing.")
    if not was_no_show or (refund and not refunded):
        db.execute(
            "UPDATE recruits SET no_show = 1, refund = ?, state = ? WHERE number = ?",
            (cost if refund else refunded, "paid" if state == "held" else state, int(number)),
        )
        what = f"recruit {number}, {user}{', refunded' * refund}"
        before = {"state": state, "no_show": was_no_show, "refund": refunded}
        log_change(db, "no-show", what, recruit=int(number), **before)


def decline(db: sqlite3.Connection, number: int, user: str | None = None) -> None:
    """Mark an ask as declined, and refund it. With `user`, it must be that vehicle's ask."""
    vehicle, _, state, is_no_show, _, ends_after_step = _find_recruit(db, number, user)
    if state == "declined":
        return
    # An instant or a recorded stint is paid without any later driving, so it can still be declined.
    if is_no_show or state in {"released", "undone"} or (state == "paid" and ends_after_step):
        raise InputError(f"Ask {number} is already settled, so it can't be declined.")
    update = "UPDATE recruits SET state = 'declined', refund = cost WHERE number = ?"
    db.execute(update, (int(number),))
    db.execute("DELETE FROM readings WHERE recruit = ?", (int(number),))
    log_change(db, "decline", f"recruit {number}, {vehicle}")
    asks.queue_messages(db, "withdrawal", "number = ?", int(number))


def _find_recruit(db: sqlite3.Connection, number: int, user: str | None = None) -> tuple[Any, ...]:
    check_integer("A recruit's number", number, 1, 2**63 - 1)
    query = "SELECT user, cost, state, no_show, refund, end > at FROM recruits WHERE number = ?"
    row = db.execute(query, (int(number),)).fetchone()
    if row is None or user not in {None, row[0]}:
        raise InputError(
            f"There is no recruit {number}. The numbers are in the first column of "
            "`mcs-hybrid campaign ledger`."
        )
    return tuple(row)


def bar(db: sqlite3.Connection, users: Iterable[str], *, barred: bool = True) -> None:
    """Bar these vehicles from being recruited, or unbar them. Their existing asks stay valid."""
    already = state_store.barred_vehicles(db)
    distinct = list(dict.fromkeys(users))
    if not barred and (not_barred := [user for user in distinct if user not in already]):
        log.warning(describe_group("vehicle", "not barred in the first place", not_barred))
    if changed := [user for user in distinct if (user in already) != barred]:
        _warn_of_unknown_ids(db, changed if barred else [])
        save_barred(db, changed, barred=barred)
        log_change(db, "bar" if barred else "unbar", _join(changed), users=changed)


def save_barred(db: sqlite3.Connection, users: list[str], *, barred: bool) -> None:
    """Bar or unbar vehicles, without logging a change."""
    update = "REPLACE INTO barred VALUES (?)" if barred else "DELETE FROM barred WHERE user = ?"
    db.executemany(update, [(user,) for user in users])


def _warn_of_unknown_ids(db: sqlite3.Connection, users: Iterable[str]) -> None:
    """Warn of ids that the campaign has never seen, because a mistyped id would have no effect."""
    query = "SELECT id FROM users UNION SELECT id FROM vehicles UNION SELECT user FROM costs"
    known = {user for (user,) in db.execute(query)}
    if known and (unknown := [user for user in users if user not in known]):
        log.warning(describe_group("vehicle", "not seen so far (check the id)", unknown))


def top_up(db: sqlite3.Connection, amount: int) -> None:
    """Add an amount in millionths to the budget."""
    budget = load_settings(db)["budget"] + amount
    if budget > MAX_AMOUNT * MILLION:
        raise InputError(
            f"That makes a budget of {to_decimal(budget)}; the limit is {MAX_AMOUNT:,}."
        )
    state_store.prepare_money_change(db)
    save_settings(db, budget=budget)
    log_change(db, "top-up", f"{to_decimal(amount)}, to {to_decimal(budget)}", amount=amount)


def set_prices(db: sqlite3.Connection, costs: Mapping[str, int], default: int | None) -> None:
    """Change the price of later asks, for the vehicles in `costs` and for the unlisted ones."""
    old = spec_store.load_prices(db)
    costs = {user: cost for user, cost in costs.items() if old.by_vehicle.get(user) != cost}
    default = None if default == old.default else default
    if costs or default:
        _warn_of_unknown_ids(db, costs)
        state_store.prepare_money_change(db)
        save_prices(db, costs, default)
        new = {**costs, "anyone not listed": default} if default else costs
        what = _join(f"{user} at {to_decimal(cost)}" for user, cost in new.items())
        before = {user: old.by_vehicle.get(user) for user in costs}
        log_change(db, "price", what, costs=before, default=default and old.default)


def save_prices(
    db: sqlite3.Connection, costs: Mapping[str, int | None], default: int | None
) -> None:
    """Change prices, without logging a change. A cost of None takes a vehicle off the list."""
    db.executemany("DELETE FROM costs WHERE user = ?", [(user,) for user in costs])
    db.executemany("INSERT INTO costs VALUES (?, ?)", [row for row in costs.items() if row[1]])
    if default:
        save_settings(db, default_cost=default)


def set_paused(db: sqlite3.Connection, paused: bool) -> None:
    """Pause or resume recruiting. Stints under way are settled in either case."""
    if load_settings(db)["paused"] != paused:
        save_settings(db, paused=paused)
        log_change(db, "pause" if paused else "resume", "the campaign")


def _join(names: Iterable[str]) -> str:
    return join_first(list(names), 20)
