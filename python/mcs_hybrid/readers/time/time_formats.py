"""Splits a column of timestamps (ISO, other text, or epoch numbers) into their components."""

import statistics

import polars as pl

from mcs_hybrid.readers.time.digit_only_times import parse_compact
from mcs_hybrid.readers.time.utc_offsets import parse_offset, parse_offsets
from mcs_hybrid.readers.values.text import as_text, keep_where, parse_floats, strip_formatting
from mcs_hybrid.times import DAY, SECOND

# The first valid time, 1 January 1981. Receivers without a satellite lock report 1970, or
# 6 January 1980, when GPS time began.
EARLIEST = 4_018 * DAY
LATEST = 47_482 * DAY  # The end of the valid times, 1 January 2100.
VALID_YEARS = "1981 to 2099"  # The same range, for messages.
# The nanoseconds in each unit of an epoch number.
EPOCH_UNITS = {"seconds": 10**9, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}

_SAMPLE_ROWS = 20
_TIMESTAMP = (
    r"(?i)^(?<date>[^:]*?\d[.日]?)(?:(?:T|_|,?\s+(?:at\s+|-\s+)?)"
    r"(?<hour>\d\d?):(?<minute>[0-5]\d)(?::(?<second>[0-5]\d|60)(?:[.,](?<fraction>\d+))?)?"
    r"\s*(?:(?<half>[ap])\.?m\.?)?\s*(?<zone>[-+\u2212a-z].*)?)?$"
)
_COMPACT = r"^((?:19|20)\d{6})[T _]?(\d\d)(\d\d)(\d\d)((?:\.\d+)?(?:Z|[-+]\d+)?)$"
_SHORT_DATE = r"^(\d\d)(\d\d)(\d\d)[T _](\d\d?:\d\d|\d{6})"  # In any order of day, month and year.
_ABBREVIATION = r"^([A-Z]{2,3}T|MSK|WIB)$"


def split_times(values: pl.Series) -> pl.DataFrame:
    """Parse what each value shows by itself. `TimeParser` decides the rest from the whole column.

    The first two columns are always present, and the others only where they apply:
    - `micros`: microseconds since 1970, or null if the value isn't a time.
    - `local`: whether the time has no UTC offset.
    - `unit`: for an epoch number, the nanoseconds in its unit, judged by its size.
    - `date`: the text of a date that is still to be parsed. `micros` then counts from its midnight.
    - `abbreviation`: an ambiguous zone abbreviation, whose offset is still to be subtracted.
    - `calendar` and `form`: the value and the pattern of digits that are also a compact time.
    """
    if isinstance(values.dtype, pl.Datetime | pl.Date):
        times = values.cast(pl.Datetime) if values.dtype == pl.Date else values
        local = getattr(values.dtype, "time_zone", None) is None
        return times.dt.epoch("us").to_frame("micros").with_columns(local=local)
    values = values if values.dtype.is_numeric() else as_text(values)
    # Each parser gets the rows that the earlier ones failed on, so the most likely one goes first.
    is_iso = values.dtype == pl.String and values.head(_SAMPLE_ROWS).str.contains(r"^\d{4}-").any()
    # The ISO parser runs twice, for the UTC offsets before and after a daylight saving change.
    iso_first = [_split_iso, _split_iso, _split_any, _split_epochs]
    parsers = iso_first if is_iso else [_split_epochs, _split_any]
    parts = parsers[0](values)
    for parser in parsers[1:]:
        failed = (parts["micros"].is_null() & values.is_not_null()).arg_true()
        if len(failed):
            for column in parser(as_text(values[failed])):
                whole = parts.get_column(column.name, default=column.clear(len(parts)))
                parts = parts.with_columns(whole.scatter(failed, column))
    if not is_iso and (compact := parse_compact(values)):
        pattern, micros = compact
        return parts.with_columns(calendar=micros, form=pl.lit(pattern))
    return parts


def _split_iso(text: pl.Series) -> pl.DataFrame:
    """Parse the usual format, YYYY-MM-DD HH:MM:SS.fff+ZZ.

    polars is six times faster with a fixed width than with a fraction or an offset, so those are
    cut off and parsed separately. Only times with the most common offset of the first rows are
    parsed.
    """
    timestamp = pl.col("timestamp")
    sample = text.head(_SAMPLE_ROWS).drop_nulls().to_list() or [""]
    separator = statistics.mode(value[10:11] for value in sample)
    zone = statistics.mode(value[19:].lstrip(".0123456789") for value in sample)
    offset = parse_offset(zone) if zone else 0
    pattern = f"%Y-%m-%d{'T' if separator == 'T' else ' '}%H:%M:%S"
    head = timestamp.str.head(19)
    whole = head.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    # polars also accepts unpadded fields, for which the text would be cut in the wrong place.
    is_padded = timestamp.str.slice(16, 1) == ":"
    fits = is_padded & timestamp.str.ends_with(zone) & (offset is not None)
    rest = timestamp.str.slice(19).str.strip_suffix(zone)
    parts = text.to_frame("timestamp").lazy().select(whole=pl.when(fits).then(whole), rest=rest)
    fraction = _fraction_micros(pl.col("rest"))
    micros = pl.col("whole").to_physical() + fraction - (offset or 0) * SECOND
    return parts.select(micros=micros, local=pl.lit(not zone)).collect()


