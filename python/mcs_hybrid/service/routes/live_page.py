"""The routes of the live page. Only the page uses them, so they may change with it."""

import sqlite3
import time
from collections.abc import Callable
from typing import Any

import polars as pl
from fastapi import APIRouter, Response

from mcs_hybrid.campaign.sensing.base import Sensing
from mcs_hybrid.campaign.tables import street_column
from mcs_hybrid.geo import Box
from mcs_hybrid.live import asks, fix_store, queries, spec_store, street_store
from mcs_hybrid.live.settings import load_revision, load_settings
from mcs_hybrid.report.maps.backdrop import campaign_backdrop
from mcs_hybrid.report.maps.base_map import encode_base_map
from mcs_hybrid.report.maps.encoding import UNITS_PER_DEGREE, bounds
from mcs_hybrid.report.maps.stint_paths import stint_parts
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.routes.page_html import PageHtml
from mcs_hybrid.service.routes.queries import json_response
from mcs_hybrid.tasks.export import feature_collection
from mcs_hybrid.tasks.street_tasks import is_street_task
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

_MAX_LISTED = 200
"""How many of the latest asks, changes and matched paths the page gets."""
_BACKDROP_FIXES = 200_000
"""How many of the latest fixes the backdrop is drawn from."""
_BACKDROP_SECONDS = 300
"""How long a backdrop is cached."""


class LivePage:
    """The live page's HTML, the name in its heading, and its map tiles with their credit."""

    def __init__(self, tiles: str | None, credit: str | None) -> None:
        self.name, self.tiles, self.credit = "", tiles, credit
        self.html = PageHtml(tiles)


def page_routes(context: ServiceContext, view: LivePage) -> APIRouter:
    """The page polls `/page/fleet` each second, and fetches `/page/books` after each change."""
    router = APIRouter(include_in_schema=False)
    cache: dict[str, tuple[int, Response]] = {}

    matched_paths = _MatchedStints(context.zone)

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
            "zone": context.zone,
            "freshness": context.max_fix_age // 1000,
            "box": bounds(box),
            "tiles": view.tiles,
            "credit": view.credit,
            "backdrop": None if view.tiles or streets else _backdrop(db, context.zone),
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
        return await cached(_campaign_state, load_revision)

    @router.get("/page/fleet")
    async def page_fleet() -> Response:
        def respond(db: sqlite3.Connection) -> Response:
            since = context.clock.now() - 3 * max(context.max_fix_age, 300 * SECOND)
            vehicles = [
                (user, micros // 1000, round(lat, 5), round(lon, 5))
                for user, micros, lat, lon in fix_store.latest_fixes(db)
                if micros > since
            ]
            paths = matched_paths.load(db)
            return json_response(
                {"revision": load_revision(db), "vehicles": vehicles, "paths": paths}
            )

        return await context.read(respond)

    return router


class _MatchedStints:
    """Matches the fixes that the held stints have sent so far, to draw them along the streets."""

    def __init__(self, zone: str) -> None:
        self._zone = zone
        self._sensing: Sensing | None = None

    def load(self, db: sqlite3.Connection) -> list[Any] | None:
        """Each unbroken line as (vehicle, [lon, lat, milliseconds]). None without a network."""
        if not load_settings(db)["streets"]:
            return None
        if (span := fix_store.held_span(db)) is None:
            return []
        self._sensing = self._sensing or spec_store.load_spec(db).sensing
        frame = fix_store.load_fixes(db, *span, only_held=True)
        fixes = Paths.of(fix_store.to_traces(frame, self._zone))
        track_of = {user: track for track, user in enumerate(fixes.users)}
        query = "SELECT user, start, end FROM recruits WHERE state = 'held' ORDER BY number DESC"
        held = [row for row in db.execute(f"{query} LIMIT {_MAX_LISTED}") if row[0] in track_of]
        stints = [(track_of[user], start, end) for user, start, end in held]
        return [
            (user, (part / [1, 1, 1000]).round(5).tolist())
            for (user, *_), parts in zip(
                held, stint_parts(self._sensing, fixes, stints), strict=True
            )
            for part in parts
        ]


def _campaign_state(db: sqlite3.Connection) -> dict[str, Any]:
    """The status, tasks, latest asks and latest changes. Every held ask is included."""
    first = f"""SELECT min(number) FROM recruits
        WHERE state = 'held' OR number > (SELECT max(number) - {_MAX_LISTED} FROM recruits)"""
    tasks = spec_store.load_tasks(db)
    tasks.streets = street_store.load_streets(db)
    progress = queries.task_progress(db, tasks).select(
        "status", "covered", "served_by", is_street=pl.Series(is_street_task(tasks))
    )
    coverage = queries.coverage(db, tasks)
    return {
        "revision": load_revision(db),
        "status": queries.status(db),
        "tasks": feature_collection(tasks.rows, progress.with_columns(**street_column(tasks))),
        "driven": coverage.driven,
        "fair": coverage.fair,
        "districts": coverage.districts.drop_nulls("covered").to_dicts(),
        "asks": asks.load_asks(db, after=(db.execute(first).fetchone()[0] or 1) - 1),
        "changes": queries.changes(db).tail(_MAX_LISTED).to_dicts(),
    }


def _backdrop(db: sqlite3.Connection, zone: str) -> str:
    fleet = Paths.of(fix_store.to_traces(fix_store.load_newest(db, _BACKDROP_FIXES), zone))
    return campaign_backdrop(spec_store.load_spec(db), fleet)
