"""The routes of the driver's page. Only the page uses them, so they may change with it."""

import hashlib
import math
import sqlite3
from importlib.resources import files
from typing import Any

import numpy as np
from fastapi import APIRouter, HTTPException, Request, Response

from mcs_hybrid import __version__
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.live import driver_view, street_store
from mcs_hybrid.live.settings import load_settings, pay_rules_from, sensing_from, timeline_from
from mcs_hybrid.report.maps.base_map import encode_base_map
from mcs_hybrid.report.maps.encoding import UNITS_PER_DEGREE, bounds, encode_shapes
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.routes.driver import mark_fetched
from mcs_hybrid.service.routes.page_html import PageHtml
from mcs_hybrid.service.routes.queries import find_ask, json_response
from mcs_hybrid.tasks.export import task_shapes

_SCRIPTS = ("drive.tracker.js", "drive.view.js", "drive.js")
_VIEW_MARGIN_M = 100
"""How far the map's first view reaches beyond an ask's places."""
_STREETS_MARGIN_M = 1500
"""How far beyond an ask's places the map has streets."""


def driver_page_routes(context: ServiceContext) -> APIRouter:
    """The page polls `/api/drive/state`, and fetches the map of each ask."""
    router, html = APIRouter(include_in_schema=False), PageHtml(None, "drive", _SCRIPTS)
    worker_script = (files("mcs_hybrid.service") / "page" / "drive.worker.js").read_bytes()

    @router.get("/drive")
    async def page(worker: bool = False) -> Response:
        return Response(worker_script, media_type="text/javascript") if worker else html()

    @router.get("/api/drive/state")
    async def state(request: Request) -> Response:
        """The time and the vehicle's latest fix, and its state unless the page has this version."""
        user = _vehicle_of(request)
        version, fix = context.read_at_once(lambda db: (_version(db, user), _latest_fix(db, user)))
        changed = None
        if request.query_params.get("version") != version:
            changed = await context.read(lambda db: _load_state(db, user))
            await mark_fetched(context, changed["stints"])
        clock = {"now": context.clock.now() // 1000, "speed": context.clock.speed}
        return json_response(clock | {"fix": fix, "state": changed})

    @router.get("/api/drive/asks/{ask}/map")
    async def ask_map(request: Request, ask: str) -> Response:
        user = _vehicle_of(request)
        return await context.read(lambda db: json_response(_load_map(db, find_ask(db, ask, user))))

    return router


def _vehicle_of(request: Request) -> str:
    if vehicle := request.user.vehicle:
        return str(vehicle)
    raise HTTPException(403, "The driver's page needs a vehicle's token.")


def _version(db: sqlite3.Connection, user: str) -> str:
    text = repr((__version__, user, driver_view.fingerprint(db, user)))
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def _latest_fix(db: sqlite3.Connection, user: str) -> dict[str, float] | None:
    row = db.execute("SELECT time / 1000, lat, lon FROM vehicles WHERE id = ?", (user,)).fetchone()
    return row and dict(zip(("time", "lat", "lon"), row, strict=True))


def _load_state(db: sqlite3.Connection, user: str) -> dict[str, Any]:
    """The earnings, the campaign's rules, and the ask that is `shown`, with its places' names."""
    settings, earnings = load_settings(db), driver_view.earnings(db, user)
    rules, sensing, stints = pay_rules_from(settings), sensing_from(settings), earnings["stints"]
    # The next ask may come during a stint. If it is declined, the stint is shown again.
    shown = max(stints[:2], key=lambda stint: stint["state"] == "held", default=None)
    tasks = driver_view.asked_tasks(db, shown["number"]) if shown else []
    return earnings | {
        "version": _version(db, user),
        "zone": settings["zone"],
        "end": None if settings["more_tasks"] else timeline_from(settings).end // 1000,
        "paused": settings["paused"],
        "accept": rules.accept,
        "pay": rules.pay,
        "drives_later": sensing.offsets[1] > 0,
        "max_fix_age": sensing.max_fix_age // 1000,
        "shown": shown and shown["id"],
        "places": list(dict.fromkeys(name for _, name, _ in tasks)),
    }


def _load_map(db: sqlite3.Connection, number: int) -> dict[str, Any] | None:
    """An ask's tasks and the streets around them. None if its tasks have been removed."""
    if not (asked := driver_view.asked_tasks(db, number)):
        return None
    tasks, names, served = zip(*asked, strict=True)
    query = """
        SELECT lat, lon, radius_m FROM pieces WHERE number IN (
            SELECT piece FROM aims WHERE recruit = :ask
            UNION SELECT piece FROM readings WHERE recruit = :ask)"""
    lat, lon, radius_m = np.array(db.execute(query, {"ask": number}).fetchall()).T

    def around(margin_m: float) -> Box:
        north = (radius_m + margin_m) / METRES_PER_DEGREE
        east = north / math.cos(math.radians(lat[0]))
        west, south = np.maximum([(lon - east).min(), (lat - north).min()], [-180, -90]).tolist()
        return Box(
            west, south, *np.minimum([(lon + east).max(), (lat + north).max()], [180, 90]).tolist()
        )

    box = around(_STREETS_MARGIN_M)
    return {
        "box": bounds(box),
        "focus": bounds(around(_VIEW_MARGIN_M)),
        "unitsPerDegree": UNITS_PER_DEGREE,
        "shapes": encode_shapes(box, task_shapes(tasks), [task.radius_m for task in tasks]),
        "names": names,
        "served": served,
        **encode_base_map(box, street_store.load_streets(db), None),
    }
