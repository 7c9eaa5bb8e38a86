"""Builds `Situation.paths`, which has a track for each vehicle that the campaign knows."""

import numpy as np

from mcs_hybrid.arrays import Ints
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.traces.paths import Paths


def tracks_by_vehicle(paths: Paths, vehicles: Ints, fleet_size: int) -> Paths:
    """A copy of `paths`, in which track k has become that of `vehicles[k]`."""
    vehicle = vehicles[paths.track]
    rows = np.argsort(vehicle, kind="stable")
    starts = vehicle[rows].searchsorted(np.arange(fleet_size + 1))
    return Paths(("",) * fleet_size, starts, paths.micros[rows], paths.lat[rows], paths.lon[rows])


def tracks_from_cells(
    grid: Grid, recent: Ints, at: int, slot_length: int, latest: tuple[Paths, Ints] | None = None
) -> Paths:
    """Tracks through the centres of the `recent` cells, for the vehicles that are seen at `at`.

    `latest` has one fix for each of some vehicles, which replaces the centre of its present cell.
    """
    row, col = np.divmod(np.where(recent == grid.outside, np.nan, recent), grid.cols)
    lat, lon = grid.point(row + 0.5, col + 0.5)
    micros = np.tile(at + slot_length * np.arange(1 - recent.shape[1], 1), (len(recent), 1))
    if latest:
        fixes, vehicles = latest
        for table, column in ((micros, fixes.micros), (lat, fixes.lat), (lon, fixes.lon)):
            table[vehicles, -1] = column
    kept = np.isfinite(lat) & np.isfinite(lat[:, -1:])
    starts = np.append(0, kept.sum(axis=1).cumsum())
    return Paths(("",) * len(recent), starts, micros[kept], lat[kept], lon[kept])
