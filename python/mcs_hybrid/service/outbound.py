"""What the feed and the webhook share: their addresses, a client and when to try again."""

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

TIMEOUT = 15
MAX_PAUSE = 60  # An ask is of use for minutes, so a longer back-off would be as bad as none.
_MAX_ASKED_PAUSE = 3600

# httpx logs every URL in full, and a feed's or a webhook's may hold a key.
_calling_out = ContextVar("calling_out", default=False)
logging.getLogger("httpx").addFilter(lambda _: not _calling_out.get())


def check_url(url: str, flag: str) -> httpx.URL:
    """A web address. Messages leave it out, since it may hold a key."""
    with suppress(httpx.InvalidURL, ValueError):
        parsed = httpx.URL(url.strip())
        if parsed.scheme in ("http", "https") and parsed.host and (parsed.port or 0) < 2**16:
            return parsed
    raise InputError(f"{flag} must be a URL that starts with http:// or https://.")


def check_headers(headers: str | Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    """Headers from lines of `Name: value`, or from a mapping."""
    if isinstance(headers, Mapping):
        headers = [f"{name}: {value}" for name, value in headers.items()]
    found = {}
    for line in [headers] if isinstance(headers, str) else headers:
        name, _, value = (part.strip() for part in line.partition(":"))
        plain = line.isascii() and value.isprintable()
        if not (value and plain and name.replace("-", "_").replace(".", "_").isidentifier()):
            raise InputError("--feed-header must be written 'Name: value', in ASCII, on one line.")
        found[name] = value
    return found


def is_loopback(host: str) -> bool:
    """Whether only this machine can be meant."""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def client_for(url: httpx.URL) -> httpx.AsyncClient:
    """A client for this task. It follows no redirect, and uses no proxy for this machine."""
    _calling_out.set(True)
    return httpx.AsyncClient(
        headers={"User-Agent": f"mcs-hybrid/{__version__}"},
        timeout=None,  # Callers limit the whole exchange, which a trickle of bytes can't prolong.
        trust_env=not is_loopback(url.host),
    )


def pause(failures: int, least: float, response: httpx.Response | None = None) -> float:
    """Seconds until the next try: doubling from `least`, or longer if the other side asks."""
    seconds = min(least * 2 ** min(failures - 1, 20), max(least, MAX_PAUSE))
    asked, said = 0.0, response.headers.get("retry-after", "") if response is not None else ""
    with suppress(ValueError, OverflowError):
        asked = (
            int(said) if said.isdigit() else parsedate_to_datetime(said).timestamp() - time.time()
        )
    return float(max(seconds * random.uniform(1, 1.2), min(asked, _MAX_ASKED_PAUSE)))


def failure(error: Exception) -> str:
    """Why an exchange failed, without the URL."""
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
