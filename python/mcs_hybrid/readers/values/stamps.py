"""Takes the text of times apart, a column at a time."""

import statistics

import polars as pl

from mcs_hybrid.readers.layout import as_text
from mcs_hybrid.readers.values.digits import read_digits
from mcs_hybrid.readers.values.numbers import tidy
from mcs_hybrid.readers.values.spellings import offset_seconds

SECOND = 1_000_000
DAY = 86_400 * SECOND
# Receivers without a lock report 1970, or 6 January 1980, when GPS time began.
EARLIEST, LATEST = 4_018 * DAY, 47_482 * DAY
YEARS = "1981 to 2099"
UNITS = {"seconds": 10**9, "milliseconds": 10**6, "microseconds": 10**3, "nanoseconds": 1}

_SAMPLE = 20
_STAMP = (
    r"(?i)^(?<date>[^:]*?\d[.日]?)(?:(?:T|_|,?\s+(?:at\s+|-\s+)?)"
    r"(?<hour>\d\d?):(?<minute>[0-5]\d)(?::(?<second>[0-5]\d|60)(?:[.,](?<fraction>\d+))?)?"
    r"\s*(?:(?<half>[ap])\.?m\.?)?\s*(?<zone>[-+\u2212a-z].*)?)?$"
)
_COMPACT = r"^((?:19|20)\d{6})[T _]?(\d\d)(\d\d)(\d\d)((?:\.\d+)?(?:Z|[-+]\d+)?)$"
_ABBREVIATION = r"^([A-Z]{2,3}T|MSK|WIB)$"


def split(values: pl.Series) -> pl.DataFrame:
    """What each value shows by itself: `micros` (null if it is no time) and whether it is `local`.

    Where there are epoch numbers, `unit` is the nanoseconds that their size shows them to count.
    Where dates are spelled out, `date` has the text, and `micros` is from its midnight.
    Where a zone's `abbreviation` is in doubt, its offset has yet to be taken off.
    Where the digits also spell a `calendar` time, in a `form`, that is given too.
    """
    if isinstance(values.dtype, pl.Datetime | pl.Date):
        times = values.cast(pl.Datetime) if values.dtype == pl.Date else values
        local = getattr(values.dtype, "time_zone", None) is None
        return times.dt.epoch("us").to_frame("micros").with_columns(local=local)
    values = values if values.dtype.is_numeric() else as_text(values)
    # Each reader gets what those before it couldn't read, so the likeliest goes first.
    iso = values.dtype == pl.String and values.head(_SAMPLE).str.contains(r"^\d{4}-").any()
    # ISO comes twice, for the offsets before and after a change of the clocks.
    readers = (
        [_split_iso, _split_iso, _split_any, _split_epochs] if iso else [_split_epochs, _split_any]
    )
    parts = readers[0](values)
    for reader in readers[1:]:
        left = (parts["micros"].is_null() & values.is_not_null()).arg_true()
        if len(left):
            parts = parts.with_columns(
                parts.get_column(new.name, default=new.clear(len(parts))).scatter(left, new)
                for new in reader(as_text(values[left]))
            )
    if not iso and (digits := read_digits(values)):
        return parts.with_columns(calendar=digits.micros, form=pl.lit(digits.form))
    return parts


def _split_iso(text: pl.Series) -> pl.DataFrame:
    """The usual YYYY-MM-DD HH:MM:SS.fff+ZZ.

    polars is six times quicker at a fixed width than with a fraction or an offset, so those are
    cut off and read apart. Only times with the commonest offset of the first rows are read.
    """
    stamp, sample = pl.col("stamp"), text.head(_SAMPLE).drop_nulls().to_list() or [""]
    mark = statistics.mode(value[10:11] for value in sample)
    zone = statistics.mode(value[19:].lstrip(".0123456789") for value in sample)
    offset = offset_seconds(zone) if zone else 0
    form = f"%Y-%m-%d{'T' if mark == 'T' else ' '}%H:%M:%S"
    whole = stamp.str.head(19).str.to_datetime(form, time_unit="us", strict=False, cache=False)
    # polars also takes unpadded fields, with which the cut would fall in the wrong place.
    fits = (stamp.str.slice(16, 1) == ":") & stamp.str.ends_with(zone) & (offset is not None)
    rest = stamp.str.slice(19).str.strip_suffix(zone)
    parts = text.to_frame("stamp").lazy().select(whole=pl.when(fits).then(whole), rest=rest)
    micros = pl.col("whole").to_physical() + _fraction(pl.col("rest")) - (offset or 0) * SECOND
    return parts.select(micros=micros, local=pl.lit(not zone)).collect()


