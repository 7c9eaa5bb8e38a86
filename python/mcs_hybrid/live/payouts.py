"""What each vehicle is owed, and closing a payout. A payout's number is that of its change."""

import logging
import sqlite3
from decimal import Decimal

import polars as pl

from mcs_hybrid.campaign.tables import money_column
from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.live.settings import load_settings, pay_rules_from
from mcs_hybrid.live.state_store import log_change
from mcs_hybrid.messages import plural
from mcs_hybrid.tasks.money import to_decimal

log = logging.getLogger(__name__)

# An instant is paid when it is asked, but is owed only once its ask can't be released any more.
_OWED = "state = 'paid' AND cost > refund AND payout IS NULL AND deliver_by IS NULL"


def payouts(db: sqlite3.Connection, payout: int | None = None) -> pl.DataFrame:
    """One row for each vehicle that is owed money or, with `payout`, that was in that payout."""
    where, values = (_OWED, ()) if payout is None else ("payout = ?", (payout,))
    query = f"SELECT user, count(*), sum(cost - refund) FROM recruits WHERE {where} GROUP BY user"
    if payout is not None:
        check_integer("--number", payout, 1, 2**63 - 1)
    if not (rows := db.execute(query, values).fetchall()) and payout is not None:
        raise InputError(
            f"There is no closed payout {payout}. The numbers are in the column `payout` of "
            "`mcs-hybrid campaign ledger`."
        )
    table = pl.DataFrame(rows, {"user": str, "stints": int, "amount": int}, orient="row")
    return with_currency(db, table.with_columns(amount=money_column(table["amount"].to_list())))


def close(db: sqlite3.Connection) -> pl.DataFrame:
    """Record that everything that is owed has been paid out, and return that list."""
    if len(table := payouts(db)):
        currency = f" {table['currency'][0]}" if "currency" in table.columns else ""
        what = f"{totals(db)['owed']}{currency} to {plural(len(table), 'vehicle')}"
        number = log_change(db, "payout", what)
        db.execute(f"UPDATE recruits SET payout = ? WHERE {_OWED}", (number,))
        log.info("Closing payout number %d, which pays %s.", number, what)
    else:
        log.info("Nothing is owed, so no payout was closed.")
    return table


def totals(db: sqlite3.Connection, user: str | None = None) -> dict[str, Decimal]:
    """The money that is `held`, `owed` and `paid_out`, in all or for one vehicle."""
    parts = {"held": "state = 'held'", "owed": _OWED, "paid_out": "payout IS NOT NULL"}
    sums = ", ".join(f"coalesce(sum((cost - refund) * ({where})), 0)" for where in parts.values())
    own, values = ("1", ()) if user is None else ("user = ?", (user,))
    row = db.execute(f"SELECT {sums} FROM recruits WHERE {own}", values).fetchone()
    return dict(zip(parts, map(to_decimal, row), strict=True))


def with_currency(db: sqlite3.Connection, table: pl.DataFrame) -> pl.DataFrame:
    """Add the column `currency`, if the campaign has one."""
    currency = pay_rules_from(load_settings(db)).currency
    return table.with_columns(currency=pl.lit(currency)) if currency else table
