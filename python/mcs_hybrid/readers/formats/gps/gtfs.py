"""Reads GTFS-realtime VehiclePositions, the feeds of transit agencies, and chooses the ids."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.geo import distance_m
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.readers.columns_by_name import GROUP, ColumnMatcher
from mcs_hybrid.readers.formats.gps.gtfs_messages import IDS, TEXT_FIELDS, Snapshot, parse_snapshot
from mcs_hybrid.readers.formats.json_documents import read_documents
from mcs_hybrid.readers.layout import IS_MALFORMED, LINE, Chunk, Layout
from mcs_hybrid.readers.unpacking import SourceFile
from mcs_hybrid.times import SECOND

logger = logging.getLogger(__name__)

_MAX_SPEED = 70  # Metres per second. No bus or train is faster.
_COLUMNS = {"user": "vehicle", "time": "timestamp", "lat": "latitude", "lon": "longitude"}


class SnapshotReader:
    """Converts snapshots to chunks, and gives each vehicle the same id in all of them.

    A snapshot in which some vehicle has no id is deferred until `flush`, because the best
    substitute for the id depends on all the snapshots.
    """

    def __init__(self, matcher: ColumnMatcher, row_noun: str = "entity") -> None:
        self._deferred: list[Snapshot] = []
        self._untimed = 0
        self._known_ids: set[tuple[str, str | None, str | None]] = set()  # Ids, labels and plates.
        # --columns may be meant for other files, so only the names of the feed's own fields count.
        given = matcher.named_columns
        named = (key for key in ("user", GROUP) if key in given and not given[key].isdigit())
        matches = matcher.match(TEXT_FIELDS)
        self._chosen = {key: TEXT_FIELDS[matches[key][0]] for key in named if key in matches}
        columns = _COLUMNS | self._chosen
        self.layout = Layout(format="GTFS-realtime", columns=columns, row_noun=row_noun)
        required = {field.name for field in matcher.fields if field.required and not field.unless}
        self._missing = sorted(required - columns.keys())

    def add(self, snapshot: Snapshot) -> Iterator[Chunk]:
        """Yield the snapshot's chunk, unless it must be deferred."""
        if self._missing:
            reason = f"GTFS-realtime has no {', '.join(self._missing)}"
            raise NotATable(snapshot.name, reason, f"It has {', '.join(TEXT_FIELDS)}.")
        self._untimed += snapshot.untimed
        self._known_ids.update(snapshot.rows.drop_nulls("vehicle_id").select(IDS[:3]).iter_rows())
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
            logger.info("Vehicles that share a label (%s) are named by plate or entity id.", labels)
        for snapshot in self._deferred:
            yield snapshot.name, self._to_chunk(snapshot, vehicle_id)

    def _map_to_id(self, rows: pl.DataFrame, column: str) -> pl.Expr:
        """The column, with the vehicle id in place of each value that only that vehicle has."""
        known = pl.DataFrame([*self._known_ids], dict.fromkeys(IDS[:3], pl.String), orient="row")
        pairs = known.select(column, "vehicle_id").drop_nulls().unique()
        without_id = rows.filter(pl.col("vehicle_id").is_null()).select(column, "message")
        # If one message has both the id and the same value without an id, those are two vehicles.
        conflicts = without_id.join(pairs, column).join(rows, ["vehicle_id", "message"], "semi")
        pairs = pairs.filter(pl.col(column).is_unique()).join(conflicts, column, "anti")
        return pl.col(column).replace(dict(pairs.iter_rows()))

    def _to_chunk(self, snapshot: Snapshot, vehicle_id: pl.Expr) -> Chunk:
        time = pl.col("time").cast(pl.Datetime("us", "UTC"))
        fields = {"user": vehicle_id} | {key: pl.col(name) for key, name in self._chosen.items()}
        return Chunk(self.layout, snapshot.rows.select(LINE, time, "lat", "lon", **fields))


def read_gtfs_lines(
    file: SourceFile, matcher: ColumnMatcher, encoding: str | None
) -> Iterator[Chunk]:
    """Read a file of JSON messages, one after another. A broken message is a malformed row."""
    snapshots = SnapshotReader(matcher, "line")
    problem, layout, broken = NotATable(file.name, "empty"), None, []
    for message in chain.from_iterable(read_documents(file, encoding)):
        line = message.get(LINE, 1)
        try:
            snapshot = parse_snapshot(file.name, message)
        except NotATable as error:
            problem = error
            broken += [line] if error.reason.startswith("damaged") else []
            continue
        rows = snapshot.rows.with_columns(pl.lit(line, pl.Int64).alias(LINE))
        layout = snapshots.layout
        yield from snapshots.add(replace(snapshot, rows=rows))
    if layout is None:
        raise problem
    yield from (chunk for _, chunk in snapshots.flush())
    if broken:
        blank = {field: pl.lit(None, pl.String) for field in layout.columns}
        yield Chunk(layout, pl.DataFrame({LINE: broken, IS_MALFORMED: True}).with_columns(**blank))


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
