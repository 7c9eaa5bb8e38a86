"""A map of one campaign, whole or slot by slot.

Describe the campaign as a `CampaignMap` and put `map_fragment(campaign)` in a page that extends
`base.html`. The fragment carries its own script and style, and loads nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from markupsafe import Markup

from mcs_hybrid.arrays import Bools, Floats, Ints
from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import plural
from mcs_hybrid.report.parts.page import render
from mcs_hybrid.report.parts.plane import Plane
from mcs_hybrid.report.parts.streets import Streets
from mcs_hybrid.report.parts.style import looks
from mcs_hybrid.tasks.pieces import Pieces
from mcs_hybrid.tasks.runs import Shapes

MAX_POSITIONS = 300_000
"""Past this many, the map shows every recruit but only some of the other users, and says so."""
MAX_DRAWN = 60_000
"""Past this many pieces, the map shows only some of the tasks, and says so."""


@dataclass(frozen=True, eq=False)
class MapTasks:
    """The tasks' labels, and their pieces.

    Attributes:
        pieces: Here `start` and `end` are the first and the last slot of each window.
        outlines: What each piece stands for. Without them, all are circles.
        widening: East-west radii over north-south ones, for radii counted in oblong cells.
        hidden: The pieces to leave out.
    """

    labels: Sequence[str]
    pieces: Pieces
    outlines: Shapes | None = None
    widening: float = 1.0
    hidden: Bools | None = None


@dataclass(frozen=True, eq=False)
class CampaignMap:
    """One campaign, as each of several policies ran it.

    Attributes:
        box: The area shown.
        slots: A label for each slot, such as its local time.
        users: The users' ids.
        recruits: Each policy's `Outcome.picks`. Their `user` and `tasks` are indices into `users`
            and the pieces. The first policy is the one shown when the page opens.
        lat: Users by slots, NaN where the position is unknown. `lon` likewise.
        places: Without those, each recruit's latitude and longitude, by its user and slot.
        money_unit: What one unit of a pick's `cost` is worth, such as 0.01.
        paths: The line that a stint drove, by its user and slot.
        opens_whole: Whether the page opens on all slots at once, and not on the first.
    """

    box: Box
    slots: Sequence[str]
    users: Sequence[str]
    tasks: MapTasks
    recruits: Mapping[str, Sequence[Recruitment]]
    lat: Floats | None = None
    lon: Floats | None = None
    places: Mapping[tuple[int, int], tuple[float, float]] = field(default_factory=dict)
    money_unit: float = 1.0
    paths: Mapping[tuple[int, int], Any] = field(default_factory=dict)
    streets: Streets | None = None
    opens_whole: bool = False


def map_fragment(campaign: CampaignMap) -> Markup:
    """The map, its controls and its legend, as HTML."""
    plane, shown = Plane(campaign.box), _users_shown(campaign)
    labels, (drawn, left_out) = looks(campaign.recruits), _pieces_drawn(campaign.tasks)
    numbers = {piece: number for number, piece in enumerate(drawn.tolist())}
    paths = {stint: number for number, stint in enumerate(campaign.paths)}
    data = {
        "view": plane.view(campaign.streets),
        "moneyUnit": campaign.money_unit,
        "opensWhole": campaign.opens_whole,
        "slots": list(campaign.slots),
        "users": list(campaign.users),
        "positions": [
            _positions(campaign, plane, shown, slot) for slot in range(len(campaign.slots))
        ],
        "paths": plane.paths(np.array(list(campaign.paths.values()), object)),
        "policies": [
            {
                "name": labels[name].label,
                "picks": [_pick(campaign, plane, pick, numbers, paths) for pick in picks],
            }
            for name, picks in campaign.recruits.items()
        ],
    }
    tasks = _tasks(campaign.tasks, plane, drawn)
    return render(
        "map.html",
        data=data | tasks,
        box=campaign.box,
        shown=len(shown),
        left_out=left_out and plural(left_out, "task"),
        has_users=campaign.lat is not None,
        has_paths=bool(paths),
        has_points=any("d" not in spot for spot in tasks["tasks"]),
        has_shapes=any("d" in spot for spot in tasks["tasks"]),
        has_repeats=sum(tasks["pieces"]["passes"]) > len(tasks["tasks"]),
    )


def _users_shown(campaign: CampaignMap) -> Ints:
    size = 0 if campaign.lat is None else campaign.lat.size
    return np.arange(len(campaign.users))[:: max(1, -(-size // MAX_POSITIONS))]


def _pieces_drawn(tasks: MapTasks) -> tuple[Ints, int]:
    """The pieces of as many whole tasks as fit, and the number of tasks that don't."""
    task = tasks.pieces.task
    wanted = np.ones(len(task), np.bool_) if tasks.hidden is None else ~tasks.hidden
    sizes = np.bincount(task[wanted], minlength=len(tasks.labels))
    # Files are often sorted by place, so the first tasks would be one corner of the map.
    order = np.random.default_rng(0).permutation(np.flatnonzero(sizes))
    room, kept = MAX_DRAWN, []
    for each in order.tolist():
        if sizes[each] <= room:
            room -= sizes[each]
            kept.append(each)
    return np.flatnonzero(wanted & np.isin(task, kept)), len(order) - len(kept)


