"""Kills the service at random moments while it stores, steps and delivers, then audits the file."""

import asyncio
import itertools
import json
import logging
import multiprocessing
import random
import socket
import sqlite3
import threading
import time
from collections import Counter, defaultdict
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import mcs_hybrid
from benchmarks.service_common import MEASURES, Connection, Fleet, start_campaign

_MAX_RUN_SECONDS = 1.5  # The longest that the service runs before it is killed.
_TASKS_PER_RUN = 4  # Tasks added after each start.


class _Receiver(BaseHTTPRequestHandler):
    """A slow webhook that fails one time in five, so that some kills interrupt a delivery."""

    def do_POST(self) -> None:
        with suppress(OSError, ValueError):
            ask = json.loads(self.rfile.read(int(self.headers["content-length"])))
            time.sleep(random.uniform(0, 0.2))
            if works := random.random() < 0.8:
                self.server.received[self.headers["webhook-id"]].append(ask)
            self.send_response(204 if works else 500)
            self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


def _serve(path: Path, port: int, webhook: str, up: object) -> None:
    logging.getLogger("mcs_hybrid").setLevel(logging.ERROR)
    threading.Timer(300, (stop := threading.Event()).set).start()  # In case the parent dies.
    mcs_hybrid.serve(
        path, port=port, webhook=webhook, grace="0.1s", ready=lambda _: up.send(True), stop=stop
    )


def kill_and_audit(folder: Path, kills: int) -> dict[str, int]:
    """Kill the service `kills` times, and count what it acknowledged, and each kind of fault."""
    path, fleet, rng = folder / "killed.db", Fleet(200, MEASURES), random.Random(0)
    flags = {"budget": 20 * kills, "policy": "greedy", "stint": "2s", "notice": "0s"}
    token = start_campaign(path, tasks=1, seconds=1, slot=1, measure=MEASURES, **flags)
    uploaded: set[tuple[object, ...]] = set()
    acknowledged: set[tuple[object, ...]] = set()
    shown: dict[str, tuple[object, ...]] = {}
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    async def send_fixes(size: int) -> None:
        # Each client has vehicles of its own, so that no two fixes clash.
        vehicles = itertools.cycle(range(150) if size > 1 else range(150, 200))
        with closing(Connection(port)) as connection, suppress(OSError, EOFError):
            for index in itertools.count():
                fixes = [fleet.fix(next(vehicles), time.time()) for _ in range(size)]
                if await connection.send(fixes, token):
                    acknowledged.update(tuple(fix.values()) for fix in fixes)
                if size == 1 and index % 20 == 0:
                    asks = json.loads(
                        (await connection.request(f"/api/asks?after={len(shown)}", token))[1]
                    )
                    shown.update({ask["id"]: _ask_key(ask) for ask in asks})
                await asyncio.sleep(0.001 * size)

    async def upload() -> None:
        """Send measurements with no position, for vehicles that send no fixes."""
        with closing(Connection(port)) as connection, suppress(OSError, EOFError):
            while True:
                now, name = int(time.time() * 1000), rng.choice(MEASURES)
                rows = [(f"logger{n}", now, name, rng.random()) for n in range(25)]
                keys = ("user", "time", "measure", "value")
                body = [dict(zip(keys, row, strict=True)) for row in rows]
                if (await connection.request("/api/measurements", token, body))[0] == 200:
                    uploaded.update(rows)
                await asyncio.sleep(0.025)

    async def load_and_kill(child: multiprocessing.Process, number: int) -> None:
        if number % 10:  # Every tenth kill may come while it is still starting.
            acknowledged.update(
                tuple(f.values()) for f in await _add_tasks(port, token, fleet, number)
            )
        asyncio.get_running_loop().call_later(rng.uniform(0, _MAX_RUN_SECONDS), child.kill)
        await asyncio.gather(send_fixes(1), send_fixes(25), upload())

    # Fork from a process that has done the imports, which take longer than a whole run.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "mcs_hybrid.service.server"])
    with ThreadingHTTPServer(("127.0.0.1", 0), _Receiver) as hook:
        hook.received = defaultdict(list)
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        for left in range(kills, -1, -1):
            if not left:  # One more start, to deliver what is waiting.
                mcs_hybrid.Campaign(path).pause()
            is_up, up = context.Pipe(duplex=False)
            url = f"http://127.0.0.1:{hook.server_port}/"
            (child := context.Process(target=_serve, args=(path, port, url, up))).start()
            try:
                if not is_up.poll(300):
                    raise RuntimeError("The service didn't start again.")
                asyncio.run(load_and_kill(child, left) if left else _wait_for_delivery(port, token))
            finally:
                child.kill()
                child.join()
        hook.shutdown()
    return _audit(path, acknowledged, uploaded, shown, hook.received)


