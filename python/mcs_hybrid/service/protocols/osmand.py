"""Parses the OsmAnd protocol (traccar.org/osmand): a fix in a query string, a form or JSON.

Traccar Client sends a query string up to version 8, JSON in version 9, and a form from its own SDK.
GPSLogger sends whatever its user configures, without a Content-Type, so the format is detected
from the body.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.protocols.validation import RawFix, get_nested, other_fields, parse_json

_ID_FIELDS = ("id", "deviceid", "device_id")
# The protocol's own fields, which hold no measurement.
_OWN_FIELDS = (
    *(*_ID_FIELDS, "timestamp", "time", "lat", "lon", "latitude", "longitude", "location"),
    *("valid", "cell", "wifi", "age", "activity"),
)


def parse_osmand(query: Mapping[str, str], body: bytes, now: int) -> list[RawFix]:
    """Return the fixes of one request. A flat fix that has no time gets the time `now`."""
    if not body.lstrip().startswith(b"{"):
        form = dict(parse_qsl(body.decode(errors="replace").strip()))
        return [_flat_fix({**query, **form}, now)]
    message = {**query, **parse_json(body)}
    locations = message.get("location")
    if not isinstance(locations, dict | list):
        return [_flat_fix(message, now)]
    return [
        RawFix(
            _device_id(message),
            get_nested(location, "timestamp"),
            get_nested(location, "coords", "latitude"),
            get_nested(location, "coords", "longitude"),
            fields=other_fields(message | location, *_OWN_FIELDS)
            if isinstance(location, dict)
            else None,
        )
        for location in (locations if isinstance(locations, list) else [locations])
    ]


def _flat_fix(values: Mapping[str, Any], now: int) -> RawFix:
    lat, _, lon = str(values.get("location", "")).partition(",")
    valid = str(values.get("valid", "true")).lower() in ("true", "1")
    fields = other_fields(values, *_OWN_FIELDS)
    if isinstance(fields.get("attributes"), str):  # A Traccar server's {attributes} is JSON.
        with suppress(InputError):
            fields["attributes"] = parse_json(fields["attributes"])
    return RawFix(
        _device_id(values),
        # GPSLogger's example URL uses the names `time` and `longitude`.
        values.get("timestamp") or values.get("time") or now,
        values.get("lat", values.get("latitude", lat)),
        values.get("lon", values.get("longitude", lon)),
        "" if valid else "the tracker marks it as not valid",
        fields,
    )


def _device_id(values: Mapping[str, Any]) -> object:
    return next((values[key] for key in _ID_FIELDS if key in values), None)