def _split_any(text: pl.Series) -> pl.DataFrame:
    spelled = tidy(text).str.replace(_COMPACT, "${1} ${2}:${3}:${4}${5}")
    parts = spelled.to_frame("stamp").lazy().select(pl.col("stamp").str.extract_groups(_STAMP))
    hour, minute, second = (
        pl.col(part).fill_null("0").cast(pl.Int64, strict=False)
        for part in ("hour", "minute", "second")
    )
    afternoon = (pl.col("half").str.to_lowercase() == "p").cast(pl.Int64)
    hour = (
        pl.when(pl.col("half").is_null())
        .then(pl.when((hour < 24) | ((hour == 24) & (minute + second == 0))).then(hour))
        .when(hour <= 12)
        .then(hour % 12 + 12 * afternoon)
    )
    fraction = pl.col("fraction").fill_null("").str.head(6).str.pad_end(6, "0")
    clock = (hour * 3600 + minute * 60 + second) * SECOND + fraction.cast(pl.Int64, strict=False)
    rows = parts.unnest("stamp").select("date", pl.col("zone").fill_null(""), clock=clock).collect()
    # CST, IST and BST each have several meanings, so only the local zone can say which.
    is_short = rows["zone"].str.contains(_ABBREVIATION).fill_null(False)
    ahead = offsets(rows["zone"])
    abbreviation = rows["zone"].set(~(is_short & ahead.is_null()), None)
    micros = rows["clock"] - ahead.set(abbreviation.is_not_null(), 0)
    number = rows["date"].str.contains(r"^\d{9,}([.,]\d*)?$|^\d[.,]?\d*[eE]\+?\d+$")
    micros = micros.set(number.fill_null(True), None)
    date = rows["date"].set(micros.is_null(), None)
    found = pl.DataFrame({"date": date, "micros": micros, "local": rows["zone"] == ""})
    return found.with_columns(abbreviation=abbreviation) if abbreviation.count() else found


def _split_epochs(values: pl.Series) -> pl.DataFrame:
    """Numbers counted from 1970. The years in range are few enough for size to show the unit."""
    numbers = values.cast(pl.Int64, strict=False) if values.dtype == pl.String else values
    if numbers.null_count() > values.null_count() and _has_floats(values, numbers):
        numbers = tidy(values).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        # 1.21E+09 is what a spreadsheet leaves of a time: its last digits are gone.
        numbers = numbers.set(values.str.contains(r"^\s*\d[.,]?\d{0,7}[eE]").fill_null(True), None)
    whole = numbers.dtype.is_integer()
    number = pl.col("number").cast(pl.Int64 if whole else pl.Float64, strict=False)
    unit = micros = pl.lit(None, pl.Int64)
    frame = numbers.to_frame("number")
    least, most = frame.select(least=number.min(), most=number.max()).row(0)
    for nanos in UNITS.values():
        low, high = EARLIEST * 1000 // nanos, LATEST * 1000 // nanos
        if least is None or most < low or least >= high:
            continue
        if whole:
            scaled = number * (nanos // 1000) if nanos > 1 else number // 1000
        else:
            scaled = (number * (nanos / 1000)).round().cast(pl.Int64, strict=False)
        fits = number.is_between(low, high, closed="left")
        unit = pl.when(fits).then(pl.lit(nanos, pl.Int64)).otherwise(unit)
        micros = pl.when(fits).then(scaled).otherwise(micros)
    return frame.lazy().with_columns(micros=micros, local=False, unit=unit).drop("number").collect()


def join_date_and_time(date: pl.Series, time: pl.Series) -> pl.Series:
    """One text from two columns. A time that has its own date keeps it."""
    # A spreadsheet's dates come with a midnight, and its times with a day in 1899.
    day = pl.col("date").str.strip_chars().str.replace(r"[ T]00:00:00(\.0*)?$", "")
    clock = pl.col("time").str.strip_chars().str.replace(r"^1899-12-3\d[ T]", "")
    alone = clock.str.contains(r"^(\d\d?:\d\d|\d{6}$)")
    joined = pl.when(alone).then(day + " " + clock).otherwise(clock)
    return pl.LazyFrame({"date": date, "time": time}).select(joined).collect().to_series()


def _has_floats(text: pl.Series, integers: pl.Series) -> bool:
    return (
        text.filter(integers.is_null()).str.contains(r"^[\s']*\d+[.,]?\d*([eE]\+?\d+)?\s*$").any()
    )


def _fraction(text: pl.Expr) -> pl.Expr:
    """Microseconds of ".5" or of nothing; null for anything else."""
    seconds = text.cast(pl.Float64, strict=False)
    # Cut, not rounded; the nudge makes up for a binary fraction that falls a hair short.
    micros = (seconds * SECOND + 1e-6).cast(pl.Int64, strict=False)
    plain = text.str.starts_with(".") & ~text.str.contains("[eE]") & (micros < SECOND)
    return pl.when(text == "").then(0).when(plain).then(micros)


def offsets(zones: pl.Series) -> pl.Series:
    """The microseconds by which each zone is ahead of UTC: 0 for none, null for nonsense."""
    names = zones.drop_nulls().unique()
    seconds = pl.Series([offset_seconds(name) if name else 0 for name in names], dtype=pl.Int64)
    return zones.replace_strict(names, seconds * SECOND, default=None, return_dtype=pl.Int64)
