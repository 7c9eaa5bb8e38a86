"""What the fleet's place on the globe shows: its time zone, and swapped coordinates."""

import logging

import numpy as np
import polars as pl

from mcs_hybrid.errors import InputError
from mcs_hybrid.readers.formats.converted_parquet import ConvertedLayout
from mcs_hybrid.readers.time.zones import zone_at
from mcs_hybrid.traces.area import ROME, centre
from mcs_hybrid.traces.out_of_core.external_sort import ExternalSorter

logger = logging.getLogger(__name__)


def find_zone(sorter: ExternalSorter, stored: list[ConvertedLayout]) -> str:
    """The zone stored in the converted files if they agree, or else the zone of the fixes."""
    if len({layout.zone for layout in stored}) == 1:
        return stored[0].zone
    if not sorter.size:
        return "UTC"
    # The sample is chosen by a hash of the value, so that the order of the rows has no effect.
    chosen = pl.col("lat").hash() % max(1, sorter.size // 100_000) == 0
    positions = pl.concat([chunk.filter(chosen) for chunk in sorter.positions()])
    positions = positions if len(positions) else next(filter(len, sorter.positions()))
    zone = zone_at(*centre(positions["lat"].to_numpy(), positions["lon"].to_numpy()))
    logger.info("Time zone %s, from the coordinates (change it with --tz).", zone)
    return zone


def check_orientation(
    fleet_centre: tuple[float, float], tz: str | None, label: str, advice: str
) -> None:
    """Detect swapped latitude and longitude from where each order would put the fleet.

    This is the only sign of a swap when both orders are within range.
    """
    lat, lon = fleet_centre
    if abs(lon) > 90:
        return
    here, swapped = zone_at(lat, lon), zone_at(lon, lat)
    at_sea = [zone.startswith("Etc/") for zone in (here, swapped)]
    in_rome = ROME.contains(np.array(lon), np.array(lat))
    if here != tz and (in_rome or (swapped == tz and not at_sea[1])):
        raise InputError(
            f"The fixes of {label} are around latitude {lat:.2f}, longitude {lon:.2f}, but the "
            f"other way round they are in {swapped}. If they are right, name the columns as "
            f"they are. {advice}"
        )
    if not tz and (lat < -60 or at_sea == [True, False]):
        logger.warning("The fixes are %s. %s", "in Antarctica" if lat < -60 else "at sea", advice)
