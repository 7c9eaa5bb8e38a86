"""`serve`: a live campaign, or a demo of one, as a service."""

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

_LIBRARIES = ("fastapi", "httpx", "uvicorn", "xstatic.pkg.leaflet")
_SECRET = "MCS_HYBRID_WEBHOOK_SECRET"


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
    grace: str | timedelta = "2s",
    keep: str | timedelta = "7d",
    tiles: str | None = None,
    tiles_credit: str | None = None,
    demo: bool = False,
    speed: float | None = None,
    ready: Callable[[str], object] | None = None,
    stop: threading.Event | None = None,
    **reading: Any,
) -> None:
    """Take in positions, step a campaign on the clock and send its asks, until stopped.

    Args:
        source: The campaign's file. With `demo`, traces to play, or none for the synthetic city.
        host: The address to listen on.
        port: The port, or 0 for any that is free.
        feed: A GTFS-realtime VehiclePositions URL to poll, each `feed_every`.
        feed_header: Headers for it, as "Name: value" or a mapping.
        webhook: A URL to which each ask is posted.
        webhook_secret: What to sign with: by default $MCS_HYBRID_WEBHOOK_SECRET, or else a secret
            that the campaign makes and `GET /api/webhook` shows.
        grace: How long after a slot's start its step waits for fixes that are on their way.
        keep: How long fixes are kept.
        tiles: A URL of map tiles, with {z}, {x} and {y}, and `tiles_credit` the text they need.
        demo: Run a campaign in a temporary file, `speed` times faster than life (default 30).
        ready: Called with the page's address once requests are taken. By default it is printed.
        stop: An event that ends the service when set. Ctrl-C and SIGTERM end it too.
        **reading: The options of `read_traces`, for a demo's traces.
    """
    for library in _LIBRARIES:
        import_extra(library, "serve")
    from mcs_hybrid.service import server
    from mcs_hybrid.service.clock import FastPace, Pace
    from mcs_hybrid.service.options import ServeOptions
    from mcs_hybrid.service.outbound import is_loopback
    from mcs_hybrid.service.routes.watching import View

    check_integer("--port", port, 0, 65535)
    secret = webhook_secret or os.environ.get(_SECRET) or None
    wiring = ServeOptions.parse(
        feed=feed,
        feed_header=feed_header,
        feed_every=feed_every,
        webhook=webhook,
        webhook_secret=secret,
        grace=grace,
        keep=keep,
    )
    view, tell = View(tiles, tiles_credit), ready or partial(print, flush=True)
    if demo and feed:
        raise InputError("--demo plays traces in the past, so it takes no --feed.")
    if not demo and (stray := [*reading, *["speed"] * (speed is not None)]):
        raise InputError(f"--{stray[0].replace('_', '-')} is for --demo only.")
    path = None if demo else _campaign(source)
    with closing(server.listen(host, port)) as listener:
        if not is_loopback(listener.getsockname()[0]):
            log.warning("Tokens cross the network in the clear. Put a proxy with TLS in front.")
        url = server.address_of(listener)
        run = partial(server.run, listener, wiring, view, stop or threading.Event())
        if path:
            view.name = printable(path.name)
            run(path, Pace(), lambda: tell(url))
            return
        from mcs_hybrid.service.demo.staging import staged

        with staged(source, speed, reading) as show:
            view.name, pace = show.name, FastPace(show.start, show.speed)
            play = partial(show.play, url, pace)
            run(show.path, pace, lambda: tell(f"{url}?token={show.token}"), play)


def _campaign(source: object) -> Path:
    from mcs_hybrid.live.database import transaction
    from mcs_hybrid.live.tokens import holders

    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "Name one campaign file, made by `mcs-hybrid campaign new`, or give --demo."
        )
    path = Path(source).expanduser()
    with transaction(path) as db:
        if all(holder.vehicle for holder in holders(db)):
            name = printable(str(path))
            log.warning("The page needs a token. Make one with: mcs-hybrid campaign token %s", name)
    return path
