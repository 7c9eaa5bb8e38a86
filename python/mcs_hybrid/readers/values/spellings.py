"""Dates and UTC offsets as text. A column has few distinct ones, so plain Python reads them."""

import re
from datetime import date

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?(?: ?\[.*\]| \(.*\)| [A-Z]+)?")
# Only abbreviations with one meaning: CST, IST and BST each have several.
_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_HOURS |= {"JST": 9, "EDT": -4, "EST": -5, "MDT": -6, "PDT": -7}


def offset_seconds(text: str) -> int | None:
    """The UTC offset that ends a time, such as Z, +01, -0600 or UTC+5:30."""
    text = text.strip().upper().replace("\u2212", "-")
    if text in _HOURS:
        return _HOURS[text] * 3600
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > 14:
        return None
    return int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


def readings(text: str) -> dict[str, int]:
    """The day since 1970 that a date means in each order in which it is a date at all.

    A date whose spelling leaves no doubt means the same in every order.
    """
    text = _WEEKDAY.sub("", text[:40].strip().lower())
    if re.fullmatch("[0-9]{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text)
    parts = re.findall("[0-9]+|[a-z]+", text)
    if len(parts) != 3 or not re.fullmatch(r"[-/.,\s0-9a-z]+", text):
        return {}
    if all(part.isdigit() for part in parts) and len(parts[0]) != 4:
        days = {order: _day(parts, order) for order in ORDERS}
    else:
        order = (
            "ymd" if re.fullmatch(r"\d{4}", parts[0]) else "dmy" if parts[0].isdigit() else "mdy"
        )
        days = dict.fromkeys(ORDERS, _day(parts, order))
    return {order: day for order, day in days.items() if day is not None}


def _day(parts: list[str], order: str) -> int | None:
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
