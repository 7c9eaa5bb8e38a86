"""The public `Campaign` class: a live campaign, stored in one SQLite file."""

import os
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import (
    answers,
    changes,
    data,
    database,
    enrolment,
    fix_store,
    forget,
    invoices,
    measurement_store,
    payouts,
    queries,
    street_store,
    tokens,
    undo,
)
from mcs_hybrid.live.create import create_campaign
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.settings import load_settings, measures_from
from mcs_hybrid.live.status import Status, load_coverage, load_status
from mcs_hybrid.live.step import take_step
from mcs_hybrid.live.step_result import Step
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.time.resolve_to_utc import parse_timestamp
from mcs_hybrid.readers.time.zones import check_zone
from mcs_hybrid.tasks.fleet import read_fleet
from mcs_hybrid.tasks.money import Amount, parse_money
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.times import SECOND, to_micros
from mcs_hybrid.traces import Source, read_feed
from mcs_hybrid.traces.read_measurements import read_measurements

_Result = TypeVar("_Result")
_CLOCK_SKEW = 30 * SECOND
"""How far the clock of a live feed may be ahead of this machine's."""


class Campaign:
    """A live campaign, which decides whom to recruit as positions arrive and keeps the ledger.

    `Campaign.create` makes one and `Campaign(path)` opens one. All its data is in the file, and
    every change is one transaction, so any number of processes may share the file.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        settings = self._query(load_settings)
        self._zone: str = settings["zone"]
        self._measures = measures_from(settings)

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        *,
        history: Source,
        tasks: Source | None = None,
        budget: Amount,
        costs: Source | Mapping[str, Amount] | None = None,
        progress: Callable[[int, int], None] | None = None,
        **settings: Any,
    ) -> "Campaign":
        """Set up a campaign and store it at `path`, which must not exist.

        Args:
            path: The file to make.
            history: Traces of the fleet. It learns only from fixes before the campaign.
            tasks: Points, streets or areas, with their windows: a table, a GIS file or a frame.
                With `streets=`, the default is every street.
            budget: The most money that may be spent, in all or in each period, as "100/day".
            costs: Each vehicle's price: a table of user and cost, or a mapping.
            progress: Called with (bytes of history read, bytes in all).
            **settings: The other flags of `mcs-hybrid campaign new`, such as `stint="5m"` or
                `cap=3`.
        """
        create_campaign(Path(path).expanduser(), history, tasks, budget, costs, progress, settings)
        return cls(path)

    def step(
        self,
        positions: Source | None = None,
        at: str | datetime | None = None,
        *,
        dry_run: bool = False,
        tz: str | None = None,
        source_tz: str | None = None,
        columns: str | Mapping[str, str | int] | None = None,
        date_order: str | None = None,
        encoding: str | None = None,
    ) -> Step:
        """Decide whom to recruit at the time `at`, by default now, and charge the budget for them.

        `positions` is a table of fixes or a GTFS-realtime file. By default the stored fixes are
        used. The options are those of `read_traces`, with the campaign's zone as the default.

        A slot is decided once: a second step in the same slot returns the first answer, and a time
        in an earlier slot is refused. If no fix is fresh, the slot stays undecided. A `dry_run`
        stores nothing. With `accept`, a later step in the slot replaces the asks that were declined
        or have expired, and returns only the new ones.
        """
        zone = self._check_zone(tz)
        now = None if at is None else parse_timestamp(at, zone, date_order)
        # With a `source_tz` the reader logs no notice, which cron would mail at every step.
        options = ReadOptions(zone, source_tz or zone, columns, date_order, encoding)
        feed = None
        if positions is not None:  # A pipe may be slow, so the step's time is taken after reading.
            feed = read_feed(positions, options, _now() if now is None else now, self._measures)
        clock_skew, now = (_CLOCK_SKEW, _now()) if now is None else (0, now)
        return take_step(self.path, now, feed, clock_skew=clock_skew, dry_run=dry_run)

    def add_positions(
        self,
        positions: Source,
        *,
        tz: str | None = None,
        source_tz: str | None = None,
        columns: str | Mapping[str, str | int] | None = None,
        date_order: str | None = None,
        encoding: str | None = None,
    ) -> int:
        """Store fixes for later steps, and return how many were new. The options are `step`'s."""
        zone = self._check_zone(tz)
        options = ReadOptions(zone, source_tz or zone, columns, date_order, encoding)
        feed = read_feed(positions, options, _now(), self._measures)
        if fix_store.is_failed_fetch(feed):
            raise InputError("The positions are empty: did the fetch fail?")
        return self._change(fix_store.save_feed, feed)

    def add_measurements(
        self,
        measurements: Source,
        *,
        vehicle: str | None = None,
        tz: str | None = None,
        source_tz: str | None = None,
        columns: str | Mapping[str, str | int] | None = None,
        date_order: str | None = None,
        encoding: str | None = None,
    ) -> int:
        """Store measurements that have only a vehicle and a time, and return how many were new.

        `vehicle` is for a file that doesn't name its own. The other options are `step`'s.
        """
        data.check_measures(self._measures)
        zone = self._check_zone(tz)
        options = ReadOptions(zone, source_tz or zone, columns, date_order, encoding)
        tables = read_measurements(measurements, options, self._measures, vehicle=vehicle)
        # Each batch is a transaction, so that a long upload doesn't hold up the steps.
        new, users = 0, set[str]()
        for table in tables:
            new += self._change(measurement_store.save_table, table)
            users.update(table["user"].unique())
        self._query(changes.warn_of_unknown_ids, sorted(users))
        return new

    def add_tasks(
        self,
        tasks: Source,
        *,
        radius: float | str | None = None,
        start: str | datetime | None = None,
        end: str | datetime | None = None,
        every: str | timedelta | None = None,
        during: str | None = None,
        requester: str | None = None,
        tz: str | None = None,
        date_order: str | None = None,
        encoding: str | None = None,
    ) -> int:
        """Add tasks, and return how many were added. A task that the campaign has is skipped.

        The options from `radius` to `during` fill in what the tasks leave out. With `requester`,
        the tasks are that requester's, and its limit applies.
        """
        zone = self._check_zone(tz)
        streets = self._query(street_store.load_streets)
        task_file = TaskFile(tasks, encoding, streets=streets, measures=self._measures)
        rows = task_file.tasks(zone, date_order, radius, start, end, every, during).rows
        count, warn = self._change(changes.add_tasks, rows, requester)
        warn()
        return count

    def cancel_tasks(self, *ids: str, requester: str | None = None) -> None:
        """Stop recruiting for these tasks. A task that is fulfilled stays fulfilled.

        With `requester`, only that requester's tasks can be cancelled.
        """
        self._change(changes.cancel_tasks, map(str, ids), requester)

    def no_show(self, recruit: int, *, refund: bool = False) -> None:
        """Report that the recruit with this number didn't deliver. Its tasks reopen for others.

        With `refund`, its cost returns to the budget. Reporting it again never refunds twice.
        """
        self._change(answers.no_show, recruit, refund=bool(refund))

    def accept(self, recruit: int, at: str | datetime | None = None) -> None:
        """Report that a recruit accepted its ask at the time `at`, by default now."""
        time = _now() if at is None else parse_timestamp(at, self._zone, None)
        self._change(answers.accept, recruit, time)

    def decline(self, recruit: int) -> None:
        """Report that a recruit declined its ask. Its cost returns to the budget."""
        self._change(answers.decline, recruit)

    def bar(self, *users: str, lift: bool = False) -> None:
        """Stop recruiting these vehicles or, with `lift`, allow them again."""
        self._change(changes.bar, map(str, users), barred=not lift)

    def set_fleet(self, fleet: Source, *, encoding: str | None = None) -> None:
        """Replace the list of the only vehicles that may be asked, the `fleet` of `create`."""
        self._change(changes.set_fleet, *read_fleet(fleet, self._measures, encoding))

    def forget(self, user: str) -> None:
        """Erase a vehicle's positions, paths and measurements for good. Its ledger rows stay."""
        self._change(forget.forget, tokens.normalise_name(str(user)))
        database.compact(self.path)

    def top_up(self, amount: Amount) -> None:
        """Add money to the budget."""
        if "/" in str(amount):
            raise InputError("A top-up is given once, so write it without /day, /week or /month.")
        self._change(changes.top_up, parse_money(amount, "The amount"))

    def set_prices(
        self,
        costs: Source | Mapping[str, Amount] | None = None,
        *,
        default_cost: Amount | None = None,
        encoding: str | None = None,
    ) -> None:
        """Change the price of later asks. `default_cost` is for vehicles with no listed cost."""
        default = None if default_cost is None else parse_money(default_cost, "--default-cost")
        self._change(changes.set_prices, read_costs(costs, encoding), default)

    def pause(self) -> None:
        """Stop recruiting until `resume` is called. Steps still settle the stints under way."""
        self._change(changes.set_paused, True)

    def resume(self) -> None:
        """Start recruiting again after `pause`."""
        self._change(changes.set_paused, False)

    def undo(self, change: int | None = None, *, dry_run: bool = False) -> str:
        """Undo the latest step or change, or the one with this number in `changes()`.

        Returns a description of what was undone.
        """
        with transaction(self.path, write=True, commit=not dry_run) as db:
            return undo.undo(db, change)

    def token(
        self, vehicle: str | None = None, *, requester: str | None = None, limit: int | None = None
    ) -> str:
        """Make a token for `serve`: the operator's, a vehicle's or a requester's.

        Only its hash is stored. `limit` bounds the number and the value of a requester's tasks.
        """
        names = (None if name is None else str(name) for name in (vehicle, requester))
        return self._change(tokens.new_token, *names, limit)

    def enrol(
        self, fleet: Source, *, url: str, out: str | os.PathLike[str], encoding: str | None = None
    ) -> pl.DataFrame:
        """Make a token for each vehicle of a fleet, and return its `user`, `token` and `link`.

        The link opens the driver's page of the service at `url`. The folder `out` gets the same
        table, and a printable sheet of QR codes.
        """
        users = read_fleet(fleet, encoding=encoding)[0]
        return enrolment.enrol(self.path, users, url, Path(out).expanduser())

    def tokens(self) -> pl.DataFrame:
        """One row for each valid token: its number, when it was made, and who holds it."""
        return self._query(queries.tokens)

    def revoke(self, token: str | int) -> None:
        """Make a token invalid at once. Give the token or its number."""
        self._change(tokens.revoke, str(token))

    def backup(self, copy: str | os.PathLike[str]) -> None:
        """Copy the campaign to a new file. This is safe while it is being stepped or served."""
        database.back_up(self.path, Path(copy).expanduser())

    def status(self) -> Status:
        """The money spent and the tasks done so far."""
        return self._query(load_status)

    def ledger(self) -> pl.DataFrame:
        """One row for each recruit: the vehicle, time, place, cost, tasks and any refund."""
        return self._query(queries.ledger)

    def changes(self) -> pl.DataFrame:
        """One row for each step, each change and each undo."""
        return self._query(queries.changes)

    def proofs(self) -> pl.DataFrame:
        """One row for each pass that counts: the task, the vehicle, the time and the distance."""
        return self._query(queries.proofs)

    def tasks(self) -> pl.DataFrame:
        """One row for each task, with its chance, its status and the recruit that fulfilled it."""
        return self._query(queries.tasks)

    def districts(self) -> pl.DataFrame:
        """One row for each district: the kilometres of its tasks, and how much is covered."""
        return self._query(load_coverage).districts

    def vehicles(self) -> pl.DataFrame:
        """One row for each vehicle that was asked: what became of its asks, and its reliability."""
        return self._query(queries.vehicles)

    def sensors(self) -> pl.DataFrame:
        """One row for each vehicle and measure: its valid, blank, out-of-range and stuck values."""
        data.check_measures(self._measures)
        return self._query(measurement_store.count_by_quality)

    def data(self, requester: str | None = None, *, summary: bool = False) -> pl.DataFrame:
        """The measurements of the paid stints for each task or, with `summary`, each estimate.

        With `requester`, it has only that requester's tasks, and names no vehicle.
        """
        with transaction(self.path) as db:
            return data.summary(db, requester) if summary else pl.concat(data.data(db, requester))

    def invoices(self) -> pl.DataFrame:
        """One row for each requester: its share of what was paid, and what sharing saved it."""
        return self._query(invoices.invoices)

    def payouts(self, *, close: bool = False, number: int | None = None) -> pl.DataFrame:
        """One row for each vehicle that is owed money. `close` records that it is paid out.

        With `number`, the rows are those of that closed payout.
        """
        if close and number is not None:
            raise InputError("Give only one of --close and --number.")
        return self._change(payouts.close) if close else self._query(payouts.payouts, number)

    def __repr__(self) -> str:
        return f"Campaign({str(self.path)!r})"

    def _check_zone(self, tz: str | None) -> str:
        return check_zone(tz) if tz else self._zone

    def _query(self, query: Callable[..., _Result], *args: Any) -> _Result:
        with transaction(self.path) as db:
            return query(db, *args)

    def _change(self, change: Callable[..., _Result], *args: Any, **options: Any) -> _Result:
        with transaction(self.path, write=True) as db:
            return change(db, *args, **options)


def _now() -> int:
    return to_micros(datetime.now(UTC))
