"""Puts the routes together behind the guard, and turns errors into answers."""

from dataclasses import asdict
from typing import Any

from fastapi import APIRouter, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.applications import Starlette
from starlette.routing import Route
from starlette.types import ASGIApp

from mcs_hybrid import __version__
from mcs_hybrid.errors import InputError
from mcs_hybrid.service.context import Station
from mcs_hybrid.service.intake import Unavailable
from mcs_hybrid.service.polling import Poller
from mcs_hybrid.service.protocols.inflating import TooLarge
from mcs_hybrid.service.protocols.sent import NotYours
from mcs_hybrid.service.routes.bodies import shape
from mcs_hybrid.service.routes.controls import control_routes
from mcs_hybrid.service.routes.guard import TRACKERS, Allowance, Guard, refusal
from mcs_hybrid.service.routes.positions import position_routes
from mcs_hybrid.service.routes.queries import as_json, query_routes
from mcs_hybrid.service.routes.watching import View, page_routes
from mcs_hybrid.service.scheduler import Ticker
from mcs_hybrid.service.webhooks import Courier

_STATUS: dict[type[Exception], int] = {NotYours: 403, TooLarge: 413, Unavailable: 503}
_REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "description": "Refused, for the reason in `detail`.",
        "content": {"application/json": {"schema": shape(detail="string")}},
    }
}
_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "basic": {"type": "http", "scheme": "basic"},
    "query": {"type": "apiKey", "in": "query", "name": "token"},
}


def assemble(
    station: Station, view: View, ticker: Ticker, poller: Poller | None, courier: Courier | None
) -> ASGIApp:
    """The whole service, as ASGI."""
    # FastAPI's own documentation pages load their scripts from another host.
    app = FastAPI(
        title="mcs-hybrid", version=__version__, docs_url=None, redoc_url=None, responses=_REFUSALS
    )
    allowance = Allowance()
    app.include_router(positions := position_routes(station, allowance))
    app.include_router(query_routes(station))
    app.include_router(control_routes(station))
    app.include_router(page_routes(station, view))
    app.add_exception_handler(InputError, _refuse)
    app.add_exception_handler(RequestValidationError, _refuse)

    @app.head("/health", include_in_schema=False)
    @app.get("/health", tags=["service"], openapi_extra={"security": []})
    async def health() -> dict[str, str]:
        """Whether the service is up. It needs no token."""
        return {"status": "ok"}

    @app.get("/api/service", tags=["service"])
    async def service() -> Response:
        """The clock, and how the steps, the positions, the feed and the webhook are doing."""
        return as_json(
            {
                "now": station.time(station.pace.now()),
                "speed": station.pace.speed,
                "steps": ticker.health(),
                "positions": asdict(station.arrivals),
                "feed": poller and poller.health(),
                "webhook": courier and await station.read(courier.health),
            }
        )

    @app.get("/api/webhook", tags=["service"])
    async def webhook() -> dict[str, str]:
        """The secret with which the webhook's messages are signed."""
        if courier is None:
            raise HTTPException(404, "The service was started without --webhook.")
        return {"secret": courier.secret}

    def schema() -> dict[str, Any]:
        found = FastAPI.openapi(app)
        found.setdefault("components", {})["securitySchemes"] = _SCHEMES
        return found | {"security": [{name: []} for name in _SCHEMES]}

    app.openapi = schema  # type: ignore[method-assign]
    return Guard(_with_short_cut(app, positions), station.whose, allowance, view.shell)


def _with_short_cut(app: FastAPI, positions: APIRouter) -> ASGIApp:
    """Trackers' routes use nothing that FastAPI adds to Starlette, and are quicker without."""
    routes = [
        Route(each.path, each.endpoint, methods=each.methods)
        for each in positions.routes
        if isinstance(each, Route) and each.path in TRACKERS
    ]
    quick = Starlette(routes=routes, exception_handlers=app.exception_handlers)
    return lambda scope, *pipes: (quick if scope["path"] in TRACKERS else app)(scope, *pipes)


async def _refuse(_: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return refusal(400, f"{first['loc'][-1]}: {first['msg']}.")
    status = _STATUS.get(type(error), 400)
    later = {"retry_after": "5"} if status == 503 else {}
    return refusal(status, str(error), **later)
