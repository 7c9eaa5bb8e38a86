"""Lists the columns of a table that could hold the time and the position, likeliest first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, product

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats
from mcs_hybrid.readers.time.zones import zone_at
from mcs_hybrid.readers.values.coordinate_units import convert_to_degrees
from mcs_hybrid.readers.values.ewkb import EWKB_OR_EWKT
from mcs_hybrid.traces.columns.names import EAST, NORTH, WINDOW
from mcs_hybrid.traces.columns.sample import ColumnSample
from mcs_hybrid.traces.columns.track_stats import SampleFixes

# Limits on the search, so that a wide table stays quick.
_MAX_TIME_CHOICES = 3
_MAX_COORDINATE_COLUMNS = 8
_MAX_POSITION_CHOICES = 6

_ANTARCTIC_LAT = -60  # Degrees. Land south of this is Antarctica.


@dataclass(frozen=True, eq=False)
class TimeColumns:
    """A choice of columns for the fields time and date, and their seconds since 1970."""

    fields: dict[str, ColumnSample]
    seconds: Floats


@dataclass(frozen=True, eq=False)
class PositionColumns:
    """A choice of columns for the position, and their latitudes and longitudes.

    `order_known` is true if the headings or the format say which coordinate is which.
    """

    fields: dict[str, ColumnSample]
    lat: Floats
    lon: Floats
    order_known: bool = False

    @property
    def trips(self) -> ColumnSample | None:
        """The column that holds a list of points in each row, if there is one."""
        return next((column for column in self.fields.values() if column.is_trips), None)

    def fixes(self, time_columns: TimeColumns) -> SampleFixes:
        """Combine these positions with the given times."""
        if self.trips is None:
            return SampleFixes(time_columns.seconds, self.lat, self.lon)
        rows, after = (self.trips.trips[name].to_numpy() for name in ("row", "seconds"))
        return SampleFixes(time_columns.seconds[rows] + after, self.lat, self.lon, rows)

    @property
    def swapped(self) -> "PositionColumns":
        """The same columns with latitude and longitude swapped."""
        other = {"lat": "lon", "lon": "lat", "point": "latlon", "latlon": "point"}
        fields = {other[field]: column for field, column in self.fields.items()}
        return PositionColumns(fields, self.lon, self.lat)

    @property
    def median(self) -> tuple[float, float]:
        """The median latitude and longitude of the rows that have a position."""
        rows = np.isfinite(self.lat) & np.isfinite(self.lon) & (self.lat != 0)
        if not rows.any():
            return 0, 0
        return float(np.median(self.lat[rows])), float(np.median(self.lon[rows]))


def find_time_columns(
    found: Mapping[str, ColumnSample], unused: Sequence[ColumnSample]
) -> list[TimeColumns]:
    """The possible time columns, likeliest first. `found` has the fields known from headings.

    Times written as text come before numbers, which may be ids. The start or end of a window comes
    last.
    """
    time, date = found.get("time"), found.get("date")
    if time and not (time.is_time_of_day or (time.times is None and time.could_be_time_of_day)):
        return [] if time.times is None else [TimeColumns({"time": time}, time.times)]
    if date and not time and date.times is not None:
        return [TimeColumns({"date": date}, date.times)]
    choices = [({"time": column}, column.times) for column in unused if not time]
    dates = [date] if date else [column for column in unused if column.is_date]
    if not dates and all(seconds is None for _, seconds in choices):
        dates = [column for column in unused if column.could_be_short_date]
    for day in sorted(dates, key=lambda column: column.mostly_matches(r"^\d+$"))[:1]:
        times_of_day = [time] if time else [column for column in unused if column.is_time_of_day]
        if not (times_of_day or any(seconds is not None for _, seconds in choices)):
            times_of_day = [col for col in unused if col is not day and col.could_be_time_of_day]
        times_of_day.sort(key=lambda column: -column.cells.n_unique() * (not column.is_time_of_day))
        for column in times_of_day[:_MAX_TIME_CHOICES]:
            choices.append(({"time": column, "date": day}, column.times_on(day)))

    def rank(time_columns: TimeColumns) -> tuple[bool, ...]:
        column = time_columns.fields["time"]
        is_counter = (np.diff(time_columns.seconds) == 1).all()
        return (
            column.heading_matches(WINDOW),
            column.mostly_matches(r"^[\d.,]+$"),
            is_counter,
            column.mostly_matches(r"^\d{17}"),
        )

    usable = [TimeColumns(fields, seconds) for fields, seconds in choices if seconds is not None]
    return sorted(usable, key=rank)[:_MAX_TIME_CHOICES]


def find_position_columns(
    found: Mapping[str, ColumnSample], unused: Sequence[ColumnSample]
) -> list[PositionColumns]:
    """The possible position columns, likeliest first. `found` has the fields known from headings.

    If only one coordinate of a pair is within 90 degrees, it is taken as the latitude.
    """
    lat, lon = found.get("lat"), found.get("lon")
    if lat and lon:
        return [_pair(lat, lon, order_known=True)]
    for field in found.keys() & {"point", "latlon"}:
        return [_point(found[field], field, order_known=True)] if found[field].points else []
    if marked := _marked_pair([*found.values(), *unused]):
        return [marked]
    coordinates = [column for column in unused if column.could_be_coordinate]
    coordinates = sorted(coordinates, key=_coordinate_rank)[:_MAX_COORDINATE_COLUMNS]
    lats = [lat] if lat else [column for column in coordinates if column.heading_matches(NORTH)]
    lons = [lon] if lon else [column for column in coordinates if column.heading_matches(EAST)]
    if not (lats and lons) and (scaled := _scaled_pairs(lat, lon, unused)):
        return scaled
    if lats or lons:
        pairs = [(a, b) for a, b in product(lats or coordinates, lons or coordinates) if a is not b]
        return [_pair(*pair, order_known=True) for pair in pairs[:_MAX_POSITION_CHOICES]]
    pairs = list(combinations(coordinates, 2))
    pairs.sort(key=lambda pair: sorted(map(_coordinate_rank, pair), reverse=True))
    choices = [_point(c, "point", order_known=_has_standard_order(c)) for c in unused if c.points]
    for pair in pairs[:_MAX_POSITION_CHOICES]:
        choices.append(_pair(*sorted(pair, key=lambda column: column.position)))
    choices = [choice.swapped if abs(choice.median[0]) > 90 else choice for choice in choices]
    choices = [choice for choice in choices if abs(choice.median[0]) <= 90]
    return sorted(choices, key=_is_constant)[:_MAX_POSITION_CHOICES]


def find_hemispheres(columns: Sequence[ColumnSample], found: Mapping[str, int]) -> dict[str, int]:
    """The fields `ns` and `ew`, if each coordinate is followed by a column of its letters."""
    after = {
        key: found[field] + 1 for key, field in (("ns", "lat"), ("ew", "lon")) if field in found
    }
    fits = (at < len(columns) and _has_letters(columns[at], key) for key, at in after.items())
    return after if len(after) == 2 and all(fits) else {}


def has_other_units(lat: ColumnSample, lon: ColumnSample) -> bool:
    """Whether the columns are coordinates in a known unit other than degrees."""
    return convert_to_degrees(_series(lat), _series(lon), (lat.heading, lon.heading)) is not None


def choose_coordinate_order(
    position: PositionColumns, zone: str | None
) -> tuple[PositionColumns, str] | None:
    """The position with its coordinates in the right order, or None if the order is unknown.

    The text says what would be wrong with the other order. It is empty if the order is certain.
    """
    if position.order_known or abs(position.median[1]) > 90:
        return position, ""
    zones = {choice: zone_at(*choice.median) for choice in (position, position.swapped)}
    local = [choice for choice in zones if zones[choice] == zone]
    if len(local) == 1:
        return local[0], f"wouldn't be in {zone}"
    on_land = [choice for choice in zones if not zones[choice].startswith("Etc/")]
    on_land = [choice for choice in on_land if choice.median[0] > _ANTARCTIC_LAT]
    if len(on_land) == 1:
        return on_land[0], f"would be at sea or in Antarctica, not in {zones[on_land[0]]}"
    return None


def _is_constant(position: PositionColumns) -> bool:
    """Whether every row has the same position, such as a depot."""
    return all(len(np.unique(degrees)) == 1 for degrees in (position.lat, position.lon))


def _has_standard_order(column: ColumnSample) -> bool:
    """Whether the format puts longitude first, as WKB and GeoJSON lists of numbers do."""
    return column.values.dtype != pl.String or column.mostly_matches(EWKB_OR_EWKT)


def _pair(lat: ColumnSample, lon: ColumnSample, *, order_known: bool = False) -> PositionColumns:
    north, east = _series(lat), _series(lon)
    if order_known and (converted := convert_to_degrees(north, east, (lat.heading, lon.heading))):
        north, east, _ = converted
    return PositionColumns({"lat": lat, "lon": lon}, north.to_numpy(), east.to_numpy(), order_known)


def _series(column: ColumnSample) -> pl.Series:
    return pl.Series(column.degrees, nan_to_null=True)


def _has_letters(column: ColumnSample, letters: str) -> bool:
    return column.mostly_matches(f"(?i)^[{letters}]$")


def _marked_pair(columns: Sequence[ColumnSample]) -> PositionColumns | None:
    """The coordinates that have N or S, and E or W, in their own cells or in the next column."""
    ordered = sorted(columns, key=lambda column: column.position)

    def marked(letters: str) -> list[ColumnSample]:
        return [
            column
            for column, following in pairwise([*ordered, ordered[-1]])
            if (_has_letters(following, letters) and column.is_decimal)
            or column.mostly_matches(rf"^[{letters}] ?\d+[.,°]|\d[.,°]\d.*[\d\W][{letters}]$")
        ]

    lats, lons = (marked("NS"), marked("EW")) if ordered else ([], [])
    return _pair(lats[0], lons[0], order_known=True) if len(lats) == len(lons) == 1 else None


def _scaled_pairs(
    lat: ColumnSample | None, lon: ColumnSample | None, unused: Sequence[ColumnSample]
) -> list[PositionColumns]:
    """The pairs whose headings suggest coordinates, and whose values aren't in degrees."""
    lats = [lat] if lat else [column for column in unused if column.heading_matches(NORTH)]
    lons = [lon] if lon else [column for column in unused if column.heading_matches(EAST)]
    pairs = list(product(lats, lons))[:_MAX_POSITION_CHOICES]
    return [_pair(*pair, order_known=True) for pair in pairs if has_other_units(*pair)]


def _point(column: ColumnSample, field: str, *, order_known: bool) -> PositionColumns:
    assert column.points is not None
    plain_pair = column.mostly_matches(r"^\(?\s*[-+]?\d+\.")  # Always read with latitude first.
    if field == "latlon" or plain_pair:
        return PositionColumns({"latlon": column}, *column.points, order_known)
    return PositionColumns({"point": column}, *column.points[::-1], order_known)


def _coordinate_rank(column: ColumnSample) -> tuple[bool, bool, bool, float]:
    """A sort key. A likely coordinate has many decimals and varies over a small range."""
    low, high = np.nanpercentile(column.degrees.clip(-999, 999), [20, 80])
    hinted = column.heading_matches(NORTH) or column.heading_matches(EAST)
    return not hinted, not column.is_precise, column.cells.n_unique() == 1, high - low
