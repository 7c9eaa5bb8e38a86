"""Checks each request's token, rate and permissions, before its body is read."""

import base64
import logging
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import quote, unquote

from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mcs_hybrid.live.tokens import TokenHolder

log = logging.getLogger(__name__)

# Requests a second, and the largest burst. A phone that was offline sends its fixes in a burst.
VEHICLE_RATE = 10, 600
OPERATOR_RATE = 5_000, 20_000

TRACKER_PATHS = ("/osmand", "/traccar", "/owntracks")
_TOKEN_IN_PATH = re.compile("/(mcs_[^/]*)")
_PUBLIC_PATHS = ("/health", "/drive")  # They hold no data, and need no token.
# The paths that each role's token opens, as regular expressions. The operator's opens all.
_PERMISSIONS = {
    "vehicle": (
        *TRACKER_PATHS,
        "/api/(positions|measurements|earnings)",
        "/api/asks(/[^/]+/(accept|decline))?",
        "/api/drive/.+",
        "/openapi.json",
    ),
    "requester": ("/api/(tasks|cancel|data|invoices)", "/openapi.json"),
}
_FORBIDDEN = {
    "vehicle": "A vehicle's token only sends its fixes and measurements, and answers its asks.",
    "requester": "A requester's token only manages its tasks, and reads its data and invoice.",
}
_SECURITY_HEADERS = [
    (b"cache-control", b"no-store"),
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
]


def error_response(status: int, message: str, headers: dict[str, str] | None = None) -> Response:
    """An error, in the JSON form that all routes use."""
    return JSONResponse({"detail": message}, status, headers)


class RateLimiter:
    """Limits the rate of each token's requests, by the token bucket algorithm."""

    def __init__(self) -> None:
        self._buckets: dict[int, tuple[float, float]] = {}

    def spend(self, holder: TokenHolder, requests: float = 1) -> bool:
        """Charge `requests` if at least one is left, and return whether one was.

        The balance may become negative.
        """
        rate, burst = OPERATOR_RATE if holder.is_operator else VEHICLE_RATE
        now = time.monotonic()
        left, updated = self._buckets.get(holder.number, (burst, now))
        left = min(burst, left + rate * (now - updated))
        self._buckets[holder.number] = left - requests * (left >= 1), now
        return left >= 1


@dataclass
class AuthMiddleware:
    """ASGI middleware that requires a token for every path except the public ones.

    A vehicle's or a requester's token opens only the paths in `_PERMISSIONS`, so a new route is for
    the operator by default. Routes find the token's `TokenHolder` in `request.user`.

    Attributes:
        sign_in_page: Makes the page that asks for a token, with the given HTTP status.
    """

    app: ASGIApp
    token_holder: Callable[[str], TokenHolder | None]
    limiter: RateLimiter
    sign_in_page: Callable[[int], Response]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_SECURITY_HEADERS]
            await send(message)

        tokens = _extract_tokens(scope)
        scope["path"] = scope["path"].rstrip("/") or "/"  # Trackers don't follow redirects.
        try:
            await (self._refusal(scope, tokens) or self.app)(scope, receive, send_with_headers)
        except Exception as error:  # Starlette has already responded with a 500.
            log.exception("%s %r failed: %r", scope["method"], scope["path"], error)

    def _refusal(self, scope: Scope, tokens: list[str]) -> Response | None:
        """The response that refuses a request, or None if the request is allowed."""
        if (path := scope["path"]) in _PUBLIC_PATHS:
            return None
        holder = next(filter(None, map(self.token_holder, tokens)), None)
        if holder is None:
            if path == "/":
                return self.sign_in_page(401)
            # Some trackers send their password only after a Basic challenge. Other paths don't
            # use one, because a browser would open a dialog.
            challenge = 'Basic realm="mcs-hybrid"' if path in TRACKER_PATHS else "Bearer"
            return error_response(
                401,
                "Give a token from `mcs-hybrid campaign token`: as Authorization: Bearer, as the "
                "password of Basic authentication, as ?token=, or in the path, as /osmand/TOKEN.",
                {"www-authenticate": challenge},
            )
        if not self.limiter.spend(holder):
            status = 503 if path == "/owntracks" else 429  # On iOS, it deletes a fix after a 4xx.
            return error_response(
                status, "This token is over its rate limit.", {"retry-after": "1"}
            )
        role = "vehicle" if holder.vehicle else "requester"
        if not holder.is_operator and not re.fullmatch("|".join(_PERMISSIONS[role]), path):
            return self.sign_in_page(403) if path == "/" else error_response(403, _FORBIDDEN[role])
        scope["user"] = holder
        return None


def _extract_tokens(scope: Scope) -> list[str]:
    """Return up to four values that may be a token, since a proxy may add its own password.

    The token is removed from the path and the query string, so that no later code can log it.
    """
    tokens = _TOKEN_IN_PATH.findall(scope["path"])[:1]
    if tokens:
        scope["path"] = _TOKEN_IN_PATH.sub("", scope["path"])
        scope["raw_path"] = quote(scope["path"]).encode()
    header = next((value for name, value in scope["headers"] if name == b"authorization"), b"")
    scheme, _, value = header.decode("latin-1").partition(" ")
    if scheme.lower() == "bearer":
        tokens.append(value.strip())
    elif scheme.lower() == "basic":
        with suppress(ValueError):
            user, _, password = base64.b64decode(value).decode(errors="replace").rpartition(":")
            tokens += [password, user]
    other_pairs = []
    for pair in scope["query_string"].split(b"&"):
        if pair.startswith(b"token="):
            tokens.append(unquote(pair.removeprefix(b"token=").decode("latin-1")))
        else:
            other_pairs.append(pair)
    scope["query_string"] = b"&".join(other_pairs)
    return tokens[:4]
