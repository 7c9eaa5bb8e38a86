"""OwnTracks in HTTP mode, as owntracks.org/booklet/tech/http has it."""

from collections.abc import Mapping

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.protocols.sent import Sent, parse_json, part


def read_owntracks(
    query: Mapping[str, str], headers: Mapping[str, str], body: bytes, owner: str | None
) -> list[Sent]:
    """The locations in a request. The apps also post cards, waypoints and empty bodies.

    The apps always send some user name, so the vehicle that owns the token comes before it.
    """
    parsed = parse_json(body) if body.strip() else []
    messages = parsed if isinstance(parsed, list) else [parsed]
    if any(part(message, "_type") == "encrypted" for message in messages):
        raise InputError("The message is encrypted. Clear OwnTracks' encryption key, and use TLS.")
    user = query.get("id") or owner or query.get("u") or _utf8(headers.get("x-limit-u", ""))
    return [
        Sent(user or _user(each) or each.get("tid"), *map(each.get, ("tst", "lat", "lon")))
        for each in messages
        if part(each, "_type") == "location"
    ]


def _user(message: object) -> str | None:
    """From a topic of the form owntracks/USER/DEVICE."""
    levels = str(part(message, "topic")).split("/")
    return levels[1] if len(levels) >= 3 else None


def _utf8(header: str) -> str:
    """Headers are handed over as Latin-1, whatever they were."""
    try:
        return header.encode("latin-1").decode()
    except UnicodeError:
        return header
