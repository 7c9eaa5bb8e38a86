"""The ways in which a table's columns could give times and places, likeliest first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats
from mcs_hybrid.readers.values.extended import EXTENDED
from mcs_hybrid.readers.values.zones import zone_at
from mcs_hybrid.traces.columns.names import EAST, NORTH, WINDOW
from mcs_hybrid.traces.columns.profiles import Column
from mcs_hybrid.traces.columns.smoothness import Moves

_MOST_TIMES, _MOST_ANGLES, _MOST_PLACES = 3, 8, 6
_SOUTHMOST = -60  # Past this is Antarctica.


@dataclass(frozen=True, eq=False)
class When:
    """The columns of the fields time and date, and the seconds since 1970 that they give."""

    fields: dict[str, Column]
    seconds: Floats


@dataclass(frozen=True, eq=False)
class Where:
    """The columns of a place, and what they give. `known` if names say which is which."""

    fields: dict[str, Column]
    lat: Floats
    lon: Floats
    known: bool = False

    @property
    def trips(self) -> Column | None:
        """The column, if it holds a list of points in each row."""
        return next((column for column in self.fields.values() if column.is_trips), None)

    def moves(self, when: When) -> Moves:
        """The fixes that these places make at those times."""
        if self.trips is None:
            return Moves(when.seconds, self.lat, self.lon)
        rows, after = (self.trips.trips[name].to_numpy() for name in ("row", "seconds"))
        return Moves(when.seconds[rows] + after, self.lat, self.lon, rows)

    @property
    def swapped(self) -> "Where":
        """With latitude and longitude the other way round."""
        other = {"lat": "lon", "lon": "lat", "point": "latlon", "latlon": "point"}
        fields = {other[field]: column for field, column in self.fields.items()}
        return Where(fields, self.lon, self.lat)

    @property
    def middle(self) -> tuple[float, float]:
        """The median latitude and longitude of the rows that have a place."""
        rows = np.isfinite(self.lat) & np.isfinite(self.lon) & (self.lat != 0)
        if not rows.any():
            return 0, 0
        return float(np.median(self.lat[rows])), float(np.median(self.lon[rows]))


def times(found: Mapping[str, Column], free: Sequence[Column]) -> list[When]:
    """Spelled times come before numbers, which may be ids, and a window's ends come last."""
    time, date = found.get("time"), found.get("date")
    if time and not (time.is_clock or (time.times is None and time.could_be_clock)):
        return [] if time.times is None else [When({"time": time}, time.times)]
    if date and not time and date.times is not None:
        return [When({"date": date}, date.times)]
    ways = [({"time": c}, c.times) for c in free if not time]
    dates = [date] if date else [column for column in free if column.is_date]
    for day in sorted(dates, key=lambda column: column.mostly(r"^\d+$"))[:1]:
        clocks = [time] if time else [c for c in free if c.is_clock]
        if not (clocks or any(seconds is not None for _, seconds in ways)):
            clocks = [c for c in free if c is not day and c.could_be_clock]
        clocks.sort(key=lambda column: -column.cells.n_unique() * (not column.is_clock))
        ways += [({"time": c, "date": day}, c.times_on(day)) for c in clocks[:_MOST_TIMES]]

    def doubt(when: When) -> tuple[bool, ...]:
        column = when.fields["time"]
        counts = (np.diff(when.seconds) == 1).all()
        return column.says(WINDOW), column.mostly(r"^[\d.,]+$"), counts, column.mostly(r"^\d{17}")

    whens = [When(fields, seconds) for fields, seconds in ways if seconds is not None]
    return sorted(whens, key=doubt)[:_MOST_TIMES]


def places(found: Mapping[str, Column], free: Sequence[Column]) -> list[Where]:
    """Each with its smaller coordinate as the latitude, where only one is within 90 degrees."""
    lat, lon = found.get("lat"), found.get("lon")
    if lat and lon:
        return [_pair(lat, lon, known=True)]
    for field in found.keys() & {"point", "latlon"}:
        return [_point(found[field], field, known=True)] if found[field].points else []
    angles = sorted((column for column in free if column.is_angle), key=_doubt)[:_MOST_ANGLES]
    norths = [lat] if lat else [column for column in angles if column.says(NORTH)]
    easts = [lon] if lon else [column for column in angles if column.says(EAST)]
    if norths or easts:
        pairs = [(a, b) for a, b in product(norths or angles, easts or angles) if a is not b]
        return [_pair(*pair, known=True) for pair in pairs[:_MOST_PLACES]]
    pairs = sorted(combinations(angles, 2), key=lambda pair: sorted(map(_doubt, pair))[::-1])
    ways = [_pair(*sorted(pair, key=lambda c: c.position)) for pair in pairs[:_MOST_PLACES]]
    points = [_point(c, "point", known=_is_typed(c)) for c in free if c.points]
    ways = [way.swapped if abs(way.middle[0]) > 90 else way for way in [*points, *ways]]
    ways = [way for way in ways if abs(way.middle[0]) <= 90]
    return sorted(ways, key=_is_still)[:_MOST_PLACES]


def oriented(where: Where, zone: str | None) -> tuple[Where, str] | None:
    """The right way round, with the reason if it is short of proof; None if nothing shows it."""
    if where.known or abs(where.middle[1]) > 90:
        return where, ""
    zones = {way: zone_at(*way.middle) for way in (where, where.swapped)}
    local = [way for way in zones if zones[way] == zone]
    if len(local) == 1:
        return local[0], f"wouldn't be in {zone}"
    ashore = [w for w in zones if w.middle[0] > _SOUTHMOST and not zones[w].startswith("Etc/")]
    if len(ashore) == 1:
        return ashore[0], f"would be at sea or in Antarctica, not in {zones[ashore[0]]}"
    return None


def _is_still(where: Where) -> bool:
    """Whether it is one place, such as the depot, in every row."""
    return all(len(np.unique(degrees)) == 1 for degrees in (where.lat, where.lon))


def _is_typed(column: Column) -> bool:
    """WKB has longitude first by definition, and a list of numbers follows GeoJSON."""
    return column.values.dtype != pl.String or column.mostly(EXTENDED)


def _pair(lat: Column, lon: Column, *, known: bool = False) -> Where:
    return Where({"lat": lat, "lon": lon}, lat.degrees, lon.degrees, known)


def _point(column: Column, field: str, *, known: bool) -> Where:
    assert column.points is not None
    bare = column.mostly(r"^\(?\s*[-+]?\d+\.")  # Such a pair is read only with latitude first.
    if field == "latlon" or bare:
        return Where({"latlon": column}, *column.points, known)
    return Where({"point": column}, *column.points[::-1], known)


def _doubt(column: Column) -> tuple[bool, bool, bool, float]:
    """A coordinate has many decimals, and varies, but little."""
    low, high = np.nanpercentile(column.degrees.clip(-999, 999), [20, 80])
    hinted = column.says(NORTH) or column.says(EAST)
    return not hinted, not column.is_fine, column.cells.n_unique() == 1, high - low
