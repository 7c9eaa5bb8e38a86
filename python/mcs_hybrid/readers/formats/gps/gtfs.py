"""Reads GTFS-realtime VehiclePositions, the feeds of transit agencies, as protobuf or JSON."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.errors import NotATable, import_extra
from mcs_hybrid.geo import distance_m
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.readers.columns_by_name import GROUP, ColumnMatcher
from mcs_hybrid.readers.layout import LINE, Chunk, Layout
from mcs_hybrid.readers.time.time_formats import EARLIEST, EPOCH_UNITS, LATEST, SECOND

logger = logging.getLogger(__name__)

# The start of a binary message: field 1 (the header) and its length, and then the header's field 1
# (a version such as "2.0").
_PROTOBUF_START = re.compile(rb"\n[\x80-\xff]?[\x00-\x7f]\n(\x01\d|[\x03-\x08]\d\.\d|\0[\x10\x18])")
# A message as JSON has a list of entities, or only a header. Rows that were cut from messages may
# start with a header too, but they are ordinary JSON.
_JSON_START = re.compile(
    rb'(?is)(\xef\xbb\xbf)?\s*\{\s*("entity"\s*:\s*\[|"header"\s*:\s*\{[^{}]*"gtfs_?realtime'
    rb'([^{}]*\}\s*(\}|\Z)|.*?"entit(y|ies)"\s*:\s*(\[|null)))'
)
_IDS = ["vehicle_id", "label", "license_plate", "entity_id"]
_TEXT_FIELDS = [*_IDS, "route_id", "trip_id"]
_SCHEMA = pl.Schema(
    {LINE: int, "time": int, "lat": float, "lon": float} | dict.fromkeys(_TEXT_FIELDS, str)
)
_CACHE_SIZE = 1 << 15  # Each snapshot repeats the previous one's names, and most of its times.
_MAX_SPEED = 70  # Metres per second. No bus or train is faster.
_COLUMNS = {"user": "vehicle", "time": "timestamp", "lat": "latitude", "lon": "longitude"}


@dataclass(frozen=True)
class Snapshot:
    """One feed message: a row for each vehicle with a position, and the time in its header."""

    name: str
    rows: pl.DataFrame
    micros: int | None
    untimed: int  # Vehicles left out because neither they nor the header have a time.


def is_gtfs(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a GTFS-realtime message."""
    return bool(_PROTOBUF_START.match(head) or _JSON_START.match(head))


def parse_snapshot(name: str, data: bytes) -> Snapshot:
    """Parse one message. A vehicle that has no time of its own gets the header's time."""
    feed = _parse_message(name, data)
    entities = [entity for entity in feed.entity if not entity.is_deleted]
    # A feed may have only alerts at night, but trip updates without any vehicle mean the wrong
    # feed.
    has_vehicles = any(entity.HasField("vehicle") for entity in entities)
    if not has_vehicles and any(entity.HasField("trip_update") for entity in entities):
        raise NotATable(name, "trip updates, not positions", "Give the VehiclePositions feed.")
    rows = []
    untimed = 0
    for number, entity in enumerate(entities, 1):
        vehicle = entity.vehicle
        if not vehicle.HasField("position"):
            continue
        if timestamp := vehicle.timestamp or feed.header.timestamp:
            ids, trip, position = vehicle.vehicle, vehicle.trip, vehicle.position
            texts = (ids.id, ids.label, ids.license_plate, entity.id, trip.route_id, trip.trip_id)
            lat, lon = position.latitude, position.longitude
            rows.append((number, _to_micros(timestamp), lat, lon, *map(_clean_text, texts)))
        else:
            untimed += 1
    frame = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    return Snapshot(name, frame, _to_micros(feed.header.timestamp), untimed)


