"""Runs the service: opens the socket, starts uvicorn and the background jobs, and stops them."""

import asyncio
import logging
import signal
import socket
import threading
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import uvicorn

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import database
from mcs_hybrid.messages import excerpt
from mcs_hybrid.service.clock import Clock
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.feed_poller import FeedPoller
from mcs_hybrid.service.options import ServeOptions
from mcs_hybrid.service.routes.app import create_app
from mcs_hybrid.service.routes.live_page import LivePage
from mcs_hybrid.service.scheduler import StepScheduler, delete_old_fixes
from mcs_hybrid.service.webhooks import WebhookSender

log = logging.getLogger(__name__)

Job = Callable[[], Coroutine[None, None, None]]
_RESTART_AFTER = 2  # Seconds before a background job that failed is restarted.
_MAX_OPEN_FILES = 1 << 17  # The limit on open files that the service asks for.


def listen(host: str, port: int) -> socket.socket:
    """Open the listening socket. Do this first, so that a port in use is reported at once."""
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address[:2], family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(
            f"Can't listen on {excerpt(host, 60)}, port {port}: {reason}. Check --host, or give "
            "another --port."
        ) from None
    # Connections inherit this option. Without it, a response's body is sent 40 ms late.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _raise_open_file_limit() -> None:
    """Each tracker keeps a socket open, and the usual limit of 1,024 leaves SQLite no files."""
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit.
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        limit = _MAX_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _MAX_OPEN_FILES)
        if 0 < soft < limit:
            resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))


def local_url(listener: socket.socket) -> str:
    """The URL at which a browser on this machine reaches the socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def run(
    listener: socket.socket,
    options: ServeOptions,
    view: LivePage,
    stop: threading.Event,
    path: Path,
    clock: Clock,
    ready: Callable[[], object],
    *extra_jobs: Job,
) -> None:
    """Serve the campaign at `path` until `stop` is set, or until Ctrl-C or SIGTERM."""
    _raise_open_file_limit()
    with database.write_ahead_mode(path), closing(ServiceContext(path, clock)) as context:
        feed, webhook = options.feed, options.webhook
        poller = FeedPoller(context, feed, options) if feed else None
        secret, events = options.webhook_secret, options.webhook_events
        sender = WebhookSender(context, webhook, secret, events) if webhook else None
        scheduler = StepScheduler(context, options.grace, sender)
        config = uvicorn.Config(
            create_app(context, view, scheduler, poller, sender),
            http="h11",  # h11 limits the size of headers, and httptools doesn't.
            ws="none",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            log_level="critical",
            access_log=False,  # URLs may contain tokens.
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=1,
        )
        jobs = [job.run for job in (context.fix_writer, scheduler, poller, sender) if job]
        jobs += [*extra_jobs, lambda: delete_old_fixes(context, options.keep)]
        _run_event_loop(uvicorn.Server(config), listener, jobs, ready, stop)


def _run_event_loop(
    server: uvicorn.Server,
    listener: socket.socket,
    jobs: Sequence[Job],
    ready: Callable[[], object],
    stop: threading.Event,
) -> None:
    """Run the loop in a new thread, since the caller's may already run one, as in Jupyter."""
    failures: list[BaseException] = []

    async def serve() -> None:
        tasks = [asyncio.create_task(_restart_on_failure(job)) for job in jobs]
        await server.serve([listener])
        for task in tasks:
            task.cancel()

    def loop() -> None:
        try:
            asyncio.run(serve())
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=loop, daemon=True)
    with _catch_signals() as signalled:
        thread.start()
        try:
            ready()
            while thread.is_alive() and not signalled and not stop.wait(0.05):
                pass
        finally:
            server.should_exit = True
            thread.join(1.4)  # On Ctrl-C, the command's watchdog ends the process after 1.5 s.
    if failures:
        raise failures[0]


@contextmanager
def _catch_signals() -> Iterator[list[int]]:
    """Yield a list that collects SIGINT and SIGTERM. Only the main thread can catch signals."""
    caught: list[int] = []
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    previous = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


async def _restart_on_failure(job: Job) -> None:
    """Run a job, and restart it after any error, such as a full disk. Other jobs keep running."""
    last_error = None
    while True:
        try:
            return await job()
        except Exception as error:
            while isinstance(error, ExceptionGroup):
                error = error.exceptions[0]
            if str(error) != last_error:
                log.error("%s", error, exc_info=None if isinstance(error, InputError) else error)
            last_error = str(error)
        await asyncio.sleep(_RESTART_AFTER)
