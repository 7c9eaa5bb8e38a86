"""How many fixes a second the service accepts, against bare FastAPI."""

import asyncio
import itertools
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.common import header, row
from benchmarks.service_common import BATCH, Connection, Fleet, cpu_seconds, running, start_campaign

_ROUNDS = 5  # The servers take turns, so that a change in the machine's speed affects both.
_KINDS = {"singly": (1, 32), f"in batches of {BATCH}": (BATCH, 8)}  # Fixes, and connections.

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


def peak_throughput(folder: Path, seconds: float) -> None:
    """Send as many fixes as each server accepts, from clients that wait for every response."""
    path, fleet = folder / "flat-out.db", Fleet(10_000)
    token = start_campaign(path, tasks=1, seconds=1, slot=1, budget=0)

    async def push(port: int, size: int, connections: int) -> int:
        end, counter = time.time() + seconds / _ROUNDS, itertools.count()

        async def client() -> int:
            taken = 0
            with closing(Connection(port)) as connection:
                while (now := time.time()) < end:
                    first = next(counter) * size
                    fixes = [fleet.fix((first + n) % fleet.size, now) for n in range(size)]
                    taken += size * await connection.send(fixes, token)
            return taken

        return sum(await asyncio.gather(*(client() for _ in range(connections))))

    rates, costs = defaultdict(list), defaultdict(list)
    with (
        running("-c", _BARE) as bare,
        running("-m", "mcs_hybrid", "serve", path, "--port", 0) as ours,
    ):
        for _, name, (port, process) in itertools.product(range(_ROUNDS), _KINDS, (ours, bare)):
            began, used = time.time(), cpu_seconds(process)
            taken = asyncio.run(push(port, *_KINDS[name]))
            rates[name].append(taken / (time.time() - began))
            costs[name].append((cpu_seconds(process) - used) / taken * 1e6)
    header("fixes sent", "a second", "bare FastAPI", "ratio", "CPU a fix", "bare FastAPI")
    for name in _KINDS:
        rate, cost = (np.median(np.reshape(each[name], (-1, 2)), axis=0) for each in (rates, costs))
        ratio = f"{rate[0] / rate[1]:.2f}"
        row(name, *(f"{r:,.0f}" for r in rate), ratio, *(f"{c:.1f} µs" for c in cost))