class SnapshotReader:
    """Converts snapshots to chunks, and gives each vehicle the same id in all of them.

    A snapshot in which some vehicle has no id is deferred until `flush`, because the best
    substitute for the id depends on all the snapshots.
    """

    def __init__(self, matcher: ColumnMatcher) -> None:
        self._deferred: list[Snapshot] = []
        self._untimed = 0
        self._known_ids: set[tuple[str, str | None, str | None]] = set()  # Ids, labels and plates.
        # --columns may be meant for other files, so only the names of the feed's own fields count.
        given = matcher.named_columns
        named = (key for key in ("user", GROUP) if key in given and not given[key].isdigit())
        matches = matcher.match(_TEXT_FIELDS)
        self._chosen = {key: _TEXT_FIELDS[matches[key][0]] for key in named if key in matches}
        columns = _COLUMNS | self._chosen
        self._layout = Layout(format="GTFS-realtime", columns=columns, row_noun="entity")
        required = {field.name for field in matcher.fields if field.required and not field.unless}
        self._missing = sorted(required - columns.keys())

    def add(self, snapshot: Snapshot) -> Iterator[Chunk]:
        """Yield the snapshot's chunk, unless it must be deferred."""
        if self._missing:
            reason = f"GTFS-realtime has no {', '.join(self._missing)}"
            raise NotATable(snapshot.name, reason, f"It has {', '.join(_TEXT_FIELDS)}.")
        self._untimed += snapshot.untimed
        self._known_ids.update(snapshot.rows.drop_nulls("vehicle_id").select(_IDS[:3]).iter_rows())
        if snapshot.rows["vehicle_id"].null_count() and "user" not in self._chosen:
            self._deferred.append(snapshot)
        else:
            yield self._to_chunk(snapshot, pl.col("vehicle_id"))

    def flush(self, *, quiet: bool = False) -> Iterator[tuple[str, Chunk]]:
        """Choose the missing ids, and yield (name, chunk) for each deferred snapshot."""
        if self._untimed and not quiet:
            logger.warning("Left out %s with no timestamp.", plural(self._untimed, "vehicle"))
        if not self._deferred:
            return
        tables = (snapshot.rows for snapshot in self._deferred)
        rows = pl.concat(table.with_columns(message=index) for index, table in enumerate(tables))
        shared = {column: _shared_values(rows, column) for column in ("label", "license_plate")}
        label, plate = (
            pl.when(~pl.col(column).is_in(shared[column])).then(self._map_to_id(rows, column))
            for column in shared
        )
        # A label may be a route number, which moves from bus to bus. A licence plate never does.
        vehicle_id = pl.coalesce("vehicle_id", plate, label, "entity_id")
        no_label = pl.coalesce("vehicle_id", plate, "entity_id")
        several = len(self._deferred) > 1
        if several and 2 * _count_jumps(rows, no_label) < _count_jumps(rows, vehicle_id):
            logger.info("The labels pass from vehicle to vehicle, so entity ids are used instead.")
            vehicle_id = no_label
        labels = join_first([f"'{excerpt(text, 40)}'" for text in shared["label"]])
        if shared["label"] and not quiet:
            logger.info("Vehicles that share a label (%s) go by plate or entity id.", labels)
        for snapshot in self._deferred:
            yield snapshot.name, self._to_chunk(snapshot, vehicle_id)

    def _map_to_id(self, rows: pl.DataFrame, column: str) -> pl.Expr:
        """The column, with the vehicle id in place of each value that only that vehicle has."""
        known = pl.DataFrame([*self._known_ids], dict.fromkeys(_IDS[:3], pl.String), orient="row")
        pairs = known.select(column, "vehicle_id").drop_nulls().unique()
        without_id = rows.filter(pl.col("vehicle_id").is_null()).select(column, "message")
        # If one message has both the id and the same value without an id, those are two vehicles.
        conflicts = without_id.join(pairs, column).join(rows, ["vehicle_id", "message"], "semi")
        pairs = pairs.filter(pl.col(column).is_unique()).join(conflicts, column, "anti")
        return pl.col(column).replace(dict(pairs.iter_rows()))

    def _to_chunk(self, snapshot: Snapshot, vehicle_id: pl.Expr) -> Chunk:
        time = pl.col("time").cast(pl.Datetime("us", "UTC"))
        fields = {"user": vehicle_id} | {key: pl.col(name) for key, name in self._chosen.items()}
        return Chunk(self._layout, snapshot.rows.select(LINE, time, "lat", "lon", **fields))


def _shared_values(rows: pl.DataFrame, column: str) -> list[str]:
    """The values that vehicles without an id have at two positions in one `message`."""
    without_id = rows.filter(pl.col("vehicle_id").is_null())
    seen = without_id.select("message", column, "lat", "lon").unique().drop("lat", "lon")
    return seen.filter(seen.is_duplicated())[column].drop_nulls().unique().sort().to_list()


def _count_jumps(rows: pl.DataFrame, vehicle_id: pl.Expr) -> int:
    """Count the impossibly fast moves that would result from using this id."""
    fixes = rows.select(vehicle_id.alias("id"), "time", "lat", "lon")
    ids, times, lat, lon = fixes.drop_nulls().sort("id", "time")
    north, east = (degrees.clip(-360, 360).to_numpy() for degrees in (lat, lon))
    metres = distance_m(north[:-1], east[:-1], north[1:], east[1:])
    too_fast = metres > _MAX_SPEED * (np.diff(times.to_numpy()) / SECOND + 1)
    return int((too_fast & (ids == ids.shift())[1:].to_numpy()).sum())


def _parse_message(name: str, data: bytes) -> Any:
    feed = import_extra("google.transit.gtfs_realtime_pb2", "gtfs").FeedMessage()
    damage = import_extra("google.protobuf.message", "gtfs").DecodeError
    try:
        if _JSON_START.match(data):
            json_format = import_extra("google.protobuf.json_format", "gtfs")
            damage = json_format.Error
            json_format.Parse(data.decode("utf-8-sig"), feed, ignore_unknown_fields=True)
        else:
            feed.ParseFromString(data)
    except (damage, ValueError):
        # This is not fatal: one failed download among thousands of snapshots is skipped and listed.
        raise NotATable(name, "damaged GTFS-realtime", "Download it again.") from None
    return feed


@lru_cache(maxsize=_CACHE_SIZE)
def _to_micros(timestamp: int) -> int | None:
    """Convert a timestamp, whose size shows its unit. Some vehicles don't use the usual seconds."""
    candidates = (timestamp * nanos // 1000 for nanos in EPOCH_UNITS.values())
    return next((micros for micros in candidates if EARLIEST <= micros < LATEST), None)


@lru_cache(maxsize=_CACHE_SIZE)
def _clean_text(field: str | bytes) -> str | None:
    """Strip a text field. The protobuf library returns bytes for a string that isn't UTF-8."""
    text = field if isinstance(field, str) else field.decode(errors="backslashreplace")
    return text.strip() or None
