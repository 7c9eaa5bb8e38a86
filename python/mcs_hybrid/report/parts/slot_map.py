"""A map of one campaign that can be stepped slot by slot.

Describe the campaign as a `CampaignMap` and put `map_fragment(campaign)` in a page that extends
`base.html`. The fragment carries its own script and style, and loads nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.loop import Pick
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.report.parts.page import render
from mcs_hybrid.report.parts.style import looks

MAX_POSITIONS = 300_000
"""Past this many, the map shows every recruit but only some of the other users, and says so."""
_SIDE = 1000


@dataclass(frozen=True)
class MapTask:
    """A task as a circle. Its window includes both `first_slot` and `last_slot`.

    `east_radius_m` makes it an ellipse, as a radius counted in oblong cells is.
    """

    label: str
    lat: float
    lon: float
    radius_m: float
    first_slot: int
    last_slot: int
    east_radius_m: float | None = None


@dataclass(frozen=True, eq=False)
class CampaignMap:
    """One campaign, as each of several policies ran it.

    Attributes:
        box: The area shown.
        slots: A label for each slot, such as its local time.
        users: The users' ids.
        lat: Users by slots, NaN where the position is unknown. `lon` likewise.
        tasks: Every task.
        recruits: Each policy's `Outcome.picks`. Their `user` and `tasks` are indices into `users`
            and `tasks`, and give the slot in which a task was fulfilled. The first policy is the
            one shown when the page opens.
        money_unit: What one unit of a pick's `cost` is worth, such as 0.01.
    """

    box: Box
    slots: Sequence[str]
    users: Sequence[str]
    lat: Floats
    lon: Floats
    tasks: Sequence[MapTask]
    recruits: Mapping[str, Sequence[Pick]]
    money_unit: float = 1.0


class _Plane:
    """Degrees to drawing units: x to the east and y to the south, on the same scale."""

    def __init__(self, box: Box) -> None:
        self.box = box
        squeeze = float(np.cos(np.radians((box.south + box.north) / 2)))
        across, up = (box.east - box.west) * squeeze, box.north - box.south
        self.per_lat = _SIDE / max(across, up)
        self.per_lon = self.per_lat * squeeze
        self.per_metre = self.per_lat / METRES_PER_DEGREE
        self.size = [round(across * self.per_lat, 1), round(up * self.per_lat, 1)]

    def point(self, lat: float, lon: float) -> list[float]:
        x, y = (lon - self.box.west) * self.per_lon, (self.box.north - lat) * self.per_lat
        return [round(float(x), 1), round(float(y), 1)]


def map_fragment(campaign: CampaignMap) -> Markup:
    """The map, its controls and its legend, as HTML."""
    plane, shown = _Plane(campaign.box), _users_shown(campaign)
    labels = looks(campaign.recruits)
    data = {
        "size": plane.size,
        "perMetre": plane.per_metre,
        "moneyUnit": campaign.money_unit,
        "slots": list(campaign.slots),
        "users": list(campaign.users),
        "positions": [
            _positions(campaign, plane, shown, slot) for slot in range(len(campaign.slots))
        ],
        "tasks": [_task(plane, task) for task in campaign.tasks],
        "policies": [
            {"name": labels[name].label, "picks": [_pick(campaign, plane, pick) for pick in picks]}
            for name, picks in campaign.recruits.items()
        ],
    }
    return render("map.html", data=data, box=campaign.box, shown=len(shown))


def _users_shown(campaign: CampaignMap) -> Ints:
    users = np.arange(len(campaign.users))
    if campaign.lat.size <= MAX_POSITIONS:
        return users
    return users[:: -(-campaign.lat.size // MAX_POSITIONS)]


def _positions(campaign: CampaignMap, plane: _Plane, users: Ints, slot: int) -> list[list[float]]:
    lat, lon = campaign.lat[:, slot], campaign.lon[:, slot]
    inside = users[campaign.box.contains(lat[users], lon[users])]
    return [[user, *map(round, plane.point(lat[user], lon[user]))] for user in inside.tolist()]


def _task(plane: _Plane, task: MapTask) -> dict[str, Any]:
    east = task.radius_m if task.east_radius_m is None else task.east_radius_m
    return {
        "label": task.label,
        "at": plane.point(task.lat, task.lon),
        "radii": [round(float(metres) * plane.per_metre, 1) for metres in (east, task.radius_m)],
        "first": int(task.first_slot),
        "last": int(task.last_slot),
    }


def _pick(campaign: CampaignMap, plane: _Plane, pick: Pick) -> dict[str, Any]:
    lat, lon = campaign.lat[pick.user, pick.slot], campaign.lon[pick.user, pick.slot]
    return {
        "slot": int(pick.slot),
        "user": int(pick.user),
        "cost": int(pick.cost),
        "tasks": [int(task) for task in pick.tasks],
        "at": plane.point(lat, lon) if np.isfinite(lat) and np.isfinite(lon) else None,
    }
