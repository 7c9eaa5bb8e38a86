"""A GTFS-realtime feed's answer, for whoever polls one."""

from typing import NamedTuple

import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.formats.recorded.gtfs import Snapshots, is_gtfs, parse_snapshot
from mcs_hybrid.readers.sources import open_bytes
from mcs_hybrid.traces.columns.finding import WantedFix


class Poll(NamedTuple):
    """One answer from a GTFS-realtime feed."""

    fixes: pl.DataFrame  # user, time (UTC), lat and lon. A row that isn't a fix is left out.
    micros: int | None  # The time in its header, since 1970.


def parse_poll(data: bytes, name: str = "the feed") -> Poll:
    """What a feed answered, compressed or not."""
    file = next(open_bytes(name, data), None)
    if file is None or not is_gtfs(file.head):
        raise InputError(f"{name} isn't GTFS-realtime. Give the VehiclePositions feed.")
    snapshot, named = parse_snapshot(name, file.read()), Snapshots(WantedFix(None))
    (piece,) = [*named.add(snapshot), *(piece for _, piece in named.rest(quiet=True))]
    assert isinstance(piece.content, pl.DataFrame)
    lat, lon = pl.col("lat"), pl.col("lon")
    placed = (lat.abs() <= 90) & (lon.abs() <= 180) & ((lat != 0) | (lon != 0))
    fixes = piece.content.select("user", "time", "lat", "lon").drop_nulls().filter(placed)
    return Poll(fixes, snapshot.micros)
