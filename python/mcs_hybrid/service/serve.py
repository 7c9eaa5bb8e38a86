"""The public `serve` function, which validates its arguments and starts the server."""

import logging
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcs_hybrid.errors import InputError, check_integer, import_extra
from mcs_hybrid.messages import printable

if TYPE_CHECKING:
    from mcs_hybrid.traces import Source

log = logging.getLogger(__name__)

_EXTRA_LIBRARIES = ("fastapi", "httpx", "uvicorn")
_SECRET_VARIABLE = "MCS_HYBRID_WEBHOOK_SECRET"


def serve(
    source: "Source | None" = None,
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    feed: str | None = None,
    feed_header: str | Sequence[str] | Mapping[str, str] = (),
    feed_every: str | timedelta = "15s",
    webhook: str | None = None,
    webhook_secret: str | None = None,
    webhook_events: str | Sequence[str] = (),
    grace: str | timedelta = "2s",
    keep: str | timedelta = "7d",
    tiles: str | None = None,
    tiles_credit: str | None = None,
    demo: bool = False,
    speed: float | None = None,
    streets: Any = None,
    districts: Any = None,
    ready: Callable[[str], object] | None = None,
    stop: threading.Event | None = None,
    **reading: Any,
) -> None:
    """Run a campaign as an HTTP service that receives positions, takes steps and sends asks.

    The call returns when the service is stopped.

    Args:
        source: The campaign's file. With `demo`, the traces to play back, or None for the
            synthetic town.
        host: The address to listen on.
        port: The port to listen on, or 0 for any free port.
        feed: The URL of positions to poll: GTFS-realtime, JSON, XML such as SIRI-VM, or CSV.
        feed_header: HTTP headers to send to the feed, as "Name: value" or as a mapping.
        feed_every: The time between two polls of the feed.
        webhook: A URL to which each ask is posted.
        webhook_secret: The secret that signs the webhook's messages. The default is
            $MCS_HYBRID_WEBHOOK_SECRET, or else a generated secret that `GET /api/webhook` shows.
        webhook_events: Further kinds of message for the webhook: paid, released or expired.
        grace: How long after a slot's start its step waits for delayed fixes.
        keep: How long fixes are stored before they are deleted.
        tiles: The URL of map tiles, with {z}, {x} and {y} in it.
        tiles_credit: The attribution that the tiles' licence requires.
        demo: Whether to play back traces into a temporary campaign.
        speed: How many times faster than real time a demo runs. The default is 30.
        streets: A street network for a demo's traces. Every street is then a task.
        districts: Districts for a demo's traces.
        ready: Called with the page's URL once the service accepts requests. By default the URL is
            printed. A demo also prints a link to the driver's page, or with `ready` logs it.
        stop: An event that stops the service when it is set. Ctrl-C and SIGTERM stop it too.
        **reading: The options of `read_traces`, for a demo's traces.
    """
    for library in _EXTRA_LIBRARIES:
        import_extra(library, "serve")
    from mcs_hybrid.service import server
    from mcs_hybrid.service.clock import Clock
    from mcs_hybrid.service.http_client import is_loopback
    from mcs_hybrid.service.options import ServeOptions
    from mcs_hybrid.service.routes.live_page import LivePage

    check_integer("--port", port, 0, 65535)
    secret = webhook_secret or os.environ.get(_SECRET_VARIABLE) or None
    options = ServeOptions.parse(
        feed=feed,
        feed_header=feed_header,
        feed_every=feed_every,
        webhook=webhook,
        webhook_secret=secret,
        webhook_events=webhook_events,
        grace=grace,
        keep=keep,
    )
    view = LivePage(tiles, tiles_credit)
    on_ready = ready or partial(print, flush=True)
    if demo and feed:
        raise InputError("--demo plays back recorded traces, so it takes no --feed.")
    demo_options = {"speed": speed, "streets": streets, "districts": districts}
    demo_flags = [*reading, *(name for name, value in demo_options.items() if value is not None)]
    if demo_flags and not demo:
        raise InputError(f"--{demo_flags[0].replace('_', '-')} is for --demo only.")
    path = None if demo else _check_campaign(source)
    with closing(server.listen(host, port)) as listener:
        if not is_loopback(listener.getsockname()[0]):
            log.warning("Tokens travel unencrypted. Put a proxy with TLS in front of the service.")
        url = server.local_url(listener)
        run = partial(server.run, listener, options, view, stop or threading.Event())
        if path:
            view.name = printable(path.name)
            run(path, Clock(), lambda: on_ready(url))
            return
        from mcs_hybrid.service.demo.campaign import temporary_demo
        from mcs_hybrid.service.demo.driver import DemoDriver

        with temporary_demo(source, speed, streets, districts, reading) as playback:
            view.name, view.note = playback.name, playback.note
            driver = DemoDriver(playback.path, playback.fixes["user"][0])

            def show_urls() -> None:
                on_ready(f"{url}?token={playback.token}")
                log.info("The page of a driver who is asked:")
                (log.info if ready else on_ready)(f"{url}drive#token={driver.token}")

            jobs = partial(playback.play, url), driver.follow_asks
            run(playback.path, playback.clock, show_urls, *jobs)


def _check_campaign(source: object) -> Path:
    """Return the path of the campaign's file, and warn if it has no operator's token."""
    from mcs_hybrid.live.database import transaction
    from mcs_hybrid.live.tokens import list_holders

    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "Name one campaign file, made by `mcs-hybrid campaign new`, or give --demo."
        )
    path = Path(source).expanduser()
    with transaction(path) as db:
        if not any(holder.is_operator for holder in list_holders(db)):
            name = printable(str(path))
            log.warning("The page needs a token. Make one with: mcs-hybrid campaign token %s", name)
    return path
