"""Time zones, by name or from a place."""

import zoneinfo

from mcs_hybrid.errors import InputError


def zone_at(lat: float, lon: float) -> str:
    """The IANA zone of a place."""
    import tzfpy

    return str(tzfpy.get_tz(lon, lat) or "UTC")


def check_zone(name: str) -> str:
    """Refuse a name that isn't an IANA zone."""
    if name not in zoneinfo.available_timezones():
        raise InputError(f"Unknown time zone {name!r}. Give --tz a name such as Europe/Rome.")
    return name
