"""`Hours`: the hours of the week in which a task can be served, such as Mon-Fri 08:00-18:00."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.times import to_datetime, to_micros

_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_DAY_WORDS = {
    "daily": "mon-sun",
    "weekdays": "mon-fri",
    "weekends": "sat-sun",
    "weekend": "sat-sun",
}
_TIME = r"(\d\d?)(?:[:.](\d\d)(?::00)?)?\s*([ap]m)?"
_TOKEN = re.compile(rf"[\s,;]*(?:{_TIME}\s*-\s*{_TIME}|([a-z]{{2,}})(?:\s*-\s*([a-z]{{2,}}))?)")
_HAS_TIMES = re.compile(r"^[^;]*\d")
_MINUTES_A_DAY = 1440
_MAX_LENGTH = 200


@dataclass(frozen=True)
class Hours:
    """Spans of local time: each is a weekday (Monday is 0) and minutes from its midnight."""

    spans: tuple[tuple[int, int, int], ...]

    def between(self, begin: int, end: int, zone: str) -> tuple[Ints, Ints]:
        """The starts and ends of the open times around a span of time, in order and apart.

        Times are microseconds since 1970. An end is the last open microsecond.
        """
        first, last = (to_datetime(at, zone).date() for at in (begin, end))
        found: list[list[int]] = []
        for day in range(-1, (last - first).days + 1):
            midnight = datetime.combine(first + timedelta(day), time(), ZoneInfo(zone))
            for weekday, *minutes in self.spans:
                if weekday == midnight.weekday():
                    opens, closes = (to_micros(midnight + timedelta(minutes=m)) for m in minutes)
                    if found and opens <= found[-1][1]:
                        found[-1][1] = max(found[-1][1], closes)
                    elif opens < closes:
                        found.append([opens, closes])
        starts, ends = np.array(found, np.int64).reshape(-1, 2).T
        return starts, ends - 1


@lru_cache(maxsize=256)
def parse_hours(text: str, label: str = "during") -> Hours:
    """Parse days and times such as "Mon-Fri 07:00-10:00, 16:00-19:00; Sat 22:00-02:00".

    Days without times are open all day, and times without days apply to every day.
    """
    error = InputError(
        f"{label} '{excerpt(text, 60)}' isn't days and hours, such as Mon-Fri 08:00-18:00."
    )
    rest = re.sub(r"[\u2010-\u2015]| to ", "-", text.casefold()).strip(" ,;")
    rest = re.sub(r"[a-z]+", lambda word: _DAY_WORDS.get(word[0], word[0]), rest)
    groups: list[tuple[list[int], list[tuple[int, int]]]] = [([], [])]
    if not rest:
        raise error
    while rest:
        if len(rest) > _MAX_LENGTH or not (token := _TOKEN.match(rest)):
            raise error
        (days, times), rest = groups[-1], rest[token.end() :]
        if token[7] and (times or (days and ";" in token[0])):
            if not days and ";" not in token[0] and _HAS_TIMES.search(rest):
                raise error  # With times before and after them, it is unclear which the days take.
            if days or ";" in token[0]:
                groups.append((days := [], times := []))
        try:
            if token[7]:
                first, last = (_weekday(name) for name in (token[7], token[8] or token[7]))
                days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
            else:
                opens, closes = _minute(*token.group(1, 2, 3)), _minute(*token.group(4, 5, 6))
                if closes <= opens < 12 * 60 and not any(token.group(2, 3, 5, 6)):
                    raise ValueError  # 9-5 may mean until the afternoon or until the next morning.
                times.append((opens, closes + _MINUTES_A_DAY * (closes <= opens)))
        except ValueError:
            raise error from None
    spans = {
        (day, *span)
        for days, times in groups
        for day in days or range(7)
        for span in times or [(0, _MINUTES_A_DAY)]
    }
    return Hours(tuple(sorted((day, opens, closes) for day, opens, closes in spans)))


def _weekday(name: str) -> int:
    return [day.startswith(name) for day in _DAYS].index(True)


def _minute(hour: str, minute: str | None, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    if int(minute or 0) > 59 or (total := 60 * hours + int(minute or 0)) > _MINUTES_A_DAY:
        raise ValueError
    return total
