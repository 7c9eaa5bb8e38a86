"""Parses the messages of OwnTracks in HTTP mode (owntracks.org/booklet/tech/http)."""

from collections.abc import Mapping

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.protocols.validation import RawFix, get_nested, parse_json


def parse_owntracks(
    query: Mapping[str, str], headers: Mapping[str, str], body: bytes, token_vehicle: str | None
) -> list[RawFix]:
    """Return the fixes of one request, ignoring the cards, waypoints and empty bodies also sent.

    The apps always send some user name, so `token_vehicle` takes priority over that name.
    """
    parsed = parse_json(body) if body.strip() else []
    messages = parsed if isinstance(parsed, list) else [parsed]
    if any(get_nested(message, "_type") == "encrypted" for message in messages):
        raise InputError("The message is encrypted. Clear OwnTracks' encryption key, and use TLS.")
    header_user = _utf8(headers.get("x-limit-u", ""))
    user = query.get("id") or token_vehicle or query.get("u") or header_user
    return [
        RawFix(user or _topic_user(each) or each.get("tid"), *map(each.get, ("tst", "lat", "lon")))
        for each in messages
        if get_nested(each, "_type") == "location"
    ]


def _topic_user(message: object) -> str | None:
    """The USER of a message's topic, owntracks/USER/DEVICE."""
    levels = str(get_nested(message, "topic")).split("/")
    return levels[1] if len(levels) >= 3 else None


def _utf8(header: str) -> str:
    """Decode a header as UTF-8 if possible. The server decodes every header as Latin-1."""
    try:
        return header.encode("latin-1").decode()
    except UnicodeError:
        return header
