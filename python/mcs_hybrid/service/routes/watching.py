"""The page, and the routes that only it uses, which may change with it."""

import sqlite3
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from fastapi import APIRouter, Response

from mcs_hybrid.geo import Box
from mcs_hybrid.live import asks, fix_store, queries, spec_store
from mcs_hybrid.report.parts.streets import Streets, draw_streets
from mcs_hybrid.service.context import Station
from mcs_hybrid.service.routes.queries import as_json, task_features
from mcs_hybrid.service.routes.shell import Shell
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

LISTED = 200
_STREET_FIXES, _REDRAW_AFTER = 200_000, 300


class View:
    """What the page shows beside the books."""

    def __init__(self, tiles: str | None, credit: str | None) -> None:
        self.name, self.tiles, self.credit = "", tiles, credit
        self.shell = Shell(tiles)


def page_routes(station: Station, view: View) -> APIRouter:
    """The page asks for the `fleet` each second, and for the `books` when they have changed."""
    router = APIRouter(include_in_schema=False)
    kept: dict[str, tuple[int, Response]] = {}

    async def cached(
        make: Callable[[sqlite3.Connection], Any], version: Callable[[sqlite3.Connection], int]
    ) -> Response:
        def look(db: sqlite3.Connection) -> Response:
            if kept.get(make.__name__, (None,))[0] != (current := version(db)):
                kept[make.__name__] = current, as_json(make(db))
            return kept[make.__name__][1]

        return await station.read(look)

    def ground(db: sqlite3.Connection) -> dict[str, Any]:
        box = Box(*spec_store.settings(db)["box"])
        streets = None if view.tiles else _streets(db, box, station.zone)
        return {
            "name": view.name,
            "zone": station.zone,
            "freshness": station.freshness // 1000,
            "box": [[box.south, box.west], [box.north, box.east]],
            "tiles": view.tiles,
            "credit": view.credit,
            "streets": streets and streets.uri,
        }

    @router.get("/")
    async def page() -> Response:
        return view.shell()

    @router.get("/page/ground")
    async def page_ground() -> Response:
        return await cached(ground, lambda _: int(time.monotonic() // _REDRAW_AFTER))

    @router.get("/page/books")
    async def page_books() -> Response:
        return await cached(_books, spec_store.revision)

    @router.get("/page/fleet")
    async def page_fleet() -> Response:
        def look(db: sqlite3.Connection) -> Response:
            since = station.pace.now() - 3 * max(station.freshness, 300 * SECOND)
            vehicles = [
                (user, at // 1000, round(lat, 5), round(lon, 5))
                for user, at, lat, lon in fix_store.latest_fixes(db)
                if at > since
            ]
            return as_json({"revision": spec_store.revision(db), "vehicles": vehicles})

        return await station.read(look)

    return router


def _books(db: sqlite3.Connection) -> dict[str, Any]:
    """The latest asks go back at least as far as any that is held."""
    first = f"""SELECT min(number) FROM recruits
        WHERE state = 'held' OR number > (SELECT max(number) - {LISTED} FROM recruits)"""
    return {
        "revision": spec_store.revision(db),
        "status": queries.status(db),
        "tasks": task_features(db),
        "asks": asks.asks(db, after=(db.execute(first).fetchone()[0] or 1) - 1),
        "changes": queries.changes(db).tail(LISTED).to_dicts(),
    }


def _streets(db: sqlite3.Connection, box: Box, zone: str) -> Streets:
    """From the latest stored fixes, and from the history's paths or else its scattered places."""
    past = spec_store.load_plan(db).training
    fleet = Paths.of(fix_store.as_traces(fix_store.newest(db, _STREET_FIXES), zone))
    has_paths = len(past.paths.cut) > 0
    known = past.paths.paths if has_paths else past.positions
    track = past.paths.paths.track if has_paths else np.arange(len(known.lat))
    lat, lon = np.append(fleet.lat, known.lat), np.append(fleet.lon, known.lon)
    return draw_streets(np.append(fleet.track, len(fleet.users) + track), lat, lon, box)
