"""The routes that read the campaign."""

import json
import sqlite3
from collections.abc import Callable
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, HTTPException, Query, Request, Response

from mcs_hybrid.campaign.tables import flat
from mcs_hybrid.csv_export import escape_formulas
from mcs_hybrid.live import asks, fix_store, queries, spec_store
from mcs_hybrid.service.context import Station
from mcs_hybrid.service.routes.bodies import fields_of, gives, shape
from mcs_hybrid.tasks.export import feature_collection

Format = Annotated[Literal["json", "csv"], Query(alias="format")]
_TIME = {"type": "string", "format": "date-time"}
_STATUS = shape(**fields_of(queries.Status), fixes="integer")
_VEHICLE = shape(user="string", time=_TIME, lat="number", lon="number")
_ASK = shape(id="string", **fields_of(asks.Recruit), slot="integer", at=_TIME)
_ROWS = gives({"type": "array", "items": {"type": "object"}}, "text/csv")


def as_json(value: Any) -> Response:
    """An answer that was written in a thread. FastAPI's encoder would hold up the event loop."""
    text = json.dumps(value, default=asks.plain, separators=(",", ":"), allow_nan=False)
    return Response(text, media_type="application/json")


def task_features(db: sqlite3.Connection) -> dict[str, Any]:
    """The tasks as GeoJSON."""
    return feature_collection(spec_store.load_tasks(db).rows, queries.tasks(db))


def query_routes(station: Station) -> APIRouter:
    """Status, vehicles, asks, tasks, and the ledger with its proofs and changes."""
    router = APIRouter(prefix="/api", tags=["books"])

    async def table(make: Callable[[sqlite3.Connection], pl.DataFrame], form: str) -> Response:
        def look(db: sqlite3.Connection) -> Response:
            if form == "csv":
                return Response(escape_formulas(flat(make(db))).write_csv(), media_type="text/csv")
            return as_json(make(db).to_dicts())

        return await station.read(look)

    @router.get("/status", openapi_extra=gives(_STATUS))
    async def status() -> Response:
        """What `campaign status --json` prints, and `fixes`, the number stored."""
        return await station.read(
            lambda db: as_json(
                asks.plain(queries.status(db)) | {"fixes": fix_store.count_fixes(db)}
            )
        )

    @router.get("/vehicles", openapi_extra=gives({"type": "array", "items": _VEHICLE}))
    async def vehicles() -> Response:
        """Each vehicle's latest fix, as user, time, lat and lon."""
        return await station.read(
            lambda db: as_json(
                [
                    {"user": user, "time": station.time(time), "lat": lat, "lon": lon}
                    for user, time, lat, lon in fix_store.latest_fixes(db)
                ]
            )
        )

    @router.get("/asks", openapi_extra=gives({"type": "array", "items": _ASK}))
    async def list_asks(
        request: Request, user: str | None = None, after: Annotated[int, Query(ge=0, lt=2**63)] = 0
    ) -> Response:
        """The asks whose number is above `after`. A vehicle's token gets that vehicle's alone."""
        own = request.user.vehicle
        if own and user not in (None, own):
            raise HTTPException(403, "A vehicle's token reads only that vehicle's asks.")
        return await station.read(lambda db: as_json(asks.asks(db, own or user, after)))

    @router.get("/tasks", openapi_extra=_ROWS)
    async def tasks(
        form: Annotated[Literal["json", "csv", "geojson"], Query(alias="format")] = "json",
    ) -> Response:
        """The rows of `campaign tasks`."""
        if form == "geojson":
            return await station.read(lambda db: as_json(task_features(db)))
        return await table(queries.tasks, form)

    @router.get("/ledger", openapi_extra=_ROWS)
    async def ledger(form: Format = "json") -> Response:
        """The rows of `campaign ledger`."""
        return await table(queries.ledger, form)

    @router.get("/proofs", openapi_extra=_ROWS)
    async def proofs(form: Format = "json") -> Response:
        """Each pass that counts: its task, vehicle, time and distance."""
        return await table(queries.proofs, form)

    @router.get("/changes", openapi_extra=_ROWS)
    async def changes(form: Format = "json") -> Response:
        """Each step and change, with the number by which it can be undone."""
        return await table(queries.changes, form)

    return router
