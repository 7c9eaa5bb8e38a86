"""Parses dates in any format and order, in plain Python, since a column has few distinct ones."""

import re
from datetime import date

DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")


def parse_date_in_each_order(text: str) -> dict[str, int]:
    """Parse a date in each date order in which it is valid, as days since 1970.

    A date whose format is unambiguous has the same value for every order.
    """
    text = _WEEKDAY.sub("", text[:40].strip().lower())
    if re.fullmatch("[0-9]{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text)
    parts = re.findall("[0-9]+|[a-z]+", text)
    if len(parts) != 3 or not re.fullmatch(r"[-/.,\s0-9a-z]+", text):
        return {}
    if all(part.isdigit() for part in parts) and len(parts[0]) != 4:
        days = {order: _parse_date(parts, order) for order in DATE_ORDERS}
    else:
        order = "dmy" if parts[0].isdigit() else "mdy"
        if re.fullmatch(r"\d{4}", parts[0]):
            order = "ymd"
        days = dict.fromkeys(DATE_ORDERS, _parse_date(parts, order))
    return {order: day for order, day in days.items() if day is not None}


def _parse_date(parts: list[str], order: str) -> int | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    names = [name for name in _MONTHS.split() if len(month) > 2 and name.startswith(month)]
    try:
        number = _MONTHS.split().index(names[0]) + 1 if names else int(month)
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return (date(century + int(year), number, int(day)) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return None
