"""The routes that export a campaign's data, sensors, invoices, payouts and vehicles' records."""

from collections import Counter
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response

from mcs_hybrid.live import data, invoices, measurement_store, payouts, queries, requesters
from mcs_hybrid.live.data_export import write_data
from mcs_hybrid.live.tokens import normalise_name
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.download import Download, Spool
from mcs_hybrid.service.routes.openapi import returns
from mcs_hybrid.service.routes.queries import ROWS, Format, table_response

MAX_DOWNLOADS = 4  # With one token at a time. Each has a temporary file.
_MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "geojson": "application/geo+json",
    "parquet": "application/vnd.apache.parquet",
}
_DataFormat = Annotated[Literal["json", "csv", "geojson", "parquet"], Query(alias="format")]
_DATA = returns({"type": "array", "items": {"type": "object"}}, *list(_MEDIA_TYPES.values())[1:])


def data_routes(context: ServiceContext) -> APIRouter:
    """The GET routes for data and money. A requester's token gets only that requester's rows."""
    router = APIRouter(prefix="/api", tags=["data"])
    downloads = Counter[int]()

    @router.get("/data", openapi_extra=_DATA)
    async def export(
        request: Request,
        form: _DataFormat = "json",
        requester: str | None = None,
        summary: bool = False,
    ) -> Response:
        """The measurements for each task or, with `summary`, each task's estimate.

        With `requester`, or a requester's token, it has only those tasks, and names no vehicle.
        """
        name, token = _requester(request, requester), request.user.number
        if downloads[token] >= MAX_DOWNLOADS:
            message = f"This token has {MAX_DOWNLOADS} downloads under way. Wait for one to end."
            raise HTTPException(429, message, {"retry-after": "5"})

        async def produce(spool: Spool) -> None:
            await context.export_pool.transact(
                context.path, lambda db: write_data(db, spool, form, name, summary)
            )

        downloads[token] += 1
        return Download(produce, _MEDIA_TYPES[form], lambda: downloads.subtract([token]))

    @router.get("/invoices", openapi_extra=ROWS)
    async def list_invoices(
        request: Request, form: Format = "json", requester: str | None = None
    ) -> Response:
        """Each requester's share of what was paid, as `campaign invoices` exports it."""
        if (name := _requester(request, requester)) is None:
            return await context.read(lambda db: table_response(invoices.invoices(db), form))
        await context.read(lambda db: requesters.check_known(db, name))
        return await context.read(
            lambda db: table_response(invoices.invoices(db).filter(requester=name), form)
        )

    @router.get("/sensors", openapi_extra=ROWS)
    async def sensors(form: Format = "json") -> Response:
        """For each vehicle and measure, how many values are valid, blank, out of range or stuck."""
        data.check_measures(context.measures)
        return await context.export_pool.transact(
            context.path, lambda db: table_response(measurement_store.count_by_quality(db), form)
        )

    @router.get("/payouts", openapi_extra=ROWS)
    async def list_payouts(form: Format = "json") -> Response:
        """What each vehicle is owed and hasn't been paid out, as `campaign payouts` exports it."""
        return await context.read(lambda db: table_response(payouts.payouts(db), form))

    @router.get("/vehicles/records", openapi_extra=ROWS)
    async def records(form: Format = "json") -> Response:
        """Each vehicle that was asked: what became of its asks, and its reliability."""
        return await context.read(lambda db: table_response(queries.vehicles(db), form))

    return router


def _requester(request: Request, asked_for: str | None) -> str | None:
    """The requester whose rows a request gets, or None for all the rows."""
    own: str | None = request.user.requester
    name = None if asked_for is None else normalise_name(asked_for)
    if own and name not in (None, own):
        raise HTTPException(403, "A requester's token reads only that requester's rows.")
    return own or name
