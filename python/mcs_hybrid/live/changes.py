"""The changes that an operator can make to a live campaign. Each is logged, for `undo.py`."""

import logging
import sqlite3
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

from mcs_hybrid.campaign.training.task_chances import warn_of_unlikely_tasks
from mcs_hybrid.csv_export import unescape_formulas
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import requesters, spec_store, state_store
from mcs_hybrid.live.settings import (
    budget_from,
    load_settings,
    save_settings,
    sensing_from,
    timeline_from,
)
from mcs_hybrid.live.state_store import latest_step, log_change
from mcs_hybrid.live.tokens import normalise_name
from mcs_hybrid.messages import describe_group, excerpt, join_first, plural
from mcs_hybrid.tasks.fleet import Fleet
from mcs_hybrid.tasks.money import MAX_AMOUNT, MILLION, to_decimal
from mcs_hybrid.tasks.task_list import Task
from mcs_hybrid.times import SECOND, format_time

log = logging.getLogger(__name__)

_HOUR = 3600 * SECOND


def add_tasks(
    db: sqlite3.Connection, tasks: list[Task], requester: str | None = None
) -> tuple[int, Callable[[], None]]:
    """Add the tasks that the campaign doesn't have yet. With `requester`, they belong to it.

    Returns how many were added, and a function that warns of the unlikely ones. That can take
    seconds, so call it after the transaction.
    """
    old = spec_store.load_spec(db)
    known = {task.id: task for task in old.tasks.rows}
    if requester is not None:
        tasks = requesters.claim(tasks, requester := normalise_name(requester))
    if clash := next((t for t in tasks if _differs(t, known.get(t.id, t), requester)), None):
        if requester is not None:
            raise InputError(f"The id '{excerpt(clash.id)}' is taken by another task. Change it.")
        raise InputError(
            f"The campaign has another task with the id '{excerpt(clash.id)}'. To change a task, "
            "cancel it and add it under a new id, or `mcs-hybrid campaign undo` the change that "
            "added it."
        )
    next_slot = latest_step(db)[0] + 1
    added = [replace(task, added=next_slot) for task in tasks if task.id not in known]
    if skipped := len(tasks) - len(added):
        log.info(
            "Skipped %s already added, including any that were cancelled.", plural(skipped, "task")
        )
    if not added:
        return 0, lambda: None
    if requester is not None:  # Before the slow work, during which no fix can be stored.
        requesters.check_limit(db, requester, added)
        # A later end leaves less money for each slot, or adds to a budget that is renewed.
        is_fixed = old.renewal.per or load_settings(db)["planned"]["end_given"]
        added = requesters.restrict(db, added, old.timeline.end + (0 if is_fixed else 24 * _HOUR))
    try:
        new = old.with_tasks(added)
    except InputError:
        if requester is None:
            raise
        # The message would give the campaign's totals, and may name another requester's task.
        raise InputError(
            "The campaign has no room for these tasks: they are too many, too large, or end too "
            "late. Check their dates, or ask the operator."
        ) from None
    spec_store.save_tasks(db, new, len(known))
    if requester is not None:
        requesters.check_limit(db, requester)
    log_change(db, "add", _join(task.id for task in added), first=len(known), count=len(added))
    if new.expects_more(next_slot) and not old.expects_more(next_slot):
        log.info(
            "Tasks keep being added, so from now on the campaign keeps money for more of them, "
            "until its end. `campaign new --more-tasks` does that from the start."
        )
    amount = load_settings(db)["budget"]
    if (total := new.budget(amount).total) > old.budget(amount).total:
        log.warning("The campaign now lasts longer, so it may spend %s in all.", to_decimal(total))
    # Money is spread over the remaining hours, so a wrong date leaves too little for today's tasks.
    if _is_much_longer(new.timeline.period, old.timeline.period, old.timeline.length):
        log.warning(
            "The campaign's end moves from %s to %s, for '%s'. If that date is wrong, "
            "`mcs-hybrid campaign undo` takes the tasks out and moves the end back.",
            format_time(old.timeline.end, old.zone),
            format_time(new.timeline.end, old.zone),
            excerpt(max(added, key=lambda task: task.end).id, 40),
        )
    return len(added), partial(warn_of_unlikely_tasks, new, len(known), next_slot)


def _differs(task: Task, known: Task, requester: str | None) -> bool:
    """Whether two tasks differ. `measure`, `requester` and `during` count only if set in both."""
    if requester is not None and known.requester != requester:
        return True
    pairs = (
        (task.measure, known.measure),
        (task.requester, known.requester),
        (task.during, known.during),
    )
    return task != known or any(new and old and new != old for new, old in pairs)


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


