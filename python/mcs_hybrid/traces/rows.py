"""From batches of text to typed fixes, one batch at a time."""

import re
from dataclasses import dataclass

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt
from mcs_hybrid.readers.fields import GROUP, says_utc
from mcs_hybrid.readers.formats.converted import Stored
from mcs_hybrid.readers.formats.recorded.trips import AFTER
from mcs_hybrid.readers.layout import FILE, RAGGED, Batch, Layout, as_ids, as_text, folder_above
from mcs_hybrid.readers.values import qualifiers, serials, stamps
from mcs_hybrid.readers.values.numbers import WRAPPED, parse_degrees, parse_points, wrap_longitudes
from mcs_hybrid.readers.values.times import Clock
from mcs_hybrid.traces import dropped
from mcs_hybrid.traces.bulk.heap import Heap
from mcs_hybrid.traces.columns.finding import WantedFix
from mcs_hybrid.traces.columns.names import NO_ID
from mcs_hybrid.traces.columns.smoothness import Moves

_ROW_NUMBERS = 10
_FASTEST_MEAN = 45  # Metres a second. Minutes taken for seconds make a walk this fast.


@dataclass(frozen=True)
class Parsed:
    """A batch's values, as far as they can be read without knowing of other batches."""

    batch: Batch
    times: pl.DataFrame
    ids: list[str]
    id_index: pl.Series
    lat: pl.Series
    lon: pl.Series
    notes: list[str]  # What was assumed.


def parse(batch: Batch, folder: int = 0) -> Parsed:
    """The bulk of the work on a batch. It shares no state, so it can run in any thread.

    With no user column, a file goes by its name, or by the `folder` so many levels above it.
    """
    notes: list[str] = []
    lat, lon = _positions(batch.rows)
    if (wrapped := wrap_longitudes(lon)) is not None:
        lon = wrapped
        notes.append(WRAPPED)
    return Parsed(batch, _times(batch, notes), *_ids(batch, folder), lat, lon, notes)


class Rows:
    """Puts the usable rows of each batch on a heap."""

    def __init__(
        self,
        wanted: WantedFix,
        heap: Heap,
        clock: Clock,
        ledger: dropped.Dropped,
        *,
        ids_in_doubt: bool,
    ) -> None:
        self._wanted, self._heap, self._by = wanted, heap, wanted.named.get(GROUP)
        self.layouts: list[Layout] = []
        self.swap: str | None = None  # Advice, if rows were out of range that a swap would mend.
        self._clock, self._ledger, self._ids_in_doubt = clock, ledger, ids_in_doubt

    def add(self, parsed: Parsed) -> None:
        """Keep a batch's good rows, and count the others."""
        batch, lat, lon = parsed.batch, parsed.lat, parsed.lon
        if batch.layout not in self.layouts:
            self.layouts.append(batch.layout)
        if batch.rows.is_empty():
            return
        name = batch.files[batch.rows[0, FILE]]
        if isinstance(batch.layout, Stored):
            batch.layout.check_by(self._by, name)
        elif self._by is not None and GROUP not in batch.rows.columns:
            raise InputError(f"{name} is {batch.layout.format}, which has no column for --by.")
        self._clock.notes |= dict.fromkeys(parsed.notes)
        user = _codes(self._heap.users, parsed.ids, parsed.id_index)
        rushed = _is_rushed(parsed, user)
        times = self._clock.settle(parsed.times, batch.rows[FILE], batch.where, rushed=rushed)
        chunk = times.with_columns(user=user, lat=lat, lon=lon)
        if self._heap.groups is not None:
            labels, index = _distinct(batch.rows[GROUP])
            chunk = chunk.with_columns(group=_codes(self._heap.groups, _stated(labels), index))
        if self._ids_in_doubt and not self._heap.size:
            _refuse_row_numbers(batch, chunk["micros"], self._wanted)
        north, east = pl.col("lat"), pl.col("lon")
        faults = {
            dropped.MALFORMED: pl.lit(batch.rows[RAGGED]),
            dropped.NO_TIME: pl.col("micros").is_null(),
            dropped.NO_POSITION: north.is_null() | east.is_null(),
            dropped.NO_USER: pl.col("user").is_null(),
            dropped.OUT_OF_RANGE: (north.abs() > 90) | (east.abs() > 180),
            dropped.ZERO: (north == 0) & (east == 0),
        }
        reasons = None
        if chunk.select(pl.any_horizontal(faults.values()).any()).item():
            first = pl.coalesce(pl.when(fault).then(pl.lit(why)) for why, fault in faults.items())
            reasons = chunk.select(first).to_series()
            if ((lat.abs() > 90) & lat.is_between(-180, 360) & (lon.abs() <= 90)).any():
                self.swap = self._wanted.ask_to_swap(batch.layout)
            chunk = chunk.filter(reasons.is_null())
        self._ledger.add_batch(batch, reasons)
        self._heap.add(chunk)


