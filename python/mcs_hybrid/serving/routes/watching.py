"""The page, and the routes that only it uses, which may change with it."""

import sqlite3
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from fastapi import APIRouter, Response

from mcs_hybrid.geo import Box
from mcs_hybrid.instants import SECOND
from mcs_hybrid.live import asks, fix_log, statements, store
from mcs_hybrid.report.parts.streets import Streets, draw_streets
from mcs_hybrid.serving.routes.queries import as_json, task_features
from mcs_hybrid.serving.routes.shell import Shell
from mcs_hybrid.serving.station import Station

LISTED = 200
_STREET_FIXES, _REDRAW_AFTER = 200_000, 300


class View:
    """What the page shows beside the books. `streets` are drawn from the file unless given."""

    def __init__(self, tiles: str | None, credit: str | None) -> None:
        self.name, self.tiles, self.credit = "", tiles, credit
        self.shell = Shell(tiles)
        self.streets: Streets | None = None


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
        box = Box(*store.settings(db)["box"])
        streets = None if view.tiles else view.streets or _streets(db, box)
        return {
            "name": view.name,
            "zone": station.zone,
            "box": _corners(box),
            "tiles": view.tiles,
            "credit": view.credit,
            "streets": streets and {"uri": streets.uri, "box": _corners(streets.box)},
        }

    @router.get("/")
    async def page() -> Response:
        return view.shell()

    @router.get("/page/ground")
    async def page_ground() -> Response:
        return await cached(ground, lambda _: int(time.monotonic() // _REDRAW_AFTER))

    @router.get("/page/books")
    async def page_books() -> Response:
        return await cached(_books, store.revision)

    @router.get("/page/fleet")
    async def page_fleet() -> Response:
        def look(db: sqlite3.Connection) -> Response:
            since = station.pace.now() - 3 * max(station.slot, 300 * SECOND)
            vehicles = [
                (user, at // 1000, round(lat, 5), round(lon, 5))
                for user, at, lat, lon in fix_log.latest_fixes(db)
                if at > since
            ]
            return as_json({"revision": store.revision(db), "vehicles": vehicles})

        return await station.read(look)

    return router


def _books(db: sqlite3.Connection) -> dict[str, Any]:
    """The latest asks go back at least as far as any that is held."""
    first = f"""SELECT min(number) FROM recruits
        WHERE state = 'held' OR number > (SELECT max(number) - {LISTED} FROM recruits)"""
    return {
        "revision": store.revision(db),
        "status": statements.status(db),
        "tasks": task_features(db),
        "asks": asks.asks(db, after=(db.execute(first).fetchone()[0] or 1) - 1),
        "changes": statements.changes(db).tail(LISTED).to_dicts(),
    }


def _streets(db: sqlite3.Connection, box: Box) -> Streets:
    """From the latest stored fixes, and from the places of the history, which have no order."""
    latest = f"SELECT vehicle, time, lat, lon FROM fixes ORDER BY time DESC LIMIT {_STREET_FIXES}"
    rows = np.fromiter(db.execute(latest), [(n, "f8") for n in ("user", "time", "lat", "lon")])
    rows.sort(order=["user", "time"])
    past = store.load_arrays(db, "fix_l%")
    apart = -1 - np.arange(len(past["fix_lat"]))
    user = np.append(rows["user"].astype(np.int64), apart)
    lat, lon = (np.append(rows[name], past[f"fix_{name}"]) for name in ("lat", "lon"))
    return draw_streets(user, lat, lon, box)


def _corners(box: Box) -> list[list[float]]:
    return [[box.south, box.west], [box.north, box.east]]
