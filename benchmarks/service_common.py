"""What the service's benchmarks share: a synthetic fleet, its campaign and a minimal HTTP client.

Everything stays on 127.0.0.1. The last release imports this module too.
"""

import asyncio
import json
import math
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from benchmarks.builds import CURRENT, Build
from mcs_hybrid import Campaign, synthetic_city
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.tokens import new_token

MEASURES = ("pm25", "no2", "noise")
BATCH = 200  # Fixes in a batch.


class Fleet:
    """Vehicles that drive in circles at 30 km/h, all over the synthetic city."""

    def __init__(self, size: int, measures: tuple[str, ...] = ()) -> None:
        rng = np.random.default_rng(0)
        self.size, self.measures = size, measures
        self._circles = rng.uniform((29.96, -40.07, 0), (30.04, -39.93, 7), (size, 3)).tolist()

    def fix(self, vehicle: int, at: float) -> dict[str, object]:
        """Where a vehicle is at a time in seconds since 1970, and what it measures there."""
        lat, lon, phase = self._circles[vehicle]
        angle = phase + at / 120
        lat, lon = round(lat + 0.009 * math.sin(angle), 6), round(lon + 0.01 * math.cos(angle), 6)
        fix = {"user": f"v{vehicle}", "time": int(at * 1000), "lat": lat, "lon": lon}
        for number, name in enumerate(self.measures, 1):
            fix[name] = round(30 + 20 * math.sin(number * angle), 2)
        return fix


def start_campaign(
    path: Path, *, tasks: int, seconds: float, slot: float, begins: float = 0, **flags: object
) -> str:
    """Make a campaign of `seconds` that by default begins now, and return an operator's token.

    With no `tasks`, every street of the flag `streets` is one.
    """
    history = synthetic_city(vehicles=100, days=3)
    now = datetime.fromtimestamp(int(begins or time.time()), UTC)
    if tasks:
        opens = [now + timedelta(seconds=int(after)) for after in np.linspace(0, seconds, tasks)]
        table = history.fixes.sample(tasks, seed=1)["lat", "lon"].with_columns(
            id=pl.Series([f"t{number}" for number in range(tasks)]),
            radius_m=np.random.default_rng(1).integers(200, 800, tasks),
            start=pl.Series(opens),
            end=pl.Series(opens) + timedelta(seconds=10 * slot),
        )
        if measures := flags.get("measure"):
            table = table.with_columns(measure=np.resize(measures, tasks))
        flags["tasks"] = table
    else:
        flags["end"] = now + timedelta(seconds=seconds + 10 * slot)
    Campaign.create(path, history=history, slot=slot / 60, start=now, **flags)
    return tokens_for(path, [None])[0]


def tokens_for(path: Path, vehicles: list[str | None]) -> list[str]:
    """A token for each vehicle."""
    with transaction(path, write=True) as db:
        return [new_token(db, vehicle) for vehicle in vehicles]


@contextmanager
def running(*arguments: object, build: Build = CURRENT) -> Iterator[tuple[int, psutil.Process]]:
    """Run Python with these arguments, as a server that prints its URL. Yield its port and it."""
    command, pipes = [sys.executable, *map(str, arguments)], (subprocess.PIPE, subprocess.DEVNULL)
    with subprocess.Popen(
        command, stdout=pipes[0], stderr=pipes[1], env=build.environment
    ) as child:
        try:
            port = int(child.stdout.readline().split(b":")[2].strip(b"/\r\n"))
            yield port, psutil.Process(child.pid)
        finally:
            child.terminate()


def cpu_seconds(process: psutil.Process) -> float:
    """The processor time that a process has used."""
    return sum(process.cpu_times()[:2])


class Connection:
    """A keep-alive HTTP connection. httpx would use more CPU than the service does."""

    def __init__(self, port: int) -> None:
        self._port, self._streams = port, None

    async def request(self, target: str, token: str, body: object = None) -> tuple[int, bytes]:
        """Send a GET or, with a body, a POST of JSON. Return the response's status and body."""
        self._streams = self._streams or await asyncio.open_connection("127.0.0.1", self._port)
        reader, writer = self._streams
        sent = b"" if body is None else json.dumps(body).encode()
        writer.write(
            f"{'POST' if sent else 'GET'} {target} HTTP/1.1\r\nhost: 127.0.0.1\r\n"
            f"authorization: Bearer {token}\r\ncontent-length: {len(sent)}\r\n\r\n".encode()
            + sent
        )
        async with asyncio.timeout(60):
            head = await reader.readuntil(b"\r\n\r\n")
            length = int(re.search(rb"content-length: (\d+)", head)[1])
            return int(head[9:12]), await reader.readexactly(length)

    async def send(self, fixes: list[dict[str, object]], token: str) -> bool:
        """Send one fix as a tracker does, or several as a batch. Return whether it succeeded."""
        if len(fixes) > 1:
            return (await self.request("/api/positions", token, fixes))[0] == 200
        query = "id={user}&timestamp={time}&lat={lat}&lon={lon}".format(**fixes[0])
        query += "".join(f"&{name}={fixes[0][name]}" for name in MEASURES if name in fixes[0])
        return await self.request(f"/osmand?{query}", token) == (200, b"")

    def close(self) -> None:
        if self._streams:
            self._streams[1].close()


async def sleep_until(moment: float) -> None:
    """Wait for a time in seconds since 1970."""
    if (wait := moment - time.time()) > 0:
        await asyncio.sleep(wait)
