"""Helpers that run the service, and mock feeds and webhooks, for tests. All use 127.0.0.1."""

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
from mcs_hybrid.service.clock import Clock
from mcs_hybrid.service.options import ServeOptions
from mcs_hybrid.service.routes.live_page import LivePage
from mcs_hybrid.times import to_micros
from tests import sample_campaigns as samples


def eventually(check, seconds=90):
    """Call `check` until its result is true, and return that result."""
    end = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < end, "the condition never became true"
        time.sleep(0.03)
    return result


def token_for(path, vehicle=None):
    with transaction(path, write=True) as db:
        return new_token(db, vehicle)


def bearer(token):
    return {"authorization": f"Bearer {token}"}


class Client(httpx.Client):
    """An HTTP client that sends the given token with each request."""

    def __init__(self, url, token):
        # Plain HTTP needs no certificates, and loading them is slow.
        options = {"verify": False, "trust_env": False, "timeout": 90}
        super().__init__(base_url=url, headers=bearer(token), **options)
        self.url, self.token = url, token

    def read(self, path, **params):
        return self.get(f"/api/{path}", params=params).raise_for_status().json()

    def do(self, path, **body):
        return self.post(f"/api/{path}", json=body).raise_for_status().json()

    def send_anonymous(self, method, path, **options):
        """Send a request without the client's token. `options` may give another."""
        request = self.build_request(
            method, path, **{k: v for k, v in options.items() if k != "auth"}
        )
        if "authorization" not in options.get("headers", {}):
            del request.headers["authorization"]
        return self.send(request, auth=options.get("auth"))

    def place(self, fixes):
        """Post a data frame of fixes as a batch."""
        return self.post("/api/positions", content=fixes.write_csv()).raise_for_status().json()

    def vehicle(self, user):
        return next((each for each in self.read("vehicles") if each["user"] == user), None)


class ManualClock(Clock):
    """A clock that the test sets, in minutes since the start of the town's campaign."""

    def __init__(self, minutes):
        self.minutes = minutes

    def now(self):
        return to_micros(samples.at(self.minutes))

    def seconds_until(self, at):
        return 0.02 if at > self.now() else 0


@contextmanager
def served(path, clock=None, tiles=None, **options):
    """Run the service in a thread, on a `ManualClock`, and yield an operator's client."""
    defaults = {"feed": None, "feed_header": (), "feed_every": "0.1s", "webhook": None}
    defaults |= {"webhook_secret": None, "grace": "2s", "keep": "7d"}
    options = ServeOptions.parse(**defaults | options)
    stop, urls = threading.Event(), queue.Queue()
    clock, token = clock or ManualClock(-1), token_for(path)
    with closing(server.listen("127.0.0.1", 0)) as listener:
        url = server.local_url(listener)
        arguments = (
            listener,
            options,
            LivePage(tiles, None),
            stop,
            path,
            clock,
            lambda: urls.put(url),
        )
        (thread := threading.Thread(target=server.run, args=arguments, daemon=True)).start()
        try:
            with Client(urls.get(timeout=90), token) as client:
                client.clock = clock
                yield client
        finally:
            stop.set()
            thread.join(10)


@contextmanager
def service_process(*arguments, **options):
    """Run `mcs-hybrid serve` as a subprocess, and yield the process and the URL it printed."""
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
    """Send a signal to a process, and return its exit status and standard error."""
    process.send_signal(number)
    return process.wait(20), process.stderr.read()


def campaign_now(path, *, slot, tasks=1, **settings):
    """Create a campaign that starts now on the real clock, with ten-minute tasks at 0 metres."""
    now = datetime.now(UTC).replace(microsecond=0)
    rows = samples.tasks(*[(f"t{n}", 0, 50, 0, 0, 1) for n in range(tasks)])
    rows = rows.with_columns(start=pl.lit(now), end=pl.lit(now + timedelta(minutes=10)))
    flags = {"policy": "gas", "history": samples.quiet_history(), "budget": 10, **settings}
    return Campaign.create(path, tasks=rows, slot=slot / 60, start=now, **flags)


@contextmanager
def peer(respond):
    """Run a mock web server. `respond` returns (status, headers, body); `.seen` lists requests."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            headers = {name.lower(): value for name, value in self.headers.items()}
            request = SimpleNamespace(path=self.path, headers=headers, body=body)
            status, headers, body = respond(request)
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

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        mock.seen, mock.url = [], f"http://127.0.0.1:{mock.server_port}/"
        mock.handle_error = lambda *_: None  # The service disconnects if it refuses a response.
        threading.Thread(target=mock.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield mock
        finally:
            mock.shutdown()
