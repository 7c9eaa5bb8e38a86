"""Parses the positions that a Traccar server forwards when its `forward.type` is `json`."""

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.protocols.validation import RawFix, get_nested, parse_json


def parse_traccar(body: bytes) -> list[RawFix]:
    """Return the fix, with the device's unique id as its vehicle. An event may have no fix."""
    message = parse_json(body)
    if not isinstance(position := get_nested(message, "position"), dict):
        if get_nested(message, "event"):
            return []
        raise InputError("The body has no `position`. Set Traccar's forward.type to json.")
    # When a device reports no position, Traccar repeats the last one and marks it as outdated.
    unusable = position.get("valid") is False or position.get("outdated") is True
    vehicle = get_nested(message, "device", "uniqueId")
    error = "Traccar marks it as not valid, or outdated" if unusable else ""
    time, lat, lon = map(position.get, ("fixTime", "latitude", "longitude"))
    if unusable:  # The fix's time is then old, but the attributes are new.
        time = position.get("deviceTime") or position.get("serverTime") or time
    attributes = position.get("attributes")
    fields = attributes if isinstance(attributes, dict) else None
    return [RawFix(vehicle, time, lat, lon, error, fields)]
