"""One read, from its files to clean fixes."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import numpy as np
import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.readers.formats.converted import Stored
from mcs_hybrid.readers.layout import Layout, parting_level
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.reader import Reader
from mcs_hybrid.readers.sources import Progress
from mcs_hybrid.readers.values.times import Clock
from mcs_hybrid.readers.values.zones import check_zone, zone_at
from mcs_hybrid.traces import cleaning, dropped
from mcs_hybrid.traces.area import ROME, SAMPLE, centre
from mcs_hybrid.traces.bulk.heap import Heap
from mcs_hybrid.traces.bulk.shelf import Shelf
from mcs_hybrid.traces.bulk.sifting import Sieve
from mcs_hybrid.traces.bulk.stock import Stock
from mcs_hybrid.traces.columns.finding import WantedFix
from mcs_hybrid.traces.fixes import ReadSummary, Traces, no_fixes
from mcs_hybrid.traces.rows import Rows, parse

logger = logging.getLogger(__name__)


class _NamedAlike(Exception):
    """Files of one name hold several vehicles, whose folders are `level` above them."""

    def __init__(self, name: str, level: int) -> None:
        super().__init__(
            f"The files called '{excerpt(name, 40)}' hold several vehicles, so the files are read "
            "again, with their folders' names as the ids."
        )
        self.level = level


class TraceReader:
    """One read. A live feed is too short to judge by its bulk, so it is spared those checks."""

    def __init__(
        self,
        source: object,
        options: ReadOptions,
        *,
        live: bool = False,
        at: int | None = None,
        by: str | None = None,
    ) -> None:
        tz, source_tz = options.tz, options.source_tz
        self.tz = None if tz is None else check_zone(tz)
        self.source_tz = None if source_tz is None else check_zone(source_tz, "--source-tz")
        self.live, self.by = live, by
        self.at = at
        self.wanted = WantedFix(options.columns, by, self.tz)
        self._source, self._options = source, options
        self._assumed: str | None = None  # The zone of times that had none, if nobody gave it.
        self._begin(folder=0)

    def _begin(self, folder: int) -> None:
        self._folder = folder
        self.reader = Reader(
            self._source, self.wanted, encoding=self._options.encoding, published=True
        )
        self.clock = Clock(self._options.date_order, self.at)
        self.ledger = dropped.Dropped([dropped.ZERO] + [dropped.NO_POSITION] * self.live)

    def run(self, progress: Progress | None) -> Traces:
        """Read everything into memory."""
        with self.stock(progress, streamed=False) as stock:
            self.note_local_times()
            return stock.whole()

    @contextmanager
    def stock(self, progress: Progress | None, *, streamed: bool) -> Iterator[Stock]:
        """The clean fixes. If `streamed`, those of a large source are on disk during the block."""
        with ExitStack() as stack:
            try:
                stock = stack.enter_context(self._stock(progress, streamed=streamed))
            except _NamedAlike as files:
                logger.warning("%s", files)
                self._begin(files.level)
                stock = stack.enter_context(self._stock(progress, streamed=streamed))
            yield stock

    @contextmanager
    def _stock(self, progress: Progress | None, *, streamed: bool) -> Iterator[Stock]:
        with closing(Heap(streamed=streamed, grouped=self.by is not None)) as heap:
            layouts = self._read(heap, progress)
            stored = [layout for layout in layouts if isinstance(layout, Stored)]
            zone = self.tz or _find_zone(heap, stored)
            written = self.source_tz or zone
            self._note_offsets(heap, layouts, written)
            with closing(Shelf(on_disk=heap.on_disk)) as shelf:
                for number, tracks in enumerate(
                    heap.sort(partial(self.clock.resolve, zone=written))
                ):
                    shelf.put(number, tracks)
                heap.close()
                if shelf.size:
                    self._clean(shelf, layouts, cleaned=len(stored) == len(layouts))
                self.clock.announce(written)
                groups = None if heap.groups is None else sorted(heap.groups)
                yield Stock(self._about(tuple(shelf.users()), groups, zone, layouts), shelf)

    def note_local_times(self) -> None:
        """Say what was assumed of times with no offset."""
        if self._assumed not in (None, "UTC"):
            logger.info(
                "The times have no UTC offset, so they are read as %s time. If the logger kept "
                "another, such as UTC, give --source-tz UTC.",
                self._assumed,
            )

    def _read(self, heap: Heap, progress: Progress | None) -> list[Layout]:
        ids_in_doubt = not self.live and "user" not in self.wanted.named
        rows = Rows(self.wanted, heap, self.clock, self.ledger, ids_in_doubt=ids_in_doubt)
        for parsed in self.reader.batches(partial(parse, folder=self._folder), progress):
            rows.add(parsed)
        self.ledger.refuse_broken(self.reader.files, self.reader.label, rows.swap)
        if not self.live and not heap.size:
            raise self._nothing()
        return rows.layouts

    def _about(
        self, users: tuple[str, ...], groups: list[str] | None, zone: str, layouts: list[Layout]
    ) -> Traces:
        reader, counts = self.reader, self.ledger.counts
        if counts:
            reasons = ", ".join(f"{number:,} {why}" for why, number in counts.items())
            logger.warning("Dropped %s: %s.", plural(counts.total(), "row"), reasons)
        reading = ReadSummary(
            _distinct(layouts),
            len(reader.files),
            {problem.name: problem.reason for problem in reader.skipped},
            self.ledger.examples,
            dict(self.clock.changes),
        )
        synthetic = any(isinstance(layout, Stored) and layout.synthetic for layout in layouts)
        fixes = no_fixes(users, groups)
        return Traces(fixes, users, zone, reader.label, synthetic, dict(counts), reading)

    def _nothing(self) -> InputError:
        label = self.reader.label
        for reason, example in self.ledger.examples.items():
            return InputError(f"{label} has no usable fix ({reason}, such as {example}).")
        state = "has no rows under its header" if self.reader.files else "is empty"
        return InputError(f"{label} {state}. Traces need rows of vehicle, time, lat and lon.")

    def _note_offsets(self, heap: Heap, layouts: list[Layout], zone: str) -> None:
        if 0 < heap.local < heap.size:
            rows = plural(heap.local, "row")
            logger.warning("%s with no UTC offset, unlike the rest: read as %s time.", rows, zone)
        elif heap.local and self.source_tz is None:
            self._assumed = zone
        for column in {layout.columns.get("offset") for layout in layouts} - {None}:
            name = excerpt(column)
            logger.info("Any UTC offsets in '%s' are used (--columns offset= skips them).", name)

    def _clean(self, shelf: Shelf, layouts: list[Layout], *, cleaned: bool) -> None:
        sieve, named = Sieve(shelf, self.ledger), self.wanted.named
        if not cleaned:
            sieve.mend_rollovers(self.at)
        sieve.drop(dropped.REPEATED, cleaning.repeats)
        # Dropping a fix can expose its neighbour, so a converted file isn't judged again.
        if not cleaned:
            sample = shelf.sample(SAMPLE)
            home = centre(sample.lat, sample.lon)
            if "user" not in named and any("user" not in e.columns for e in layouts):
                self._check_names_as_ids(shelf, layouts)
            if "user" not in named and (shared := cleaning.shared_users(shelf)):
                logger.warning(
                    "The fixes of %s dart about like those of several vehicles. %s",
                    join_first([f"'{excerpt(user, 40)}'" for user in shared]),
                    self.wanted.ask_for_ids(spare=True),
                )
            if not self.live and not named.keys() & {"lat", "lon", "point", "latlon"}:
                advice = self.wanted.ask_to_swap(layouts[0])
                _check_orientation(home, self.tz, self.reader.label, advice)
            sieve.drop_outliers(home)
            if not self.live:
                sieve.drop_stray_times()
                sieve.warn_of_other_years()
        sieve.drop(dropped.CONFLICT, cleaning.same_time)

    def _check_names_as_ids(self, shelf: Shelf, layouts: list[Layout]) -> None:
        """With no user column, each file is taken for a vehicle. That must be believable."""
        advice = self.wanted.ask_for_ids(spare=True)
        user = cleaning.jumbled_user(shelf)
        mixed = user or next(iter(cleaning.shared_users(shelf)), None)
        if mixed and not self._folder and self.reader.can_repeat:
            user_of = next(each.user_of for each in layouts if "user" not in each.columns)
            if level := parting_level([f for f in self.reader.files if user_of(f) == mixed]):
                raise _NamedAlike(mixed, level)
        if user:
            raise InputError(
                f"No column of '{excerpt(user)}' names the vehicle, but its fixes jump about like "
                f"those of several. {advice}"
            )
        if self.live and len(self.reader.files) == 1:
            raise InputError(f"No column of {self.reader.label} names the vehicle. {advice}")


def _find_zone(heap: Heap, stored: list[Stored]) -> str:
    if len({layout.zone for layout in stored}) == 1:
        return stored[0].zone
    # Chosen by value, not by position, so that the order of the rows doesn't matter.
    chosen = pl.col("lat").hash() % max(1, heap.size // 100_000) == 0
    places = pl.concat([chunk.filter(chosen) for chunk in heap.places()])
    places = places if len(places) else next(filter(len, heap.places()))
    zone = zone_at(*centre(places["lat"].to_numpy(), places["lon"].to_numpy()))
    logger.info("Time zone %s, from the coordinates (change it with --tz).", zone)
    return zone


def _check_orientation(home: tuple[float, float], tz: str | None, label: str, advice: str) -> None:
    """Within range either way round, a swap shows only in where the fleet would be."""
    lat, lon = home
    if abs(lon) > 90:
        return
    here, swapped = zone_at(lat, lon), zone_at(lon, lat)
    at_sea = [zone.startswith("Etc/") for zone in (here, swapped)]
    in_rome = ROME.contains(np.array(lon), np.array(lat))
    if here != tz and (in_rome or (swapped == tz and not at_sea[1])):
        raise InputError(
            f"The fixes of {label} are around latitude {lat:.2f}, longitude {lon:.2f}, but the "
            f"other way round they are in {swapped}. If they are right, name the columns as "
            f"they are. {advice}"
        )
    if not tz and (lat < -60 or at_sea == [True, False]):
        logger.warning("The fixes are %s. %s", "in Antarctica" if lat < -60 else "at sea", advice)


def _distinct(layouts: list[Layout]) -> list[tuple[str, dict[str, str]]]:
    kinds = dict.fromkeys((layout.format, tuple(layout.columns.items())) for layout in layouts)
    return [(name, dict(columns)) for name, columns in kinds]
