"""Parses the responses of a feed of positions, for the service that polls it."""

from collections.abc import Iterator

import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.readers.batching import join_chunks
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
_FORMATS = ("GTFS-realtime lines", "JSON", "XML", "GeoJSON", "GeoJSON lines")
_SCHEMA = pl.Schema({"user": str, "micros": int, "lat": float, "lon": float})


class FeedParser:
    """Reads GTFS-realtime, JSON or XML as a file would be read. Local times are in `zone`."""

    def __init__(self, zone: str) -> None:
        self._zone = zone
        # It is kept between responses, so that columns are inferred, and logged, only once.
        self._detector = FixColumnDetector(None, zone=zone)

    def parse(self, data: bytes, now: int, charset: str | None = None) -> pl.DataFrame:
        """Return the user, micros, lat and lon of each record. An unreadable value is null."""
        try:
            batches = (join_chunks([(0, chunk)], [_NAME]) for chunk in self._chunks(data, charset))
            tables = [self._to_fixes(batch, now) for batch in batches if len(batch.rows)]
        except InputError as error:
            if isinstance(error, NotATable) and error.reason == "empty":
                return _SCHEMA.to_frame()
            self._detector = FixColumnDetector(None, zone=self._zone)
            if "--columns" in str(error):  # `serve` has no such flag.
                raise InputError(str(error).partition(". ")[0]) from None
            raise
        return pl.concat([_SCHEMA.to_frame(), *tables])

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
                raise InputError(f"{_NAME} isn't GTFS-realtime, JSON or XML, or served as CSV")

    def _to_fixes(self, batch: Batch, now: int) -> pl.DataFrame:
        if "user" not in batch.layout.columns:
            raise InputError(f"nothing in {_NAME} names the vehicle")
        parsed, clock = parse_batch(batch), TimeParser(None, now)
        times = clock.add_batch(parsed.times, batch.rows[FILE], batch.where)
        users = pl.Series([*parsed.ids, None], dtype=pl.String).gather(parsed.id_index)
        columns = [users, clock.resolve(times, self._zone), parsed.lat, parsed.lon]
        return pl.DataFrame(dict(zip(_SCHEMA, columns, strict=True)), schema=_SCHEMA)
