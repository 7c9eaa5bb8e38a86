"""The routes that receive batches of fixes or measurements. A 2xx means that they are on disk."""

from collections.abc import Collection
from typing import NamedTuple

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from mcs_hybrid.errors import InputError
from mcs_hybrid.live.data import check_measures
from mcs_hybrid.live.measurement_store import describe_ignored
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.fix_writer import Stored
from mcs_hybrid.service.http_body import MAX_BODY, read_request
from mcs_hybrid.service.protocols.batch import parse_batch
from mcs_hybrid.service.protocols.validation import ValidatedFixes, validate_fixes
from mcs_hybrid.service.routes.auth import RateLimiter
from mcs_hybrid.service.routes.openapi import accepts, object_of

_MAX_VEHICLE_BODY = 1 << 20  # Bytes in a batch that is sent with a vehicle's token.
_FIXES_PER_REQUEST = 100  # For the rate limit, this many fixes of a batch count as one request.
_SMALL_BODY = 32 << 10  # Bytes. Parsing a smaller batch is faster than passing it to a thread.
_MAX_PROBLEMS = 10  # Skipped fixes that a response explains.

_FIX = object_of(user="string", time={"type": ["string", "number"]}, lat="number", lon="number")
_MEASUREMENT = object_of(
    user="string", time={"type": ["string", "number"]}, measure="string", value="number"
)


class MeasurementCounts(BaseModel):
    """How many measurements were new or repeated, and how many of all those can't be used."""

    stored: int
    repeated: int
    blank: int
    out_of_range: int


class Receipt(BaseModel):
    """What happened to a batch's fixes and, if the campaign keeps any, to its measurements.

    `problems` explains the first ten skipped fixes, and names new fields that are ignored.
    """

    stored: int
    repeated: int
    skipped: int
    problems: list[str]
    measurements: MeasurementCounts | None = None


class MeasurementReceipt(MeasurementCounts):
    """What happened to a batch's measurements. `skipped` and `problems` are about its rows."""

    skipped: int
    problems: list[str]


class _Batch(NamedTuple):
    validated: ValidatedFixes
    problems: list[str]
    blank: int
    out_of_range: int

    def counts(self, new: Stored) -> MeasurementCounts:
        repeated = len(self.validated.measured.measurements) - new.measurements
        return MeasurementCounts(
            stored=new.measurements,
            repeated=repeated,
            blank=self.blank,
            out_of_range=self.out_of_range,
        )


def _describe_ignored(names: Collection[str]) -> list[str]:
    return [describe_ignored("numeric field", names)] if names else []


def _respond(receipt: BaseModel) -> Response:
    return Response(receipt.model_dump_json(exclude_none=True), media_type="application/json")


def batch_routes(context: ServiceContext, limiter: RateLimiter) -> APIRouter:
    """The routes `/api/positions` and `/api/measurements`."""
    router = APIRouter(tags=["positions"])

    async def read_batch(request: Request, *, has_positions: bool) -> _Batch:
        vehicle, measures = request.user.vehicle, context.measures
        body = await read_request(request, _MAX_VEHICLE_BODY if vehicle else MAX_BODY)
        charset = request.headers.get("content-type", "").lower().partition("charset=")[2]

        def parse() -> tuple[_Batch, int]:
            encoding, now = charset.split(";")[0].strip(' "'), context.clock.now()
            rows, locate = parse_batch(
                body, encoding, measures, has_positions=has_positions, guess_id=not vehicle
            )
            validated = validate_fixes(
                rows, context.zone, now, vehicle, measures, has_positions=has_positions
            )
            listed = validated.skipped[:_MAX_PROBLEMS]
            problems = [f"{locate(index)}: {reason}" for index, reason in listed]
            return _Batch(validated, problems, *validated.measured.count_unusable()), len(rows)

        batch, rows = parse() if len(body) < _SMALL_BODY else await context.pool.run(parse)
        limiter.spend(request.user, rows // _FIXES_PER_REQUEST)
        return batch

    @router.post(
        "/api/positions",
        response_model=Receipt,
        openapi_extra=accepts(json={"type": "array", "items": _FIX}, csv={"type": "string"}),
    )
    async def positions(request: Request) -> Response:
        """Store a batch of fixes, and the measurements in their further fields.

        Invalid fixes are skipped, but the batch must have a valid fix or a measurement.
        """
        batch = await read_batch(request, has_positions=True)
        validated = batch.validated
        new = await context.store(validated, count_new=True)
        if batch.problems and not len(validated):
            raise InputError(f"No fix of the batch can be used. At {batch.problems[0]}.")
        receipt = Receipt(
            stored=new.fixes,
            repeated=len(validated.fixes) - new.fixes,
            skipped=len(validated.skipped),
            problems=batch.problems + _describe_ignored(new.ignored),
            measurements=batch.counts(new) if context.measures else None,
        )
        return _respond(receipt)

    @router.post(
        "/api/measurements",
        response_model=MeasurementReceipt,
        openapi_extra=accepts(
            json={"type": "array", "items": _MEASUREMENT}, csv={"type": "string"}
        ),
    )
    async def measurements(request: Request) -> Response:
        """Store measurements that have only a vehicle and a time.

        A row has a field for each measure, or else the fields `measure` and `value`.
        """
        check_measures(context.measures)
        batch = await read_batch(request, has_positions=False)
        validated = batch.validated
        if batch.problems and not len(validated):
            reason = f"No row of the batch can be used. At {batch.problems[0]}."
            raise InputError(" ".join([reason, *_describe_ignored(validated.measured.ignored)]))
        new = await context.fix_writer.store(validated, count_new=True)
        receipt = MeasurementReceipt(
            **batch.counts(new).model_dump(),
            skipped=len(validated.skipped),
            problems=batch.problems + _describe_ignored(new.ignored),
        )
        return _respond(receipt)

    return router
