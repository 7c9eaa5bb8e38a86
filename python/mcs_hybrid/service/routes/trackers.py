"""The routes for trackers. A 2xx means that every valid fix and measurement is on disk.

A tracker resends a fix until it gets a 2xx, and sends no later fix until then. So a fix that is
invalid for good gets a 200 and is counted as skipped. A request is refused only if changing the
tracker's settings can solve the problem.
"""

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.fix_writer import ServiceUnavailable
from mcs_hybrid.service.http_body import read_request
from mcs_hybrid.service.protocols.osmand import parse_osmand
from mcs_hybrid.service.protocols.owntracks import parse_owntracks
from mcs_hybrid.service.protocols.traccar import parse_traccar
from mcs_hybrid.service.protocols.validation import RawFix, validate_fixes
from mcs_hybrid.service.routes.openapi import accepts, object_of

_MAX_TRACKER_BODY = 64 << 10  # Bytes in a tracker's request.

_POINT = {"latitude": "number", "longitude": "number"}
_OSMAND = object_of(id="string", timestamp="string", lat="number", lon="number", valid="boolean")
_OSMAND_JSON = object_of(
    device_id="string", location=object_of(timestamp="string", coords=object_of(**_POINT))
)
_TRACCAR = object_of(
    position=object_of(fixTime="string", **_POINT), device=object_of(uniqueId="string")
)
_OWNTRACKS = object_of(_type="string", tst="integer", lat="number", lon="number")
_IN_QUERY = [{"name": n, "in": "query", "schema": s} for n, s in _OSMAND["properties"].items()]


def tracker_routes(context: ServiceContext) -> APIRouter:
    """A route for each protocol."""
    router = APIRouter(tags=["positions"])

    async def store(request: Request, rows: list[RawFix]) -> str:
        """Store a tracker's fixes. Return why the first invalid one was skipped, if any was."""
        vehicle = request.user.vehicle
        if vehicle is None and any(row.user in (None, "") for row in rows):
            raise InputError("The fix names no vehicle. Give its id, or use the vehicle's token.")
        validated = validate_fixes(
            rows, context.zone, context.clock.now(), vehicle, context.measures
        )
        await context.store(validated)
        return f"Skipped, since {validated.skipped[0][1]}." if validated.skipped else ""

    @router.get(
        "/osmand", response_class=PlainTextResponse, openapi_extra={"parameters": _IN_QUERY}
    )
    @router.post(
        "/osmand",
        response_class=PlainTextResponse,
        openapi_extra={"parameters": _IN_QUERY} | accepts(form=_OSMAND, json=_OSMAND_JSON),
    )
    async def osmand(request: Request) -> Response:
        """Store a fix from Traccar Client, GPSLogger or OsmAnd."""
        body = await read_request(request, _MAX_TRACKER_BODY)
        rows = parse_osmand(request.query_params, body, context.clock.now())
        return PlainTextResponse(await store(request, rows))

    @router.post("/traccar", response_class=PlainTextResponse, openapi_extra=accepts(json=_TRACCAR))
    async def traccar(request: Request) -> Response:
        """Store a fix that a Traccar server forwards."""
        body = await read_request(request, _MAX_TRACKER_BODY)
        return PlainTextResponse(await store(request, parse_traccar(body)))

    @router.post("/owntracks", openapi_extra=accepts(json=_OWNTRACKS))
    async def owntracks(request: Request) -> Response:
        """Store a fix from OwnTracks. The response is the empty list that the app expects."""
        try:
            body = await read_request(request, _MAX_TRACKER_BODY)
        except HTTPException as timeout:  # On iOS, the app deletes a fix that gets a 4xx.
            raise ServiceUnavailable(timeout.detail) from None
        rows = parse_owntracks(request.query_params, request.headers, body, request.user.vehicle)
        await store(request, rows)
        return JSONResponse([])

    return router
