"""The routes of the live page. Only the page uses them, so they may change with it."""

import sqlite3
import time
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Response

from mcs_hybrid.geo import Box
from mcs_hybrid.live import fix_store, spec_store, street_store
from mcs_hybrid.live.settings import load_revision, load_settings
from mcs_hybrid.live.tracks import to_paths
from mcs_hybrid.report.maps.backdrop import campaign_backdrop
from mcs_hybrid.report.maps.base_map import encode_base_map
from mcs_hybrid.report.maps.encoding import UNITS_PER_DEGREE, bounds
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.routes.page_data import PageData, task_version
from mcs_hybrid.service.routes.page_html import PageHtml
from mcs_hybrid.service.routes.queries import json_response
from mcs_hybrid.times import SECOND

_BACKDROP_FIXES = 200_000
"""How many of the latest fixes the backdrop is drawn from."""
_BACKDROP_SECONDS = 300
"""How long a backdrop is cached."""


class LivePage:
    """The live page's HTML, its heading with a note, and its map tiles with their credit."""

    def __init__(self, tiles: str | None, credit: str | None) -> None:
        self.name, self.note, self.tiles, self.credit = "", "", tiles, credit
        self.html = PageHtml(tiles)


def page_routes(context: ServiceContext, view: LivePage) -> APIRouter:
    """The page polls `/page/fleet` and `/page/measures`, and fetches the rest when it changes."""
    router = APIRouter(include_in_schema=False)
    cache: dict[str, tuple[int, Response]] = {}
    data = PageData()

    async def cached(
        make: Callable[[sqlite3.Connection], Any], version: Callable[[sqlite3.Connection], int]
    ) -> Response:
        """The JSON that `make` returns, which is made again only when `version` changes."""

        def respond(db: sqlite3.Connection) -> Response:
            if cache.get(make.__name__, (None,))[0] != (current := version(db)):
                cache[make.__name__] = current, json_response(make(db))
            return cache[make.__name__][1]

        return await context.read(respond)

    def background(db: sqlite3.Connection) -> dict[str, Any]:
        box, streets = Box(*load_settings(db)["box"]), street_store.load_streets(db)
        return {
            "name": view.name,
            "note": view.note,
            "zone": context.zone,
            "freshness": context.max_fix_age // 1000,
            "box": bounds(box),
            "tiles": view.tiles,
            "credit": view.credit,
            "backdrop": None if view.tiles or streets else _backdrop(db),
            "unitsPerDegree": UNITS_PER_DEGREE,
            **encode_base_map(box, streets, street_store.load_districts(db)),
        }

    @router.get("/")
    async def page() -> Response:
        return view.html()

    @router.get("/page/ground")
    async def page_ground() -> Response:
        return await cached(background, lambda _: int(time.monotonic() // _BACKDROP_SECONDS))

    @router.get("/page/books")
    async def page_books() -> Response:
        return await cached(data.books, load_revision)

    @router.get("/page/tasks")
    async def page_tasks() -> Response:
        return await cached(data.tasks, task_version)

    @router.get("/page/measures")
    async def page_measures(known: str = "") -> Response:
        now = context.clock.now()
        return await context.read(lambda db: json_response(data.measures(db, now, known)))

    @router.get("/page/fleet")
    async def page_fleet() -> Response:
        def respond(db: sqlite3.Connection) -> Response:
            since = context.clock.now() - 3 * max(context.max_fix_age, 300 * SECOND)
            vehicles = [
                (user, micros // 1000, round(lat, 5), round(lon, 5))
                for user, micros, lat, lon in fix_store.latest_fixes(db)
                if micros > since
            ]
            paths = data.held_paths(db)
            return json_response(
                {"revision": load_revision(db), "vehicles": vehicles, "paths": paths}
            )

        return await context.read(respond)

    return router


def _backdrop(db: sqlite3.Connection) -> str:
    fleet = to_paths(fix_store.load_newest(db, _BACKDROP_FIXES))
    return campaign_backdrop(spec_store.load_spec(db), fleet)
