"""Amounts of money. They are exact decimals outside, and whole millionths inside."""

from decimal import Context, Decimal, InvalidOperation, Underflow

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt

PLACES = 6
MILLION = 1_000_000
MOST = 10**9
"""With `PLACES`, this keeps an amount to 15 digits, which a JSON number holds exactly."""
# Fifteen digits leave out the noise of a float, as in 0.30000000000000004.
_CONTEXT = Context(prec=15, traps=[InvalidOperation, Underflow])

Amount = Decimal | float | str


def parse_money(amount: Amount, what: str, *, free: bool = False) -> int:
    """Read an amount. `what` names it in a refusal, and `free` allows 0."""
    try:
        number = _CONTEXT.create_decimal(str(amount).strip())
    except ArithmeticError:
        number = Decimal("NaN")
    if not number.is_finite():
        problem = "isn't an amount. Write it as 50 or 12.75, with no currency"
    elif number == 0 and not free:
        problem = "must be above 0. For a volunteer, give a token price such as 0.01"
    elif not 0 <= number <= MOST:
        problem = f"must be {'from 0 to' if free else 'above 0 and at most'} {MOST:,}"
    elif (scaled := number.scaleb(PLACES, _CONTEXT)) != int(scaled):
        problem = f"has more than {PLACES} decimal places. Round it"
    else:
        return int(scaled)
    raise InputError(f"{what} '{excerpt(amount, 40)}' {problem}.")


def to_decimal(amount: int) -> Decimal:
    """Millionths as money is written: 50, 12.50 or 0.125."""
    whole, part = divmod(amount, MILLION)
    digits = f"{part:06}".rstrip("0").ljust(2, "0")
    return Decimal(f"{whole}.{digits}" if part else whole)


def json_number(amount: Decimal) -> int | float:
    """An amount as the number that JSON writes with the same digits."""
    return int(amount) if amount == int(amount) else float(amount)
