"""GTFS-realtime VehiclePositions, in which transit agencies publish: protocol buffers or JSON."""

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
from mcs_hybrid.readers.fields import GROUP, Wanted
from mcs_hybrid.readers.layout import LINE, Layout, Piece
from mcs_hybrid.readers.values.stamps import EARLIEST, LATEST, SECOND, UNITS

log = logging.getLogger(__name__)

# Field 1, the header, and its length; then the header's field 1, a version such as "2.0".
_START = re.compile(rb"\n[\x80-\xff]?[\x00-\x7f]\n(\x01\d|[\x03-\x08]\d\.\d|\0[\x10\x18])")
_JSON = re.compile(
    rb'(?i)(\xef\xbb\xbf)?\s*\{\s*"(header"\s*:\s*\{[^{}]*"gtfs_?realtime|entity"\s*:\s*\[)'
)
_NAMES = ["vehicle_id", "label", "license_plate", "entity_id"]
_TEXTS = [*_NAMES, "route_id", "trip_id"]
_SCHEMA = pl.Schema(
    {LINE: int, "time": int, "lat": float, "lon": float} | dict.fromkeys(_TEXTS, str)
)
_REMEMBERED = 1 << 15  # Each snapshot repeats the names in the last, and most of its times.
_FASTEST = 70  # Metres a second.
_COLUMNS = {"user": "vehicle", "time": "timestamp", "lat": "latitude", "lon": "longitude"}


@dataclass(frozen=True)
class Snapshot:
    """One message: a row for each vehicle with a position, and the time in its header."""

    name: str
    rows: pl.DataFrame
    micros: int | None
    untimed: int  # Vehicles left out because neither they nor the header have a time.


def is_gtfs(head: bytes) -> bool:
    """Whether a file that starts like this is a GTFS-realtime message."""
    return bool(_START.match(head) or _JSON.match(head))


def parse_snapshot(name: str, data: bytes) -> Snapshot:
    """A vehicle with no time of its own takes the header's."""
    feed = _message(name, data)
    entities = [entity for entity in feed.entity if not entity.is_deleted]
    # Alerts go on through the night, but trip updates with no vehicle mean the wrong feed.
    if not any(entity.HasField("vehicle") for entity in entities) and any(
        entity.HasField("trip_update") for entity in entities
    ):
        raise NotATable(name, "trip updates, not positions", "Give the VehiclePositions feed.")
    rows, untimed = [], 0
    for number, entity in enumerate(entities, 1):
        vehicle = entity.vehicle
        if not vehicle.HasField("position"):
            continue
        if stamp := vehicle.timestamp or feed.header.timestamp:
            names, trip, place = vehicle.vehicle, vehicle.trip, vehicle.position
            texts = (
                names.id,
                names.label,
                names.license_plate,
                entity.id,
                trip.route_id,
                trip.trip_id,
            )
            rows.append(
                (number, _micros(stamp), place.latitude, place.longitude, *map(_text, texts))
            )
        else:
            untimed += 1
    frame = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
    return Snapshot(name, frame, _micros(feed.header.timestamp), untimed)


