"""Converts coordinates that are numbers, but not degrees: scaled integers, and ddmm.mmmm."""

import re

import polars as pl

_MIN_ROWS = 3  # Fewer values that aren't degrees may just be wrong.
_NOT_ANGLES = r"(?i)(^|[\W_])[xy]$|(^|[\W_])[xy][\W_]|easting|northing"
_POWER = r"(?i)(?:lat|latitude|lon|lng|long|longitude|deg|1)[\W_]*e-?([5-7])(?!\d)"
_SEMICIRCLES = r"(?i)semicircle|^position_lat$"  # As in Garmin's FIT files.


def convert_to_degrees(
    lat: pl.Series, lon: pl.Series, headings: tuple[str, str]
) -> tuple[pl.Series, pl.Series, str] | None:
    """Return the degrees and a notice, or None unless most rows are clearly in another unit.

    The notice is blank if the headings name the unit.
    """
    if lat.is_between(-360, 360).all() and lon.is_between(-360, 360).all():
        return None
    pairs = pl.DataFrame({"lat": lat.abs(), "lon": lon.abs()}).drop_nulls()
    north, east = pairs.filter(pl.max_horizontal("lat", "lon") > 360)
    located = (pairs["lat"] + pairs["lon"] > 0).sum()
    if 2 * len(north) <= located or any(re.search(_NOT_ANGLES, text) for text in headings):
        return None
    if power := re.search(_POWER, headings[0]):
        return _divide(lat, 10 ** int(power[1])), _divide(lon, 10 ** int(power[1])), ""
    is_whole = (north % 1 == 0) & (east % 1 == 0)
    if is_whole.all() and re.search(_SEMICIRCLES, headings[0]):
        notice = "Coordinates are read as semicircles, of which 2^31 make 180 degrees."
        return _divide(lat, 2**31 / 180), _divide(lon, 2**31 / 180), notice
    if len(north) < _MIN_ROWS:
        return None
    # Smaller numbers could also be metres, or millionths of a degree.
    if _nearly_all(is_whole & (north <= 9e8) & (east <= 18e8) & ((north > 9e7) | (east > 18e7))):
        notice = "Coordinates such as 500800000 are read as degrees times 10,000,000 (E7)."
        return _divide(lat, 10**7), _divide(lon, 10**7), notice
    has_minutes = (north < 9000) & (east < 18000) & (north % 100 < 60) & (east % 100 < 60)
    if _nearly_all(has_minutes) and 2 * is_whole.sum() < len(north):
        notice = "Coordinates such as 5004.8 are read as degrees and minutes: 50° 4.8'."
        return _from_minutes(lat), _from_minutes(lon), notice
    return None


def _nearly_all(fits: pl.Series) -> bool:
    return fits.sum() >= 0.9 * len(fits)


def _divide(values: pl.Series, units_per_degree: float) -> pl.Series:
    return (values / units_per_degree).round(9)


def _from_minutes(values: pl.Series) -> pl.Series:
    size = values.abs()
    degrees = (values.sign() * (size // 100 + size % 100 / 60)).round(9)
    return degrees.set((size % 100 >= 60).fill_null(False), None)
