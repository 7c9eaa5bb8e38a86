"""The routes that receive fixes. A 2xx response means that every valid fix is on disk.

A tracker resends a fix until it gets a 2xx, and sends no later fix until then. So a fix that is
invalid for good gets a 200 and is counted as skipped. A request is refused only if changing the
tracker's settings can solve the problem.
"""

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from pydantic import BaseModel

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.http_body import MAX_BODY, read_request
from mcs_hybrid.service.protocols.batch import parse_batch
from mcs_hybrid.service.protocols.osmand import parse_osmand
from mcs_hybrid.service.protocols.owntracks import parse_owntracks
from mcs_hybrid.service.protocols.traccar import parse_traccar
from mcs_hybrid.service.protocols.validation import RawFix, ValidatedFixes, validate_fixes
from mcs_hybrid.service.routes.auth import RateLimiter
from mcs_hybrid.service.routes.openapi import accepts, object_of

_MAX_TRACKER_BODY = 64 << 10  # Bytes in a tracker's request.
_MAX_VEHICLE_BODY = 1 << 20  # Bytes in a batch that is sent with a vehicle's token.
_FIXES_PER_REQUEST = 100  # For the rate limit, this many fixes of a batch count as one request.
_SMALL_BODY = 4096  # Bytes. Parsing a smaller batch is faster than passing it to a thread.
_MAX_PROBLEMS = 10  # Skipped fixes that a response explains.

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
_FIX = object_of(user="string", time={"type": ["string", "number"]}, lat="number", lon="number")


class Receipt(BaseModel):
    """What happened to a batch's fixes. `problems` explains the first ten that were skipped."""

    stored: int
    repeated: int
    skipped: int
    problems: list[str]


def position_routes(context: ServiceContext, limiter: RateLimiter) -> APIRouter:
    """The routes for trackers' protocols and for batches."""
    router = APIRouter(tags=["positions"])

    async def store(request: Request, rows: list[RawFix]) -> str:
        """Store a tracker's fixes. Return why the first invalid one was skipped, if any was."""
        vehicle = request.user.vehicle
        if vehicle is None and any(row.user in (None, "") for row in rows):
            raise InputError("The fix names no vehicle. Give its id, or use the vehicle's token.")
        validated = validate_fixes(rows, context.zone, context.clock.now(), vehicle)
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
        body = await read_request(request, _MAX_TRACKER_BODY)
        rows = parse_owntracks(request.query_params, request.headers, body, request.user.vehicle)
        await store(request, rows)
        return JSONResponse([])

    @router.post(
        "/api/positions",
        openapi_extra=accepts(json={"type": "array", "items": _FIX}, csv={"type": "string"}),
    )
    async def positions(request: Request) -> Receipt:
        """Store a batch of fixes. Invalid ones are skipped, but at least one must be valid."""
        vehicle = request.user.vehicle
        body = await read_request(request, _MAX_VEHICLE_BODY if vehicle else MAX_BODY)
        charset = request.headers.get("content-type", "").lower().partition("charset=")[2]

        def parse() -> tuple[ValidatedFixes, list[str]]:
            rows, locations = parse_batch(body, charset.split(";")[0].strip(' "'))
            validated = validate_fixes(rows, context.zone, context.clock.now(), vehicle)
            listed = validated.skipped[:_MAX_PROBLEMS]
            return validated, [f"{locations[index]}: {reason}" for index, reason in listed]

        validated, problems = parse() if len(body) < _SMALL_BODY else await context.pool.run(parse)
        valid, skipped = len(validated.fixes), len(validated.skipped)
        limiter.spend(request.user, (valid + skipped) // _FIXES_PER_REQUEST)
        new = await context.store(validated, count_new=True)
        if problems and not valid:
            raise InputError(f"No fix of the batch can be used. At {problems[0]}.")
        return Receipt(stored=new, repeated=valid - new, skipped=skipped, problems=problems)

    return router