def _positions(campaign: CampaignMap, plane: Plane, users: Ints, slot: int) -> Any:
    if campaign.lat is None or campaign.lon is None:
        return []
    lat, lon = campaign.lat[:, slot], campaign.lon[:, slot]
    inside = users[campaign.box.contains(lat[users], lon[users])]
    return np.column_stack([inside, plane.points(lat[inside], lon[inside])]).tolist()


def _tasks(tasks: MapTasks, plane: Plane, drawn: Ints) -> dict[str, Any]:
    """The periods of a task that repeats share their spots, which are drawn once."""
    pieces = tasks.pieces.take(drawn)
    places = pl.DataFrame({"task": pieces.task, "lat": pieces.lat, "lon": pieces.lon})
    twin = places.with_row_index().select(pl.col("index").first().over(places.columns))
    firsts, spot = np.unique(twin.to_series().to_numpy(), return_inverse=True)
    spots = pieces.take(firsts.astype(np.int64))
    listed, task = np.unique(spots.task, return_inverse=True)
    radii = np.outer(spots.radius_m * plane.per_metre, [tasks.widening, 1]).round(1)
    outlines = tasks.outlines
    paths = [""] * len(spots) if outlines is None else plane.paths(outlines[drawn[firsts]])
    columns = task.tolist(), plane.points(spots.lat, spots.lon).tolist(), radii.tolist(), paths
    return {
        "labels": [tasks.labels[each] for each in listed],
        "tasks": [
            {"task": task, "at": at, "radii": radii} | ({"d": d} if d else {})
            for task, at, radii, d in zip(*columns, strict=True)
        ],
        "pieces": {
            "spot": spot.tolist(),
            "first": pieces.start.tolist(),
            "last": pieces.end.tolist(),
            "passes": pieces.passes.tolist(),
        },
    }


def _pick(
    campaign: CampaignMap,
    plane: Plane,
    pick: Recruitment,
    pieces: Mapping[int, int],
    paths: Mapping[tuple[int, int], int],
) -> dict[str, Any]:
    key = pick.vehicle, pick.slot
    if campaign.lat is None or campaign.lon is None:
        lat, lon = campaign.places[key]
    else:
        lat, lon = campaign.lat[key], campaign.lon[key]
    return {
        "slot": int(pick.slot),
        "user": int(pick.vehicle),
        "cost": int(pick.spent),
        "tasks": [pieces[piece] for piece in pick.served if piece in pieces],
        "at": plane.points(lat, lon).tolist() if np.isfinite(lat + lon) else None,
        "path": paths.get(key),
    }
