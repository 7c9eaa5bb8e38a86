"""Takes the measurements out of the further fields of a request's rows, wide or long."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from mcs_hybrid.live.measurement_store import Measurement
from mcs_hybrid.measurements.measure import Measure, unit_in
from mcs_hybrid.readers.columns_by_name import (
    LONG_FIELDS,
    LONG_NAME,
    LONG_UNIT,
    LONG_VALUE,
    ColumnMatcher,
)
from mcs_hybrid.service.http_body import TooLarge
from mcs_hybrid.traces.columns.measure_columns import best_matches
from mcs_hybrid.traces.columns.names import is_telemetry

MAX_MEASUREMENTS = 500_000  # In one request.
MAX_NAMES = 500  # Distinct names of fields in one request. Matching a new name is slow.
_MAX_DEPTH = 3  # Levels of nested objects that are searched.
_MAX_UNIT_LENGTH = 20
_LONG_MATCHER = ColumnMatcher(LONG_FIELDS, None)


class _Meaning(NamedTuple):
    """What a name stands for: a measure, a field of a long row, a tracker's own data, or none."""

    measure: Measure | None = None
    long_field: str | None = None
    is_telemetry: bool = False


class MeasurementParser:
    """Collects the measurements of one request. Names are matched as in a file of traces.

    Attributes:
        units: The unit of each measure for which the request gives one.
        ignored: The numeric fields that match no measure, except a tracker's usual ones.
    """

    def __init__(self, measures: tuple[Measure, ...] = ()) -> None:
        self.measures = measures
        self.measurements: list[Measurement] = []
        self.units: dict[str, str] = {}
        self.ignored: set[str] = set()
        self._meanings: dict[str, _Meaning] = {}

    def add(self, user: str, time: int, fields: Mapping[str, Any]) -> int:
        """Add the measurements of a row, and return how many it has. A blank value is one."""
        found: dict[str, tuple[str, Any]] = {}
        for name, value, measure, unit in self._named_values(fields):
            if measure.name in found:  # Of two fields for one measure, the better match is used.
                pair = [found[measure.name], (name, value)]
                name, value = pair.pop(_better_name(measure, pair[0][0][:300], name[:300]))
                self._ignore(*pair[0])
            found[measure.name] = name, value
            if measure.name not in self.units:
                self.units[measure.name] = _clean_unit(unit or unit_in(name[-100:].strip()))
        self.measurements += [(user, time, key, _to_number(v)) for key, (_, v) in found.items()]
        if len(self.measurements) > MAX_MEASUREMENTS:
            raise TooLarge(
                f"A batch may hold {MAX_MEASUREMENTS:,} measurements. Send them in several."
            )
        return len(found)

    def count_unusable(self) -> tuple[int, int]:
        """How many of the measurements are blank, and how many are out of range."""
        holds = {measure.name: measure.holds for measure in self.measures}
        given = [holds[name](value) for _, _, name, value in self.measurements if value is not None]
        return len(self.measurements) - len(given), given.count(False)

    def _named_values(self, fields: Mapping[str, Any]) -> Iterator[tuple[str, Any, Measure, Any]]:
        """Yield the name, value, measure and unit of each field that matches a measure."""
        long: dict[str, tuple[str, Any]] = {}
        for name, value in _flatten(fields):
            measure, long_field, is_usual = self._meanings.get(name) or self._look_up(name)
            if measure:
                yield name, value, measure, None
            elif long_field:
                long[long_field] = name, value
            elif not is_usual:
                self._ignore(name, value)
        if LONG_VALUE in long:
            name, value = long[LONG_VALUE]
            if LONG_NAME in long and isinstance(given := long[LONG_NAME][1], str) and given:
                name = given
            meaning = self._meanings.get(name) or self._look_up(name)
            if meaning.measure:
                yield name, value, meaning.measure, long.get(LONG_UNIT, ("", None))[1]
            elif not meaning.is_telemetry:
                self._ignore(name, value)

    def _look_up(self, name: str) -> _Meaning:
        if len(self._meanings) < MAX_NAMES:
            return self._meanings.setdefault(name, _meaning_of(name[:300], self.measures))
        if self.measures:
            raise TooLarge(f"A request may name {MAX_NAMES} different fields.")
        return _Meaning(is_telemetry=True)

    def _ignore(self, name: str, value: Any) -> None:
        if name not in self.ignored and _to_number(value) is not None:
            self.ignored.add(name.strip()[:100])


@lru_cache(4096)
def _meaning_of(name: str, measures: tuple[Measure, ...]) -> _Meaning:
    measure = next((each for each in measures if best_matches(each, [name])), None)
    return _Meaning(measure, next(iter(_LONG_MATCHER.match([name])), None), is_telemetry(name))


@lru_cache(4096)
def _better_name(measure: Measure, first: str, second: str) -> int:
    return best_matches(measure, [first, second])[0]


def _flatten(fields: Mapping[str, Any], depth: int = _MAX_DEPTH) -> list[tuple[str, Any]]:
    """The fields as pairs. A value in a nested object has a name such as `sensors.pm25`."""
    pairs = []
    for name, value in fields.items():
        if not isinstance(value, dict):
            pairs.append((name, value))
        elif depth:
            pairs += [(f"{name[:100]}.{key}", inner) for key, inner in _flatten(value, depth - 1)]
    return pairs


def _to_number(value: Any) -> float | None:
    """A value as a number, or None for a blank. Text is read as `parse_numbers` reads a cell."""
    if isinstance(value, str):
        value = value.strip().removeprefix("'").replace("\u2212", "-").replace(",", ".")
        if "_" in value:  # Python reads 1_0 as ten.
            return None
    try:
        number = float(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        return None
    return None if math.isnan(number) or isinstance(value, bool) else number


def _clean_unit(unit: Any) -> str:
    is_usable = isinstance(unit, str) and len(unit) <= _MAX_UNIT_LENGTH and unit.isprintable()
    return unit.strip() if is_usable else ""
