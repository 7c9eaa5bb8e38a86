"""The routes that a vehicle's token opens for its asks and its earnings."""

import json
import sqlite3
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response

from mcs_hybrid.live import answers, asks, driver_view
from mcs_hybrid.live.tokens import normalise_name
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.routes.changes import Outcome
from mcs_hybrid.service.routes.openapi import TIME, field_schemas, object_of, returns
from mcs_hybrid.service.routes.queries import find_ask, json_response

_TEXT_OR_NULL = {"type": ["string", "null"]}
_ASK = object_of(id="string", **field_schemas(asks.Recruit), slot="integer", at=TIME)
_STINT = object_of(
    id="string",
    number="integer",
    start=TIME,
    end=TIME,
    cost="number",
    state="string",
    reason=_TEXT_OR_NULL,
    accepted=_TEXT_OR_NULL,
    served="integer",
    earned="number",
    paid_out="boolean",
)
_EARNINGS = object_of(
    user="string",
    currency=_TEXT_OR_NULL,
    held="number",
    owed="number",
    paid_out="number",
    stints={"type": "array", "items": _STINT},
)


def driver_routes(context: ServiceContext) -> APIRouter:
    """The routes that list asks, accept one, and show what a vehicle has earned."""
    router = APIRouter(prefix="/api", tags=["drivers"])

    @router.get("/asks", openapi_extra=returns({"type": "array", "items": _ASK}))
    async def list_asks(
        request: Request, user: str | None = None, after: Annotated[int, Query(ge=0, lt=2**63)] = 0
    ) -> Response:
        """The asks whose number is above `after`. A vehicle's token gets only its own asks."""
        user = _permitted_user(request, user)
        listed = await context.read(lambda db: asks.load_asks(db, user, after))
        if request.user.vehicle:
            await mark_fetched(context, listed)
        return await context.pool.run(json_response, listed)

    @router.post("/asks/{ask}/accept")
    async def accept(request: Request, ask: str) -> Outcome:
        """Accept the ask that has this id or number. With --accept, it otherwise expires."""
        now = context.clock.now()

        def change(db: sqlite3.Connection) -> Outcome:
            answers.accept(db, number := find_ask(db, ask, request.user.vehicle), now)
            return Outcome(done=f"accepted ask {number}", notices=[])

        return await context.pool.transact(context.path, change, write=True)

    @router.get("/earnings", openapi_extra=returns(_EARNINGS))
    async def earnings(request: Request, user: str | None = None) -> Response:
        """A vehicle's money that is held, owed and paid out, and its latest asks."""
        if not (vehicle := _permitted_user(request, user and normalise_name(user))):
            raise HTTPException(400, "Name the vehicle with ?user=, or give its token.")
        return await context.read(lambda db: json_response(driver_view.earnings(db, vehicle)))

    return router


async def mark_fetched(context: ServiceContext, fetched: list[dict[str, Any]]) -> None:
    """Record that these asks, as JSON objects, have reached their vehicle."""
    query = """
        SELECT number FROM recruits
        WHERE received IS NULL AND number IN (SELECT value FROM json_each(?))"""
    numbers = json.dumps([ask["number"] for ask in fetched if ask["state"] in {"held", "paid"}])
    if new := context.read_at_once(lambda db: [n for (n,) in db.execute(query, (numbers,))]):
        now = context.clock.now()
        await context.pool.transact(
            context.path, lambda db: answers.mark_received(db, new, now), write=True
        )


def _permitted_user(request: Request, user: str | None) -> str | None:
    """The vehicle that a request is about. Only the operator may name any, or none."""
    vehicle: str | None = request.user.vehicle
    if vehicle and user not in (None, vehicle):
        raise HTTPException(403, "A vehicle's token reads only that vehicle's asks and earnings.")
    return vehicle or user
