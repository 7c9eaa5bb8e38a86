"""Parses one GTFS-realtime message, as protocol buffers or as JSON, into a row for each vehicle."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import polars as pl

from mcs_hybrid.errors import NotATable, import_extra
from mcs_hybrid.readers.layout import LINE
from mcs_hybrid.readers.time.time_formats import EARLIEST, EPOCH_UNITS, LATEST

IDS = ["vehicle_id", "label", "license_plate", "entity_id"]
TEXT_FIELDS = [*IDS, "route_id", "trip_id"]

# The start of a binary message: field 1 (the header) and its length, and then the header's field 1
# (a version such as "2.0").
_PROTOBUF_START = re.compile(rb"\n[\x80-\xff]?[\x00-\x7f]\n(\x01\d|[\x03-\x08]\d\.\d|\0[\x10\x18])")
_JSON_START = re.compile(rb'(?i)(\xef\xbb\xbf)?\s*\{\s*"(header|entit(y|ies))"\s*:')
_VERSION = re.compile(rb'(?i)"gtfs_?realtime_?version"')
_ENTITY_LIST = re.compile(rb'(?i)"entit(y|ies)"\s*:\s*(\[|null)')
_ONLY_HEADER = re.compile(rb"[^{]*\{[^{]*\{[^{}]*\}\s*(\}|\Z)")
_ONLY_ENTITIES = re.compile(
    rb'(?is)[^"]*"entity"\s*:\s*\[\s*(\]|.*?"(vehicle|trip_?update|alert)"\s*:\s*\{)'
)
_SCHEMA = pl.Schema(
    {LINE: int, "time": int, "lat": pl.Float32, "lon": pl.Float32} | dict.fromkeys(TEXT_FIELDS, str)
)
_CACHE_SIZE = 1 << 15  # Each snapshot repeats the previous one's names, and most of its times.


@dataclass(frozen=True)
class Snapshot:
    """One feed message: a row for each vehicle with a position."""

    name: str
    rows: pl.DataFrame
    untimed: int  # Vehicles left out because neither they nor the header have a time.


class _Entity(NamedTuple):
    """An entity that isn't deleted. `texts` are in the order of TEXT_FIELDS."""

    is_vehicle: bool
    is_trip_update: bool
    position: tuple[float, float] | None
    timestamp: int
    texts: tuple[Any, ...]


def is_gtfs(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a GTFS-realtime message.

    Rows that were cut from messages may start with a header too, but have no list of entities.
    """
    if not _JSON_START.match(head):
        return bool(_PROTOBUF_START.match(head))
    if _VERSION.search(head):
        return bool(_ENTITY_LIST.search(head) or _ONLY_HEADER.match(head))
    return bool(_ONLY_ENTITIES.match(head))


def parse_snapshot(name: str, data: bytes | dict[str, Any]) -> Snapshot:
    """Parse one message, which may be parsed JSON. A vehicle with no time gets the header's."""
    try:
        is_protobuf = isinstance(data, bytes) and not _JSON_START.match(data)
        header_time, entities = _from_protobuf(data) if is_protobuf else _from_json(data)
    except (ValueError, TypeError, OverflowError, RecursionError):
        # This is not fatal: one failed download among thousands of snapshots is skipped and listed.
        raise NotATable(name, "damaged GTFS-realtime", "Download it again.") from None
    # A feed may have only alerts at night, but trip updates without any vehicle mean the wrong
    # feed.
    has_vehicles = any(entity.is_vehicle for entity in entities)
    if not has_vehicles and any(entity.is_trip_update for entity in entities):
        raise NotATable(name, "trip updates, not positions", "Give the VehiclePositions feed.")
    rows = [
        (number, _to_micros(timestamp), *entity.position, *map(_clean_text, entity.texts))
        for number, entity in enumerate(entities, 1)
        if entity.position and (timestamp := entity.timestamp or header_time)
    ]
    untimed = sum(entity.position is not None for entity in entities) - len(rows)
    if untimed and not rows:
        advice = "Neither its header nor its vehicles say when the positions were measured."
        raise NotATable(name, "GTFS-realtime with no timestamps", advice)
    frame = pl.DataFrame(rows, schema=_SCHEMA, orient="row").cast({pl.Float32: pl.Float64})
    return Snapshot(name, frame, untimed)


def _from_protobuf(data: Any) -> tuple[int, list[_Entity]]:
    feed = import_extra("google.transit.gtfs_realtime_pb2", "gtfs").FeedMessage()
    try:
        feed.ParseFromString(data)
    except import_extra("google.protobuf.message", "gtfs").DecodeError as error:
        raise ValueError from error

    def entities() -> Iterator[_Entity]:
        for entity in feed.entity:
            vehicle = entity.vehicle
            ids, trip, place = vehicle.vehicle, vehicle.trip, vehicle.position
            if not entity.is_deleted:
                yield _Entity(
                    entity.HasField("vehicle"),
                    entity.HasField("trip_update"),
                    (place.latitude, place.longitude) if vehicle.HasField("position") else None,
                    vehicle.timestamp,
                    (ids.id, ids.label, ids.license_plate, entity.id, trip.route_id, trip.trip_id),
                )

    return feed.header.timestamp, list(entities())


def _from_json(data: bytes | dict[str, Any]) -> tuple[int, list[_Entity]]:
    """Publishers don't keep to protobuf's JSON form: keys have any case, and ids may be numbers."""
    feed = _members(json.loads(data) if isinstance(data, bytes) else data)
    if not feed.keys() & {"header", "entity", "entities"}:
        raise ValueError
    entities = []
    for entity in map(_members, feed.get("entity") or feed.get("entities") or []):
        vehicle = _members(entity.get("vehicle"))
        ids, trip, place = (_members(vehicle.get(key)) for key in ("vehicle", "trip", "position"))
        position = float(place.get("latitude", 0)), float(place.get("longitude", 0))
        texts = [*map(ids.get, ("id", "label", "licenseplate")), entity.get("id")]
        texts += map(trip.get, ("routeid", "tripid"))
        if entity.get("isdeleted") is not True:
            entities.append(
                _Entity(
                    "vehicle" in entity,
                    "tripupdate" in entity,
                    position if "position" in vehicle else None,
                    _timestamp(vehicle),
                    tuple("" if text is None else str(text) for text in texts),
                )
            )
    return _timestamp(_members(feed.get("header"))), entities


def _members(value: Any) -> dict[str, Any]:
    """An object's members that aren't null, with keys in lower case and without underscores."""
    items = {} if value is None else dict(value)
    return {str(k).lower().replace("_", ""): v for k, v in items.items() if v is not None}


def _timestamp(members: dict[str, Any]) -> int:
    value = members.get("timestamp") or 0
    return int(value) if str(value).isdecimal() else int(float(value))


@lru_cache(maxsize=_CACHE_SIZE)
def _to_micros(timestamp: int) -> int | None:
    """Convert a timestamp, whose size shows its unit. Some vehicles don't use the usual seconds."""
    candidates = (timestamp * nanos // 1000 for nanos in EPOCH_UNITS.values())
    return next((micros for micros in candidates if EARLIEST <= micros < LATEST), None)


@lru_cache(maxsize=_CACHE_SIZE)
def _clean_text(field: str | bytes) -> str | None:
    """Strip a text field. The protobuf library returns bytes for a string that isn't UTF-8."""
    data = field if isinstance(field, bytes) else field.encode(errors="backslashreplace")
    return data.decode(errors="backslashreplace").strip() or None
