"""Formats tasks' values and amounts of money for a reader."""

from decimal import Decimal

import numpy as np


def format_value(value: float) -> str:
    """A number with at most two decimals or, if it is under 1, three significant digits."""
    if abs(value) < 1:
        return np.format_float_positional(value, 3, fractional=False, trim="-")
    return f"{value:,.2f}".rstrip("0").removesuffix(".")


def format_money(amount: Decimal, currency: str | None = None) -> str:
    """An exact amount, such as "1,250.50 EUR"."""
    return f"{amount:,f} {currency}" if currency else f"{amount:,f}"


def cost_per_km(paid: Decimal, km: float, currency: str | None = None) -> str:
    """What was paid for each kilometre, to the cent if that is over a cent. "-" if km is 0."""
    if not km:
        return "-"
    cost = float(paid) / km
    return format_money(Decimal(format_value(cost) if 0 < cost < 0.01 else f"{cost:.2f}"), currency)
