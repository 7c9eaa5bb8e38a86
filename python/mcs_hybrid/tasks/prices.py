"""The price of each vehicle, and the reader of `--costs` files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.csv_export import unescape_formulas
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.columns_by_name import Field
from mcs_hybrid.readers.read_table import read_table, without_columns_advice
from mcs_hybrid.readers.table import Table
from mcs_hybrid.tasks.money import parse_money
from mcs_hybrid.traces.columns.names import FIELDS as TRACE_FIELDS

USER = Field("user", next(field for field in TRACE_FIELDS if field.name == "user").aliases)
COST = Field("cost", ("price", "fee", "payment"))


@dataclass(frozen=True)
class Prices:
    """The price of one recruitment, in millionths: for each listed vehicle, and for any other."""

    by_vehicle: dict[str, int]
    default: int

    @cached_property
    def unit(self) -> int:
        """The greatest common divisor of the prices. Policies count money in this unit."""
        return math.gcd(self.default, *self.by_vehicle.values())

    @cached_property
    def typical(self) -> int:
        """The median of the listed prices and the default."""
        return int(np.median([self.default, *self.by_vehicle.values()]))

    def in_units(self, users: Sequence[str]) -> Ints:
        """Each vehicle's price, as a multiple of `unit`."""
        prices = [self.by_vehicle.get(user, self.default) for user in users]
        return np.array(prices, np.int64) // self.unit


def read_costs(source: Any, encoding: str | None = None) -> dict[str, int]:
    """Read each vehicle's price in millionths from a table or a mapping. None gives no prices."""
    if source is None or isinstance(source, Mapping):
        return {
            str(user): parse_money(cost, f"The cost of {excerpt(user, 40)},")
            for user, cost in (source or {}).items()
        }
    with without_columns_advice():
        return costs_in(read_table(source, (USER, COST), encoding=encoding))


def costs_in(table: Table, *, allow_blank: bool = False) -> dict[str, int]:
    """The price in millionths of each vehicle of a table with the fields `USER` and `COST`."""
    users = unescape_formulas(table.text("user"))
    amounts = table.decimals("cost", default=0 if allow_blank else None)
    costs: dict[str, int] = {}
    for row in np.flatnonzero(~table.blank("cost")).tolist():
        user, amount = users[row], amounts[row]
        try:
            cost = parse_money(amount, "cost")
            if costs.setdefault(user, cost) != cost:
                raise InputError(f"'{excerpt(user)}' has another cost above. Keep one of them.")
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
    return costs
