"""Parses and formats money. Users see exact decimals; the code counts in integer millionths."""

from decimal import Context, Decimal, InvalidOperation, Underflow

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt

DECIMAL_PLACES = 6
MILLION = 1_000_000
MAX_AMOUNT = 10**9
"""The largest amount. With its decimals it has 15 digits, which a JSON number holds exactly."""
# Rounding to 15 digits removes floating-point error, as in 0.30000000000000004.
_CONTEXT = Context(prec=15, traps=[InvalidOperation, Underflow])

Amount = Decimal | float | str


def parse_money(amount: Amount, label: str, *, allow_zero: bool = False) -> int:
    """Parse an amount to millionths. Errors start with `label`, and `allow_zero` allows 0."""
    try:
        number = _CONTEXT.create_decimal(str(amount).strip())
    except ArithmeticError:
        number = Decimal("NaN")
    if not number.is_finite():
        problem = "isn't an amount. Write it as 50 or 12.75, with no currency"
    elif number == 0 and not allow_zero:
        problem = "must be above 0. For a volunteer, give a token price such as 0.01"
    elif not 0 <= number <= MAX_AMOUNT:
        problem = f"must be {'from 0 to' if allow_zero else 'above 0 and at most'} {MAX_AMOUNT:,}"
    elif (scaled := number.scaleb(DECIMAL_PLACES, _CONTEXT)) != int(scaled):
        problem = f"has more than {DECIMAL_PLACES} decimal places. Round it"
    else:
        return int(scaled)
    raise InputError(f"{label} '{excerpt(amount, 40)}' {problem}.")


def to_decimal(amount: int) -> Decimal:
    """Convert millionths to a decimal that prints as money does: 50, 12.50 or 0.125."""
    whole, part = divmod(amount, MILLION)
    digits = f"{part:06}".rstrip("0").ljust(2, "0")
    return Decimal(f"{whole}.{digits}" if part else whole)


def json_number(amount: Decimal) -> int | float:
    """Convert an amount to an int or float that has the same digits in JSON."""
    return int(amount) if amount == int(amount) else float(amount)
