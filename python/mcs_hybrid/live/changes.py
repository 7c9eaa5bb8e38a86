"""An operator's changes to a campaign under way. Each is entered in the ledger, to be undone."""

import logging
import sqlite3
from collections.abc import Iterable, Mapping

from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.training.task_chances import warn_of_weak_tasks
from mcs_hybrid.csv_export import unescape_formulas
from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.live import asks, spec_store, state_store
from mcs_hybrid.messages import describe_group, excerpt, join_first, plural
from mcs_hybrid.model.timeline import Timeline
from mcs_hybrid.tasks.money import MILLION, MOST, to_decimal
from mcs_hybrid.tasks.task_list import Task
from mcs_hybrid.times import format_time

log = logging.getLogger(__name__)

_HOUR = 3_600_000_000


def add(db: sqlite3.Connection, listed: list[Task]) -> int:
    """Add the tasks that the campaign doesn't have yet, and return how many."""
    plan = spec_store.load_plan(db)
    known = {task.id: task for task in plan.tasks.rows}
    if clash := next((task for task in listed if known.get(task.id, task) != task), None):
        raise InputError(
            f"The campaign has another task with the id '{excerpt(clash.id)}'. To change a task, "
            "cancel it and add it under a new id, or `mcs-hybrid campaign undo` its adding."
        )
    more = [task for task in listed if task.id not in known]
    if skipped := len(listed) - len(more):
        log.info("Skipped %s already added, cancelled or not.", plural(skipped, "task"))
    if more:
        grown = plan.with_tasks(more)
        spec_store.save_tasks(db, grown, len(known))
        spec_store.record(db, "add", _names(t.id for t in more), first=len(known), count=len(more))
        _check_growth(plan, grown, more)
        warn_of_weak_tasks(grown, len(known), spec_store.latest_step(db)[0] + 1)
    return len(more)


def _check_growth(plan: CampaignSpec, grown: CampaignSpec, more: list[Task]) -> None:
    """Money is spread over the hours ahead, so a wrong date starves today's tasks."""
    line = plan.timeline
    old, new = (line.start + each.timeline.period * line.length for each in (plan, grown))
    if _is_far(line, line.period, grown.timeline.period):
        log.warning(
            "The campaign's end moves from %s to %s, for '%s'. If that date is wrong, "
            "`mcs-hybrid campaign undo` takes the tasks out and moves the end back.",
            format_time(old, plan.zone),
            format_time(new, plan.zone),
            excerpt(max(more, key=lambda task: task.end).id, 40),
        )


def _is_far(line: Timeline, period: int, longer: int) -> bool:
    hours, more = period * line.length / _HOUR, (longer - period) * line.length / _HOUR
    return more > min(24, max(hours, 2))


def fit_hours(db: sqlite3.Connection) -> None:
    """Move the end back to the one first planned, or as far as added tasks and steps allow.

    The planned end goes too, if a task that is now cancelled put it far beyond the others.
    """
    given = spec_store.settings(db)
    line, planned = spec_store.timeline(given), given["planned"]

    def needed(first_task: int) -> int:
        query = "SELECT max(end) FROM tasks WHERE number >= ? AND NOT cancelled"
        if (end := db.execute(query, (first_task,)).fetchone()[0]) is None:
            return 1
        return line.locate(spec_store.sensing(given).last_step_time(end))[0] + 1

    period, least = max(planned["period"], needed(planned["tasks"])), max(needed(0), 1)
    if not planned["end_given"] and len(state_store.cancelled(db)) and _is_far(line, least, period):
        period = least
    period = max(period, spec_store.latest_step(db)[0] + 1)
    spec_store.put_settings(db, period=min(period, line.period))


def cancel(db: sqlite3.Connection, ids: Iterable[str]) -> None:
    """Pay for these tasks no more."""
    tasks, gone = spec_store.load_tasks(db), set(state_store.cancelled(db).tolist())
    numbers, covered = (
        {n: i for i, n in enumerate(tasks.ids)},
        tasks.covered(state_store.delivered(db)),
    )
    chosen = []
    named = list(dict.fromkeys(ids))
    for given, typed in zip(named, unescape_formulas(named), strict=True):
        name = given if given in numbers else typed  # As pasted from an export.
        if name not in numbers:
            raise InputError(
                f"There is no task '{excerpt(name)}', so nothing was cancelled. "
                "The ids are in `mcs-hybrid campaign tasks`."
            )
        if covered[numbers[name]] == 1:
            log.info("%s is already fulfilled, and stays so.", excerpt(name))
        if numbers[name] not in gone:
            chosen.append(numbers[name])
    if chosen:
        db.executemany("UPDATE tasks SET cancelled = 1 WHERE number = ?", [(n,) for n in chosen])
        names, period = [tasks.ids[n] for n in chosen], spec_store.settings(db)["period"]
        spec_store.record(db, "cancel", _names(names), ids=names, period=period)
        fit_hours(db)


def no_show(db: sqlite3.Connection, number: int, *, refund: bool) -> None:
    """A recruit didn't deliver. A stint under way is settled by this, whatever its fixes show."""
    user, cost, state, absent, refunded = _recruit(db, number)
    if state in {"declined", "undone"}:
        raise InputError(f"Recruit {number} is {state}, so it owes nothing and has cost nothing.")
    if not absent or (refund and not refunded):
        db.execute(
            "UPDATE recruits SET no_show = 1, refund = ?, state = ? WHERE number = ?",
            (cost if refund else refunded, "paid" if state == "held" else state, int(number)),
        )
        what = f"recruit {number}, {user}{', refunded' * refund}"
        before = {"state": state, "no_show": absent, "refund": refunded}
        spec_store.record(db, "no-show", what, recruit=int(number), **before)


