"""`Download`: a response that is sent while a thread is still writing it."""

import asyncio
import tempfile
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import closing
from typing import Any

from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

_CHUNK = 1 << 20  # Bytes that are sent at a time.
_CHECK_EVERY = 0.02  # Seconds between checks for more to send.


class Spool:
    """A temporary file that one thread appends to while another reads it."""

    def __init__(self) -> None:
        self.size = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()

    def write(self, data: bytes, /) -> None:
        """Append to the file. After `close`, this raises `ValueError`, which stops the writer."""
        with self._lock:
            self._file.seek(self.size)
            self._file.write(data)
            self._file.flush()
            self.size += len(data)

    def read(self, start: int) -> bytes:
        """The next chunk from the offset `start`."""
        with self._lock:
            self._file.seek(start)
            return self._file.read(_CHUNK)

    def close(self) -> None:
        """Delete the file."""
        with self._lock:
            self._file.close()


class Download(Response):
    """Streams what `produce` writes to a `Spool`, and calls `on_end` when that is over.

    The writer never waits for the client. Otherwise a slow client would keep a read transaction
    open, and the campaign's write-ahead log would grow meanwhile. An error before the first byte
    gets the usual response. A later one cuts the connection, so that the client notices it.
    """

    def __init__(
        self,
        produce: Callable[[Spool], Awaitable[Any]],
        media_type: str,
        on_end: Callable[[], object],
    ) -> None:
        super().__init__(media_type=media_type)
        self._produce, self._on_end = produce, on_end

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            with closing(Spool()) as spool:
                writer = asyncio.ensure_future(self._produce(spool))
                try:
                    await _has_more(spool, 0, writer)
                    response = StreamingResponse(_chunks(spool, writer), media_type=self.media_type)
                    await response(scope, receive, send)
                finally:
                    writer.cancel()
        finally:
            self._on_end()


async def _has_more(spool: Spool, sent: int, writer: asyncio.Future[Any]) -> bool:
    """Wait for more than `sent` bytes, or for the writer's end. Raise the writer's error."""
    while spool.size <= sent and not writer.done():
        await asyncio.wait([writer], timeout=_CHECK_EVERY)
    if writer.done():
        writer.result()
    return spool.size > sent


async def _chunks(spool: Spool, writer: asyncio.Future[Any]) -> AsyncIterator[bytes]:
    sent = 0
    while await _has_more(spool, sent, writer):
        chunk = await asyncio.to_thread(spool.read, sent)
        sent += len(chunk)
        yield chunk
