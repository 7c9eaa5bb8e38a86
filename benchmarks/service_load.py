"""Load tests: at full speed against bare FastAPI, and at a steady rate with steps."""

import asyncio
import itertools
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import header, row
from benchmarks.service_common import (
    MEASURES,
    Connection,
    Fleet,
    sleep_until,
    start_campaign,
    tokens_for,
)
from mcs_hybrid.live import fix_store
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.settings import load_settings, sensing_from

BATCH = 200  # Fixes in a batch.
SLOT = 60  # Seconds in a slot.
_SETUP_SECONDS = 30  # Time allowed for creating the campaign and starting the service.


@dataclass(frozen=True)
class Load:
    """A fleet that reports at a steady rate.

    Attributes:
        batched: Vehicles whose fixes are sent in batches.
        trackers: Vehicles that send their own fixes, one in each request.
        interval: Seconds between a vehicle's fixes.
    """

    batched: int
    trackers: int
    interval: int
    measures: tuple[str, ...] = ()


LOADS = {"positions": Load(10_000, 2_500, 5), "measurements": Load(600, 400, 1, MEASURES)}

# The same routes on the same server. It parses what it is sent, and checks and stores nothing.
_BARE = """
import socket, uvicorn
from fastapi import FastAPI, Request, Response
app = FastAPI()
@app.get("/osmand")
async def osmand(request: Request):
    dict(request.query_params)
    return Response()
@app.post("/api/positions")
async def positions(request: Request):
    return {"stored": len(await request.json())}
listener = socket.create_server(("127.0.0.1", 0))
listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
print(f"http://127.0.0.1:{listener.getsockname()[1]}/", flush=True)
config = uvicorn.Config(app, http="h11", loop="asyncio", log_level="critical", access_log=False)
uvicorn.Server(config).run([listener])
"""


@contextmanager
def _running(*arguments: object) -> Iterator[tuple[int, psutil.Process]]:
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        try:
            port = int(child.stdout.readline().split(b":")[2].strip(b"/\r\n"))
            yield port, psutil.Process(child.pid)
        finally:
            child.terminate()