def decline(db: sqlite3.Connection, number: int, user: str | None = None) -> None:
    """A recruit turns its ask down, which frees the money. `user` may decline only its own."""
    asked, _, state, absent, _ = _recruit(db, number, user)
    if state == "declined":
        return
    [driven] = db.execute(
        "SELECT end > at FROM recruits WHERE number = ?", (int(number),)
    ).fetchone()
    if absent or state in {"released", "undone"} or (state == "paid" and driven):
        raise InputError(f"Ask {number} is already settled, so it can't be declined.")
    change = "UPDATE recruits SET state = 'declined', refund = cost WHERE number = ?"
    db.execute(change, (int(number),))
    db.execute("DELETE FROM readings WHERE recruit = ?", (int(number),))
    spec_store.record(db, "decline", f"recruit {number}, {asked}")
    asks.post(db, "withdrawal", "number = ?", int(number))


def _recruit(
    db: sqlite3.Connection, number: int, user: str | None = None
) -> tuple[str, int, str, int, int]:
    check_integer("A recruit's number", number, 1, 2**63 - 1)
    query = "SELECT user, cost, state, no_show, refund FROM recruits WHERE number = ?"
    row: tuple[str, int, str, int, int] | None = db.execute(query, (int(number),)).fetchone()
    if row is None or user not in {None, row[0]}:
        raise InputError(
            f"There is no recruit {number}. The numbers are in the first column of "
            "`mcs-hybrid campaign ledger`."
        )
    return row


def bar(db: sqlite3.Connection, users: Iterable[str], *, barred: bool = True) -> None:
    """Ask these vehicles no more, or again. What they have been asked already stands."""
    now = {user for (user,) in db.execute("SELECT user FROM barred")}
    named = list(dict.fromkeys(users))
    if not barred and (free := [user for user in named if user not in now]):
        log.warning(describe_group("vehicle", "not barred in the first place", free))
    if changed := [user for user in named if (user in now) != barred]:
        _check_known(db, changed if barred else [])
        put_bars(db, changed, barred=barred)
        spec_store.record(db, "bar" if barred else "unbar", _names(changed), users=changed)


def put_bars(db: sqlite3.Connection, users: list[str], *, barred: bool) -> None:
    """Bar or unbar, with no entry in the ledger."""
    change = "REPLACE INTO barred VALUES (?)" if barred else "DELETE FROM barred WHERE user = ?"
    db.executemany(change, [(user,) for user in users])


def _check_known(db: sqlite3.Connection, users: Iterable[str]) -> None:
    """A mistyped id would change nothing, and nobody would know."""
    query = "SELECT id FROM users UNION SELECT id FROM vehicles UNION SELECT user FROM costs"
    known = {user for (user,) in db.execute(query)}
    if known and (strangers := [user for user in users if user not in known]):
        log.warning(describe_group("vehicle", "not seen so far (check the id)", strangers))


def top_up(db: sqlite3.Connection, amount: int) -> None:
    """Add to the budget."""
    budget = spec_store.settings(db)["budget"] + amount
    if budget > MOST * MILLION:
        raise InputError(f"That makes a budget of {to_decimal(budget)}; the limit is {MOST:,}.")
    state_store.pin_memory(db)
    spec_store.put_settings(db, budget=budget)
    spec_store.record(db, "top-up", f"{to_decimal(amount)}, to {to_decimal(budget)}", amount=amount)


def set_prices(db: sqlite3.Connection, costs: Mapping[str, int], default: int | None) -> None:
    """Change what later asks cost."""
    old = spec_store.prices(db)
    costs = {user: cost for user, cost in costs.items() if old.listed.get(user) != cost}
    default = None if default == old.default else default
    if costs or default:
        _check_known(db, costs)
        state_store.pin_memory(db)
        put_prices(db, costs, default)
        new = {**costs, "anyone not listed": default} if default else costs
        what = _names(f"{user} at {to_decimal(cost)}" for user, cost in new.items())
        before = {user: old.listed.get(user) for user in costs}
        spec_store.record(db, "price", what, costs=before, default=default and old.default)


def put_prices(
    db: sqlite3.Connection, costs: Mapping[str, int | None], default: int | None
) -> None:
    """Change prices, with no entry in the ledger. A cost of None takes a user off the list."""
    db.executemany("DELETE FROM costs WHERE user = ?", [(user,) for user in costs])
    db.executemany("INSERT INTO costs VALUES (?, ?)", [row for row in costs.items() if row[1]])
    if default:
        spec_store.put_settings(db, default_cost=default)


def pause(db: sqlite3.Connection, *, paused: bool = True) -> None:
    """Ask nobody until resumed. Stints under way are still settled."""
    if spec_store.settings(db)["paused"] != paused:
        spec_store.put_settings(db, paused=paused)
        spec_store.record(db, "pause" if paused else "resume", "the campaign")


def _names(names: Iterable[str]) -> str:
    return join_first(list(names), 20)
