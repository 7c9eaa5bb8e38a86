"""Parses the messages of OwnTracks in HTTP mode (owntracks.org/booklet/tech/http)."""

from collections.abc import Mapping

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.protocols.validation import RawFix, get_nested, other_fields, parse_json

# The message's own fields, which hold no measurement. `rad` is the radius of a region.
_OWN_FIELDS = ("_type", "_id", "tst", "lat", "lon", "tid", "t", "rad", "topic", "SSID", "tag")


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
    return [
        RawFix(
            query.get("id") or token_vehicle or _phone_name(query, headers, each),
            each.get("tst"),
            each.get("lat"),
            each.get("lon"),
            fields=other_fields(each, *_OWN_FIELDS),
        )
        for each in messages
        if get_nested(each, "_type") == "location"
    ]


def _phone_name(query: Mapping[str, str], headers: Mapping[str, str], message: object) -> object:
    """The user's name, else the device's, else the tracker id.

    A phone on which they aren't set sends the words "user" and "device", which name no vehicle.
    """
    topic = str(get_nested(message, "topic")).split("/")  # It is owntracks/USER/DEVICE.
    for level, placeholder in enumerate(("user", "device"), 1):
        key = placeholder[0]
        in_topic = topic[level] if len(topic) >= 3 else None
        for name in (query.get(key), _utf8(headers.get(f"x-limit-{key}", "")), in_topic):
            if name and name != placeholder:
                return name
    return get_nested(message, "tid")


def _utf8(header: str) -> str:
    """Decode a header as UTF-8 if possible. The server decodes every header as Latin-1."""
    try:
        return header.encode("latin-1").decode()
    except UnicodeError:
        return header
