"""Outgoing HTTP, for the feed and the webhook: URL checks, the client, retries and error text."""

import logging
import random
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from contextvars import ContextVar
from email.utils import parsedate_to_datetime
from ipaddress import ip_address

import httpx

from mcs_hybrid import __version__
from mcs_hybrid.errors import InputError

TIMEOUT = 15  # Seconds for a whole request and its response.
MAX_BACKOFF = 60  # Seconds. An ask is useful only for minutes, so a later retry would be wasted.
_MAX_RETRY_AFTER = 3600  # The longest delay, in seconds, that a Retry-After header can cause.

# httpx logs every URL in full, and the URL of a feed or a webhook may contain an API key.
_hide_httpx_log = ContextVar("hide_httpx_log", default=False)
logging.getLogger("httpx").addFilter(lambda _: not _hide_httpx_log.get())


def parse_url(url: str, flag: str) -> httpx.URL:
    """Parse an HTTP or HTTPS URL. The error doesn't quote the URL, which may contain a key."""
    with suppress(httpx.InvalidURL, ValueError):
        parsed = httpx.URL(url.strip())
        if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 2**16:
            return parsed
    raise InputError(f"{flag} must be a URL that starts with http:// or https://.")


def parse_headers(headers: str | Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    """Parse headers that are given as lines of `Name: value`, or as a mapping."""
    if isinstance(headers, Mapping):
        headers = [f"{name}: {value}" for name, value in headers.items()]
    parsed = {}
    for line in [headers] if isinstance(headers, str) else headers:
        name, _, value = (part.strip() for part in line.partition(":"))
        is_text = line.isascii() and value.isprintable()
        if not (value and is_text and name.replace("-", "_").replace(".", "_").isidentifier()):
            raise InputError("--feed-header must be written 'Name: value', in ASCII, on one line.")
        parsed[name] = value
    return parsed


def is_loopback(host: str) -> bool:
    """Whether `host` is a loopback address or localhost."""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def make_client(url: httpx.URL) -> httpx.AsyncClient:
    """Make a client for `url`, and hide httpx's log in the current asyncio task.

    The client follows no redirect, and uses no proxy for a loopback address.
    """
    _hide_httpx_log.set(True)
    return httpx.AsyncClient(
        headers={"User-Agent": f"mcs-hybrid/{__version__}"},
        timeout=None,  # httpx's limit restarts at each read, so callers limit the total time.
        trust_env=not is_loopback(url.host),
    )


def retry_delay(failures: int, first: float, response: httpx.Response | None = None) -> float:
    """Seconds until the next try: exponential backoff from `first`, or Retry-After if longer."""
    backoff = min(first * 2 ** min(failures - 1, 20), max(first, MAX_BACKOFF))
    header = "" if response is None else response.headers.get("retry-after", "")
    requested = 0.0
    with suppress(ValueError, OverflowError):
        if header.isdigit():
            requested = int(header)
        else:
            requested = parsedate_to_datetime(header).timestamp() - time.time()
    return float(max(backoff * random.uniform(1, 1.2), min(requested, _MAX_RETRY_AFTER)))


def describe_error(error: Exception) -> str:
    """Why a request failed, as the end of a sentence that doesn't quote the URL."""
    if isinstance(error, httpx.HTTPStatusError):
        code = error.response.status_code
        return f"it answered {code} {httpx.codes.get_reason_phrase(code)}".strip()
    if isinstance(error, TimeoutError):
        return f"it didn't answer within {TIMEOUT} s"
    if isinstance(error, httpx.ConnectError):
        untrusted = "CERTIFICATE" in str(error)
        return "its certificate isn't trusted" if untrusted else "it can't be reached"
    if isinstance(error, httpx.HTTPError):
        return f"the connection failed ({type(error).__name__})"
    return str(error).rstrip(".")
