"""The routes that read the campaign: its status, vehicles, tasks and ledger."""

import json
import sqlite3
from collections.abc import Callable
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, HTTPException, Query, Request, Response

from mcs_hybrid.campaign.tables import format_for_csv, task_table
from mcs_hybrid.csv_export import escape_formulas
from mcs_hybrid.live import asks, fix_store, queries, spec_store
from mcs_hybrid.live.status import Status, load_coverage, load_status
from mcs_hybrid.messages import excerpt
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.routes.openapi import TIME, field_schemas, object_of, returns
from mcs_hybrid.tasks.export import feature_collection, own_columns

Format = Annotated[Literal["json", "csv"], Query(alias="format")]
_STATUS = object_of(**field_schemas(Status), fixes="integer")
_VEHICLE = object_of(user="string", time=TIME, lat="number", lon="number")
ROWS = returns({"type": "array", "items": {"type": "object"}}, "text/csv")


def json_response(value: Any) -> Response:
    """Encode a response in the calling thread. FastAPI's encoder would block the event loop."""
    text = json.dumps(value, default=asks.to_json_value, separators=(",", ":"), allow_nan=False)
    return Response(text, media_type="application/json")


def table_response(table: pl.DataFrame, form: str) -> Response:
    """A table as CSV, or as a JSON array of objects."""
    if form == "csv":
        return Response(escape_formulas(format_for_csv(table)).write_csv(), media_type="text/csv")
    return json_response(table.to_dicts())


def find_ask(db: sqlite3.Connection, name: str, user: str | None) -> int:
    """An ask's number, from its id or number. With `user`, other vehicles' asks get a 404."""
    if number := asks.find_number(db, name, user):
        return number
    raise HTTPException(404, f"There is no ask '{excerpt(name, 40)}'.")


def _requesters_tasks(db: sqlite3.Connection, requester: str, form: str) -> Response:
    """One requester's tasks. They show neither who served them nor other tasks' columns."""
    spec = spec_store.load_spec(db)
    rows = [task for task in spec.tasks.rows if task.requester == requester]
    progress = queries.task_progress(db, spec.tasks).drop("recruit", "served_by")
    is_own = pl.Series([task.requester == requester for task in spec.tasks.rows], dtype=pl.Boolean)
    table = task_table(spec).hstack(progress).filter(is_own)
    table = table.with_columns(**own_columns(rows, table.columns))
    if form == "geojson":
        return json_response(feature_collection(rows, table))
    return table_response(table, form)


def _task_features(db: sqlite3.Connection) -> dict[str, Any]:
    """The tasks and their progress, as a GeoJSON feature collection."""
    return feature_collection(spec_store.load_tasks(db).rows, queries.tasks(db))


def query_routes(context: ServiceContext) -> APIRouter:
    """The GET routes under /api."""
    router = APIRouter(prefix="/api", tags=["queries"])

    async def table(load: Callable[[sqlite3.Connection], pl.DataFrame], form: str) -> Response:
        return await context.read(lambda db: table_response(load(db), form))

    @router.get("/status", openapi_extra=returns(_STATUS))
    async def status() -> Response:
        """The keys of `campaign status --json`, and `fixes`, the number of stored fixes."""

        def query(db: sqlite3.Connection) -> Response:
            return json_response(
                asks.to_json_value(load_status(db)) | {"fixes": fix_store.count_fixes(db)}
            )

        return await context.read(query)

    @router.get("/vehicles", openapi_extra=returns({"type": "array", "items": _VEHICLE}))
    async def vehicles() -> Response:
        """Each vehicle's latest fix, as user, time, lat and lon."""

        def query(db: sqlite3.Connection) -> Response:
            rows = [
                {"user": user, "time": context.iso_time(time), "lat": lat, "lon": lon}
                for user, time, lat, lon in fix_store.latest_fixes(db)
            ]
            return json_response(rows)

        return await context.read(query)

    @router.get("/tasks", openapi_extra=ROWS)
    async def tasks(
        request: Request,
        form: Annotated[Literal["json", "csv", "geojson"], Query(alias="format")] = "json",
    ) -> Response:
        """Each task with its status, as `campaign tasks` exports it.

        A requester's token gets only its own tasks, without `recruit` and `served_by`.
        """
        if requester := request.user.requester:
            return await context.read(lambda db: _requesters_tasks(db, requester, form))
        if form == "geojson":
            return await context.read(lambda db: json_response(_task_features(db)))
        return await table(queries.tasks, form)

    @router.get("/ledger", openapi_extra=ROWS)
    async def ledger(form: Format = "json") -> Response:
        """Each ask with the money held, paid and released, as `campaign ledger` exports it."""
        return await table(queries.ledger, form)

    @router.get("/proofs", openapi_extra=ROWS)
    async def proofs(form: Format = "json") -> Response:
        """The proof of each pass that was counted: its task, vehicle, time and distance."""
        return await table(queries.proofs, form)

    @router.get("/districts", openapi_extra=ROWS)
    async def districts(form: Format = "json") -> Response:
        """Each district with the kilometres of its tasks, and how much is covered."""
        return await table(lambda db: load_coverage(db).districts, form)

    @router.get("/changes", openapi_extra=ROWS)
    async def changes(form: Format = "json") -> Response:
        """Each step and change, with the number by which it can be undone."""
        return await table(queries.changes, form)

    return router
