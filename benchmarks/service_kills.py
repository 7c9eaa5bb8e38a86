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
from benchmarks.service_rig import Fleet, Line, start_campaign

_LONGEST_LIFE, _TASKS_A_LIFE = 1.5, 4


class _Receiver(BaseHTTPRequestHandler):
    """A webhook that is slow and fails one time in five, so kills find deliveries half done."""

    def do_POST(self) -> None:
        with suppress(OSError, ValueError):
            ask = json.loads(self.rfile.read(int(self.headers["content-length"])))
            time.sleep(random.uniform(0, 0.2))
            if works := random.random() < 0.8:
                self.server.heard[self.headers["webhook-id"]].append(ask)
            self.send_response(204 if works else 500)
            self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


def _serve(path: Path, port: int, webhook: str, up: object) -> None:
    logging.getLogger("mcs_hybrid").setLevel(logging.ERROR)
    threading.Timer(300, (stop := threading.Event()).set).start()  # Should the killer die first.
    mcs_hybrid.serve(
        path, port=port, webhook=webhook, grace="0.1s", ready=lambda _: up.send(True), stop=stop
    )


def kill_and_audit(folder: Path, kills: int) -> dict[str, int]:
    """What was sent and asked over so many kills, and the faults among it."""
    path, fleet, rng = folder / "killed.db", Fleet(200), random.Random(0)
    token = start_campaign(path, tasks=1, seconds=1, slot=1, budget=20 * kills, policy="gas")
    acknowledged: set[tuple[object, ...]] = set()
    shown: dict[str, tuple[object, ...]] = {}
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    async def talk(size: int) -> None:
        # Each client has vehicles of its own, so that no two fixes clash.
        vehicles = itertools.cycle(range(150) if size > 1 else range(150, 200))
        with closing(Line(port)) as line, suppress(OSError, EOFError):
            for turn in itertools.count():
                fixes = [fleet.fix(next(vehicles), time.time()) for _ in range(size)]
                if await line.send(fixes, token):
                    acknowledged.update(tuple(fix.values()) for fix in fixes)
                if size == 1 and turn % 20 == 0:
                    asks = json.loads((await line.ask(f"/api/asks?after={len(shown)}", token))[1])
                    shown.update({ask["id"]: _terms(ask) for ask in asks})
                await asyncio.sleep(0.001 * size)

    async def life(child: multiprocessing.Process, number: int) -> None:
        if number % 10:  # Every tenth kill may come while it is still starting.
            acknowledged.update(
                tuple(f.values()) for f in await _give_work(port, token, fleet, number)
            )
        asyncio.get_running_loop().call_later(rng.uniform(0, _LONGEST_LIFE), child.kill)
        await asyncio.gather(talk(1), talk(25))

    # Forked from a process that has done the imports, which would take longer than a life.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "mcs_hybrid.service.server"])
    with ThreadingHTTPServer(("127.0.0.1", 0), _Receiver) as hook:
        hook.heard = defaultdict(list)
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
                asyncio.run(life(child, left) if left else _drained(port, token))
            finally:
                child.kill()
                child.join()
        hook.shutdown()
    return _audit(path, acknowledged, shown, hook.heard)


async def _give_work(port: int, token: str, fleet: Fleet, life: int) -> list[dict[str, object]]:
    """Fixes, and tasks at them, so that each life has asks to make however slow the machine."""
    now = time.time() - 0.001  # The clients' own fixes will be later, so none clashes.
    fixes = [fleet.fix((_TASKS_A_LIFE * life + n) % 150, now) for n in range(_TASKS_A_LIFE)]
    window = {"radius_m": 300, "start": int(now), "end": int(now) + 20}
    tasks = [
        {"id": f"{life}-{fix['user']}", "lat": fix["lat"], "lon": fix["lon"], **window}
        for fix in fixes
    ]
    with closing(Line(port)) as line:
        status, answer = await line.ask("/api/tasks", token, tasks)
        if status != 200 or not await line.send(fixes, token):
            raise RuntimeError(f"The service refused its work: {answer.decode()}")
    return fixes


async def _drained(port: int, token: str) -> None:
    with closing(Line(port)) as line:
        for _ in range(250):
            if not json.loads((await line.ask("/api/service", token))[1])["webhook"]["waiting"]:
                return
            await asyncio.sleep(0.2)


def _terms(ask: dict[str, object]) -> tuple[object, ...]:
    return ask["number"], ask["slot"], ask["user"]


def _audit(path: Path, acknowledged: set, shown: dict, heard: dict) -> dict[str, int]:
    with closing(sqlite3.connect(path)) as db:
        query = "SELECT id, fixes.time / 1000, fixes.lat, fixes.lon FROM fixes JOIN vehicles"
        stored = set(db.execute(f"{query} ON vehicle = number"))
        damage = sum(answer != "ok" for (answer,) in db.execute("PRAGMA integrity_check"))
    ledger = mcs_hybrid.Campaign(path).ledger().select("recruit", "slot", "user").rows()
    told = {_terms(ask) for asks in heard.values() for ask in asks}
    everywhere = {*ledger, *told, *shown.values()}
    return {
        "fixes acknowledged": len(acknowledged),
        "asks": len(ledger),
        "asks delivered more than once": sum(len(asks) > 1 for asks in heard.values()),
        "fixes lost": len(acknowledged - stored),
        "vehicles asked twice in a slot": sum(
            times > 1 for times in Counter(ask[1:] for ask in everywhere).values()
        ),
        "asks told but not in the ledger": len(everywhere - set(ledger)),
        "asks never delivered": len(set(ledger) - told),
        "faults in the file": damage,
    }
