"""From files or frames to `Traces`."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Protocol, TypeAlias

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.instants import EPOCH
from mcs_hybrid.reading.dispatch import Reader
from mcs_hybrid.reading.fields import Columns
from mcs_hybrid.reading.formats.converted import Stored
from mcs_hybrid.reading.layout import Layout
from mcs_hybrid.reading.sources import Progress
from mcs_hybrid.reading.values.times import Clock
from mcs_hybrid.reading.values.zones import check_zone, zone_at
from mcs_hybrid.traces import cleaning, dropped
from mcs_hybrid.traces.area import ROME, centre
from mcs_hybrid.traces.fixes import Reading, Traces
from mcs_hybrid.traces.rows import Rows, parse, swap_advice, wanted_fields
from mcs_hybrid.traces.tracks import Tracks, gather_tracks
from mcs_hybrid.wording import count, excerpt, some

logger = logging.getLogger(__name__)


class _PandasFrame(Protocol):
    def reset_index(self) -> Any: ...


_Path: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = _Path | Sequence[_Path] | pl.DataFrame | pl.LazyFrame | _PandasFrame | Traces


def read_traces(
    source: Source,
    *,
    tz: str | None = None,
    source_tz: str | None = None,
    columns: Columns = None,
    date_order: str | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> Traces:
    """Read GPS traces into one clean table.

    `source` is a file, folder, archive or glob pattern, a list of them, "-" for standard input, or
    a polars or pandas frame. `Traces` are returned as they are, but for `tz`. The options are
    needed only where the data leave something open:

    - `tz`: the local IANA zone. By default it is the zone of the coordinates.
    - `source_tz`: the zone of times that are written with no offset. By default it is `tz`.
    - `columns`: names or numbers (from 1) of columns, as "user=taxi,lat=3" or as a mapping.
    - `date_order`: "dmy", "mdy" or "ymd", for dates such as 03/04/2021.
    - `encoding`: the code page of text that isn't Unicode.

    `progress` is called with the bytes read so far and their total.
    """
    if isinstance(source, Traces):
        return source if tz in (None, source.zone) else replace(source, zone=check_zone(tz))
    return Job(source, tz, source_tz, columns, date_order, encoding).run(progress)


def read_feed(
    source: Source,
    *,
    tz: str,
    source_tz: str | None = None,
    columns: Columns = None,
    date_order: str | None = None,
    encoding: str | None = None,
    at: int | None = None,
) -> Traces:
    """Read live positions as `read_traces` would, except that any number of fixes is ordinary.

    An empty file, or a header alone, gives `Traces` with no users, and so no `first` or `last`.
    Every row must name its vehicle, unless there is a file for each. `at` is the present, in
    microseconds since 1970: a local time that happens twice is then the latest that has passed.
    """
    if isinstance(source, Traces):
        return source
    return Job(source, tz, source_tz, columns, date_order, encoding, live=True, at=at).run(None)


class Job:
    """One read. A live feed is too short to judge by its bulk, so it is spared those checks."""

    def __init__(
        self,
        source: Source,
        tz: str | None,
        source_tz: str | None,
        columns: Columns,
        date_order: str | None,
        encoding: str | None,
        *,
        live: bool = False,
        at: int | None = None,
        by: str | None = None,
    ) -> None:
        self.tz = None if tz is None else check_zone(tz)
        self.source_tz = None if source_tz is None else check_zone(source_tz, "--source-tz")
        self.live, self.by = live, by
        self.wanted = wanted_fields(columns, by)
        self.reader = Reader(source, self.wanted, encoding=encoding, published=True)
        self.clock = Clock(date_order, at)
        self.ledger = dropped.Dropped([dropped.ZERO] + [dropped.NO_POSITION] * live)
        ids_in_doubt = not live and "user" not in self.wanted.named
        self.rows = Rows(self.clock, self.ledger, ids_in_doubt=ids_in_doubt)

    def run(self, progress: Progress | None) -> Traces:
        reader, rows, ledger = self.reader, self.rows, self.ledger
        for parsed in reader.batches(parse, progress):
            rows.add(parsed)
        ledger.refuse_broken(reader.files, reader.label, rows.swap)
        if not self.live and not any(map(len, rows.chunks)):
            raise self._nothing()
        stored = [layout for layout in rows.layouts if isinstance(layout, Stored)]
        zone = self.tz or self._find_zone(stored)
        written = self.source_tz or zone
        self._note_local_times(written)
        for column in {layout.columns.get("offset") for layout in rows.layouts} - {None}:
            name = excerpt(column)
            logger.info("Any UTC offsets in '%s' are used (--columns offset= skips them).", name)
        groups = None if self.by is None else rows.groups
        tracks = gather_tracks(
            rows.chunks, rows.users, lambda rows: self.clock.resolve(rows, written), groups
        )
        if len(tracks):
            self._clean(tracks, cleaned=len(stored) == len(rows.layouts))
        self.clock.announce(written)
        if ledger.counts:
            reasons = ", ".join(f"{number:,} {why}" for why, number in ledger.counts.items())
            logger.warning("Dropped %s: %s.", count(ledger.counts.total(), "row"), reasons)
        reading = Reading(
            _distinct(rows.layouts),
            len(reader.files),
            {problem.name: problem.reason for problem in reader.skipped},
            ledger.examples,
            dict(self.clock.changes),
        )
        synthetic = any(layout.synthetic for layout in stored)
        return Traces(
            *tracks.to_frame(), zone, reader.label, synthetic, dict(ledger.counts), reading
        )

    def _nothing(self) -> InputError:
        label = self.reader.label
        for reason, example in self.ledger.examples.items():
            return InputError(f"{label} has no usable fix ({reason}, such as {example}).")
        state = "has no rows under its header" if self.reader.files else "is empty"
        return InputError(f"{label} {state}. Traces need rows of vehicle, time, lat and lon.")

    def _find_zone(self, stored: list[Stored]) -> str:
        if len({layout.zone for layout in stored}) == 1:
            return stored[0].zone
        places = pl.concat([chunk.select("lat", "lon") for chunk in self.rows.chunks])
        # Chosen by value, not by position, so that the order of the rows doesn't matter.
        places = places.filter(pl.col("lat").hash() % max(1, len(places) // 100_000) == 0)
        first = next(chunk for chunk in self.rows.chunks if len(chunk))
        places = places if len(places) else first
        zone = zone_at(*centre(places["lat"].to_numpy(), places["lon"].to_numpy()))
        logger.info("Time zone %s, from the coordinates (change it with --tz).", zone)
        return zone

    def _note_local_times(self, zone: str) -> None:
        local = sum(int(chunk["local"].sum()) for chunk in self.rows.chunks)
        if 0 < local < sum(map(len, self.rows.chunks)):
            rows = count(local, "row")
            logger.warning("%s with no UTC offset, unlike the rest: read as %s time.", rows, zone)
        elif local and self.source_tz is None and zone != "UTC":
            logger.info(
                "The times have no UTC offset, so they are read as %s time. If the logger kept "
                "another, such as UTC, give --source-tz UTC.",
                zone,
            )

    def _clean(self, tracks: Tracks, *, cleaned: bool) -> None:
        def drop(reason: str, rule: Callable[[Tracks], Ints]) -> None:
            rows = rule(tracks)
            self.ledger.add(reason, len(rows), lambda: _describe(tracks, rows[0]))
            tracks.remove(rows)

        drop(dropped.REPEATED, cleaning.repeats)
        # Dropping a fix can expose its neighbour, so a converted file isn't judged again.
        if not cleaned:
            home = centre(tracks.lat, tracks.lon)
            layouts = self.rows.layouts
            if "user" not in self.wanted.named and any("user" not in e.columns for e in layouts):
                self._check_names_as_ids(tracks)
            if "user" not in self.wanted.named and (shared := cleaning.shared_users(tracks)):
                logger.warning(
                    "The fixes of %s dart about like those of several vehicles. If another column "
                    "names the vehicle, give --columns user=COLUMN.",
                    some([f"'{excerpt(user, 40)}'" for user in shared]),
                )
            if not self.live and not self.wanted.named.keys() & {"lat", "lon", "point", "latlon"}:
                _check_orientation(home, self.tz, layouts[0], self.reader.label)
            drop(dropped.OUTLIER, lambda tracks: cleaning.outliers(tracks, home))
            if not self.live:
                drop(dropped.STRAY_TIME, cleaning.stray_times)
        drop(dropped.CONFLICT, cleaning.same_time)

    def _check_names_as_ids(self, tracks: Tracks) -> None:
        """With no user column, each file is taken for a vehicle. That must be believable."""
        advice = "Name the column with --columns user=COLUMN, or give user= if it is one vehicle."
        if user := cleaning.jumbled_user(tracks):
            raise InputError(
                f"No column of '{excerpt(user)}' names the vehicle, but its fixes jump about like "
                f"those of several. {advice}"
            )
        if self.live and len(self.reader.files) == 1:
            raise InputError(f"No column of {self.reader.label} names the vehicle. {advice}")


def _check_orientation(
    home: tuple[float, float], tz: str | None, layout: Layout, label: str
) -> None:
    """Within range either way round, a swap shows only in where the fleet would be."""
    lat, lon = home
    if abs(lon) > 90:
        return
    here, swapped = zone_at(lat, lon), zone_at(lon, lat)
    advice = swap_advice(layout)
    at_sea = [zone.startswith("Etc/") for zone in (here, swapped)]
    in_rome = ROME.contains(np.array(lon), np.array(lat))
    if here != tz and (in_rome or (swapped == tz and not at_sea[1])):
        raise InputError(
            f"The fixes of {label} are around latitude {lat:.2f}, longitude {lon:.2f}, but the "
            f"other way round they are in {swapped}. {advice} (or name the columns as they are)."
        )
    if not tz and (lat < -60 or at_sea == [True, False]):
        logger.warning("The fixes are %s. %s", "in Antarctica" if lat < -60 else "at sea", advice)


def _distinct(layouts: list[Layout]) -> list[tuple[str, dict[str, str]]]:
    kinds = dict.fromkeys((layout.format, tuple(layout.columns.items())) for layout in layouts)
    return [(name, dict(columns)) for name, columns in kinds]


def _describe(tracks: Tracks, row: int) -> str:
    time = (EPOCH + timedelta(microseconds=int(tracks.micros[row]))).isoformat()
    user = excerpt(tracks.name(row), 40)
    return f"vehicle {user} at {time}: {tracks.lat[row]}, {tracks.lon[row]}"
