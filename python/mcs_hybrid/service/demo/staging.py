"""Sets a demo up: a campaign on the traces' last full day, and a player of that day's fixes."""

import asyncio
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import httpx
import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.live import fix_store
from mcs_hybrid.live.campaign import Campaign
from mcs_hybrid.live.database import transaction
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.service.clock import Pace
from mcs_hybrid.service.demo.tasks import draw_errands
from mcs_hybrid.service.protocols.batch import MAX_BATCH
from mcs_hybrid.times import SECOND, format_time, to_micros
from mcs_hybrid.traces import Source
from mcs_hybrid.traces.archive import Archive, open_traces
from mcs_hybrid.traces.area import default_box
from mcs_hybrid.traces.synthetic import synthetic_city

log = logging.getLogger(__name__)

_MINUTE, _HOUR = 60 * SECOND, 3600 * SECOND
_HOURS, _PAST_DAYS, _BUDGET = 3, 7, 100
_POST_EVERY = 0.25
_TERMS: dict[str, Any] = {"stint": "5m", "notice": "30s"}


@dataclass
class Show:
    """A campaign, and the fixes still to be sent to it, in order of time."""

    name: str
    path: Path
    token: str
    start: int
    speed: float
    fixes: pl.DataFrame

    async def play(self, url: str, pace: Pace) -> None:
        """Post each fix when its time comes, as a fleet's gateway would."""
        async with httpx.AsyncClient(trust_env=False, timeout=60) as client:
            while len(self.fixes):
                due = min(self.fixes["time"].search_sorted(pace.now(), "right"), MAX_BATCH)
                with suppress(httpx.TransportError):  # The service is stopping.
                    if due:
                        body = self.fixes.head(due).write_csv()
                        await client.post(
                            f"{url}api/positions", content=body, auth=("", self.token)
                        )
                        self.fixes = self.fixes.slice(due)
                await asyncio.sleep(_POST_EVERY)
        log.info("The demo has played to its end. Ctrl-C stops the service.")


@contextmanager
def staged(source: Source | None, speed: float | None, reading: dict[str, Any]) -> Iterator[Show]:
    """A demo in a folder that is deleted afterwards."""
    if not 1 <= (speed := 30 if speed is None else speed) <= 300:
        raise InputError(f"--speed must be from 1 to 300, not {speed:g}.")
    if isinstance(source, str | os.PathLike) and Path(source).suffix == ".db":
        raise InputError(f"{source} is a campaign, and --demo takes traces. Leave one out.")
    fleet = synthetic_city(vehicles=240, days=6) if source is None else source
    progress = reading.pop("progress", None)
    with open_traces(fleet, ReadOptions(**reading), progress=progress) as archive:
        start, end = _hours(archive)
        traces = archive.load(start - (_PAST_DAYS * 24 + 1) * _HOUR, end + _HOUR // 3)
        past = archive.load(start - 48 * _HOUR, start)
        name = "Synthetic demo" if archive.synthetic else f"Demo: {archive.label}"
    known = past if len(past.fixes) > len(traces.fixes) / 100 else traces
    box, micros = default_box(known), pl.col("time").to_physical()
    with tempfile.TemporaryDirectory(prefix="mcs-hybrid-", ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "demo.db"
        tasks = draw_errands(known, box, start, end)
        campaign = Campaign.create(
            path, history=traces, tasks=tasks, budget=_BUDGET, box=box, **_TERMS
        )
        # The fleet is there for the first step, however slowly the player starts.
        with transaction(path, write=True) as db:
            fix_store.keep(db, fix_store.during(traces, [(start - 15 * _MINUTE, start)]))
        fixes = traces.fixes.select("user", micros, "lat", "lon").sort("time")
        fixes = fixes.filter(pl.col("time") > start)
        log.info(
            "%s, from %s at %g times life's speed. Its tasks are made up. Open:",
            *(name, format_time(start, traces.zone), speed),
        )
        yield Show(name, path, campaign.token(), start, speed, fixes)


def _hours(archive: Archive) -> tuple[int, int]:
    """From 08:00 on the last day that is well recorded or, if that is quiet, its busiest hours."""
    enough = max(archive.days.values()) / 2
    day = max(day for day, fixes in archive.days.items() if fixes >= enough)
    times = archive.load_days(day).fixes["time"].to_physical()
    morning = to_micros(datetime.combine(day, time(8), ZoneInfo(archive.zone)))
    starts = [morning + hours * _HOUR for hours in range(-8, 16)]
    fixes = {at: int(times.is_between(at, at + _HOUR).sum()) for at in starts}
    start = (
        morning if fixes[morning] >= max(fixes.values()) / 2 else max(starts, key=fixes.__getitem__)
    )
    first = int(times.filter(times >= start).to_numpy().min())  # So as not to open on an empty map.
    start += (first - start) // (5 * _MINUTE) * 5 * _MINUTE
    return start, start + _HOURS * _HOUR
