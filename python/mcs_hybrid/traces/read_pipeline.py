"""`TraceReader` and its stages: parse, find the zone, sort, clean."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial

from mcs_hybrid.errors import InputError
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.readers.any_source import Reader
from mcs_hybrid.readers.file_names import first_differing_level
from mcs_hybrid.readers.formats.converted_parquet import ConvertedLayout
from mcs_hybrid.readers.layout import Layout
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.readers.time.resolve_to_utc import TimeParser
from mcs_hybrid.readers.time.zones import check_zone
from mcs_hybrid.readers.unpacking import Progress
from mcs_hybrid.times import DAY
from mcs_hybrid.traces import cleaning, drop_counts
from mcs_hybrid.traces.area import SAMPLE_FIXES, centre
from mcs_hybrid.traces.collect_measurements import MeasurementCollector
from mcs_hybrid.traces.collect_rows import RowCollector
from mcs_hybrid.traces.columns.detect import FixColumnDetector
from mcs_hybrid.traces.columns.names import POSITION_FIELDS
from mcs_hybrid.traces.fixes import ReadSummary, Traces, empty_fixes
from mcs_hybrid.traces.fleet_location import check_orientation, find_zone
from mcs_hybrid.traces.out_of_core.external_sort import ExternalSorter
from mcs_hybrid.traces.out_of_core.measurement_store import MeasurementStore
from mcs_hybrid.traces.out_of_core.partitions import Partitions
from mcs_hybrid.traces.out_of_core.spill_file import SpillFile
from mcs_hybrid.traces.parse_rows import parse_batch
from mcs_hybrid.traces.read_result import ReadResult

logger = logging.getLogger(__name__)


class _ReadAgain(Exception):
    """The source must be read again, because the ids that were chosen merge vehicles."""


class TraceReader:
    """Reads one source of traces.

    A `live` feed has too few fixes for the checks that look at a whole fleet, so it skips them.
    `at` is the present time for a live feed, and `by` names a column to keep as `group`.
    Measurements that don't fit in memory go to `spill_file`, which the caller closes.
    """

    def __init__(
        self,
        source: object,
        options: ReadOptions,
        *,
        live: bool = False,
        at: int | None = None,
        by: str | None = None,
        measures: Sequence[Measure] = (),
        spill_file: SpillFile | None = None,
    ) -> None:
        tz, source_tz = options.tz, options.source_tz
        self.tz = None if tz is None else check_zone(tz)
        self._source_tz = None if source_tz is None else check_zone(source_tz, "--source-tz")
        self._live = live
        self._by = by
        self._at = at
        self._measures = measures
        self._spill_file = spill_file
        self._detector = FixColumnDetector(
            options.columns, by, self.tz, measures=measures, live=live
        )
        self._source = source
        self._options = options
        self._assumed_zone: str | None = None  # Of times with no offset, without --source-tz.
        self._reset(folder_level=0)

    def _reset(self, folder_level: int) -> None:
        """Prepare to read from the start. See `parse_batch` for `folder_level`."""
        self._folder_level = folder_level
        self._rollover_days: dict[int, int] = {}
        self._reader = Reader(self._source, self._detector, encoding=self._options.encoding)
        self._clock = TimeParser(self._options.date_order, self._at)
        harmless = [drop_counts.ZERO, drop_counts.TOTAL, drop_counts.SIMULATED]
        self._drops = drop_counts.DropCounts(harmless + [drop_counts.NO_POSITION] * self._live)
        self._measured = MeasurementCollector(self._measures, self._spill_file)

    def read_all(self, progress: Progress | None) -> Traces:
        """Read all the fixes into memory."""
        with self.open(progress, streamed=False) as result:
            self.log_assumed_zone()
            return replace(result.to_traces(), measurements=result.measurements.load())

    @contextmanager
    def open(self, progress: Progress | None, *, streamed: bool) -> Iterator[ReadResult]:
        """Yield the clean fixes. If `streamed`, a large source stays on disk during the block."""
        with ExitStack() as stack:
            result = None
            while result is None:  # Each of the two causes of reading again can occur only once.
                with suppress(_ReadAgain):
                    result = stack.enter_context(self._open(progress, streamed=streamed))
            yield result

    @contextmanager
    def _open(self, progress: Progress | None, *, streamed: bool) -> Iterator[ReadResult]:
        with closing(ExternalSorter(streamed=streamed, grouped=self._by is not None)) as sorter:
            layouts = self._read_rows(sorter, progress)
            stored = [layout for layout in layouts if isinstance(layout, ConvertedLayout)]
            zone = self.tz or find_zone(sorter, stored)
            source_zone = self._source_tz or zone
            self._log_offsets(sorter, layouts, source_zone)
            with closing(Partitions(on_disk=sorter.on_disk)) as partitions:
                micros_of = partial(self._clock.resolve, zone=source_zone)
                for index, fixes in enumerate(sorter.sort(micros_of)):
                    partitions.put(index, fixes)
                sorter.close()
                if partitions.size:
                    self._clean(partitions, layouts, converted=len(stored) == len(layouts))
                self._clock.log_assumptions(source_zone)
                groups = None if sorter.groups is None else sorted(sorter.groups)
                metadata = self._metadata(tuple(partitions.users()), groups, zone, layouts)
                yield ReadResult(metadata, partitions, self._measurements(sorter, source_zone))

    def _measurements(self, sorter: ExternalSorter, zone: str) -> MeasurementStore:
        store = MeasurementStore(self._spill_file)
        for table in self._measured.tables(
            list(sorter.users), partial(self._clock.resolve, zone=zone)
        ):
            if self._rollover_days:  # The measurements' times move with those of the fixes.
                days = (table["time"] // DAY).replace_strict(self._rollover_days, default=0)
                table = table.with_columns(table["time"] + days * DAY)
            store.add(table)
        return store

    def log_assumed_zone(self) -> None:
        """Log the zone that was assumed for times with no UTC offset."""
        if self._assumed_zone not in (None, "UTC"):
            logger.info(
                "The times have no UTC offset, so they are read as %s time. If the logger kept "
                "another, such as UTC, give --source-tz UTC.",
                self._assumed_zone,
            )

    def _read_rows(self, sorter: ExternalSorter, progress: Progress | None) -> list[Layout]:
        collector = RowCollector(self._detector, sorter, self._clock, self._drops, self._measured)
        parse = partial(parse_batch, folder_level=self._folder_level)
        for parsed in self._reader.batches(parse, progress):
            collector.add(parsed)
        files, label = self._reader.files, self._reader.label
        self._drops.check_mostly_usable(files, label, collector.swap_advice)
        if not self._live and not sorter.size:
            raise self._no_fixes_error()
        return collector.layouts

    def _metadata(
        self, users: tuple[str, ...], groups: list[str] | None, zone: str, layouts: list[Layout]
    ) -> Traces:
        """Log the drop counts, and build `Traces` that have everything except the fixes."""
        counts = self._drops.counts
        if counts:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
            logger.warning("Dropped %s: %s.", plural(counts.total(), "row"), reasons)
        summary = ReadSummary(
            _distinct_layouts(layouts),
            len(self._reader.files),
            {problem.name: problem.reason for problem in self._reader.skipped},
            self._drops.examples,
            dict(self._clock.clock_changes),
            self._measured.found,
            self._measured.units,
            tuple(self._detector.unused_numbers | self._measured.unused),
        )
        synthetic = any(isinstance(each, ConvertedLayout) and each.synthetic for each in layouts)
        fixes = empty_fixes(users, groups)
        return Traces(fixes, users, zone, self._reader.label, synthetic, dict(counts), summary)

    def _no_fixes_error(self) -> InputError:
        label = self._reader.label
        for reason, example in self._drops.examples.items():
            return InputError(f"{label} has no usable fix ({reason}, such as {example}).")
        if len(self._measured):
            return InputError(f"{label} has measurements, but no row has a position.")
        state = "has no rows under its header" if self._reader.files else "is empty"
        return InputError(f"{label} {state}. Traces need rows of vehicle, time, lat and lon.")

    def _log_offsets(self, sorter: ExternalSorter, layouts: list[Layout], zone: str) -> None:
        if 0 < sorter.rows_without_offset < sorter.size:
            count = plural(sorter.rows_without_offset, "row")
            logger.warning("%s with no UTC offset, unlike the rest: read as %s time.", count, zone)
        elif sorter.rows_without_offset and self._source_tz is None:
            self._assumed_zone = zone
        for column in {layout.columns.get("offset") for layout in layouts} - {None}:
            name = excerpt(column)
            logger.info("Any UTC offsets in '%s' are used (--columns offset= skips them).", name)

    def _clean(self, partitions: Partitions, layouts: list[Layout], *, converted: bool) -> None:
        cleaner = cleaning.Cleaner(partitions, self._drops)
        named = self._detector.named_columns
        if not converted:
            cleaner.correct_rollovers(self._at)
            self._rollover_days = cleaner.rollover_days
        cleaner.drop(drop_counts.REPEATED, cleaning.repeats)
        # A converted file skips these rules. Dropping a fix can make its neighbour look like an
        # outlier, so a second cleaning could drop more.
        if not converted:
            sample = partitions.sample(SAMPLE_FIXES)
            fleet_centre = centre(sample.lat, sample.lon)
            if self._detector.id_replaces_file_name:
                self._check_column_over_file_names(partitions)
            if "user" not in named and any("user" not in layout.columns for layout in layouts):
                self._check_file_name_ids(partitions, layouts)
            if "user" not in named and (shared := cleaning.find_interleaved_tracks(partitions)):
                names = join_first([f"'{excerpt(user, 40)}'" for user in shared])
                message = "The fixes of %s jump back and forth like those of several vehicles. %s"
                logger.warning(message, names, self._detector.id_advice(suggest_column=True))
            if not self._live and not named.keys() & POSITION_FIELDS:
                advice = self._detector.swap_advice(layouts[0])
                check_orientation(fleet_centre, self.tz, self._reader.label, advice)
            cleaner.drop_outliers(fleet_centre)
            if not self._live:
                cleaner.drop_stray_times()
                cleaner.warn_of_other_years()
        cleaner.drop(drop_counts.CONFLICT, cleaning.same_time)

    def _check_column_over_file_names(self, partitions: Partitions) -> None:
        """Go back to the files' names if the id column that was preferred merges vehicles."""
        joins_files = len(partitions.users()) < len(self._reader.files)
        if joins_files and self._reader.can_reread and cleaning.has_merged_vehicles(partitions):
            logger.warning(
                "That column is the same for several vehicles, so the files are read again, "
                "with their names as the ids."
            )
            self._detector.trust_no_other_ids()
            self._reset(self._folder_level)
            raise _ReadAgain

    def _check_file_name_ids(self, partitions: Partitions, layouts: list[Layout]) -> None:
        """Check that each file name is one vehicle, as is assumed when there is no user column."""
        advice = self._detector.id_advice(suggest_column=True)
        user = cleaning.find_impossible_track(partitions)
        mixed = user or next(iter(cleaning.find_interleaved_tracks(partitions)), None)
        if mixed and not self._folder_level and self._reader.can_reread:
            layout = next(layout for layout in layouts if "user" not in layout.columns)
            files = [file for file in self._reader.files if layout.vehicle_from_name(file) == mixed]
            if level := first_differing_level(files):
                logger.warning(
                    "The files called '%s' hold several vehicles, so the files are read again, "
                    "with their folders' names as the ids.",
                    excerpt(mixed, 40),
                )
                self._reset(level)
                raise _ReadAgain
        if user:
            raise InputError(
                f"No column of '{excerpt(user)}' names the vehicle, but its fixes jump about like "
                f"those of several. {advice}"
            )
        if self._live and len(self._reader.files) == 1:
            raise InputError(f"No column of {self._reader.label} names the vehicle. {advice}")


def _distinct_layouts(layouts: list[Layout]) -> list[tuple[str, dict[str, str]]]:
    kinds = dict.fromkeys((layout.format, tuple(layout.columns.items())) for layout in layouts)
    return [(name, dict(columns)) for name, columns in kinds]
