"""The one door: every request but the health check shows a token here, before its body is read."""

import base64
import logging
import time
from collections.abc import Callable
from urllib.parse import unquote

from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mcs_hybrid.live.tokens import Holder

log = logging.getLogger(__name__)

# Requests a second, and how many may come at once, as from a phone that was out of reach.
VEHICLE_RATE = 10, 600
OPERATOR_RATE = 5_000, 20_000

TRACKERS = ("/osmand", "/traccar", "/owntracks")
_FOR_VEHICLES = (*TRACKERS, "/api/positions", "/api/asks", "/openapi.json")
_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
]


def refusal(status: int, message: str, **headers: str) -> Response:
    """An error, in the form that all routes use."""
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return JSONResponse({"detail": message}, status, named)


class Allowance:
    """How many more requests each token may make just now: a token bucket."""

    def __init__(self) -> None:
        self._buckets: dict[int, tuple[float, float]] = {}

    def spend(self, holder: Holder, requests: float = 1) -> bool:
        """Whether there was any left. The last request may leave a debt."""
        rate, most = OPERATOR_RATE if holder.vehicle is None else VEHICLE_RATE
        now = time.monotonic()
        left, then = self._buckets.get(holder.number, (most, now))
        left = min(most, left + rate * (now - then))
        self._buckets[holder.number] = left - requests * (left >= 1), now
        return left >= 1


class Guard:
    """Refuses all that isn't allowed by name, so a route that is added is the operator's alone."""

    def __init__(
        self,
        app: ASGIApp,
        whose: Callable[[str], Holder | None],
        allowance: Allowance,
        sign_in: Callable[[int], Response],
    ) -> None:
        self._app, self._whose, self._allowance, self._sign_in = app, whose, allowance, sign_in

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        scope["path"] = scope["path"].rstrip("/") or "/"  # Trackers don't follow redirects.
        try:
            await (self._refusal(scope) or self._app)(scope, receive, marked)
        except Exception as error:  # It has been answered with a 500.
            log.exception("%s %r failed: %r", scope["method"], scope["path"], error)

    def _refusal(self, scope: Scope) -> Response | None:
        if (path := scope["path"]) == "/health":
            return None
        holder = next(filter(None, map(self._whose, _take_tokens(scope))), None)
        if holder is None:
            if path == "/":
                return self._sign_in(401)
            return refusal(
                401,
                "Give a token from `mcs-hybrid campaign token`: as Authorization: Bearer, as the "
                "password of Basic authentication, or as ?token=.",
                # Some trackers send a password only if asked. A browser would open a dialog.
                www_authenticate='Basic realm="mcs-hybrid"' if path in TRACKERS else "Bearer",
            )
        if not self._allowance.spend(holder):
            return refusal(429, "This token is over its rate of requests.", retry_after="1")
        if holder.vehicle is not None and not _for_vehicles(path):
            if path == "/":
                return self._sign_in(403)
            return refusal(403, "A vehicle's token only sends its fixes and answers its asks.")
        scope["user"] = holder
        return None


def _for_vehicles(path: str) -> bool:
    return path in _FOR_VEHICLES or (path.startswith("/api/asks/") and path.endswith("/decline"))


def _take_tokens(scope: Scope) -> list[str]:
    """All that might be one, since a proxy in front may have a password of its own.

    The query loses its token, so that nothing further in can log or trace it.
    """
    found = []
    header = next((value for name, value in scope["headers"] if name == b"authorization"), b"")
    scheme, _, value = header.decode("latin-1").partition(" ")
    if scheme.lower() == "bearer":
        found.append(value.strip())
    elif scheme.lower() == "basic":
        try:
            user, _, password = base64.b64decode(value).decode(errors="replace").rpartition(":")
            found += [password, user]
        except ValueError:
            pass
    kept = []
    for pair in scope["query_string"].split(b"&"):
        if pair.startswith(b"token="):
            found.append(unquote(pair.removeprefix(b"token=").decode("latin-1")))
        else:
            kept.append(pair)
    scope["query_string"] = b"&".join(kept)
    return found[:3]