async def _add_tasks(port: int, token: str, fleet: Fleet, run: int) -> list[dict[str, object]]:
    """Send fixes and add tasks at them, so that each run makes asks even on a slow machine."""
    now = time.time() - 0.001  # The clients' own fixes will be later, so none clashes.
    fixes = [fleet.fix((_TASKS_PER_RUN * run + n) % 150, now) for n in range(_TASKS_PER_RUN)]
    window = {"radius_m": 300, "start": int(now), "end": int(now) + 20}
    tasks = [
        {"id": f"{run}-{fix['user']}", "lat": fix["lat"], "lon": fix["lon"], **window}
        for fix in fixes
    ]
    with closing(Connection(port)) as connection:
        status, answer = await connection.request("/api/tasks", token, tasks)
        if status != 200 or not await connection.send(fixes, token):
            raise RuntimeError(f"The service refused its work: {answer.decode()}")
    return fixes


async def _wait_for_delivery(port: int, token: str) -> None:
    with closing(Connection(port)) as connection:
        for _ in range(250):
            if not json.loads((await connection.request("/api/service", token))[1])["webhook"][
                "waiting"
            ]:
                return
            await asyncio.sleep(0.2)


def _ask_key(ask: dict[str, object]) -> tuple[object, ...]:
    return ask["number"], ask["slot"], ask["user"]


def _audit(
    path: Path, acknowledged: set, uploaded: set, shown: dict, received: dict
) -> dict[str, int]:
    with closing(sqlite3.connect(path)) as db:
        query = "SELECT id, fixes.time / 1000, fixes.lat, fixes.lon FROM fixes JOIN vehicles"
        stored = set(db.execute(f"{query} ON vehicle = number"))
        query = "SELECT id, time / 1000, measure, value FROM measurements JOIN senders"
        rows = db.execute(f"{query} ON sender = number")
        measured = {(user, at, MEASURES[measure], value) for user, at, measure, value in rows}
        damage = sum(answer != "ok" for (answer,) in db.execute("PRAGMA integrity_check"))
        released = set(db.execute("SELECT number, slot, user FROM recruits WHERE refund"))
    ledger = mcs_hybrid.Campaign(path).ledger().select("recruit", "slot", "user").rows()
    delivered = {_ask_key(a) for asks in received.values() for a in asks if a["type"] == "ask"}
    everywhere = {*ledger, *delivered, *shown.values()}
    values = uploaded | {
        (*fix[:2], *pair) for fix in acknowledged for pair in zip(MEASURES, fix[4:], strict=True)
    }
    return {
        "fixes acknowledged": len(acknowledged),
        "measurements acknowledged": len(values),
        "asks": len(ledger),
        "asks delivered more than once": sum(len(asks) > 1 for asks in received.values()),
        "fixes lost": len({fix[:4] for fix in acknowledged} - stored),
        "measurements lost": len(values - measured),
        "vehicles asked twice in a slot": sum(
            times > 1 for times in Counter(ask[1:] for ask in everywhere).values()
        ),
        "asks told but not in the ledger": len(everywhere - set(ledger)),
        "asks paid but never delivered": len(set(ledger) - delivered - released),
        "faults in the file": damage,
    }
