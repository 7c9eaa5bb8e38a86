"""Puts a simulated campaign, which lives in cells, on the map."""

from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.model.grid import Grid
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.report.parts.slot_map import CampaignMap, MapTasks
from mcs_hybrid.tasks.pieces import Pieces

# Users are spread this far, in cells, from their cell's centre so as not to hide each other.
# Ranges are drawn as much wider, so that whoever is in range appears so.
_SPREAD = 0.35
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def sample_map(
    sample: dict[str, Any], picks: dict[str, list[Recruitment]], plain: dict[str, Any], zone: str
) -> CampaignMap:
    """The map of a `records.sample`, which was drawn with the settings `plain`."""
    settings = ExperimentOptions.parse(
        **{name: plain[name] for name in ("box", "grid", "slot", "start")}
    )
    assert settings.box is not None
    grid, cells = Grid(settings.box, *settings.grid), np.array(sample["cells"])
    row, col = np.divmod(np.where(cells == grid.outside, np.nan, cells), grid.cols)
    user = np.arange(len(cells))[:, None]
    offset = _SPREAD * np.sqrt((user + 0.5) / len(cells)) * np.exp(1j * _GOLDEN_ANGLE * user)
    lat, lon = grid.point(row + 0.5 + offset.imag, col + 0.5 + offset.real)
    day, length = date.fromisoformat(sample["day"]), slot_length(settings.slot)
    instants = Timeline.on(day, settings.start, zone, length, cells.shape[1]).times
    times = (datetime.fromtimestamp(instant / 1e6, ZoneInfo(zone)) for instant in instants)
    # The bound goes last, so that the page opens on a policy.
    policies = sorted((p for p in plain["policies"] if p in picks), key=lambda p: p == OPTIMUM)
    return CampaignMap(
        box=grid.box,
        slots=[f"{time:%Y-%m-%d %H:%M:%S}".removesuffix(":00") for time in times],
        users=sample["users"],
        lat=lat,
        lon=lon,
        tasks=_tasks(grid, sample["tasks"], plain["radius"] + _SPREAD),
        recruits={policy: picks[policy] for policy in policies},
    )


def _tasks(grid: Grid, tasks: list[list[int]], radius: float) -> MapTasks:
    row, col, first, last = np.array(tasks).T
    lat, lon = grid.point(row + 0.5, col + 0.5)
    box = grid.box
    north = radius * (box.north - box.south) / grid.rows * METRES_PER_DEGREE
    east = radius * (box.east - box.west) / grid.cols * METRES_PER_DEGREE
    east *= np.cos(np.radians((box.south + box.north) / 2))
    each, ones = np.arange(len(row)), np.ones(len(row))
    pieces = Pieces(each, lat, lon, north * ones, first, last, ones, np.ones_like(each))
    return MapTasks([str(task) for task in each], pieces, widening=east / north)
