"""The OsmAnd protocol, as traccar.org/osmand has it: one fix in a query, a form or JSON.

Traccar Client sends a query up to version 8, JSON in version 9, and a form from its own SDK.
GPSLogger sends whichever its user types, and no Content-Type, so the body itself must show which.
"""

from collections.abc import Mapping
from typing import Any
from urllib.parse import parse_qsl

from mcs_hybrid.service.protocols.sent import Sent, parse_json, part


def read_osmand(query: Mapping[str, str], body: bytes, now: int) -> list[Sent]:
    """The fixes of one request. One without a time is taken to be from `now`."""
    if not body.lstrip().startswith(b"{"):
        return [_flat({**query, **dict(parse_qsl(body.decode(errors="replace").strip()))}, now)]
    message = {**query, **parse_json(body)}
    places = message.get("location")
    if not isinstance(places, dict | list):
        return [_flat(message, now)]
    return [
        Sent(
            _device(message),
            part(place, "timestamp"),
            part(place, "coords", "latitude"),
            part(place, "coords", "longitude"),
        )
        for place in (places if isinstance(places, list) else [places])
    ]


def _flat(values: Mapping[str, Any], now: int) -> Sent:
    lat, _, lon = str(values.get("location", "")).partition(",")
    valid = str(values.get("valid", "true")).lower() in ("true", "1")
    return Sent(
        _device(values),
        # `time` and `longitude` are what GPSLogger's own example URL calls them.
        values.get("timestamp") or values.get("time") or now,
        values.get("lat", values.get("latitude", lat)),
        values.get("lon", values.get("longitude", lon)),
        "" if valid else "the tracker marks it as not valid",
    )


def _device(values: Mapping[str, Any]) -> object:
    return next((values[key] for key in ("id", "deviceid", "device_id") if key in values), None)
