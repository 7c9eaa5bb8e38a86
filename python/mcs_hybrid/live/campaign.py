"""A live campaign, kept in one file."""

import os
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.spec import history_for, make_spec, zone_of
from mcs_hybrid.campaign.training.task_chances import warn_of_weak_tasks
from mcs_hybrid.errors import InputError
from mcs_hybrid.live import changes, database, fix_store, queries, spec_store, tokens, undo
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.queries import Status, Step
from mcs_hybrid.live.step import take_step
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.values.times import parse_timestamp
from mcs_hybrid.readers.values.zones import check_zone
from mcs_hybrid.tasks.money import Amount, parse_money
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.times import to_micros
from mcs_hybrid.traces import Source, read_feed
from mcs_hybrid.traces.archive import open_traces

_Result = TypeVar("_Result")
_CLOCK_SKEW = 30_000_000  # Microseconds by which a live feed's clock may run ahead of ours.


class Campaign:
    """Decides whom to recruit as positions arrive, and keeps the books.

    `Campaign.create` makes one and `Campaign(path)` opens one. The object holds nothing but the
    path: each call is one transaction on the file, so any number of processes may share it.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        with transaction(self.path) as db:
            self._zone: str = spec_store.settings(db)["zone"]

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
            tasks: Points, streets or areas, with their windows: a table, a GIS file or a frame.
            budget: The most that is ever spent.
            costs: A table of user and cost, or a mapping.
            progress: Called with (bytes of history read, bytes in all).
            **settings: The other flags of `mcs-hybrid campaign new`, such as `stint="5m"` or
                `cap=3`.
        """
        options, money = (
            CampaignOptions.parse(**settings),
            parse_money(budget, "--budget", free=True),
        )
        file = Path(path).expanduser()
        database.check_new(file)
        sheet, prices = (
            TaskFile(tasks, options.read.encoding),
            read_costs(costs, options.read.encoding),
        )
        with open_traces(history, options.read, progress=progress) as archive:
            listed = options.tasks_of(sheet, zone_of(archive, options))
            plan = make_spec(history_for(archive, listed, options), listed, prices, options)
        end_given = options.end is not None
        database.create(file, lambda db: spec_store.save_new(db, plan, money, end_given=end_given))
        warn_of_weak_tasks(plan)
        return cls(file)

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
        """Whom to recruit at the time `at`, by default now. Their cost leaves the budget.

        `positions` is a table of fixes or a GTFS-realtime file, and by default the fixes that are
        stored. The options are `read_traces`'s, with the campaign's zone as the default. A slot is
        decided once: asking again within it returns the first answer, and a time in an earlier
        slot is refused. With no fresh fix the slot stays open. A `dry_run` stores nothing.
        """
        zone = check_zone(tz) if tz else self._zone
        now = None if at is None else parse_timestamp(at, zone, date_order)
        # With a `source_tz` the reader logs no notice, which cron would mail at every step.
        options = ReadOptions(zone, source_tz or zone, columns, date_order, encoding)
        feed = None
        if positions is not None:  # Read before the time is taken, as a pipe may keep us waiting.
            feed = read_feed(positions, options, _now() if now is None else now)
        skew, now = (_CLOCK_SKEW, _now()) if now is None else (0, now)
        return take_step(self.path, now, feed, skew=skew, dry_run=dry_run)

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
        zone = check_zone(tz) if tz else self._zone
        options = ReadOptions(zone, source_tz or zone, columns, date_order, encoding)
        feed = read_feed(positions, options, _now())
        if fix_store.is_nothing(feed):
            raise InputError("The positions are empty: did the fetch fail?")
        return self._change(fix_store.hand_in, feed)

    def add_tasks(
        self,
        tasks: Source,
        *,
        radius: float | str | None = None,
        start: str | datetime | None = None,
        end: str | datetime | None = None,
        tz: str | None = None,
        date_order: str | None = None,
        encoding: str | None = None,
    ) -> int:
        """Add tasks, and return how many. One that the campaign already has is skipped.

        `radius`, `start` and `end` fill in what the tasks leave out.
        """
        sheet, zone = TaskFile(tasks, encoding), check_zone(tz) if tz else self._zone
        listed = sheet.tasks(zone, date_order, radius=radius, start=start, end=end)
        return self._change(changes.add, listed)

    def cancel_tasks(self, *ids: str) -> None:
        """Pay for these tasks no more. One that is fulfilled stays so."""
        self._change(changes.cancel, map(str, ids))

    def no_show(self, recruit: int, *, refund: bool = False) -> None:
        """Report that the recruit of this number didn't deliver. Its tasks reopen, for others.

        With `refund`, its cost returns to the budget. Reporting it again never refunds twice.
        """
        self._change(changes.no_show, recruit, refund=bool(refund))

    def decline(self, recruit: int) -> None:
        """Report that a recruit turned its ask down. The money is freed for someone else."""
        self._change(changes.decline, recruit)

    def bar(self, *users: str, lift: bool = False) -> None:
        """Ask these vehicles no more or, with `lift`, again."""
        self._change(changes.bar, map(str, users), barred=not lift)

    def top_up(self, amount: Amount) -> None:
        """Add to the budget."""
        self._change(changes.top_up, parse_money(amount, "The amount"))

    def set_prices(
        self,
        costs: Source | Mapping[str, Amount] | None = None,
        *,
        default_cost: Amount | None = None,
        encoding: str | None = None,
    ) -> None:
        """Change what later asks cost: from the users in `costs`, and from any who isn't listed."""
        default = None if default_cost is None else parse_money(default_cost, "--default-cost")
        self._change(changes.set_prices, read_costs(costs, encoding), default)

    def pause(self) -> None:
        """Ask nobody until `resume`. Steps still settle the stints under way."""
        self._change(changes.pause)

    def resume(self) -> None:
        """Go on after a `pause`."""
        self._change(changes.pause, paused=False)

    def undo(self, change: int | None = None, *, dry_run: bool = False) -> str:
        """Take back the latest step or change, or that of a number in `changes`, and say which."""
        with transaction(self.path, write=True, keep=not dry_run) as db:
            return undo.undo(db, change)

    def token(self, vehicle: str | None = None) -> str:
        """A new token for `serve`: the operator's, or one vehicle's. Only its hash is kept."""
        return self._change(tokens.new_token, None if vehicle is None else str(vehicle))

    def tokens(self) -> pl.DataFrame:
        """One row for each token that works: its number, when it was made, and its vehicle."""
        with transaction(self.path) as db:
            return queries.tokens(db)

    def revoke(self, token: str | int) -> None:
        """Stop a token from working, at once. Give it, or its number."""
        self._change(tokens.revoke, str(token))

    def backup(self, copy: str | os.PathLike[str]) -> None:
        """Copy the campaign to a new file, even while it is stepped or served."""
        database.back_up(self.path, Path(copy).expanduser())

    def _change(self, change: Callable[..., _Result], *args: Any, **options: Any) -> _Result:
        with transaction(self.path, write=True) as db:
            return change(db, *args, **options)

    def status(self) -> Status:
        """The money spent and the tasks done so far."""
        with transaction(self.path) as db:
            return queries.status(db)

    def ledger(self) -> pl.DataFrame:
        """One row a recruit: who, when, where, at what cost, for which tasks, and any refund."""
        with transaction(self.path) as db:
            return queries.ledger(db)

    def changes(self) -> pl.DataFrame:
        """One row for each step, each change and each undoing of one."""
        with transaction(self.path) as db:
            return queries.changes(db)

    def proofs(self) -> pl.DataFrame:
        """One row for each pass that counts: the task, the vehicle, the time and the distance."""
        with transaction(self.path) as db:
            return queries.proofs(db)

    def tasks(self) -> pl.DataFrame:
        """One row a task, with its chance, its status and the recruit that fulfilled it."""
        with transaction(self.path) as db:
            return queries.tasks(db)

    def __repr__(self) -> str:
        return f"Campaign({str(self.path)!r})"


def _now() -> int:
    return to_micros(datetime.now(UTC))
