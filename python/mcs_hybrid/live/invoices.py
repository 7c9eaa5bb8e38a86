"""Splits what a campaign has paid among its requesters, by the value that each of them got."""

import math
import sqlite3
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction

import polars as pl

from mcs_hybrid.campaign.tables import money_column
from mcs_hybrid.live.payouts import with_currency
from mcs_hybrid.tasks.money import MILLION

_CENT = MILLION // 100
_NOBODY = ""
"""The requester of the tasks that name none."""
_SERVED = f"""
    SELECT recruit, cost - refund, coalesce(requester, '{_NOBODY}'),
        sum(pieces.value / pieces.passes)
    FROM readings JOIN recruits ON recruit = recruits.number
    JOIN pieces ON piece = pieces.number JOIN tasks ON task = tasks.number
    WHERE state = 'paid' AND NOT no_show GROUP BY 1, 3 ORDER BY 1, 3"""
_REQUESTERS = f"""
    SELECT coalesce(requester, '{_NOBODY}'), sum(pieces.value)
    FROM pieces JOIN tasks ON task = tasks.number GROUP BY 1 ORDER BY 1"""


def invoices(db: sqlite3.Connection) -> pl.DataFrame:
    """One row for each requester. The amounts add up to exactly what has been paid.

    A stint's price is split by the value that it served. Stints that served nothing are split in
    proportion to those totals or, before anything is served, to the value of the tasks. `alone` is
    the price of every stint that served the requester, and `saved` is `alone` less its share of
    those stints.
    """
    requested = dict(db.execute(_REQUESTERS))
    stints: dict[tuple[int, int], dict[str, float]] = {}
    for recruit, price, requester, value in db.execute(_SERVED):
        stints.setdefault((recruit, price), {})[requester] = value
    shares: dict[str, float] = dict.fromkeys(requested, 0.0)
    alone: Counter[str] = Counter()
    for (_, price), values in stints.items():
        total = sum(values.values())
        for requester, value in values.items():
            shares[requester] += price * (value / total if total else 1 / len(values))
            alone[requester] += price
    query = "SELECT coalesce(sum(cost - refund), 0) FROM recruits WHERE state = 'paid'"
    amounts = split_exactly(db.execute(query).fetchone()[0], shares if stints else requested)
    shared = split_exactly(sum(price for _, price in stints), shares)
    money = {
        "amount": [amounts[name] for name in requested],
        "alone": [alone[name] for name in requested],
        "saved": [max(0, alone[name] - shared[name]) for name in requested],
    }
    same_decimals = money_column([each for column in money.values() for each in column]).dtype
    table = pl.DataFrame(
        {"requester": pl.Series([name or None for name in requested], dtype=pl.String)}
        | {name: money_column(column).cast(same_decimals) for name, column in money.items()}
    )
    return with_currency(db, table)


def split_exactly(amount: int, weights: Mapping[str, float]) -> dict[str, int]:
    """Split an amount in millionths in proportion to weights, by the largest remainder method.

    The parts are whole cents if the amount is. If all the weights are 0, they count as equal.
    """
    unit = math.gcd(_CENT, amount)
    exact = {
        name: Fraction(weight if any(weights.values()) else 1) for name, weight in weights.items()
    }
    total = sum(exact.values())
    exact = {name: weight * (amount // unit) / total for name, weight in exact.items()}
    parts = {name: math.floor(part) for name, part in exact.items()}
    by_remainder = sorted(exact, key=lambda name: parts[name] - exact[name])
    for name in by_remainder[: amount // unit - sum(parts.values())]:
        parts[name] += 1
    return {name: part * unit for name, part in parts.items()}
