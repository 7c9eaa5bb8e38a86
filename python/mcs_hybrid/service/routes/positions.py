"""The routes that take fixes. A 2xx answer means that every usable fix is on disk.

A tracker sends one fix again and again until it gets a 2xx, and holds back all later ones. So a
fix that no retry could mend is answered with 200 and counted as skipped. Only what a change of
the tracker's settings can mend is refused.
"""

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from pydantic import BaseModel

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.context import Station
from mcs_hybrid.service.protocols.batch import read_batch
from mcs_hybrid.service.protocols.osmand import read_osmand
from mcs_hybrid.service.protocols.owntracks import read_owntracks
from mcs_hybrid.service.protocols.sent import Checked, Sent, check_fixes
from mcs_hybrid.service.protocols.traccar import read_traccar
from mcs_hybrid.service.routes.bodies import LARGE, MEDIUM, SMALL, body_of, shape, takes
from mcs_hybrid.service.routes.guard import Allowance

_FIXES_A_REQUEST = 100  # A batch counts against a token's rate by its size.
_QUICK = 4096  # Bytes that take less time to read than to hand to a thread.
_PROBLEMS = 10
_POINT = {"latitude": "number", "longitude": "number"}
_OSMAND = shape(id="string", timestamp="string", lat="number", lon="number", valid="boolean")
_IN_QUERY = [{"name": n, "in": "query", "schema": s} for n, s in _OSMAND["properties"].items()]
_FIX = shape(user="string", time={"type": ["string", "number"]}, lat="number", lon="number")


class Receipt(BaseModel):
    """What became of a batch's fixes. `problems` gives the first reasons for skipping one."""

    stored: int
    repeated: int
    skipped: int
    problems: list[str]


def position_routes(station: Station, allowance: Allowance) -> APIRouter:
    """Batches and trackers."""
    router = APIRouter(tags=["positions"])

    async def track(request: Request, rows: list[Sent]) -> Checked:
        owner = request.user.vehicle
        if owner is None and any(row.user in (None, "") for row in rows):
            raise InputError("The fix names no vehicle. Give its id, or use the vehicle's token.")
        checked = check_fixes(rows, station.zone, station.pace.now(), owner)
        await station.take(checked)
        return checked

    def answer(checked: Checked) -> Response:
        reasons = [f"Skipped, since {reason}." for _, reason in checked.skipped[:1]]
        return PlainTextResponse("".join(reasons))

    @router.get(
        "/osmand", response_class=PlainTextResponse, openapi_extra={"parameters": _IN_QUERY}
    )
    @router.post(
        "/osmand",
        response_class=PlainTextResponse,
        openapi_extra={"parameters": _IN_QUERY}
        | takes(
            form=_OSMAND,
            json=shape(
                device_id="string", location=shape(timestamp="string", coords=shape(**_POINT))
            ),
        ),
    )
    async def osmand(request: Request) -> Response:
        """A fix from Traccar Client, GPSLogger or OsmAnd."""
        rows = read_osmand(request.query_params, await body_of(request, SMALL), station.pace.now())
        return answer(await track(request, rows))

    @router.post(
        "/traccar",
        response_class=PlainTextResponse,
        openapi_extra=takes(
            json=shape(position=shape(fixTime="string", **_POINT), device=shape(uniqueId="string"))
        ),
    )
    async def traccar(request: Request) -> Response:
        """A position forwarded by a Traccar server."""
        return answer(await track(request, read_traccar(await body_of(request, SMALL))))

    @router.post(
        "/owntracks",
        openapi_extra=takes(json=shape(_type="string", tst="integer", lat="number", lon="number")),
    )
    async def owntracks(request: Request) -> Response:
        """A message from OwnTracks. The answer is the empty list of messages that it expects."""
        body, owner = await body_of(request, SMALL), request.user.vehicle
        await track(request, read_owntracks(request.query_params, request.headers, body, owner))
        return JSONResponse([])

    @router.post(
        "/api/positions",
        openapi_extra=takes(json={"type": "array", "items": _FIX}, csv={"type": "string"}),
    )
    async def positions(request: Request) -> Receipt:
        """A batch of fixes. A bad one is skipped; a batch with no good one is refused."""
        body = await body_of(request, MEDIUM if request.user.vehicle else LARGE)
        charset = request.headers.get("content-type", "").lower().partition("charset=")[2]

        def check() -> tuple[Checked, list[str]]:
            rows, places = read_batch(body, charset.split(";")[0].strip(' "'))
            checked = check_fixes(rows, station.zone, station.pace.now(), request.user.vehicle)
            return checked, [f"{places[n]}: {why}" for n, why in checked.skipped[:_PROBLEMS]]

        checked, problems = check() if len(body) < _QUICK else await station.threads.run(check)
        allowance.spend(
            request.user, (len(checked.fixes) + len(checked.skipped)) // _FIXES_A_REQUEST
        )
        new = await station.take(checked, count=True)
        if problems and not checked.fixes:
            raise InputError(f"No fix of the batch can be used. At {problems[0]}.")
        repeated, skipped = len(checked.fixes) - new, len(checked.skipped)
        return Receipt(stored=new, repeated=repeated, skipped=skipped, problems=problems)

    return router
