"""The delay of the service's steps under a steady load, against the last release.

The last release imports this module too, to make its own campaign.
"""

import asyncio
import itertools
import math
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.builds import CURRENT, Build, build_commit
from benchmarks.common import header, row
from benchmarks.service_common import (
    BATCH,
    MEASURES,
    Connection,
    cpu_seconds,
    running,
    sleep_until,
    start_campaign,
    tokens_for,
)
from benchmarks.service_grid import GridFleet, grid_streets
from mcs_hybrid import Campaign

SLOT, GRACE = 30, 2  # Seconds.
_EARLIER_SECONDS = 1000  # More than a step looks back.
_SETUP_SECONDS = 25  # About how long it takes to make the campaign and to store its earlier fixes.
_WARM_UP_SECONDS = 10  # A step is measured only if the load has run for this long before it.
_STINTS = {"stint": "5m", "notice": "30s"}


@dataclass(frozen=True)
class Load:
    """A campaign, and a fleet that reports at a steady rate.

    Attributes:
        baseline: The load that the last release is compared on, if any.
        tasks: The number of tasks. 0 is every street.
        batched: Vehicles whose fixes are sent in batches.
        trackers: Vehicles that send their own fixes, one in each request.
        interval: Seconds between a vehicle's fixes.
    """

    baseline: str | None
    flags: dict[str, object]
    has_streets: bool = False
    tasks: int = 200
    batched: int = 10_000
    trackers: int = 2_500
    interval: int = 5

    def fleet(self) -> GridFleet:
        """All the vehicles. The batched ones come first."""
        return GridFleet(self.batched + self.trackers, self.flags.get("measure", ()))


LOADS = {
    "stints": Load("stints", _STINTS),
    "streets": Load("stints", _STINTS, has_streets=True),
    "every-street": Load("stints", _STINTS | {"budget": 1000}, has_streets=True, tasks=0),
    "instants": Load("instants", {}),
    "measurements": Load(
        None, _STINTS | {"measure": MEASURES}, batched=600, trackers=400, interval=1
    ),
}


@dataclass
class _Result:
    """Seconds from the end of the grace to each step's commit, and from each fix to its answer."""

    delays: list[float] = field(default_factory=list)
    waits: list[float] = field(default_factory=list)
    asks: int = 0
    megabytes: float = 0
    cpu_share: float = 0


