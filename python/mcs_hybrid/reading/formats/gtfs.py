"""GTFS-realtime VehiclePositions, the protocol buffer in which transit agencies publish."""

import logging
import re

import polars as pl

from mcs_hybrid.errors import InputError, import_extra
from mcs_hybrid.wording import count

log = logging.getLogger(__name__)

# Field 1, the header, and its length; then the header's field 1, a version such as "2.0".
_START = re.compile(rb"\n[\x80-\xff]?[\x00-\x7f]\n(\x01\d|[\x03-\x08]\d\.\d)")
_SCHEMA = pl.Schema({"user": pl.String, "time": pl.Int64, "lat": pl.Float64, "lon": pl.Float64})
_LATEST = 2**63 - 1


def is_gtfs(head: bytes) -> bool:
    """Whether a file that starts like this is a GTFS-realtime message."""
    return bool(_START.match(head))


def read_gtfs(name: str, data: bytes) -> pl.DataFrame:
    """The vehicles that have a position. One with no time of its own takes the feed's."""
    feed = import_extra("google.transit.gtfs_realtime_pb2", "gtfs").FeedMessage()
    try:
        feed.ParseFromString(data)
    except import_extra("google.protobuf.message", "gtfs").DecodeError:
        raise InputError(f"{name} is damaged GTFS-realtime. Download it again.") from None
    entities = [entity for entity in feed.entity if not entity.is_deleted]
    if entities and not any(entity.HasField("vehicle") for entity in entities):
        raise InputError(f"{name} holds trip updates or alerts. Give the VehiclePositions feed.")
    rows = [
        (
            _text(entity.vehicle.vehicle.id or entity.vehicle.vehicle.label or entity.id),
            min(entity.vehicle.timestamp or feed.header.timestamp, _LATEST),
            entity.vehicle.position.latitude,
            entity.vehicle.position.longitude,
        )
        for entity in entities
        if entity.vehicle.HasField("position")
    ]
    timed = [row for row in rows if row[1]]
    if untimed := len(rows) - len(timed):
        log.warning("Left out %s of %s with no timestamp.", count(untimed, "vehicle"), name)
    return pl.DataFrame(timed, schema=_SCHEMA, orient="row")


def _text(field: str | bytes) -> str:
    """The bindings give bytes for a string that isn't UTF-8."""
    return field if isinstance(field, str) else field.decode(errors="backslashreplace")
