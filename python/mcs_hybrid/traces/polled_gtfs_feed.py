"""Parses one response of a GTFS-realtime feed, for the service that polls it."""

from typing import NamedTuple

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.formats.gps.gtfs import SnapshotReader, is_gtfs, parse_snapshot
from mcs_hybrid.readers.unpacking import open_bytes
from mcs_hybrid.traces.columns.detect import FixColumnDetector


class FeedResponse(NamedTuple):
    """The vehicle positions in one response of a GTFS-realtime feed."""

    fixes: pl.DataFrame  # user, time (UTC), lat and lon. A row that isn't a fix is left out.
    micros: int | None  # The time in the response's header, in microseconds since 1970.


def parse_feed_response(data: bytes, name: str = "the feed") -> FeedResponse:
    """Parse the body of a feed's response, which may be compressed."""
    file = next(open_bytes(name, data), None)
    if file is None or not is_gtfs(file.head):
        raise InputError(f"{name} isn't GTFS-realtime. Give the VehiclePositions feed.")
    snapshot = parse_snapshot(name, file.read())
    snapshots = SnapshotReader(FixColumnDetector(None))
    (chunk,) = [*snapshots.add(snapshot), *(chunk for _, chunk in snapshots.flush(quiet=True))]
    assert isinstance(chunk.content, pl.DataFrame)
    lat, lon = pl.col("lat"), pl.col("lon")
    is_valid = (lat.abs() <= 90) & (lon.abs() <= 180) & ((lat != 0) | (lon != 0))
    fixes = chunk.content.select("user", "time", "lat", "lon").drop_nulls().filter(is_valid)
    return FeedResponse(fixes, snapshot.micros)
