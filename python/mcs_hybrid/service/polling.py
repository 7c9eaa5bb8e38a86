"""Polls a URL of positions: GTFS-realtime, or a batch as `/api/positions` takes."""

import asyncio
import logging
from collections.abc import Mapping
from typing import Any

import httpx
import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.formats.recorded.gtfs import is_gtfs
from mcs_hybrid.service import outbound
from mcs_hybrid.service.context import Station
from mcs_hybrid.service.protocols.batch import read_batch
from mcs_hybrid.service.protocols.inflating import read_body
from mcs_hybrid.service.protocols.sent import Checked, Sent, check_fixes
from mcs_hybrid.times import SECOND, format_time
from mcs_hybrid.traces.feed import parse_poll

log = logging.getLogger(__name__)

MAX_FEED = 32 << 20
_MAX_REDIRECTS = 5
_VALIDATORS = {"etag": "if-none-match", "last-modified": "if-modified-since"}


class Poller:
    """Stores what the feed says, and knows how it is doing."""

    def __init__(
        self, station: Station, url: httpx.URL, headers: Mapping[str, str], every: int
    ) -> None:
        self._station, self._url, self._headers = station, url, headers
        self._every = every / SECOND
        self._conditions: dict[str, str] = {}
        self._problem: str | None = None
        self._answered: int | None = None
        self._newest: int | None = None
        self._vehicles = 0

    def health(self) -> dict[str, Any]:
        """Its state, its latest answer, and why the latest poll failed."""
        return {
            "state": self._state(),
            "answered": self._station.time(self._answered),
            "newest": self._station.time(self._newest),
            "vehicles": self._vehicles,
            "problem": self._problem,
        }

    def _state(self) -> str:
        if self._problem or self._answered is None:
            return "failing" if self._problem else "starting"
        if self._newest is None:
            return "empty"
        # Stale is what a step would pass over.
        age = self._station.pace.now() - self._newest
        return "ok" if age < self._station.freshness else "stale"

    async def run(self) -> None:
        """Poll until cancelled."""
        failures, said = 0, None
        async with outbound.client_for(self._url) as client:
            while True:
                try:
                    await self._poll(client)
                except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, InputError) as error:
                    failures, self._problem = failures + 1, outbound.failure(error)
                    wait = outbound.pause(failures, self._every, getattr(error, "response", None))
                else:
                    failures, self._problem = 0, None
                    wait = min(self._every, self._until_next_slot())
                if said != (said := (self._state(), self._problem)):
                    self._announce()
                await asyncio.sleep(wait)

    def _until_next_slot(self) -> float:
        """A poll as a slot starts gives its step the freshest fixes there are."""
        station = self._station
        return station.pace.until(station.slot_start(station.pace.now()) + station.slot) + 0.05

    async def _poll(self, client: httpx.AsyncClient) -> None:
        async with asyncio.timeout(outbound.TIMEOUT):
            response = await self._get(client)
            try:
                body = None
                if response.status_code != httpx.codes.NOT_MODIFIED:
                    length = response.raise_for_status().headers.get("content-length")
                    body = await read_body(response.aiter_raw(), length, MAX_FEED)
            finally:
                await response.aclose()
        if body is not None:
            checked = await self._station.threads.run(self._read, body, response)
            await self._station.take(checked)
            self._vehicles = len({fix[0] for fix in checked.fixes})
            self._newest = max((fix[1] for fix in checked.fixes), default=None)
            # Only once it is stored may the server be told that we have it.
            given = response.headers
            self._conditions = {
                ask: given[name]
                for name, ask in _VALIDATORS.items()
                if name in given and given[name].isascii()
            }
        self._answered = self._station.pace.now()

    async def _get(self, client: httpx.AsyncClient) -> httpx.Response:
        """Follows redirects itself, since httpx would hand an API key to any other host."""
        url = self._url
        for _ in range(_MAX_REDIRECTS + 1):
            own = self._headers if _is_home(url, self._url) else {}
            headers = httpx.Headers({"accept-encoding": "gzip", **self._conditions})
            headers.update(own)
            request = client.build_request("GET", url, headers=headers)
            response = await client.send(request, stream=True)
            if response.next_request is None:
                return response
            await response.aclose()
            url = response.next_request.url
        raise InputError(f"it redirects more than {_MAX_REDIRECTS} times")

    def _read(self, body: bytes, response: httpx.Response) -> Checked:
        listed = body.lstrip().startswith(b"[") or "csv" in response.headers.get("content-type", "")
        if listed and not is_gtfs(body):  # One whose header is 91 bytes long starts with "\n[".
            rows, _ = read_batch(body, response.charset_encoding)
        elif body:
            fixes = parse_poll(body, "it").fixes.with_columns(pl.col("time").to_physical())
            rows = [Sent(*row) for row in fixes.select("user", "time", "lat", "lon").iter_rows()]
        else:
            rows = []
        checked = check_fixes(rows, self._station.zone, self._station.pace.now())
        if checked.skipped and not checked.fixes:
            raise InputError(f"none of its fixes can be used: {checked.skipped[0][1]}")
        return checked

    def _announce(self) -> None:
        match self._state():
            case "failing":
                log.warning("The feed failed: %s. Trying again.", self._problem)
            case "empty":
                log.warning("The feed holds no vehicle.")
            case "stale":
                newest = format_time(self._newest or 0, self._station.zone)
                log.warning("The feed is stale: its newest fix is from %s.", newest)
            case _:
                log.info("The feed works.")


def _is_home(url: httpx.URL, home: httpx.URL) -> bool:
    """The same server, or that one moved to TLS."""
    moved = (url.scheme, url.port, home.port) == ("https", None, None)
    return url.host == home.host and (moved or (url.scheme, url.port) == (home.scheme, home.port))
