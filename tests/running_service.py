"""Services to test against, and stand-ins for feeds and webhooks. All are on 127.0.0.1."""

import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import httpx
import polars as pl

from mcs_hybrid import Campaign
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.tokens import new_token
from mcs_hybrid.service import server
from mcs_hybrid.service.clock import Pace
from mcs_hybrid.service.options import ServeOptions
from mcs_hybrid.service.routes.watching import View
from mcs_hybrid.times import to_micros
from tests import town


def eventually(look, seconds=90):
    """What `look` gives, as soon as that is true."""
    end = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.03)
    return found


def token_for(path, vehicle=None):
    with transaction(path, write=True) as db:
        return new_token(db, vehicle)


def bearer(token):
    return {"authorization": f"Bearer {token}"}


class Client(httpx.Client):
    """An operator."""

    def __init__(self, url, token):
        # Plain HTTP needs no certificates, and loading them is slow.
        options = {"verify": False, "trust_env": False, "timeout": 90}
        super().__init__(base_url=url, headers=bearer(token), **options)
        self.url, self.token = url, token

    def read(self, path, **params):
        return self.get(f"/api/{path}", params=params).raise_for_status().json()

    def do(self, path, **body):
        return self.post(f"/api/{path}", json=body).raise_for_status().json()

    def stranger(self, method, path, **options):
        """A request with no token but what `options` give."""
        request = self.build_request(
            method, path, **{k: v for k, v in options.items() if k != "auth"}
        )
        if "authorization" not in options.get("headers", {}):
            del request.headers["authorization"]
        return self.send(request, auth=options.get("auth"))

    def place(self, fixes):
        """Post a frame of fixes."""
        return self.post("/api/positions", content=fixes.write_csv()).raise_for_status().json()

    def vehicle(self, user):
        return next((each for each in self.read("vehicles") if each["user"] == user), None)


class HandClock(Pace):
    """A clock that stands at so many minutes into the town's campaign until it is set."""

    def __init__(self, minutes):
        self.minutes = minutes

    def now(self):
        return to_micros(town.at(self.minutes))

    def until(self, moment):
        return 0.02 if moment > self.now() else 0


@contextmanager
def served(path, clock=None, tiles=None, **options):
    """The whole service in a thread of this process, on a clock that the test sets."""
    defaults = {"feed": None, "feed_header": (), "feed_every": "0.1s", "webhook": None}
    defaults |= {"webhook_secret": None, "grace": "2s", "keep": "7d"}
    wiring, stop, up = ServeOptions.parse(**defaults | options), threading.Event(), queue.Queue()
    clock, token = clock or HandClock(-1), token_for(path)
    with closing(server.listen("127.0.0.1", 0)) as listener:
        url = server.address_of(listener)
        arguments = listener, wiring, View(tiles, None), stop, path, clock, lambda: up.put(url)
        (thread := threading.Thread(target=server.run, args=arguments, daemon=True)).start()
        try:
            with Client(up.get(timeout=90), token) as client:
                client.clock = clock
                yield client
        finally:
            stop.set()
            thread.join(10)


@contextmanager
def launched(*arguments, **options):
    """`mcs-hybrid serve` as a process of its own, and the line that it printed."""
    command = [sys.executable, "-m", "mcs_hybrid", "serve", "--port", "0", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, **pipes | options) as process:
        try:
            url = process.stdout.readline().strip()
            assert url, process.stderr.read()
            yield process, url
        finally:
            process.kill()


def interrupt(process, number=signal.SIGINT):
    """Its exit status and what it said, after Ctrl-C."""
    process.send_signal(number)
    return process.wait(20), process.stderr.read()


def campaign_now(path, *, slot, tasks=1, **settings):
    """The hamlet, begun a moment ago on the real clock: tasks of ten minutes at 0 metres."""
    now = datetime.now(UTC).replace(microsecond=0)
    rows = town.tasks(*[(f"t{n}", 0, 50, 0, 0, 1) for n in range(tasks)])
    rows = rows.with_columns(start=pl.lit(now), end=pl.lit(now + timedelta(minutes=10)))
    terms = {"policy": "gas", "history": town.quiet_history(), "budget": 10, **settings}
    return Campaign.create(path, tasks=rows, slot=slot / 60, start=now, **terms)


@contextmanager
def peer(answer):
    """A web server whose `answer(request)` gives status, headers and body. `.seen` is its log."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            headers = {name.lower(): value for name, value in self.headers.items()}
            request = SimpleNamespace(path=self.path, headers=headers, body=body)
            status, headers, body = answer(request)
            request.status = status
            self.server.seen.append(request)
            self.send_response(status)
            for name, value in {"content-length": len(body), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as site:
        site.seen, site.url = [], f"http://127.0.0.1:{site.server_port}/"
        site.handle_error = lambda *_: None  # The service hangs up on what it refuses.
        threading.Thread(target=site.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield site
        finally:
            site.shutdown()
