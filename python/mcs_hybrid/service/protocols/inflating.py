"""Reads a body that arrives in parts, perhaps gzipped, up to a limit on its unpacked size."""

import gzip
import io
import zlib
from collections.abc import AsyncIterable

from mcs_hybrid.errors import InputError


class TooLarge(InputError):
    """A request or a feed is over one of the stated sizes."""


async def read_body(parts: AsyncIterable[bytes], length: str | None, limit: int) -> bytes:
    """The whole body. `length` is its Content-Length, by which it may be refused unread."""
    if length and length.isdecimal() and (len(length) > 18 or int(length) > limit):
        raise _too_large(limit)
    body = bytearray()
    async for part in parts:
        body += part
        if len(body) > limit:
            raise _too_large(limit)
    # By its content: servers hand out .gz files without saying so, and say so of others.
    return _gunzip(body, limit) if body.startswith(b"\x1f\x8b") else bytes(body)


def _gunzip(packed: bytearray, limit: int) -> bytes:
    try:
        with gzip.open(io.BytesIO(packed)) as stream:
            body = stream.read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("The body is damaged gzip.") from None
    if len(body) > limit:
        raise _too_large(limit)
    return body


def _too_large(limit: int) -> TooLarge:
    size = f"{limit >> 20} MiB" if limit >> 20 else f"{limit >> 10} KiB"
    return TooLarge(f"The body is over the limit of {size}.")
