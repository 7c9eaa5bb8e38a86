"""Reads requests within their limits, and describes the bodies that FastAPI doesn't see."""

import asyncio
from typing import Any

from fastapi import HTTPException, Request
from pydantic import TypeAdapter
from starlette.requests import ClientDisconnect

from mcs_hybrid.service.protocols.inflating import read_body

SMALL, MEDIUM, LARGE = 64 << 10, 1 << 20, 8 << 20
PATIENCE = 30


async def body_of(request: Request, limit: int) -> bytes:
    """The body, unpacked. One that says it is too large is refused unread."""
    try:
        async with asyncio.timeout(PATIENCE):
            return await read_body(request.stream(), request.headers.get("content-length"), limit)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"The body didn't arrive within {PATIENCE} s.") from None


def takes(**schemas: dict[str, Any]) -> dict[str, Any]:
    """The OpenAPI of a body that may be `json`, `csv` or a `form`."""
    types = {
        "json": "application/json",
        "csv": "text/csv",
        "form": "application/x-www-form-urlencoded",
    }
    return {"requestBody": {"content": {types[k]: {"schema": v} for k, v in schemas.items()}}}


def gives(schema: dict[str, Any], *other_types: str) -> dict[str, Any]:
    """The OpenAPI of an answer in JSON or, on request, in other media types."""
    content = {"application/json": {"schema": schema}, **{name: {} for name in other_types}}
    return {"responses": {"200": {"content": content}}}


def fields_of(record: type) -> dict[str, Any]:
    """The JSON Schema of each field of a dataclass."""
    fields: dict[str, Any] = TypeAdapter(record).json_schema()["properties"]
    return fields


def shape(**fields: str | dict[str, Any]) -> dict[str, Any]:
    """The JSON Schema of an object, from each field's type or schema."""
    named = {name: {"type": it} if isinstance(it, str) else it for name, it in fields.items()}
    return {"type": "object", "properties": named}
