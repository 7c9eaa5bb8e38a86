"""Polls a feed of positions: GTFS-realtime, JSON or XML such as SIRI-VM, or CSV."""

import asyncio
import logging
from statistics import median_low
from typing import Any

import httpx

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.columns_by_name import PROPERTY
from mcs_hybrid.readers.formats.gps.gtfs_messages import is_gtfs
from mcs_hybrid.service import http_client
from mcs_hybrid.service.context import ServiceContext
from mcs_hybrid.service.http_body import read_body
from mcs_hybrid.service.options import ServeOptions
from mcs_hybrid.service.protocols.batch import parse_batch
from mcs_hybrid.service.protocols.validation import RawFix, ValidatedFixes, validate_fixes
from mcs_hybrid.times import SECOND, format_time
from mcs_hybrid.traces.polled_feed import FeedParser

log = logging.getLogger(__name__)

MAX_RESPONSE = 32 << 20  # Bytes, after decompression.
_MAX_REDIRECTS = 5
_MAX_CLOCK_ERROR = 120 * SECOND  # A feed whose times are further ahead than this has a fast clock.
# For each header of a response, the header that sends its value back in a conditional request.
_CONDITIONAL = {"etag": "if-none-match", "last-modified": "if-modified-since"}


class FeedPoller:
    """Fetches the feed at `url` at intervals, stores its data and tracks its health."""

    def __init__(self, context: ServiceContext, url: httpx.URL, options: ServeOptions) -> None:
        self._context, self._url, self._headers = context, url, options.feed_header
        self._interval_s = options.feed_every / SECOND
        self._conditional_headers: dict[str, str] = {}
        self._problem: str | None = None
        self._last_success: int | None = None
        self._newest_fix: int | None = None
        self._vehicle_count = 0
        self._clock_problem: str | None = None
        self._parser = FeedParser(context.zone, context.measures)

    def health(self) -> dict[str, Any]:
        """The feed's state, a summary of its latest response, and why the latest poll failed."""
        return {
            "state": self._state(),
            "answered": self._context.iso_time(self._last_success),
            "newest": self._context.iso_time(self._newest_fix),
            "vehicles": self._vehicle_count,
            "problem": self._problem or self._clock_problem,
        }

    def _state(self) -> str:
        if self._problem or self._clock_problem:
            return "failing"
        if self._last_success is None:
            return "starting"
        if self._newest_fix is None:
            return "empty"
        # The feed is stale if even its newest fix is too old for a step to use.
        age = self._context.clock.now() - self._newest_fix
        return "ok" if age < self._context.max_fix_age else "stale"

    async def run(self) -> None:
        """Poll until cancelled."""
        failures, logged = 0, None
        async with http_client.make_client(self._url) as client:
            while True:
                try:
                    await self._poll(client)
                except (httpx.HTTPError, httpx.InvalidURL, TimeoutError, InputError) as error:
                    failures, self._problem = failures + 1, http_client.describe_error(error)
                    response = getattr(error, "response", None)
                    wait = http_client.retry_delay(failures, self._interval_s, response)
                else:
                    failures, self._problem = 0, None
                    # Also poll just after a slot starts, so that its step has the freshest fixes.
                    until_slot = self._context.clock.seconds_until(self._context.next_slot_start())
                    wait = min(self._interval_s, until_slot + 0.05)
                if (status := (self._state(), self._problem)) != logged:
                    self._log_state()
                    logged = status
                await asyncio.sleep(wait)

    async def _poll(self, client: httpx.AsyncClient) -> None:
        async with asyncio.timeout(http_client.TIMEOUT):
            response = await self._get(client)
            try:
                body = None
                if response.status_code != httpx.codes.NOT_MODIFIED:
                    length = response.raise_for_status().headers.get("content-length")
                    body = await read_body(response.aiter_raw(), length, MAX_RESPONSE)
            finally:
                await response.aclose()
        if body is not None:
            validated = await self._context.pool.run(self._parse, body, response)
            await self._context.store(validated)
            self._summarise(validated)
            # These tell the server that we have this version, so set them only after storing it.
            self._conditional_headers = {
                request_header: response.headers[name]
                for name, request_header in _CONDITIONAL.items()
                if name in response.headers and response.headers[name].isascii()
            }
        self._last_success = self._context.clock.now()

    def _summarise(self, validated: ValidatedFixes) -> None:
        """Record a response's health. One vehicle with a fast clock doesn't change it."""
        now = self._context.clock.now()
        latest = list(dict(sorted((user, at) for user, at, *_ in validated.fixes)).values())
        self._vehicle_count = len(latest)
        ahead = median_low(latest or [now]) - now
        if ahead > _MAX_CLOCK_ERROR:
            minutes = round(ahead / (60 * SECOND))
            self._clock_problem = f"its times are {minutes} minutes ahead of this computer's clock"
        else:
            self._clock_problem = None
            latest = [at for at in latest if at - now <= _MAX_CLOCK_ERROR]
        self._newest_fix = max(latest, default=None)

    async def _get(self, client: httpx.AsyncClient) -> httpx.Response:
        """Request the feed and follow redirects. httpx would send an API key to any other host."""
        url = self._url
        for _ in range(_MAX_REDIRECTS + 1):
            headers = httpx.Headers({"accept-encoding": "gzip", **self._conditional_headers})
            if _is_same_server(url, self._url):
                headers.update(self._headers)
            request = client.build_request("GET", url, headers=headers)
            response = await client.send(request, stream=True)
            if response.next_request is None:
                return response
            await response.aclose()
            url = response.next_request.url
        raise InputError(f"it redirects more than {_MAX_REDIRECTS} times")

    def _parse(self, body: bytes, response: httpx.Response) -> ValidatedFixes:
        zone, now, charset = (
            self._context.zone,
            self._context.clock.now(),
            response.charset_encoding,
        )
        is_csv = "csv" in response.headers.get("content-type", "")
        measures, validated = self._context.measures, ValidatedFixes()
        # A GTFS-realtime message whose header is 91 bytes long also starts with "\n[".
        is_batch = (is_csv or body.lstrip().startswith(b"[")) and not is_gtfs(body)
        if is_batch:
            rows = parse_batch(body, charset, measures, guess_id=is_csv)[0]
            validated = validate_fixes(rows, zone, now, measures=measures)
        # An array that isn't a flat batch may have its records further down.
        if (validated.skipped and not validated.fixes and not is_csv) or (body and not is_batch):
            records = self._parser.parse(body, now, charset)
            names = [column.removeprefix(PROPERTY) for column in records.columns[4:]]
            rows = [
                RawFix(user, at, lat, lon, fields=dict(zip(names, values, strict=True)))
                for user, at, lat, lon, *values in records.iter_rows()
            ]
            validated = validate_fixes(rows, zone, now, measures=measures)
            validated.measured.ignored.update(self._parser.unused_numbers)
        if validated.skipped and not validated.fixes:
            raise InputError(f"none of its fixes can be used: {validated.skipped[0][1]}")
        return validated

    def _log_state(self) -> None:
        match self._state():
            case "failing":
                log.warning("The feed failed: %s. Trying again.", self.health()["problem"])
            case "empty":
                log.warning("The feed holds no vehicle.")
            case "stale":
                newest = format_time(self._newest_fix or 0, self._context.zone)
                log.warning("The feed is stale: its newest fix is from %s.", newest)
            case _:
                log.info("The feed works.")


def _is_same_server(url: httpx.URL, feed: httpx.URL) -> bool:
    """Whether `url` has the feed's scheme, host and port, or differs only by an upgrade to TLS."""
    upgraded = (url.scheme, url.port, feed.port) == ("https", None, None)
    same_port = (url.scheme, url.port) == (feed.scheme, feed.port)
    return url.host == feed.host and (upgraded or same_port)
