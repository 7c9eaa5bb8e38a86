"""The map of an experiment's or a study's sample campaign."""

from datetime import date
from typing import Any

import numpy as np
import shapely

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.report.maps.campaign_map import CampaignMap, MapTasks
from mcs_hybrid.tasks.pieces import NO_STREET, Pieces
from mcs_hybrid.times import to_datetime

_SPREAD = 0.35
"""Vehicles are drawn up to this many cells from their cell's centre, so that they don't overlap.

Task ranges are drawn wider by the same amount, so that a vehicle in range appears in range.
"""
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
"""The angle in radians between successive vehicles, which spreads them evenly over a disc."""


def sample_map(
    sample: dict[str, Any], runs: dict[str, list[Recruitment]], settings: dict[str, Any], zone: str
) -> CampaignMap:
    """The map of a sample campaign. `runs` has each policy's recruitments in it."""
    options = ExperimentOptions.parse(
        **{name: settings[name] for name in ("box", "grid", "slot", "start")}
    )
    assert options.box is not None
    grid = Grid(options.box, *options.grid)
    if "cells" in sample:
        lat, lon = _spread_in_cells(grid, np.array(sample["cells"]))
        tasks = _tasks(grid, sample["tasks"], settings["radius"] + _SPREAD)
    else:
        lat, lon = np.array(sample["positions"], np.float64)
        pieces = Pieces(**{name: np.array(column) for name, column in sample["pieces"].items()})
        tasks = MapTasks(sample["ids"], pieces, shapely.from_wkt(sample["outlines"]))
    day, length = date.fromisoformat(sample["day"]), slot_length(options.slot)
    times = Timeline.on(day, options.start, zone, length, lat.shape[1]).times
    # The optimum goes last, so that the page opens on a real policy.
    policies = sorted((p for p in settings["policies"] if p in runs), key=lambda p: p == OPTIMUM)
    return CampaignMap(
        box=grid.box,
        slots=[f"{to_datetime(t, zone):%Y-%m-%d %H:%M:%S}".removesuffix(":00") for t in times],
        vehicles=sample["users"],
        lat=lat,
        lon=lon,
        tasks=tasks,
        money_unit=sample.get("money_unit", 1.0),
        recruitments={policy: runs[policy] for policy in policies},
        all_slots=False,
    )


def _spread_in_cells(grid: Grid, cells: Ints) -> tuple[Floats, Floats]:
    """Latitudes and longitudes for vehicles of which only the cells are known."""
    row, col = np.divmod(np.where(cells == grid.outside, np.nan, cells), grid.cols)
    vehicle = np.arange(len(cells))[:, None]
    offset = _SPREAD * np.sqrt((vehicle + 0.5) / len(cells)) * np.exp(1j * _GOLDEN_ANGLE * vehicle)
    return grid.point(row + 0.5 + offset.imag, col + 0.5 + offset.real)


def _tasks(grid: Grid, tasks: list[list[int]], radius: float) -> MapTasks:
    row, col, first, last = np.array(tasks).T
    lat, lon = grid.point(row + 0.5, col + 0.5)
    box = grid.box
    north = radius * (box.north - box.south) / grid.rows * METRES_PER_DEGREE
    east = radius * (box.east - box.west) / grid.cols * METRES_PER_DEGREE
    east *= np.cos(np.radians((box.south + box.north) / 2))
    index, ones = np.arange(len(row)), np.ones(len(row))
    pieces = Pieces(
        index,
        lat,
        lon,
        north * ones,
        first,
        last,
        ones,
        np.ones_like(index),
        np.full_like(index, NO_STREET),
    )
    return MapTasks(
        list(map(str, index)), pieces, np.asarray(shapely.points(lon, lat)), east / north
    )
