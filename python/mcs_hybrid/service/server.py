"""Runs the service: a socket, uvicorn, and the jobs that go on beside the requests."""

import asyncio
import logging
import signal
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import uvicorn

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import database
from mcs_hybrid.messages import excerpt
from mcs_hybrid.service.clock import Pace
from mcs_hybrid.service.context import Station
from mcs_hybrid.service.options import ServeOptions
from mcs_hybrid.service.polling import Poller
from mcs_hybrid.service.routes.app import assemble
from mcs_hybrid.service.routes.watching import View
from mcs_hybrid.service.scheduler import Ticker, drop_old_fixes
from mcs_hybrid.service.webhooks import Courier

log = logging.getLogger(__name__)

Job = Callable[[], Awaitable[None]]
_RESTART_AFTER = 2
_MOST_FILES = 1 << 17


def listen(host: str, port: int) -> socket.socket:
    """A listening socket. It is opened first, so that a port in use is refused at once."""
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address[:2], family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"Can't listen on {excerpt(host, 60)}, port {port}: {reason}. Check --host, or give "
            "another --port."
        ) from None
    # Connections inherit it. Without it, an answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _allow_many_connections() -> None:
    """Each tracker holds a socket, and the usual limit of 1,024 files would leave SQLite none."""
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit.
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = _MOST_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_FILES)
        if 0 < soft < most:
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def address_of(listener: socket.socket) -> str:
    """Where a browser on this machine finds a socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def run(
    listener: socket.socket,
    wiring: ServeOptions,
    view: View,
    stop: threading.Event,
    path: Path,
    pace: Pace,
    ready: Callable[[], object],
    *jobs: Job,
) -> None:
    """Serve until `stop` is set, by the caller or by Ctrl-C or SIGTERM."""
    _allow_many_connections()
    with database.serving(path), closing(Station(path, pace)) as station:
        ticker = Ticker(station, wiring.grace)
        feed, hook = wiring.feed, wiring.webhook
        poller = Poller(station, feed, wiring.feed_header, wiring.feed_every) if feed else None
        courier = Courier(path, hook, wiring.webhook_secret) if hook else None
        config = uvicorn.Config(
            assemble(station, view, ticker, poller, courier),
            http="h11",  # It limits the size of headers, which httptools doesn't.
            ws="none",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            log_level="critical",
            access_log=False,  # URLs hold tokens.
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=1,
        )
        own = [part.run for part in (station.intake, ticker, poller, courier) if part]
        every = [*own, *jobs, lambda: drop_old_fixes(station, wiring.keep)]
        _host(uvicorn.Server(config), listener, every, ready, stop)


def _host(
    server: uvicorn.Server,
    listener: socket.socket,
    jobs: Sequence[Job],
    ready: Callable[[], object],
    stop: threading.Event,
) -> None:
    """The loop has a thread of its own, since the caller's may have one already, as in Jupyter."""
    failures: list[BaseException] = []

    async def serve() -> None:
        tasks = [asyncio.create_task(_keep_running(job)) for job in jobs]
        await server.serve([listener])
        for task in tasks:
            task.cancel()

    def loop() -> None:
        try:
            asyncio.run(serve())
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=loop, daemon=True)
    with _stopping_on_signals() as signalled:
        thread.start()
        try:
            ready()
            while thread.is_alive() and not signalled and not stop.wait(0.05):
                pass
        finally:
            server.should_exit = True
            thread.join(1.4)
    if failures:
        raise failures[0]


@contextmanager
def _stopping_on_signals() -> Iterator[list[int]]:
    got: list[int] = []
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    before = {n: signal.signal(n, lambda number, _: got.append(number)) for n in numbers}
    try:
        yield got
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


async def _keep_running(job: Job) -> None:
    """A job that fails, on a full disk say, starts again. The others carry on meanwhile."""
    said = None
    while True:
        try:
            return await job()
        except Exception as error:
            while isinstance(error, ExceptionGroup):
                error = error.exceptions[0]
            if said != (said := str(error)):
                log.error("%s", said, exc_info=None if isinstance(error, InputError) else error)
        await asyncio.sleep(_RESTART_AFTER)
