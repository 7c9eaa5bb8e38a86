"""The positions that a live campaign is stepped with."""

from typing import Any

from mcs_hybrid.reading import peek
from mcs_hybrid.reading.formats.gtfs import is_gtfs, read_gtfs
from mcs_hybrid.reading.table import reworded
from mcs_hybrid.traces.fixes import Traces
from mcs_hybrid.traces.loading import read_feed


def read_positions(source: Any, zone: str, **reading: Any) -> Traces:
    """Live positions, from anything that `read_feed` takes or from GTFS-realtime."""
    if not is_gtfs(peek.head(source)):
        return read_feed(source, tz=zone, **reading)
    name, data = peek.whole(source)
    with reworded(name, "vehicle"):
        return read_feed(read_gtfs(name, data), tz=zone)
