"""The `mcs-hybrid serve` command and its flags."""

import os
import sys
import threading
from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.groups import to_keywords, with_groups
from mcs_hybrid.cli.flags.traces import ReadingFlags


@dataclass(frozen=True)
class ServeFlags:
    """The flags that are passed on to `mcs_hybrid.serve`."""

    host: Annotated[str, flag("ADDRESS", "The address to listen on.")] = "127.0.0.1"
    port: Annotated[int, flag("N", "The port to listen on; 0 for any free port.")] = 8000
    feed: Annotated[str | None, flag("URL", "A GTFS-realtime, SIRI, JSON or CSV feed.")] = None
    feed_header: Annotated[
        list[str] | None,
        flag("'NAME: VALUE'", "An HTTP header for the feed, such as an API key. May be repeated."),
    ] = None
    feed_every: Annotated[str, flag("DURATION", "The time between polls of the feed.")] = "15s"
    webhook: Annotated[
        str | None, flag("URL", "Post a signed message to this URL for each vehicle recruited.")
    ] = None
    webhook_events: Annotated[
        str | None,
        flag("KINDS", "Also post these kinds of message: any of paid,released,expired."),
    ] = None
    grace: Annotated[str, flag("DURATION", "How long a decision waits for late positions.")] = "2s"
    keep: Annotated[str, flag("DURATION", "Delete positions that are older than this.")] = "7d"
    tiles: Annotated[
        str | None,
        flag("URL", "Map tiles, with {z}, {x} and {y}.", "the streets, or the fleet's paths"),
    ] = None
    tiles_credit: Annotated[str | None, flag("TEXT", "The attribution for the map tiles.")] = None
    demo: Annotated[
        bool, Option("--demo", help="Play back GPS traces, or a synthetic town, as a demo.")
    ] = False
    speed: Annotated[float | None, flag("N", "Run the demo at N times the real speed.", 30)] = None
    streets: Annotated[
        str | None, flag("FILE", "A street network for the demo's traces. Every street is a task.")
    ] = None
    districts: Annotated[str | None, flag("FILE", "Districts for the demo's traces.")] = None


@with_groups
def serve(
    file: Annotated[
        list[str] | None,
        Argument(metavar="FILE", help="The campaign's file or, with --demo, GPS traces."),
    ] = None,
    *,
    flags: ServeFlags,
    reading: ReadingFlags,
) -> None:
    """Run a live campaign as a web service, with a map.

    The service receives vehicles' positions, decides in each time slot which vehicles to recruit,
    and sends out the asks. Create the campaign first, with `mcs-hybrid campaign new`.

    \b
    Examples:
      mcs-hybrid serve --demo
      mcs-hybrid serve city.db --feed https://example.org/positions.pb --webhook https://example.org/asks
    """
    from mcs_hybrid.service.serve import serve as run

    run(file[0] if file and len(file) == 1 else file or None, **to_keywords(flags, reading))
    if threading.active_count() > 1:
        # A step is still running, and Python can't shut down cleanly while it does. It has stored
        # nothing yet, so exiting at once is safe.
        sys.stdout.flush()
        os._exit(0)