def _split_any(text: pl.Series) -> pl.DataFrame:
    """Parse a date in any format, followed by an optional time of day and zone."""
    expanded = strip_formatting(text).str.replace(_COMPACT, "${1} ${2}:${3}:${4}${5}")
    if expanded.drop_nulls().head(_SAMPLE_ROWS).str.contains(_SHORT_DATE).any():
        expanded = expanded.str.replace(_SHORT_DATE, "${1}-${2}-${3} ${4}")
        expanded = expanded.str.replace(r" (\d\d)(\d\d)(\d\d)", " ${1}:${2}:${3}")
    groups = pl.col("timestamp").str.extract_groups(_TIMESTAMP)
    parts = expanded.to_frame("timestamp").lazy().select(groups).unnest("timestamp")
    numbers = (pl.col(part).fill_null("0") for part in ("hour", "minute", "second"))
    hour, minute, second = (number.cast(pl.Int64, strict=False) for number in numbers)
    afternoon = (pl.col("half").str.to_lowercase() == "p").cast(pl.Int64)
    hour_of_24 = pl.when((hour < 24) | ((hour == 24) & (minute + second == 0))).then(hour)
    hour_of_12 = pl.when(hour <= 12).then(hour % 12 + 12 * afternoon)
    hour = pl.when(pl.col("half").is_null()).then(hour_of_24).otherwise(hour_of_12)
    fraction = pl.col("fraction").fill_null("").str.head(6).str.pad_end(6, "0")
    seconds = hour * 3600 + minute * 60 + second
    day_micros = seconds * SECOND + fraction.cast(pl.Int64, strict=False)
    rows = parts.select("date", pl.col("zone").fill_null(""), clock=day_micros).collect()
    # CST, IST and BST each have several meanings, so they are resolved later from the local zone.
    is_abbreviation = rows["zone"].str.contains(_ABBREVIATION)
    offset_micros = parse_offsets(rows["zone"])
    abbreviation = keep_where(rows["zone"], is_abbreviation & offset_micros.is_null())
    micros = rows["clock"] - offset_micros.set(abbreviation.is_not_null(), 0)
    is_number = rows["date"].str.contains(r"^\d{9,}([.,]\d*)?$|^\d[.,]?\d*[eE]\+?\d+$")
    micros = micros.set(is_number.fill_null(True), None)
    date = rows["date"].set(micros.is_null(), None)
    result = pl.DataFrame({"date": date, "micros": micros, "local": rows["zone"] == ""})
    return result.with_columns(abbreviation=abbreviation) if abbreviation.count() else result


def _split_epochs(values: pl.Series) -> pl.DataFrame:
    """Parse numbers counted from 1970. The valid years are so few that the size shows the unit."""
    numbers = values.cast(pl.Int64, strict=False) if values.dtype == pl.String else values
    if numbers.null_count() > values.null_count() and _has_floats(values, numbers):
        numbers = parse_floats(values)
        # A spreadsheet may save a time as 1.21E+09. That has lost its last digits, so it is
        # rejected.
        numbers = numbers.set(values.str.contains(r"^\s*\d[.,]?\d{0,7}[eE]").fill_null(True), None)
    is_integer = numbers.dtype.is_integer()
    number = pl.col("number").cast(pl.Int64 if is_integer else pl.Float64, strict=False)
    unit = micros = pl.lit(None, pl.Int64)
    frame = numbers.to_frame("number")
    least, most = frame.select(least=number.min(), most=number.max()).row(0)
    for nanos in EPOCH_UNITS.values():
        low, high = EARLIEST * 1000 // nanos, LATEST * 1000 // nanos
        if least is None or most < low or least >= high:
            continue
        if is_integer:
            scaled = number * (nanos // 1000) if nanos > 1 else number // 1000
        else:
            scaled = (number * (nanos / 1000)).round().cast(pl.Int64, strict=False)
        fits = number.is_between(low, high, closed="left")
        unit = pl.when(fits).then(pl.lit(nanos, pl.Int64)).otherwise(unit)
        micros = pl.when(fits).then(scaled).otherwise(micros)
    return frame.lazy().with_columns(micros=micros, local=False, unit=unit).drop("number").collect()


def join_date_and_time(date: pl.Series, time: pl.Series) -> pl.Series:
    """Join a column of dates and one of times, as text. A time that has its own date keeps it."""
    # A spreadsheet adds a midnight to its dates, and a day in 1899 to its times of day.
    day = pl.col("date").str.strip_chars().str.replace(r"[ T]00:00:00(\.0*)?$", "")
    day = day.str.replace(r"^(\d{5})$", "0${1}")  # A date of six digits, saved as a number.
    time_text = pl.col("time").str.strip_chars().str.replace(r"^1899-12-3\d[ T]", "")
    has_no_date = time_text.str.contains(r"^(\d\d?:\d\d|\d{6}$)")
    joined = pl.when(has_no_date).then(day + " " + time_text).otherwise(time_text)
    return pl.LazyFrame({"date": date, "time": time}).select(joined).collect().to_series()


def _has_floats(text: pl.Series, integers: pl.Series) -> bool:
    others = text.filter(integers.is_null())
    return others.str.contains(r"^[\s']*\d+[.,]?\d*([eE]\+?\d+)?\s*$").any()


def _fraction_micros(text: pl.Expr) -> pl.Expr:
    """Parse a fraction of a second, such as ".5" or "", as microseconds. Anything else is null."""
    seconds = text.cast(pl.Float64, strict=False)
    # The fraction is truncated. The 1e-6 corrects a float that is just below a whole microsecond.
    micros = (seconds * SECOND + 1e-6).cast(pl.Int64, strict=False)
    is_valid = text.str.starts_with(".") & ~text.str.contains("[eE]") & (micros < SECOND)
    return pl.when(text == "").then(0).when(is_valid).then(micros)
