"""The routes that change the campaign. Each mirrors a `campaign` command."""

import logging
import sys
import tempfile
import threading
from collections.abc import Callable
from decimal import Decimal
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Annotated, Any, Self

from fastapi import APIRouter, Request
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mcs_hybrid.errors import InputError
from mcs_hybrid.live.campaign import Campaign
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.readers.decoding import detect_bom_encoding
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.http_body import read_request
from mcs_hybrid.service.routes.openapi import accepts
from mcs_hybrid.service.routes.queries import find_ask

_library_log = logging.getLogger("mcs_hybrid")

_Ids = Annotated[list[str], Field(min_length=1)]


class Outcome(BaseModel):
    """A summary of the change, and the warnings that the same command would print."""

    done: str
    notices: list[str]


class _Body(BaseModel):
    # Unknown keys are refused. Otherwise a misspelt `dry_run` would make a real change.
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    @classmethod
    async def read(cls, request: Request) -> Self:
        if names := list(request.query_params):
            raise InputError(f"Give '{excerpt(names[0], 40)}' in a JSON body, not in the URL.")
        try:
            return cls.model_validate_json(await read_request(request) or b"{}")
        except ValidationError as error:
            first = error.errors()[0]
            where = excerpt(".".join(map(str, first["loc"])) or "The body", 60)
            raise InputError(f"{where}: {first['msg']}.") from None

    @classmethod
    def openapi(cls) -> dict[str, Any]:
        return accepts(json=cls.model_json_schema())


class Cancel(_Body):
    ids: _Ids


class NoShow(_Body):
    refund: bool = False


class Bar(_Body):
    users: _Ids
    lift: bool = False


class TopUp(_Body):
    amount: Decimal


class Prices(_Body):
    costs: dict[str, Decimal] | None = None
    default_cost: Decimal | None = None


class Undo(_Body):
    change: int | None = None
    dry_run: bool = False


def change_routes(context: ServiceContext) -> APIRouter:
    """The POST routes under /api. A vehicle or a requester may change only what is its own."""
    router, campaign = APIRouter(prefix="/api", tags=["changes"]), Campaign(context.path)

    async def change(action: Callable[[], str | None], done: str = "") -> Outcome:
        """Call `action` in a thread. Its result, or else `done`, summarises the change."""

        def run() -> Outcome:
            # What the library logs in this thread becomes the response's notices.
            thread, handler = threading.get_ident(), BufferingHandler(sys.maxsize)
            handler.addFilter(lambda record: record.thread == thread)
            _library_log.addHandler(handler)
            try:
                summary = action() or done
            finally:
                _library_log.removeHandler(handler)
            return Outcome(done=summary, notices=[each.getMessage() for each in handler.buffer])

        return await context.pool.run(run)

    @router.post("/asks/{ask}/decline")
    async def decline(request: Request, ask: str) -> Outcome:
        """Decline the ask that has this id or number. Its cost returns to the budget."""
        number = await context.read(lambda db: find_ask(db, ask, request.user.vehicle))
        return await change(lambda: campaign.decline(number), f"declined ask {number}")

    @router.post("/asks/{ask}/no-show", openapi_extra=NoShow.openapi())
    async def no_show(request: Request, ask: str) -> Outcome:
        """Report that the vehicle didn't do what it was asked. Its tasks reopen for others."""
        body = await NoShow.read(request)
        number = await context.read(lambda db: find_ask(db, ask, None))
        done = f"ask {number} is a no-show"
        return await change(lambda: campaign.no_show(number, refund=body.refund), done)

    @router.post("/tasks", openapi_extra=accepts(json={}, csv={"type": "string"}))
    async def add(request: Request) -> Outcome:
        """Add tasks: a JSON array of objects, GeoJSON or CSV, with the fields of a task file.

        With a requester's token, they are that requester's, and count towards its limit.
        """
        body, requester = await read_request(request), request.user.requester
        return await change(
            lambda: f"added {plural(_add_tasks(campaign, body, requester), 'task')}"
        )

    @router.post("/cancel", openapi_extra=Cancel.openapi())
    async def cancel(request: Request) -> Outcome:
        """Cancel tasks, so that no further vehicle is recruited for them."""
        ids, requester = (await Cancel.read(request)).ids, request.user.requester
        return await change(
            lambda: campaign.cancel_tasks(*ids, requester=requester), f"cancelled {join_first(ids)}"
        )

    @router.post("/pause")
    async def pause() -> Outcome:
        """Stop recruiting until resumed. Fixes are still stored, and stints are still settled."""
        return await change(campaign.pause, "paused")

    @router.post("/resume")
    async def resume() -> Outcome:
        """Start recruiting again after a pause."""
        return await change(campaign.resume, "resumed")

    @router.post("/bar", openapi_extra=Bar.openapi())
    async def bar(request: Request) -> Outcome:
        """Stop recruiting these vehicles or, with `lift`, allow them again."""
        body = await Bar.read(request)
        done = f"{'unbarred' if body.lift else 'barred'} {join_first(body.users)}"
        return await change(lambda: campaign.bar(*body.users, lift=body.lift), done)

    @router.post("/top-up", openapi_extra=TopUp.openapi())
    async def top_up(request: Request) -> Outcome:
        """Add money to the budget."""
        amount = (await TopUp.read(request)).amount
        return await change(lambda: campaign.top_up(amount), f"topped up by {amount}")

    @router.post("/price", openapi_extra=Prices.openapi())
    async def price(request: Request) -> Outcome:
        """Change vehicles' prices. Earlier asks keep their price."""
        body = await Prices.read(request)
        if not body.costs and body.default_cost is None:
            raise InputError("Give `costs`, an object of vehicles and prices, or `default_cost`.")
        return await change(
            lambda: campaign.set_prices(body.costs, default_cost=body.default_cost), "prices set"
        )

    @router.post("/undo", openapi_extra=Undo.openapi())
    async def undo(request: Request) -> Outcome:
        """Undo a change that `/api/changes` lists: by default the latest, which may be a step."""
        body = await Undo.read(request)
        verb = "would undo" if body.dry_run else "undid"
        return await change(lambda: f"{verb} {campaign.undo(body.change, dry_run=body.dry_run)}")

    return router


def _add_tasks(campaign: Campaign, body: bytes, requester: str | None) -> int:
    """Add tasks through a temporary file, so that they are read exactly as by `campaign add`."""
    binary = b"\0" in body[:200] and not detect_bom_encoding(body)
    if binary or body.lstrip().startswith((b"<", b"PK\x03")):
        raise InputError("Send tasks as JSON, GeoJSON or CSV. `campaign add` reads other files.")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "request"
        file.write_bytes(body)
        try:
            return campaign.add_tasks(file, requester=requester)
        except InputError as error:
            raise InputError(str(error).replace(str(file), "the request")) from None
