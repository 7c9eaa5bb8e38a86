"""`mcs-hybrid serve`."""

import os
import sys
import threading
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags.experiment import given
from mcs_hybrid.cli.flags.groups import with_groups
from mcs_hybrid.cli.flags.traces import ReadingFlags


@with_groups
def serve(
    file: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]...", help="The campaign's file or, with --demo, traces."),
    ] = None,
    *,
    host: Annotated[str, Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", help="The port; 0 takes any that is free.")] = 8000,
    feed: Annotated[
        str | None, Option(metavar="URL", help="GTFS-realtime VehiclePositions to poll.")
    ] = None,
    feed_header: Annotated[
        list[str] | None,
        Option(metavar="'NAME: VALUE'", help="A header for the feed, such as a key. Repeatable."),
    ] = None,
    feed_every: Annotated[str, Option(metavar="DURATION", help="Time between polls.")] = "15s",
    webhook: Annotated[
        str | None, Option(metavar="URL", help="Where to post each ask, signed.")
    ] = None,
    grace: Annotated[
        str, Option(metavar="DURATION", help="How long a step waits for fixes on their way.")
    ] = "2s",
    keep: Annotated[str, Option(metavar="DURATION", help="How long fixes are kept.")] = "7d",
    tiles: Annotated[
        str | None,
        Option(metavar="URL", help="Map tiles, with {z}, {x} and {y}. Default: the fleet's paths."),
    ] = None,
    tiles_credit: Annotated[
        str | None, Option(metavar="TEXT", help="The credit that the tiles' licence asks for.")
    ] = None,
    demo: Annotated[
        bool, Option("--demo", help="Play a campaign on traces, or on a synthetic city.")
    ] = False,
    speed: Annotated[
        float | None, Option(metavar="N", help="How many times faster a demo runs. Default: 30.")
    ] = None,
    reading: ReadingFlags,
) -> None:
    """Run a campaign as a service: positions in, asks out, and a map to watch.

    \b
    Example:
      mcs-hybrid serve --demo
      mcs-hybrid serve city.db --feed https://example.org/positions.pb --webhook https://example.org/asks
    """
    from mcs_hybrid.service.serve import serve as run

    run(
        file[0] if file and len(file) == 1 else file or None,
        host=host,
        port=port,
        feed=feed,
        feed_header=feed_header or (),
        feed_every=feed_every,
        webhook=webhook,
        grace=grace,
        keep=keep,
        tiles=tiles,
        tiles_credit=tiles_credit,
        demo=demo,
        speed=speed,
        **given(reading),
    )
    if threading.active_count() > 1:
        # A step is still thinking. It has stored nothing, and Python can't wind down around it.
        sys.stdout.flush()
        os._exit(0)
