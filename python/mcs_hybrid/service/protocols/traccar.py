"""What a Traccar server posts for each position when `forward.type` is `json`."""

from mcs_hybrid.errors import InputError
from mcs_hybrid.service.protocols.sent import Sent, parse_json, part


def read_traccar(body: bytes) -> list[Sent]:
    """The position, under its device's unique id. A forwarded event may have none."""
    message = parse_json(body)
    if not isinstance(position := part(message, "position"), dict):
        if part(message, "event"):
            return []
        raise InputError("The body has no `position`. Set Traccar's forward.type to json.")
    # An outdated position repeats the last known place, for a message that had none of its own.
    unsure = position.get("valid") is False or position.get("outdated") is True
    return [
        Sent(
            part(message, "device", "uniqueId"),
            position.get("fixTime"),
            position.get("latitude"),
            position.get("longitude"),
            "Traccar marks it as not valid, or outdated" if unsure else "",
        )
    ]
