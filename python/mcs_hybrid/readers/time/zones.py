"""Looks up time zones, by name or by coordinates."""

import difflib
import functools
import zoneinfo

import polars as pl

from mcs_hybrid.errors import InputError


def zone_at(lat: float, lon: float) -> str:
    """The IANA time zone at a position. At sea it is one of the `Etc/` zones."""
    import tzfpy

    name = str(tzfpy.get_tz(lon, lat))
    return name if _is_supported(name) else f"Etc/GMT{-round(lon / 15):+d}"


def check_zone(name: str | zoneinfo.ZoneInfo, flag: str = "--tz") -> str:
    """Validate a time zone's name, ignoring case, and return its IANA name."""
    zones = _zones_by_lowercase_name()
    name = str(name)
    key = name.strip().casefold().replace(" ", "_")
    if key in zones and _is_supported(zones[key]):
        return zones[key]
    cities = {zone.rpartition("/")[2]: zone for zone in zones if "/" in zone}
    nearest = difflib.get_close_matches(key.rpartition("/")[2], cities, n=1, cutoff=0.75)
    hint = f" Did you mean {zones[cities[nearest[0]]]}?" if nearest else ""
    raise InputError(
        f"Unknown time zone {name!r}.{hint} Give {flag} an IANA name, such as Europe/Rome or UTC."
    )


@functools.cache
def _zones_by_lowercase_name() -> dict[str, str]:
    return {name.casefold(): name for name in sorted(zoneinfo.available_timezones())}


def _is_supported(name: str) -> bool:
    """Whether both Python and polars know the zone. Each has its own list."""
    try:
        zoneinfo.ZoneInfo(name)
        pl.Series(dtype=pl.Datetime).dt.replace_time_zone(name)
    except (KeyError, ValueError, pl.exceptions.PolarsError):
        return False
    return True