def _times(batch: Batch, notes: list[str]) -> pl.DataFrame:
    rows, layout = batch.rows, batch.layout
    values = rows["time" if "time" in rows.columns else "date"]
    if (spelled := serials.spell_fixes(values)) is not None:
        values = spelled
        notes.append(serials.NOTE)
    elif "date" in rows.columns and "time" in rows.columns:
        values = serials.on_dates(values, rows["date"])
        notes += [serials.NOTE] if serials.has_days(rows["date"]) else []
    if len(rows) and _only_dates(values):
        raise InputError(
            f"{batch.quote(0)} has a date but no time of day. "
            "Name both columns: --columns date=COLUMN,time=COLUMN"
        )
    parts = stamps.split(qualifiers.with_half_of_day(values, rows))
    if AFTER in rows.columns:  # A trip's points follow its start.
        parts = parts.with_columns(pl.col("^(micros|calendar)$") + rows[AFTER])
    if layout.utc or any(says_utc(layout.columns.get(field, "")) for field in ("time", "date")):
        return parts.with_columns(local=False)
    return qualifiers.with_offset(parts, rows)


def _is_rushed(parsed: Parsed, user: pl.Series) -> bool:
    """Whether digits that spell a calendar too give believable tracks only when read as that."""
    times = parsed.times
    if "calendar" not in times.columns or times["calendar"].count() < times["micros"].count():
        return False
    codes = (user.cast(pl.Int64) + 1).fill_null(0).to_numpy()
    lat, lon = parsed.lat.to_numpy(), parsed.lon.to_numpy()
    epoch, calendar = (
        Moves((times[reading] / stamps.SECOND).to_numpy(), lat, lon).gait(codes)
        for reading in ("micros", "calendar")
    )
    return calendar.smooth and epoch.metres > _FASTEST_MEAN * epoch.seconds > 0


def _ids(batch: Batch, folder: int) -> tuple[list[str], pl.Series]:
    """The users of a batch, and each row's place among them."""
    if "user" in batch.rows.columns:
        names, index = _distinct(batch.rows["user"])
        return (names, index) if isinstance(batch.layout, Stored) else (_stated(names), index)
    files = batch.rows[FILE]
    first, last = (files[0], files[-1]) if len(files) else (0, -1)
    paths = batch.files[first : last + 1]
    ids = [folder_above(path, folder) or batch.layout.user_of(path) for path in paths]
    return as_ids(pl.Series(ids, dtype=pl.String)).to_list(), files - first


def _distinct(values: pl.Series) -> tuple[list[str], pl.Series]:
    text = as_text(values)
    names = text.drop_nulls().unique()
    return as_ids(names).to_list(), text.cast(pl.Enum(names)).to_physical()


def _stated(names: list[str]) -> list[str]:
    return ["" if re.match(NO_ID, name) else name for name in names]


def _codes(known: dict[str, int], names: list[str], index: pl.Series) -> pl.Series:
    """Each row's number in `known`, which takes in new names. A blank name has none."""
    codes = [known.setdefault(name, len(known)) if name else None for name in names]
    return pl.Series([*codes, None], dtype=pl.UInt32).gather(index)


def _positions(rows: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    if "lat" in rows.columns and "lon" in rows.columns:
        lat = qualifiers.with_hemisphere(parse_degrees(rows["lat"], "NS"), rows, "ns")
        return lat, qualifiers.with_hemisphere(parse_degrees(rows["lon"], "EW"), rows, "ew")
    if "latlon" in rows.columns:
        return parse_points(rows["latlon"], bare=True)
    return parse_points(rows["point"])[::-1]


def _only_dates(values: pl.Series) -> bool:
    if values.dtype != pl.String:
        return values.dtype == pl.Date
    date = r"^\s*\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\s*$"
    return all(part.str.contains(date).fill_null(False).all() for part in (values.head(5), values))


def _refuse_row_numbers(batch: Batch, micros: pl.Series, wanted: WantedFix) -> None:
    """A column called just `id` that counts rows would make a vehicle of every fix."""
    column = batch.layout.columns.get("user", "")
    if not re.fullmatch(r"(?i)\W*(id|object_?id)\W*", column):
        return
    first = batch.rows[FILE] == batch.rows[0, FILE]
    ids = as_text(batch.rows["user"].filter(first)).cast(pl.Int64, strict=False)
    distinct = min(ids.drop_nulls().n_unique(), micros.filter(first).n_unique() * 2)
    if len(ids) >= _ROW_NUMBERS and distinct == len(ids):
        raise InputError(
            f"{batch.files[batch.rows[0, FILE]]}: '{excerpt(column)}' is different on every row, "
            f"so it may number rows, not vehicles. {wanted.ask_for_ids(spare=False)}"
        )