def set_up(path: Path, name: str, steps: int) -> tuple[str, list[str]]:
    """Make a campaign with as many fixes as if it had long been running. Return its tokens."""
    load, begins = LOADS[name], time.time() + _SETUP_SECONDS
    flags = {"budget": 100} | load.flags | ({"streets": grid_streets()} if load.has_streets else {})
    seconds, fleet = SLOT * (steps + 5), load.fleet()
    token = start_campaign(
        path, tasks=load.tasks, seconds=seconds, slot=SLOT, begins=begins, **flags
    )
    number = np.arange(_EARLIER_SECONDS // load.interval * fleet.size)
    at = begins - (number + 1) * load.interval / fleet.size
    fixes = pl.DataFrame(fleet.columns(number % fleet.size, at))["user", "time", "lat", "lon"]
    ids = pl.format("v{}", "user")
    Campaign(path).add_positions(fixes.with_columns(ids.alias("user")), tz="UTC")
    return token, tokens_for(path, [f"v{load.batched + n}" for n in range(load.trackers)])


def measure(folder: Path, name: str, build: Build, steps: int) -> _Result:
    """Send fixes at fixed rates, with the live page open, until `steps` steps have been timed."""
    path, load, result = folder / f"{name}-{build.name}.db", LOADS[name], _Result()
    (token, own), fleet = build.call(set_up, path, name, steps), load.fleet()

    async def client(port: int, size: int, first: int, count: int, turns: Iterator[int]) -> None:
        """A wait counts from when a fix was due, so it includes delays in sending it."""
        with closing(Connection(port)) as connection:
            for index in turns:
                await sleep_until(due := began + index * size * load.interval / count)
                nth = index * size % count
                fixes = fleet.fixes(first + nth, size, due)
                if not await connection.send(fixes, token if size > 1 else own[nth]):
                    raise RuntimeError("The service refused a fix.")
                result.waits.append(time.time() - due)

    async def page(port: int, process: psutil.Process) -> None:
        with closing(Connection(port)) as connection:
            while True:
                result.megabytes = max(result.megabytes, _peak_megabytes(process))
                for target in ("/api/service", "/page/fleet", "/page/books"):
                    await connection.request(target, token)
                await asyncio.sleep(2)

    async def apply_load(port: int, process: psutil.Process) -> None:
        batches, singles, used = itertools.count(), itertools.count(), cpu_seconds(process)
        jobs = [
            page(port, process),
            *(client(port, BATCH, 0, load.batched, batches) for _ in range(16)),
            *(client(port, 1, load.batched, load.trackers, singles) for _ in range(200)),
        ]
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            await _time_steps(path, began + _WARM_UP_SECONDS, steps, result)
            for task in tasks:
                task.cancel()
        result.megabytes = max(result.megabytes, _peak_megabytes(process))
        result.cpu_share = (cpu_seconds(process) - used) / (time.time() - began)

    serve = "-m", "mcs_hybrid", "serve", path, "--port", 0, "--keep", "1m", "--grace", f"{GRACE}s"
    with running(*serve, build=build) as server:
        began = time.time()
        asyncio.run(apply_load(*server))
    return result


async def _time_steps(path: Path, since: float, count: int, result: _Result) -> None:
    """Watch the file for the steps after `since`. A step and its asks are one commit.

    The service's first step is left out, because it may wait for the models to be fitted.
    """
    with closing(sqlite3.connect(path)) as db:

        async def wait_for_step(slot: int) -> None:
            async with asyncio.timeout(10 * SLOT):
                query = "SELECT budget_left FROM steps WHERE slot >= ?"
                while not (left := db.execute(query, (slot,)).fetchall()):
                    await asyncio.sleep(0.01)
            if not left[0][0]:
                raise RuntimeError("The budget is spent, so a step has nothing to decide.")

        await wait_for_step(0)
        start = (
            int(db.execute("SELECT json FROM settings WHERE name = 'start'").fetchone()[0]) / 1e6
        )
        first = max(math.ceil((max(since, time.time()) - start) / SLOT), 0)
        for slot in range(first, first + count):
            await sleep_until(due := start + slot * SLOT + GRACE)
            await wait_for_step(slot)
            result.delays.append(time.time() - due)
        [result.asks] = db.execute(
            "SELECT count(*) FROM recruits WHERE slot >= ?", (first,)
        ).fetchone()


def _peak_megabytes(process: psutil.Process) -> float:
    """A process's peak memory on Linux, and elsewhere its present memory."""
    if (status := Path(f"/proc/{process.pid}/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return process.memory_info().rss / 1e6


def steady_loads(folder: Path, names: list[str], steps: int) -> None:
    """Print a row for each load, after one for the last release on its baseline."""
    release, baselines = build_commit(), {}
    header(
        *("load", "version", "delays, s", "times as fast", "asks"),
        *("median wait", "99%", "peak memory", "share of a core"),
    )

    def run(name: str, build: Build, baseline: float | None = None) -> float:
        result = measure(folder, name, build, steps)
        delay, delays = np.mean(result.delays), ", ".join(f"{d:.2f}" for d in result.delays)
        waits = (f"{1000 * wait:,.0f} ms" for wait in np.quantile(result.waits, [0.5, 0.99]))
        ratio = f"{baseline / delay:.1f}" if baseline else ""
        usage = f"{result.megabytes:,.0f} MB", f"{result.cpu_share:.0%}"
        row(name, build.name, delays, ratio, result.asks, *waits, *usage)
        return float(delay)

    for name in names:
        if release and (baseline := LOADS[name].baseline) and baseline not in baselines:
            baselines[baseline] = run(baseline, release)
        run(name, CURRENT, baselines.get(LOADS[name].baseline))
