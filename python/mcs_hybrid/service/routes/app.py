"""Builds the ASGI application: all the routes, authentication, and the responses to errors."""

from typing import Any

from fastapi import APIRouter, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.applications import Starlette
from starlette.routing import Route
from starlette.types import ASGIApp, Scope

from mcs_hybrid import __version__
from mcs_hybrid.errors import InputError
from mcs_hybrid.live.database import StorageError
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.feed_poller import FeedPoller
from mcs_hybrid.service.fix_writer import ServiceUnavailable
from mcs_hybrid.service.http_body import TooLarge
from mcs_hybrid.service.protocols.validation import WrongVehicle
from mcs_hybrid.service.routes import auth
from mcs_hybrid.service.routes.batches import batch_routes
from mcs_hybrid.service.routes.changes import change_routes
from mcs_hybrid.service.routes.data import data_routes
from mcs_hybrid.service.routes.driver import driver_routes
from mcs_hybrid.service.routes.driver_page import driver_page_routes
from mcs_hybrid.service.routes.live_page import LivePage, page_routes
from mcs_hybrid.service.routes.openapi import object_of, openapi_document
from mcs_hybrid.service.routes.queries import json_response, query_routes
from mcs_hybrid.service.routes.trackers import tracker_routes
from mcs_hybrid.service.scheduler import StepScheduler
from mcs_hybrid.service.webhooks import WebhookSender

_STATUS: dict[type[Exception], int] = {
    WrongVehicle: 403,
    TooLarge: 413,
    ServiceUnavailable: 503,
    StorageError: 503,
}
_ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": {
        "description": "The request was refused, for the reason in `detail`.",
        "content": {"application/json": {"schema": object_of(detail="string")}},
    }
}


def create_app(
    context: ServiceContext,
    view: LivePage,
    scheduler: StepScheduler,
    poller: FeedPoller | None,
    sender: WebhookSender | None,
) -> ASGIApp:
    """Build the application. The background jobs are passed so that routes can report on them."""
    # FastAPI's documentation pages are turned off, because they load scripts from another host.
    app = FastAPI(
        title="mcs-hybrid", version=__version__, docs_url=None, redoc_url=None, responses=_ERRORS
    )
    app.openapi = lambda: openapi_document(app)  # type: ignore[method-assign]
    limiter = auth.RateLimiter()
    app.include_router(trackers := tracker_routes(context))
    app.include_router(batches := batch_routes(context, limiter))
    app.include_router(query_routes(context))
    app.include_router(data_routes(context))
    app.include_router(change_routes(context))
    app.include_router(driver_routes(context))
    app.include_router(driver_page_routes(context))
    app.include_router(page_routes(context, view))
    app.add_exception_handler(InputError, _handle_error)
    app.add_exception_handler(OSError, _handle_error)
    app.add_exception_handler(RequestValidationError, _handle_error)

    @app.head("/health", include_in_schema=False)
    @app.get("/health", tags=["service"], openapi_extra={"security": []})
    async def health() -> dict[str, str]:
        """Check that the service is running, and can send asks. This route needs no token."""
        if sender and sender.is_failing:
            return {
                "status": "degraded",
                "problem": "The webhook is failing, so asking has stopped.",
            }
        return {"status": "ok"}

    @app.get("/api/service", tags=["service"])
    async def service() -> Response:
        """The service's time, and the health of its steps, positions, feed and webhook."""
        report = {
            "now": context.iso_time(context.clock.now()),
            "speed": context.clock.speed,
            "steps": scheduler.health(),
            "positions": context.positions_health(),
            "feed": poller and poller.health(),
            "webhook": await context.read(sender.health) if sender else None,
        }
        return json_response(report)

    @app.get("/api/webhook", tags=["service"])
    async def webhook() -> dict[str, str]:
        """The secret with which the webhook's messages are signed."""
        if sender is None:
            raise HTTPException(404, "The service was started without --webhook.")
        return {"secret": sender.secret}

    routes = _with_fast_path(app, trackers, batches)
    return auth.AuthMiddleware(routes, context.token_holder, limiter, view.html)


def _with_fast_path(app: FastAPI, *routers: APIRouter) -> ASGIApp:
    """Serve the routes for fixes with plain Starlette, which is faster and enough for them."""
    routes = [
        Route(route.path, route.endpoint, methods=route.methods)
        for router in routers
        for route in router.routes
        if isinstance(route, Route)
    ]
    fast = Starlette(routes=routes, exception_handlers=app.exception_handlers)
    methods = {(route.path, method) for route in routes for method in route.methods or ()}

    def choose(scope: Scope) -> ASGIApp:
        return fast if (scope["path"], scope["method"]) in methods else app

    return lambda scope, *rest: choose(scope)(scope, *rest)


async def _handle_error(_: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return auth.error_response(400, f"{first['loc'][-1]}: {first['msg']}.")
    if isinstance(error, OSError):  # Such as a full disk under a temporary file.
        error = ServiceUnavailable(f"The service can't use its disk: {error.strerror}.")
    status = _STATUS.get(type(error), 400)
    return auth.error_response(status, str(error), {"retry-after": "5"} if status == 503 else None)
