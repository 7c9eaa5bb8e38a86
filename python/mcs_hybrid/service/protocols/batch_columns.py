"""Finds which columns or keys of a batch hold the vehicle, the time and the position.

Only the headings decide. A file's values help too, but a batch may be a single row, and every
batch of one sender must be read in the same way.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.traces.columns import names
from mcs_hybrid.traces.columns.detect import FixColumnDetector

FIELDS = ("user", "time", "lat", "lon")
_MAX_HEADINGS = 200  # Headings that are searched.
_MAX_LENGTH = 300  # Characters of a heading that are used.

# A usual name followed by a unit or a datum, in the form that `words_of` gives.
_DEGREES = "( (d?deg(rees?)?|dd|decimal|wgs ?84|north|east|n|e))+$"
_WITH_UNIT = {
    "time": re.compile(
        "^(gps )?(time|timestamp|date ?time|epoch|unix time)"
        "( (utc|gmt|unix|epoch|iso( ?8601)?|s|secs?|seconds|ms|millis|milliseconds|us|ns))+$"
    ),
    "lat": re.compile(f"^(gps )?lat(itude)?{_DEGREES}"),
    "lon": re.compile(f"^(gps )?(lon|lng|long|longitude){_DEGREES}"),
}


def find_columns(
    headings: Sequence[str], measures: Sequence[Measure], *, guess_id: bool
) -> tuple[int, ...]:
    """The index of each of `FIELDS`, or -1. The column of a measure is never taken.

    With `guess_id`, a heading such as Transit_ID gives the vehicle if no usual name does.
    """
    cut = tuple(heading[:_MAX_LENGTH] for heading in headings[:_MAX_HEADINGS])
    return _find_columns(cut, tuple(measures), guess_id)


@lru_cache(64)
def _find_columns(
    headings: tuple[str, ...], measures: tuple[Measure, ...], guess_id: bool
) -> tuple[int, ...]:
    matches = FixColumnDetector(None, measures=measures).match(headings)
    taken = {column for columns in matches.values() for column in columns}
    spare = {c: names.words_of(heading) for c, heading in enumerate(headings) if c not in taken}
    for field, pattern in _WITH_UNIT.items():
        if len(found := [c for c in spare if pattern.search(spare[c])]) == 1:
            matches.setdefault(field, found)
    if guess_id and len(found := _id_columns(spare)) == 1:
        matches.setdefault("user", found)
    return tuple(matches.get(field, [-1])[0] for field in FIELDS)


def _id_columns(words: dict[int, str]) -> list[int]:
    """The columns that name a vehicle or, if there are none, a thing that may be one."""
    other_things = names.UNLIKELY_VEHICLE, names.TRACKER_STATE, names.ROW_NUMBER
    likely = [c for c in words if not any(each.search(words[c]) for each in other_things)]
    vehicles = [c for c in likely if names.VEHICLE.search(words[c])]
    return vehicles or [c for c in likely if names.SOME_ID.search(words[c])]