class Snapshots:
    """The messages of one read. Vehicles with no id are named last, alike in every message."""

    def __init__(self, wanted: Wanted) -> None:
        self._waiting: list[Snapshot] = []
        self._untimed = 0
        self._known: set[tuple[str, str | None, str | None]] = set()  # Ids, labels and plates.
        # --columns may be meant for other files, so only what names a field of the feed counts.
        named = [field for field in ("user", GROUP) if not wanted.named.get(field, "0").isdigit()]
        found = wanted.match(_TEXTS)
        self._chosen = {field: _TEXTS[found[field][0]] for field in named if field in found}
        self._layout = Layout(
            format="GTFS-realtime", columns=_COLUMNS | self._chosen, unit="entity"
        )
        self._needed = {
            field.name for field in wanted.fields if field.required and not field.unless
        }

    def add(self, snapshot: Snapshot) -> Iterator[Piece]:
        """Its rows, unless they have to wait for `rest`."""
        if missing := sorted(self._needed - self._layout.columns.keys()):
            reason = f"GTFS-realtime has no {', '.join(missing)}"
            raise NotATable(snapshot.name, reason, f"It has {', '.join(_TEXTS)}.")
        self._untimed += snapshot.untimed
        self._known.update(snapshot.rows.drop_nulls("vehicle_id").select(_NAMES[:3]).iter_rows())
        if snapshot.rows["vehicle_id"].null_count() and "user" not in self._chosen:
            self._waiting.append(snapshot)
        else:
            yield self._piece(snapshot, pl.col("vehicle_id"))

    def rest(self, *, quiet: bool = False) -> Iterator[tuple[str, Piece]]:
        """The messages that waited, each after its name."""
        if self._untimed and not quiet:
            log.warning("Left out %s with no timestamp.", plural(self._untimed, "vehicle"))
        if not self._waiting:
            return
        shared = {column: self._shared(column) for column in ("label", "license_plate")}
        label, plate = (pl.when(~pl.col(c).is_in(shared[c])).then(self._as_id(c)) for c in shared)
        # A label may be a route's number, which passes from bus to bus. A plate never does.
        user = pl.coalesce("vehicle_id", plate, label, "entity_id")
        unlabelled = pl.coalesce("vehicle_id", plate, "entity_id")
        if len(self._waiting) > 1 and 2 * self._leaps(unlabelled) < self._leaps(user):
            log.info("The labels pass from vehicle to vehicle, so entity ids are used instead.")
            user = unlabelled
        labels = [f"'{excerpt(each, 40)}'" for each in shared["label"]]
        if labels and not quiet:
            log.info(
                "Vehicles that share a label (%s) go by plate or entity id.", join_first(labels)
            )
        for snapshot in self._waiting:
            yield snapshot.name, self._piece(snapshot, user)

    def _as_id(self, column: str) -> pl.Expr:
        """The column, with the vehicle's id for a value that other messages give to one alone."""
        known = pl.DataFrame(list(self._known), dict.fromkeys(_NAMES[:3], pl.String), orient="row")
        pairs = known.select(column, "vehicle_id").drop_nulls().unique()
        rows = pl.concat(
            each.rows.select("vehicle_id", column, message=index)
            for index, each in enumerate(self._waiting)
        )
        nameless = rows.filter(pl.col("vehicle_id").is_null()).drop("vehicle_id")
        # A message that has both the id and the bare value has two vehicles.
        two = nameless.join(pairs, column).join(rows, ["vehicle_id", "message"], "semi")
        pairs = pairs.filter(pl.col(column).is_unique()).join(two, column, "anti")
        return pl.col(column).replace(dict(pairs.iter_rows()))

    def _shared(self, column: str) -> list[str]:
        """The values that some message has in two places."""
        rows = pl.concat(
            each.rows.select("vehicle_id", column, "lat", "lon", message=index)
            for index, each in enumerate(self._waiting)
        )
        places = rows.filter(pl.col("vehicle_id").is_null()).unique().select("message", column)
        return places.filter(places.is_duplicated())[column].drop_nulls().unique().sort().to_list()

    def _leaps(self, user: pl.Expr) -> int:
        """How often a vehicle with this id would have moved faster than any bus or train."""
        rows = pl.concat(each.rows for each in self._waiting).with_columns(id=user)
        ids, times, lat, lon = (
            rows.select("id", "time", "lat", "lon").drop_nulls().sort("id", "time")
        )
        north, east = (each.clip(-360, 360).to_numpy() for each in (lat, lon))
        metres = distance_m(north[:-1], east[:-1], north[1:], east[1:])
        fast = metres > _FASTEST * (np.diff(times.to_numpy()) / SECOND + 1)
        return int((fast & (ids == ids.shift())[1:].to_numpy()).sum())

    def _piece(self, snapshot: Snapshot, user: pl.Expr) -> Piece:
        time = pl.col("time").cast(pl.Datetime("us", "UTC"))
        fields = {"user": user} | {field: pl.col(name) for field, name in self._chosen.items()}
        return Piece(self._layout, snapshot.rows.select(LINE, time, "lat", "lon", **fields))


def _message(name: str, data: bytes) -> Any:
    feed = import_extra("google.transit.gtfs_realtime_pb2", "gtfs").FeedMessage()
    json_format = import_extra("google.protobuf.json_format", "gtfs") if _JSON.match(data) else None
    damage = import_extra("google.protobuf.message", "gtfs").DecodeError
    try:
        if json_format:
            damage = json_format.Error
            json_format.Parse(data.decode("utf-8-sig"), feed, ignore_unknown_fields=True)
        else:
            feed.ParseFromString(data)
    except (damage, ValueError):
        # One failed download among thousands of snapshots is skipped, and listed.
        raise NotATable(name, "damaged GTFS-realtime", "Download it again.") from None
    return feed


@lru_cache(maxsize=_REMEMBERED)
def _micros(stamp: int) -> int | None:
    """The specification says seconds, but some vehicles count in milliseconds. Size tells which."""
    instants = (stamp * nanos // 1000 for nanos in UNITS.values())
    return next((each for each in instants if EARLIEST <= each < LATEST), None)


@lru_cache(maxsize=_REMEMBERED)
def _text(field: str | bytes) -> str | None:
    """The bindings give bytes for a string that isn't UTF-8."""
    text = field if isinstance(field, str) else field.decode(errors="backslashreplace")
    return text.strip() or None
