"""The processor time that the service spends on the polls of the driver's page."""

import asyncio
import json
import time
from contextlib import closing
from pathlib import Path

import psutil

from benchmarks.common import header, row
from benchmarks.service_common import Connection, cpu_seconds, running, start_campaign, tokens_for
from mcs_hybrid.live.database import transaction

_ASKS_EACH = 50
_ROUNDS = 5


def poll_cost(folder: Path, phones: int) -> None:
    """Compare a poll with `/health`, which does nothing, and with fetching the asks."""
    path, users = folder / "drivers.db", [f"v{number}" for number in range(phones)]
    start_campaign(path, tasks=1, seconds=1, slot=300, stint="5m", budget=phones * _ASKS_EACH)
    tokens, now = tokens_for(path, users), time.time_ns() // 1000
    with transaction(path, write=True) as db:  # A ledger of synthetic asks that were paid.
        db.executemany(
            "INSERT INTO recruits (slot, at, user, cost, start, end, state, received) "
            "VALUES (0, :now, :user, 1000000, :now, :now, 'paid', :now)",
            [{"now": now, "user": user} for user in users * _ASKS_EACH],
        )
    with running("-m", "mcs_hybrid", "serve", path, "--port", 0) as (port, service):
        seconds = asyncio.run(_measure(service, port, tokens))
    header(f"request of {phones:,} phones", "CPU ms", "ratio")
    for name, each in seconds.items():
        row(name, f"{1000 * each:.2f}", f"{each / seconds['GET /health']:.1f}")


async def _measure(service: psutil.Process, port: int, tokens: list[str]) -> dict[str, float]:
    with closing(Connection(port)) as connection:

        async def get(target: str, token: str) -> dict:
            status, body = await connection.request(target, token)
            if status != 200:
                raise RuntimeError(f"The service refused a request: {body.decode()}")
            return json.loads(body)

        versions = [(await get("/api/drive/state", token))["state"]["version"] for token in tokens]
        targets = {
            "GET /health": "/health",
            "a poll, with nothing new": "/api/drive/state?version={}",
            "a poll, after a change": "/api/drive/state",
            "GET /api/asks": "/api/asks",
        }
        seconds = dict.fromkeys(targets, 0.0)
        for name, target in _ROUNDS * list(targets.items()):
            before = cpu_seconds(service)
            for token, version in zip(tokens, versions, strict=True):
                await get(target.format(version), token)
            seconds[name] += (cpu_seconds(service) - before) / len(tokens) / _ROUNDS
        return seconds
