"""Parses the responses of a feed of positions, for the service that polls it."""

from collections.abc import Iterator, Sequence

import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.readers.batching import join_chunks
from mcs_hybrid.readers.columns_by_name import PROPERTY, is_in_flag
from mcs_hybrid.readers.decoding import detect_bom_encoding
from mcs_hybrid.readers.detect_format import detect_format
from mcs_hybrid.readers.formats.dispatch import read_format
from mcs_hybrid.readers.formats.gps.gtfs import SnapshotReader
from mcs_hybrid.readers.formats.gps.gtfs_messages import parse_snapshot
from mcs_hybrid.readers.layout import FILE, Batch, Chunk
from mcs_hybrid.readers.time.resolve_to_utc import TimeParser
from mcs_hybrid.readers.unpacking import open_bytes
from mcs_hybrid.traces.columns.detect import FixColumnDetector
from mcs_hybrid.traces.parse_rows import parse_batch

_NAME = "the response"
_FORMATS = ("GTFS-realtime lines", "JSON", "XML", "GeoJSON", "GeoJSON lines", "Esri JSON")
_SCHEMA = pl.Schema({"user": str, "micros": int, "lat": float, "lon": float})


class FeedParser:
    """Reads GTFS-realtime, JSON or XML as a file would be read. Local times are in `zone`."""

    def __init__(self, zone: str, measures: Sequence[Measure] = ()) -> None:
        self._zone, self._measures = zone, measures
        # It is kept between responses, so that columns are inferred, and logged, only once.
        self._detector = self._new_detector()

    @property
    def unused_numbers(self) -> list[str]:
        """The headings of the numeric fields that hold neither a fix nor a measure."""
        return list(self._detector.unused_numbers)

    def parse(self, data: bytes, now: int, charset: str | None = None) -> pl.DataFrame:
        """Return the user, micros, lat and lon of each record. An unreadable value is null.

        Each field that holds measurements follows, named `PROPERTY` and its heading.
        """
        try:
            batches = (join_chunks([(0, chunk)], [_NAME]) for chunk in self._chunks(data, charset))
            tables = [self._to_fixes(batch, now) for batch in batches if len(batch.rows)]
        except InputError as error:
            if isinstance(error, NotATable) and error.reason == "empty":
                return _SCHEMA.to_frame()
            self._detector = self._new_detector()
            if "--columns" in str(error):  # `serve` has no such flag.
                raise InputError(str(error).partition(". ")[0]) from None
            raise
        return pl.concat([_SCHEMA.to_frame(), *tables], how="diagonal_relaxed")

    def _new_detector(self) -> FixColumnDetector:
        detector = FixColumnDetector(None, zone=self._zone, measures=self._measures, live=True)
        detector.uses_optional_ids = False  # The next response may have a vehicle without one.
        return detector

    def _chunks(self, data: bytes, charset: str | None) -> Iterator[Chunk]:
        for file in open_bytes(_NAME, data):
            format_name = detect_format(file, self._detector).replace("JSON Lines", "JSON")
            if format_name == "GTFS-realtime":
                snapshots = SnapshotReader(self._detector)
                yield from snapshots.add(parse_snapshot(_NAME, file.read()))
                yield from (chunk for _, chunk in snapshots.flush(quiet=True))
            elif format_name in _FORMATS:
                encoding = detect_bom_encoding(file.head) or charset
                yield from read_format(format_name, file, self._detector, encoding, lambda _: None)
            else:
                raise InputError(
                    f"{_NAME} isn't GTFS-realtime, JSON or XML, and wasn't served as CSV"
                )

    def _to_fixes(self, batch: Batch, now: int) -> pl.DataFrame:
        if "user" not in batch.layout.columns:
            raise InputError(f"nothing in {_NAME} names the vehicle")
        parsed, clock = parse_batch(batch), TimeParser(None, now)
        times = clock.add_batch(parsed.times, batch.rows[FILE], batch.where)
        users = pl.Series([*parsed.ids, None], dtype=pl.String).gather(parsed.id_index)
        columns = [users, clock.resolve(times, self._zone), parsed.lat, parsed.lon]
        fixes = pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True)), schema=_SCHEMA)
        measured = (pair for pair in batch.layout.columns.items() if not is_in_flag(pair[0]))
        return fixes.with_columns(**{PROPERTY + name: batch.rows[key] for key, name in measured})
