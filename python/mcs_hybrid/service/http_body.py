"""Reads the body of an HTTP request or response, gzipped or not, within a size limit."""

import asyncio
import gzip
import io
import zlib
from collections.abc import AsyncIterable

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

from mcs_hybrid.errors import InputError

MAX_BODY = 8 << 20  # Bytes in a request, after decompression, unless its route allows fewer.
REQUEST_TIMEOUT = 30  # Seconds for a request's body to arrive.


class TooLarge(InputError):
    """A request or a feed's response exceeds a size limit."""


async def read_request(request: Request, limit: int = MAX_BODY) -> bytes:
    """Read a request's body with `read_body`, within `REQUEST_TIMEOUT`."""
    try:
        async with asyncio.timeout(REQUEST_TIMEOUT):
            return await read_body(request.stream(), request.headers.get("content-length"), limit)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"The body didn't arrive within {REQUEST_TIMEOUT} s.") from None


async def read_body(chunks: AsyncIterable[bytes], length: str | None, limit: int) -> bytes:
    """Read and decompress a body. If its Content-Length, `length`, is too large, read nothing."""
    if length and length.isdecimal():
        _check_size(int(length) if len(length) <= 18 else limit + 1, limit)
    body = bytearray()
    async for chunk in chunks:
        body += chunk
        _check_size(len(body), limit)
    # Gzip is detected by its first bytes, because servers set Content-Encoding wrongly both ways.
    if not body.startswith(b"\x1f\x8b"):
        return bytes(body)
    try:
        with gzip.open(io.BytesIO(body)) as stream:
            decompressed = stream.read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("The body is damaged gzip.") from None
    _check_size(len(decompressed), limit)
    return decompressed


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        text = f"{limit >> 20} MiB" if limit >> 20 else f"{limit >> 10} KiB"
        raise TooLarge(f"The body is over the limit of {text}.")