def _cpu(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def peak_throughput(folder: Path, seconds: float) -> None:
    """Send as many fixes as each server accepts, from clients that wait for every response."""
    path, fleet = folder / "flat-out.db", Fleet(LOADS["positions"].batched)
    token = start_campaign(path, tasks=1, seconds=1, slot=1, budget=0)

    async def push(port: int, size: int, connections: int) -> int:
        end, counter = time.time() + seconds, itertools.count()

        async def client() -> int:
            taken = 0
            with closing(Connection(port)) as connection:
                while (now := time.time()) < end:
                    first = next(counter) * size
                    fixes = [fleet.fix((first + n) % fleet.size, now) for n in range(size)]
                    taken += size * await connection.send(fixes, token)
            return taken

        return sum(await asyncio.gather(*(client() for _ in range(connections))))

    results = {}
    for server in (("-c", _BARE), ("-m", "mcs_hybrid", "serve", path, "--port", 0)):
        with _running(*server) as (port, process):
            for name, size, connections in (
                ("singly", 1, 32),
                (f"in batches of {BATCH}", BATCH, 8),
            ):
                before, taken = _cpu(process), asyncio.run(push(port, size, connections))
                cost = (_cpu(process) - before) / taken * 1e6
                results.setdefault(name, []).append((taken / seconds, cost))
    header("fixes sent", "a second", "bare FastAPI", "ratio", "CPU a fix", "bare FastAPI")
    for name, ((bare, bare_cost), (ours, cost)) in results.items():
        rates = f"{ours:,.0f}", f"{bare:,.0f}", f"{ours / bare:.2f}"
        row(name, *rates, f"{cost:.0f} µs", f"{bare_cost:.0f} µs")


def _store_earlier_fixes(path: Path, fleet: Fleet, interval: int, until: float) -> None:
    """Store the fixes before `until`, so that the first step reads as many as the last."""
    with transaction(path, write=True) as db:
        rounds = sensing_from(load_settings(db)).lookback // 1_000_000 // interval + 1
        for start in until - interval * np.arange(rounds, 0, -1.0):
            fixes = (fleet.fix(n, start + n * interval / fleet.size) for n in range(fleet.size))
            fix_store.save_fixes(
                db, [(f["user"], f["time"] * 1000, f["lat"], f["lon"]) for f in fixes]
            )


def steady_load(folder: Path, seconds: float, name: str) -> None:
    """Send batches and single fixes at fixed rates, during steps, deletions and page requests."""
    path, load = folder / f"{name}.db", LOADS[name]
    fleet, interval = Fleet(load.batched + load.trackers, load.measures), load.interval
    begins = time.time() + _SETUP_SECONDS
    flags = {"budget": 100, "stint": "5m", "notice": "30s", "begins": begins}
    flags |= {"measure": load.measures} if load.measures else {}
    token = start_campaign(path, tasks=200, seconds=seconds, slot=SLOT, **flags)
    own = tokens_for(path, [f"v{load.batched + number}" for number in range(load.trackers)])
    _store_earlier_fixes(path, fleet, interval, begins - 5)
    waits: dict[int, list[tuple[float, float]]] = {BATCH: [], 1: []}
    samples: list[tuple[float, float, float]] = []
    steps: dict[str, float] = {}

    async def apply_load(port: int, process: psutil.Process) -> None:
        began = max(time.time(), begins - 5)

        async def client(size: int, first: int, count: int, counter: Iterator[int]) -> None:
            """Latency counts from when a fix was due, so it includes delays in sending it."""
            with closing(Connection(port)) as connection:
                while (due := (index := next(counter)) * size * interval / count) < seconds:
                    await sleep_until(began + due)
                    nth = index * size % count
                    fixes = [fleet.fix(first + nth + n, began + due) for n in range(size)]
                    if await connection.send(fixes, token if size > 1 else own[nth]):
                        waits[size].append((answered := time.time() - began, answered - due))

        async def page() -> None:
            with closing(Connection(port)) as connection:
                await sleep_until(began)
                while (now := time.time() - began) < seconds:
                    samples.append((now, process.memory_info().rss / 1e6, _cpu(process)))
                    for target in ("/api/service", "/page/fleet", "/page/books"):
                        _, body = await connection.request(target, token)
                    if step := json.loads(body)["status"]["last_step"]:
                        steps.setdefault(
                            step, time.time() - datetime.fromisoformat(step).timestamp()
                        )
                    await sleep_until(began + now + 2)

        batches, singles = itertools.count(), itertools.count()
        await asyncio.gather(
            page(),
            *(client(BATCH, 0, load.batched, batches) for _ in range(16)),
            *(client(1, load.batched, load.trackers, singles) for _ in range(200)),
        )

    serve = ("-m", "mcs_hybrid", "serve", path, "--port", 0, "--keep", "1m")
    with _running(*serve) as (port, process):
        asyncio.run(apply_load(port, process))
    # Fixes count when they were answered, so a service that falls behind shows less than was sent.
    print(f"\n{load}")
    header("seconds", "batched a second", "singly", "median wait", "99%", "most", "memory", "CPU")
    for start in np.arange(0, seconds, part := min(60, seconds / 2)):
        span = min(part, seconds - start)
        batched, singly = ([w for at, w in waits[n] if start <= at < start + part] for n in waits)
        rates = f"{len(batched) * BATCH / span:,.0f}", f"{len(singly) / span:,.0f}"
        slow = (
            f"{1000 * wait:,.0f} ms"
            for wait in np.quantile(batched + singly or [np.inf], [0.5, 0.99, 1])
        )
        at, memory, cpu = np.array([s for s in samples if start <= s[0] < start + part]).T
        cpu_share = f"{np.ptp(cpu) / np.ptp(at):.0%}"
        row(
            f"{start:.0f} to {start + span:.0f}", *rates, *slow, f"{memory.max():.0f} MB", cpu_share
        )
    delays = ", ".join(f"{delay:.0f}" for delay in steps.values())
    print(f"\nSeconds from a slot's start until the page had its step: {delays}.")
    with transaction(path) as db:
        [stored] = db.execute("SELECT count(*) FROM measurements").fetchone()
        states = dict(db.execute("SELECT state, count(*) FROM recruits GROUP BY 1"))
    sent = len(load.measures) * sum(size * len(answered) for size, answered in waits.items())
    print(f"Asks: {states}. Measurements: {sent:,} acknowledged and {stored:,} stored.")
