"""The routes that change the campaign. Each does what the `campaign` command of its name does."""

import logging
import tempfile
import threading
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Self

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import spec_store
from mcs_hybrid.live.campaign import Campaign
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.readers.decoding import marked_encoding
from mcs_hybrid.service.context import Station
from mcs_hybrid.service.routes.bodies import LARGE, body_of, takes

_Names = Annotated[list[str], Field(min_length=1)]


class Outcome(BaseModel):
    """What was done, and what the command would have warned of."""

    done: str
    notices: list[str]


class _Body(BaseModel):
    # A misspelt `dry_run` must not pass for its absence.
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    @classmethod
    async def of(cls, request: Request) -> Self:
        if stray := list(request.query_params):
            raise InputError(f"Give '{excerpt(stray[0], 40)}' in a JSON body, not in the URL.")
        try:
            return cls.model_validate_json(await body_of(request, LARGE) or b"{}")
        except ValidationError as error:
            first = error.errors()[0]
            where = excerpt(".".join(map(str, first["loc"])) or "The body", 60)
            raise InputError(f"{where}: {first['msg']}.") from None

    @classmethod
    def described(cls) -> dict[str, Any]:
        return takes(json=cls.model_json_schema())


class Cancel(_Body):
    ids: _Names


class NoShow(_Body):
    refund: bool = False


class Bar(_Body):
    users: _Names
    lift: bool = False


class TopUp(_Body):
    amount: Decimal


class Prices(_Body):
    costs: dict[str, Decimal] | None = None
    default_cost: Decimal | None = None


class Undo(_Body):
    change: int | None = None
    dry_run: bool = False


class _Listener(logging.Handler):
    """Keeps what the library logs in one thread."""

    def __init__(self) -> None:
        super().__init__()
        self.heard: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.heard.append(record.getMessage())


def control_routes(station: Station) -> APIRouter:
    """An operator's changes, and a vehicle's declining."""
    router, campaign = APIRouter(prefix="/api", tags=["changes"]), Campaign(station.path)

    async def change(make: Callable[[], str | None], done: str = "") -> Outcome:
        def listening() -> Outcome:
            logger, listener = logging.getLogger("mcs_hybrid"), _Listener()
            logger.addHandler(listener)
            try:
                return Outcome(done=make() or done, notices=listener.heard)
            finally:
                logger.removeHandler(listener)

        return await station.threads.run(listening)

    async def number_of(ask: str, user: str | None) -> int:
        """Another vehicle's ask looks like none at all."""
        query = "SELECT number, user FROM recruits WHERE CAST(number AS TEXT) = ?"
        row = await station.read(
            lambda db: db.execute(
                query, (ask.removeprefix(f"{spec_store.settings(db)['id']}-"),)
            ).fetchone()
        )
        if row is None or user not in (None, row[1]):
            raise HTTPException(404, f"There is no ask '{excerpt(ask, 40)}'.")
        return int(row[0])

    @router.post("/asks/{ask}/decline")
    async def decline(request: Request, ask: str) -> Outcome:
        """Turn down the ask of this id or number, which frees its money."""
        number = await number_of(ask, request.user.vehicle)
        return await change(lambda: campaign.decline(number), f"declined ask {number}")

    @router.post("/asks/{ask}/no-show", openapi_extra=NoShow.described())
    async def no_show(request: Request, ask: str) -> Outcome:
        """Report that the vehicle didn't deliver, which reopens its tasks for others."""
        body, number = await NoShow.of(request), await number_of(ask, None)
        return await change(
            lambda: campaign.no_show(number, refund=body.refund), f"ask {number} is a no-show"
        )

    @router.post("/tasks", openapi_extra=takes(json={}, csv={"type": "string"}))
    async def add(request: Request) -> Outcome:
        """Add tasks: a JSON array of objects, GeoJSON or CSV, with the fields of a task file."""
        body = await body_of(request, LARGE)
        return await change(lambda: f"added {plural(_add(campaign, body), 'task')}")

    @router.post("/cancel", openapi_extra=Cancel.described())
    async def cancel(request: Request) -> Outcome:
        """Pay for these tasks no more."""
        ids = (await Cancel.of(request)).ids
        return await change(lambda: campaign.cancel_tasks(*ids), f"cancelled {join_first(ids)}")

    @router.post("/pause")
    async def pause() -> Outcome:
        """Ask nobody until resumed. Fixes are still stored, and stints settled."""
        return await change(campaign.pause, "paused")

    @router.post("/resume")
    async def resume() -> Outcome:
        """Go on after a pause."""
        return await change(campaign.resume, "resumed")

    @router.post("/bar", openapi_extra=Bar.described())
    async def bar(request: Request) -> Outcome:
        """Ask these vehicles no more or, with `lift`, again."""
        body = await Bar.of(request)
        done = f"{'unbarred' if body.lift else 'barred'} {join_first(body.users)}"
        return await change(lambda: campaign.bar(*body.users, lift=body.lift), done)

    @router.post("/top-up", openapi_extra=TopUp.described())
    async def top_up(request: Request) -> Outcome:
        """Add to the budget."""
        amount = (await TopUp.of(request)).amount
        return await change(lambda: campaign.top_up(amount), f"topped up by {amount}")

    @router.post("/price", openapi_extra=Prices.described())
    async def price(request: Request) -> Outcome:
        """Change what later asks cost."""
        body = await Prices.of(request)
        if not body.costs and body.default_cost is None:
            raise InputError("Give `costs`, an object of vehicles and prices, or `default_cost`.")
        return await change(
            lambda: campaign.set_prices(body.costs, default_cost=body.default_cost), "prices set"
        )

    @router.post("/undo", openapi_extra=Undo.described())
    async def undo(request: Request) -> Outcome:
        """Take back a change of `/api/changes`, by default the latest, which may be a step."""
        body = await Undo.of(request)
        verb = "would undo" if body.dry_run else "undid"
        return await change(lambda: f"{verb} {campaign.undo(body.change, dry_run=body.dry_run)}")

    return router


def _add(campaign: Campaign, body: bytes) -> int:
    """Through a file, so that a request is read exactly as `campaign add` would read it."""
    binary = b"\0" in body[:200] and not marked_encoding(body)
    if binary or body.lstrip().startswith((b"<", b"PK\x03")):
        raise InputError("Send tasks as JSON, GeoJSON or CSV. `campaign add` reads other files.")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "request"
        file.write_bytes(body)
        try:
            return campaign.add_tasks(file)
        except InputError as error:
            raise InputError(str(error).replace(str(file), "the request")) from None
