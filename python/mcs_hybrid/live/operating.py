"""A live campaign, kept in one file."""

import logging
import os
import sqlite3
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.campaign.options import Options
from mcs_hybrid.campaign.outlook import warn_of_weak_tasks
from mcs_hybrid.campaign.plan import Plan, make_plan, zone_of
from mcs_hybrid.campaign.stepping import Snapshot, snapshots
from mcs_hybrid.errors import InputError, check_whole
from mcs_hybrid.instants import local, microseconds, shown
from mcs_hybrid.live import database, statements, store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.statements import Status, Step
from mcs_hybrid.reading.values.times import instant
from mcs_hybrid.reading.values.zones import check_zone
from mcs_hybrid.tasks.money import Amount, millionths
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.tasks.task_file import TaskSheet
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.traces import Source, Traces, read_traces
from mcs_hybrid.traces.feed import read_positions
from mcs_hybrid.wording import count, excerpt

log = logging.getLogger(__name__)

_CLOCK_SKEW = 30_000_000  # Microseconds by which a live feed's clock may run ahead of ours.


class Campaign:
    """Decides whom to recruit as positions arrive, and keeps the books.

    `Campaign.create` makes one and `Campaign(path)` opens one. The object holds nothing but the
    path: each call is one transaction on the file, so any number of processes may share it.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        with transaction(self.path) as db:
            self._zone: str = store.settings(db)["zone"]

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        *,
        history: Source,
        tasks: Source,
        budget: Amount,
        costs: Source | Mapping[str, Amount] | None = None,
        progress: Callable[[int, int], None] | None = None,
        **settings: Any,
    ) -> "Campaign":
        """Plan a campaign and store it at `path`, which must not exist.

        Args:
            path: The file to make.
            history: Traces of the fleet. Only fixes from before the campaign are learnt from.
            tasks: A table or GeoJSON of id, lat, lon, radius_m, start, end and optionally value.
            budget: The most that is ever spent.
            costs: A table of user and cost, or a mapping.
            progress: Called with (bytes of history read, bytes in all).
            **settings: The other flags of `mcs-hybrid campaign new`, such as `cap=3` or
                `policy="gas"`.
        """
        options, money = Options.parse(**settings), millionths(budget, "--budget", free=True)
        file = Path(path).expanduser()
        database.check_new(file)
        sheet, prices = TaskSheet(tasks, options.encoding), read_costs(costs, options.encoding)
        traces = read_traces(history, progress=progress, **options.reading)
        listed = TaskList(sheet.tasks(zone_of(traces, options), options.date_order))
        plan = make_plan(traces, listed, prices, options)
        database.create(file, lambda db: store.save_new(db, plan, money))
        warn_of_weak_tasks(plan)
        return cls(file)

    def step(
        self,
        positions: Source,
        at: str | datetime | None = None,
        *,
        tz: str | None = None,
        columns: str | Mapping[str, str | int] | None = None,
        date_order: str | None = None,
        encoding: str | None = None,
    ) -> Step:
        """Whom to recruit at the time `at`, by default now. They are entered in the books as paid.

        `positions` is a table of fixes or a GTFS-realtime file; the options are `read_traces`'s,
        with the campaign's zone as the default. A slot is decided once: asking again within it
        returns the first answer, and a time in an earlier slot is refused.
        """
        zone = check_zone(tz) if tz else self._zone
        now = None if at is None else instant(at, zone, date_order)
        # Read before the file is locked, since a pipe may keep us waiting.
        feed = read_positions(
            positions, zone, columns=columns, date_order=date_order, encoding=encoding
        )
        with transaction(self.path, write=True) as db:
            if now is None:
                return self._step(db, feed, microseconds(datetime.now(UTC)), _CLOCK_SKEW)
            return self._step(db, feed, now, 0)

    def _step(self, db: sqlite3.Connection, feed: Traces, at: int, skew: int) -> Step:
        given, (latest, latest_at), zone = store.settings(db), store.latest_step(db), self._zone
        slot = (at - given["start"]) // given["slot"]
        if latest_at is not None and slot < latest:
            raise InputError(
                f"A step at {shown(at, zone)} goes back in time: the latest was at "
                f"{shown(latest_at, zone)}. Earlier answers are in `mcs-hybrid campaign ledger`."
            )
        if not 0 <= slot < given["period"]:
            return self._rest(db, at)
        if slot == latest:
            log.info("Slot %d is already decided. This is that answer again: pay only once.", slot)
        else:
            run = store.load_run(db)
            seen = self._snapshot(feed, at, skew, run.plan)
            store.save_step(db, run, seen, run.advance(seen))
        return statements.step_taken(db, slot, zone)

    def _snapshot(self, feed: Traces, at: int, skew: int, plan: Plan) -> Snapshot:
        [seen] = snapshots(feed, np.array([at + skew]), plan.timeline.length + skew)
        listed = plan.prices.listed.keys()
        if not feed.users:
            log.info("The positions hold no fix.")
        elif not seen.users:
            log.warning(
                "No fix is fresh at %s: the positions run from %s to %s.",
                *(shown(t, self._zone) for t in (at, *map(microseconds, (feed.first, feed.last)))),
            )
        elif not plan.grid.box.contains(seen.lat, seen.lon).any():
            log.warning("No vehicle is in the campaign's area, %s.", plan.grid.box)
        elif len(listed) >= len(seen.users) and listed.isdisjoint(seen.users):
            example = excerpt(seen.users[0], 40)
            log.warning("None of these ids, such as '%s', is in the list of costs.", example)
        return replace(seen, at=at)

    def _rest(self, db: sqlite3.Connection, at: int) -> Step:
        """Outside the campaign's hours. It counts as no step, so a mistyped year blocks nothing."""
        store.put_settings(db, clock=at)
        status, time = statements.status(db), local(at, self._zone)
        early = at < microseconds(status.start)
        verb, edge = ("starts", status.start) if early else ("ended", status.end)
        log.info("The campaign %s at %s.", verb, edge)
        return Step(slot=None, at=time, recruits=(), budget_left=status.budget_left)

    def add_tasks(
        self,
        tasks: Source,
        *,
        tz: str | None = None,
        date_order: str | None = None,
        encoding: str | None = None,
    ) -> int:
        """Add tasks, and return how many. One that the campaign already has is skipped."""
        listed = TaskSheet(tasks, encoding).tasks(check_zone(tz) if tz else self._zone, date_order)
        with transaction(self.path, write=True) as db:
            plan = store.load_plan(db)
            known = {task.id: task for task in plan.tasks.rows}
            if clash := next((task for task in listed if known.get(task.id, task) != task), None):
                raise InputError(
                    f"The campaign has another task with the id '{excerpt(clash.id)}'. To change "
                    "a task, cancel it and add it under a new id."
                )
            more = [task for task in listed if task.id not in known]
            if skipped := len(listed) - len(more):
                log.info("Skipped %s already added, cancelled or not.", count(skipped, "task"))
            if more:
                plan = plan.with_tasks(more)
                store.save_tasks(db, plan, len(known))
                warn_of_weak_tasks(plan, len(known), store.latest_step(db)[0] + 1)
        return len(more)

    def cancel_tasks(self, *ids: str) -> None:
        """Pay for these tasks no more. One that is fulfilled stays so."""
        with transaction(self.path, write=True) as db:
            numbers = dict(db.execute("SELECT id, number FROM tasks"))
            fulfilled = {task for (task,) in db.execute(store.FULFILLED)}
            for name in map(str, ids):
                if name not in numbers:
                    raise InputError(
                        f"There is no task '{excerpt(name)}', so nothing was cancelled. "
                        "The ids are in `mcs-hybrid campaign tasks`."
                    )
                if numbers[name] in fulfilled:
                    log.info("%s is already fulfilled, and stays so.", excerpt(name))
                db.execute("UPDATE tasks SET cancelled = 1 WHERE number = ?", (numbers[name],))

    def no_show(self, recruit: int, *, refund: bool = False) -> None:
        """Report that the recruit of this number didn't deliver, which reopens its tasks.

        With `refund`, its cost returns to the budget. Reporting it again never refunds twice.
        """
        check_whole("A recruit's number", recruit, 1, 2**63 - 1)
        with transaction(self.path, write=True) as db:
            change = "UPDATE recruits SET no_show = 1, refund = max(refund, cost * ?)"
            if not db.execute(f"{change} WHERE number = ?", (bool(refund), int(recruit))).rowcount:
                raise InputError(
                    f"There is no recruit {recruit}. The numbers are in the first column of "
                    "`mcs-hybrid campaign ledger`."
                )

    def status(self) -> Status:
        """The money spent and the tasks done so far."""
        with transaction(self.path) as db:
            return statements.status(db)

    def ledger(self) -> pl.DataFrame:
        """One row a recruit: who, when, where, at what cost, for which tasks, and any refund."""
        with transaction(self.path) as db:
            return statements.ledger(db)

    def tasks(self) -> pl.DataFrame:
        """One row a task, with its chance, its status and the recruit that fulfilled it."""
        with transaction(self.path) as db:
            return statements.tasks(db)

    def __repr__(self) -> str:
        return f"Campaign({str(self.path)!r})"
