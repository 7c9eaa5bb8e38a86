"""Creates a demo's campaign on the traces' last full day, and plays that day's fixes back."""

import asyncio
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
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
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.measurements.synthetic_field import PM25
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.service.clock import DemoClock
from mcs_hybrid.service.demo.tasks import random_tasks
from mcs_hybrid.service.demo.town import town_tasks
from mcs_hybrid.service.protocols.batch import MAX_BATCH
from mcs_hybrid.streets.synthetic_town import synthetic_town
from mcs_hybrid.times import SECOND, format_time, to_datetime, to_micros
from mcs_hybrid.traces import Source, Traces
from mcs_hybrid.traces.archive import Archive, open_traces
from mcs_hybrid.traces.area import default_box

log = logging.getLogger(__name__)

_MINUTE = 60 * SECOND
_HOUR = 60 * _MINUTE
_DURATION = 3 * _HOUR  # The length of the campaign.
_HISTORY = (7 * 24 + 1) * _HOUR  # How far before the campaign its history begins.
_POST_EVERY = 0.25  # Real seconds between two batches of fixes.
_TOWN_VEHICLES = 110
_TOWN_DAYS = 2  # One day of history, which is quick to match, and the day that is played back.
_BUDGET = 100
_STREETS_BUDGET = 200  # Larger, so that the streets fill in quickly enough to watch.
_TOWN_NOTE = "The fleet, the pollution that it measures and the requesters are synthetic."


@dataclass
class Playback:
    """A demo's campaign, and the fixes that have yet to be sent to it, in order of time."""

    name: str
    path: Path
    token: str
    clock: DemoClock
    fixes: pl.DataFrame
    note: str = ""

    async def play(self, url: str) -> None:
        """Post each fix when the clock reaches its time, as a fleet's gateway would."""
        async with httpx.AsyncClient(auth=("", self.token), trust_env=False, timeout=60) as client:
            while len(self.fixes):
                due = self.fixes["time"].search_sorted(self.clock.now(), "right")
                if len(batch := self.fixes.head(min(due, MAX_BATCH))):
                    with suppress(httpx.TransportError):  # The service is stopping.
                        await client.post(f"{url}api/positions", content=batch.write_csv())
                        self.fixes = self.fixes.slice(len(batch))
                await asyncio.sleep(_POST_EVERY)
        log.info("The demo has played to its end. Ctrl-C stops the service.")


@contextmanager
def temporary_demo(
    source: Source | None,
    speed: float | None,
    streets: Any,
    districts: Any,
    reading: dict[str, Any],
) -> Iterator[Playback]:
    """Create a demo's campaign in a temporary folder, which is deleted after the block.

    With no `source`, the fleet, the streets and the districts are the synthetic town's. With
    streets, every street is a task. If the traces have pm25, as the town's do, it is measured.
    """
    if not 1 <= (speed := 30 if speed is None else speed) <= 300:
        raise InputError(f"--speed must be from 1 to 300, not {speed:g}.")
    if isinstance(source, str | os.PathLike) and Path(source).suffix == ".db":
        raise InputError(f"{source} is a campaign, and --demo takes traces. Leave one out.")
    options: dict[str, Any] = {"stint": "5m", "notice": "30s"}
    measure, note = Measure(PM25.name, PM25.low, PM25.high), ""
    if source is None:
        if streets is not None or districts is not None:
            raise InputError(
                "--streets and --districts need the traces of a fleet that drives there."
            )
        town = synthetic_town(vehicles=_TOWN_VEHICLES, days=_TOWN_DAYS)
        source, streets, districts = town.measured_traces(), town.street_map(), town.district_map()
        options |= {"tasks": town_tasks(town, streets), "currency": "EUR"}
        measure, note = PM25, _TOWN_NOTE
    progress = reading.pop("progress", None)
    with open_traces(
        source, ReadOptions(**reading), progress=progress, measures=[measure]
    ) as archive:
        start, end = _choose_hours(archive)
        traces = archive.load(start - _HISTORY, end + _HOUR // 3)
        past = archive.load(start - 48 * _HOUR, start)
        if measure.name in archive.measures:
            options["measure"] = replace(measure, unit=measure.unit or archive.units.get(PM25.name))
        name = "Synthetic demo" if archive.synthetic else f"Demo: {archive.label}"
    # The area and the tasks come from the last two days, unless those have almost no fixes.
    known = past if len(past.fixes) > len(traces.fixes) / 100 else traces
    box = default_box(known)
    with tempfile.TemporaryDirectory(prefix="mcs-hybrid-", ignore_cleanup_errors=True) as folder:
        path = Path(folder) / "demo.db"
        if streets is None:
            options |= {
                "tasks": random_tasks(known, box, start, end),
                "box": box,
                "budget": _BUDGET,
            }
        else:
            window = {"start": to_datetime(start, "UTC"), "end": to_datetime(end, "UTC")}
            options |= {"streets": streets, "budget": _STREETS_BUDGET, **window}
        campaign = Campaign.create(path, history=traces, districts=districts, **options)
        # The first step needs recent fixes, even if the playback is slow to start.
        with transaction(path, write=True) as db:
            fix_store.save_frame(
                db, fix_store.fixes_during(traces, [(start - 15 * _MINUTE, start)])
            )
        log.info(
            "%s, from %s at %g times the real speed. %s.%s Open:",
            *(name, format_time(start, traces.zone), speed),
            "Its tasks are synthetic" if streets is None else "Every street is a task",
            note and f" {note}",
        )
        fixes = _to_post(traces, start, "measure" in options)
        yield Playback(name, path, campaign.token(), DemoClock(start, speed), fixes, note)


def _to_post(traces: Traces, start: int, is_measured: bool) -> pl.DataFrame:
    """The fixes after `start` in order of time, each with its value of pm25 if that is measured."""
    fixes = traces.fixes.select(
        pl.col("user").cast(str), pl.col("time").to_physical(), "lat", "lon"
    )
    if is_measured:
        values = traces.measurements.filter(measure=PM25.name).unique(
            ["user", "time"], keep="first"
        )
        values = values.select(pl.col("user").cast(str), "time", pl.col("value").alias(PM25.name))
        fixes = fixes.join(values, ["user", "time"], "left", maintain_order="left")
    return fixes.filter(pl.col("time") > start).sort("time")


def _choose_hours(archive: Archive) -> tuple[int, int]:
    """The campaign's start and end, on the last day that has half as many fixes as the fullest.

    The start is 08:00, or the busiest hour if 08:00 has less than half as many fixes as that hour.
    """
    enough = max(archive.days.values()) / 2
    day = max(day for day, fixes in archive.days.items() if fixes >= enough)
    times = archive.load_days(day).fixes["time"].to_physical()
    morning = to_micros(datetime.combine(day, time(8), ZoneInfo(archive.zone)))
    hours = [morning + hour * _HOUR for hour in range(-8, 16)]
    counts = {at: int(times.is_between(at, at + _HOUR).sum()) for at in hours}
    busiest = max(hours, key=counts.__getitem__)
    start = morning if counts[morning] >= counts[busiest] / 2 else busiest
    # Skip ahead to the first fix, so that the page doesn't open on an empty map.
    first = int(times.filter(times >= start).to_numpy().min())
    start += (first - start) // (5 * _MINUTE) * 5 * _MINUTE
    return start, start + _DURATION