def cancel_tasks(db: sqlite3.Connection, ids: Iterable[str], requester: str | None = None) -> None:
    """Stop recruiting for these tasks. With `requester`, other tasks count as unknown."""
    tasks, cancelled = spec_store.load_tasks(db), set(state_store.cancelled_tasks(db))
    number_of = {
        task.id: number
        for number, task in enumerate(tasks.rows)
        if requester in {None, task.requester}
    }
    covered = tasks.covered(state_store.passes_served(db))
    names = []
    distinct = list(dict.fromkeys(ids))
    for typed, unescaped in zip(distinct, unescape_formulas(distinct), strict=True):
        name = typed if typed in number_of else unescaped  # It may be pasted from a CSV export.
        if name not in number_of:
            where = "`mcs-hybrid campaign tasks`" if requester is None else "GET /api/tasks"
            raise InputError(
                f"There is no task '{excerpt(name)}', so nothing was cancelled. "
                f"The ids are in {where}."
            )
        if covered[number_of[name]] == 1:
            log.info("%s is already fulfilled, and stays so.", excerpt(name))
        if number_of[name] not in cancelled:
            names.append(name)
    if names:
        db.executemany("UPDATE tasks SET cancelled = 1 WHERE id = ?", [(name,) for name in names])
        log_change(db, "cancel", _join(names), ids=names, period=load_settings(db)["period"])
        shorten_period(db)


def bar(db: sqlite3.Connection, users: Iterable[str], *, barred: bool = True) -> None:
    """Bar these vehicles from being recruited, or unbar them. Their existing asks stay valid."""
    already = state_store.barred_vehicles(db)
    distinct = list(dict.fromkeys(users))
    if not barred and (not_barred := [user for user in distinct if user not in already]):
        log.warning(describe_group("vehicle", "not barred in the first place", not_barred))
    if changed := [user for user in distinct if (user in already) != barred]:
        warn_of_unknown_ids(db, changed if barred else [])
        save_barred(db, changed, barred=barred)
        log_change(db, "bar" if barred else "unbar", _join(changed), users=changed)


def save_barred(db: sqlite3.Connection, users: list[str], *, barred: bool) -> None:
    """Bar or unbar vehicles, without logging a change."""
    update = "REPLACE INTO barred VALUES (?)" if barred else "DELETE FROM barred WHERE user = ?"
    db.executemany(update, [(user,) for user in users])


def warn_of_unknown_ids(db: sqlite3.Connection, users: Iterable[str]) -> None:
    """Warn of ids that the campaign has never seen, because a mistyped id would have no effect."""
    query = "SELECT id FROM users UNION SELECT id FROM vehicles UNION SELECT user FROM costs"
    query += " UNION SELECT user FROM fleet"
    known = {user for (user,) in db.execute(query)}
    if known and (unknown := [user for user in users if user not in known]):
        log.warning(describe_group("vehicle", "not seen so far (check the id)", unknown))


def set_fleet(db: sqlite3.Connection, fleet: Fleet, costs: Mapping[str, int]) -> None:
    """Replace the list of the vehicles that may be asked, and set the prices that it gives."""
    set_prices(db, costs, None)
    if (old := spec_store.load_sensors(db).fleet) != fleet:
        warn_of_unknown_ids(db, fleet.keys() - (old or {}).keys())
        spec_store.save_fleet(db, fleet)
        log_change(db, "fleet", plural(len(fleet), "vehicle"), fleet=old)


def top_up(db: sqlite3.Connection, amount: int) -> None:
    """Add an amount in millionths to the budget, once."""
    settings = load_settings(db)
    budget = budget_from(settings).total + amount
    if settings["budget"] + settings["top_ups"] + amount > MAX_AMOUNT * MILLION:
        raise InputError(
            f"That makes a budget of {to_decimal(budget)}; the limit is {MAX_AMOUNT:,}."
        )
    state_store.prepare_money_change(db)
    add_money(db, amount)
    log_change(db, "top-up", f"{to_decimal(amount)}, to {to_decimal(budget)}", amount=amount)


def add_money(db: sqlite3.Connection, amount: int) -> None:
    """Add an amount to the budget once, without logging a change."""
    settings = load_settings(db)
    name = "top_ups" if budget_from(settings).renewal.per else "budget"
    save_settings(db, **{name: settings[name] + amount})


def set_prices(db: sqlite3.Connection, costs: Mapping[str, int], default: int | None) -> None:
    """Change the price of later asks, for the vehicles in `costs` and for the unlisted ones."""
    old = spec_store.load_prices(db)
    costs = {user: cost for user, cost in costs.items() if old.by_vehicle.get(user) != cost}
    default = None if default == old.default else default
    if costs or default:
        warn_of_unknown_ids(db, costs)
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
