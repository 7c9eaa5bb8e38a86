"""A report's map of one campaign, which shows all slots at once or plays them one by one.

This module builds the data, and `templates/campaign_map.js` draws it with the viewer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
import shapely
from markupsafe import Markup

from mcs_hybrid.arrays import Bools, Floats, Ints, Shapes
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.state import Recruitment
from mcs_hybrid.geo import Box
from mcs_hybrid.messages import plural
from mcs_hybrid.report.maps.base_map import encode_base_map
from mcs_hybrid.report.maps.encoding import MAX_SHAPES, encode_points, encode_shapes
from mcs_hybrid.report.maps.viewer import EstimateLayer, encode_estimates, render_map
from mcs_hybrid.report.parts.figures import policy_styles
from mcs_hybrid.report.parts.task_names import task_titles
from mcs_hybrid.tasks.pieces import NO_STREET, Pieces
from mcs_hybrid.times import SECOND, to_datetime

if TYPE_CHECKING:
    from mcs_hybrid.streets.districts import Districts
    from mcs_hybrid.streets.street_map import StreetMap

MAX_POSITIONS = 300_000
"""With more positions than this, the map draws every recruit but only some other vehicles."""


@dataclass(frozen=True, eq=False)
class MapTasks:
    """The tasks of a campaign's map.

    Attributes:
        pieces: Here `start` and `end` are the first and the last slot of each window.
        outlines: The point, line or polygon of each piece.
        aspect: A point's east-west radius over its north-south one, for radii in oblong cells.
        hidden: Which pieces to leave out.
        titles: The name of each task, if that isn't its id.
        served: For a map that shows no recruit and no slot, the passes that each piece has had.
    """

    ids: Sequence[str]
    pieces: Pieces
    outlines: Shapes
    aspect: float = 1.0
    hidden: Bools | None = None
    titles: Sequence[str] | None = None
    served: Ints | None = None

    @classmethod
    def from_spec(cls, spec: CampaignSpec) -> "MapTasks":
        """The tasks of a replay or of a live campaign."""
        tasks, windows = spec.tasks, spec.slot_tasks()
        pieces = replace(tasks.pieces, start=windows.first_slot, end=windows.last_slot)
        return cls(tasks.ids, pieces, tasks.outlines(), titles=task_titles(tasks))


@dataclass(frozen=True, eq=False)
class CampaignMap:
    """One campaign, as each of several policies ran it.

    Attributes:
        box: The area shown.
        slots: A label for each slot, such as its local time.
        vehicles: The vehicles' ids.
        recruitments: By policy. The first policy is shown when the page opens.
        lat: Vehicles by slots, NaN where the position is unknown. `lon` likewise.
        positions: Without `lat` and `lon`, each recruit's (lat, lon) by its vehicle and slot.
        money_unit: The amount of money in one unit of `Recruitment.spent`, such as 0.01.
        paths: The line that a stint drove, by its vehicle and slot.
        backdrop: The picture behind the shapes, from `draw_backdrop`, for a map without streets.
        streets: The network that the pieces lie on. It is drawn behind them, as `districts` are.
        all_slots: Whether the page opens on all slots at once, instead of on the first.
        estimates: A layer for each measure, with a row for each task.
        partly_is_missed: Whether a task that ended partly covered counts as missed, as it does in
            the status of a live campaign.
    """

    box: Box
    slots: Sequence[str]
    vehicles: Sequence[str]
    tasks: MapTasks
    recruitments: Mapping[str, Sequence[Recruitment]]
    lat: Floats | None = None
    lon: Floats | None = None
    positions: Mapping[tuple[int, int], tuple[float, float]] = field(default_factory=dict)
    money_unit: float = 1.0
    paths: Mapping[tuple[int, int], Any] = field(default_factory=dict)
    backdrop: str | None = None
    streets: "StreetMap | None" = None
    districts: "Districts | None" = None
    all_slots: bool = True
    currency: str | None = None
    estimates: Sequence[EstimateLayer] = ()
    partly_is_missed: bool = False

    def html(self) -> Markup:
        """The map with its controls and its legend."""
        size = 0 if self.lat is None else self.lat.size
        shown = np.arange(len(self.vehicles))[:: max(1, -(-size // MAX_POSITIONS))]
        drawn, left_out = _pieces_to_draw(self.tasks)
        piece_index = {piece: index for index, piece in enumerate(drawn.tolist())}
        path_index = {stint: index for index, stint in enumerate(self.paths)}
        data = {
            "moneyUnit": self.money_unit,
            "currency": self.currency,
            "partlyIsMissed": self.partly_is_missed,
            "isSample": left_out > 0,
            "slots": list(self.slots),
            "vehicles": list(self.vehicles),
            "positions": self._encode_positions(shown),
            "paths": encode_shapes(self.box, np.array(list(self.paths.values()), object)),
            "policies": [
                [self._encode_recruitment(each, piece_index, path_index) for each in recruitments]
                for recruitments in self.recruitments.values()
            ],
        }
        return render_map(
            "campaign_map.html",
            self.box,
            self.backdrop,
            data
            | self._encode_tasks(drawn)
            | encode_base_map(self.box, self.streets, self.districts),
            choices=[style.label for style in policy_styles(self.recruitments).values()],
            all_slots=self.all_slots,
            shown=len(shown),
            left_out=left_out and plural(left_out, "task"),
        )

    def _encode_positions(self, vehicles: Ints) -> list[Any]:
        """For each slot, [vehicle, x, y] of each of `vehicles` that is in the box."""
        if self.lat is None or self.lon is None:
            return []
        slots = []
        for lat, lon in zip(self.lat[vehicles].T, self.lon[vehicles].T, strict=True):
            inside = self.box.contains(lat, lon)
            points = encode_points(self.box, lat[inside], lon[inside])
            slots.append(np.column_stack([vehicles[inside], points]).tolist())
        return slots

    def _encode_tasks(self, drawn: Ints) -> dict[str, Any]:
        """A repeating task has a piece at the same place in each period. Places are stored once."""
        pieces = self.tasks.pieces.take(drawn)
        keys = pl.DataFrame({"task": pieces.task, "lat": pieces.lat, "lon": pieces.lon})
        first_of_place = keys.with_row_index().select(pl.col("index").first().over(keys.columns))
        firsts, place = np.unique(first_of_place.to_series().to_numpy(), return_inverse=True)
        tasks, task = np.unique(pieces.task[firsts], return_inverse=True)
        outlines = self.tasks.outlines[drawn[firsts]]
        radius_m = pieces.radius_m[firsts] * (shapely.get_dimensions(outlines) == 0)
        street, titles = pieces.street[firsts], self.tasks.titles or self.tasks.ids
        names, name = np.unique(np.array(titles, object)[tasks], return_inverse=True)
        return {
            "hasStreetTasks": bool((street != NO_STREET).any()),
            "titles": names.tolist(),
            "titleOfTask": name.tolist(),
            "measures": [
                vars(each) | {"estimates": encode_estimates(each.estimates[tasks])}
                for each in self.estimates
            ],
            "taskIds": [self.tasks.ids[index] for index in tasks],
            "aspect": self.tasks.aspect,
            "places": {"task": task.tolist(), "shape": encode_shapes(self.box, outlines, radius_m)},
            "pieces": {
                "place": place.tolist(),
                "first": pieces.start.tolist(),
                "last": pieces.end.tolist(),
                "passes": pieces.passes.tolist(),
                "served": None if self.tasks.served is None else self.tasks.served[drawn].tolist(),
            },
        }

    def _encode_recruitment(
        self, recruitment: Recruitment, pieces: dict[int, int], paths: dict[tuple[int, int], int]
    ) -> dict[str, Any]:
        key = recruitment.vehicle, recruitment.slot
        if self.lat is None or self.lon is None:
            lat, lon = self.positions[key]
        else:
            lat, lon = self.lat[key], self.lon[key]
        return {
            "slot": int(recruitment.slot),
            "vehicle": int(recruitment.vehicle),
            "cost": int(recruitment.spent),
            "pieces": [pieces[piece] for piece in recruitment.served if piece in pieces],
            "at": encode_points(self.box, lat, lon).tolist() if np.isfinite(lat + lon) else None,
            "path": paths.get(key),
        }


def _pieces_to_draw(tasks: MapTasks) -> tuple[Ints, int]:
    """The pieces of as many whole tasks as fit in `MAX_SHAPES`, and how many tasks don't fit."""
    task = tasks.pieces.task
    visible = np.ones(len(task), np.bool_) if tasks.hidden is None else ~tasks.hidden
    sizes = np.bincount(task[visible], minlength=len(tasks.ids))
    # Files are often sorted by place, so the first tasks would all be in one corner of the map.
    order = np.random.default_rng(0).permutation(np.flatnonzero(sizes))
    remaining, kept = MAX_SHAPES, []
    for index in order.tolist():
        if sizes[index] <= remaining:
            remaining -= sizes[index]
            kept.append(index)
    return np.flatnonzero(visible & np.isin(task, kept)), len(order) - len(kept)


def map_box(spec: CampaignSpec) -> Box:
    """The campaign's box, without the margin that has no street and no task."""
    box, streets, pieces = spec.grid.box, spec.tasks.streets, spec.pieces
    if streets is None:
        return box
    corners = shapely.total_bounds(streets.shapes).reshape(2, 2)
    points = np.vstack([corners, np.column_stack([pieces.lon, pieces.lat])])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.002 + 0.02 * (high - low)
    west, south = np.maximum(low - margin, [box.west, box.south]).round(4).tolist()
    east, north = np.minimum(high + margin, [box.east, box.north]).round(4).tolist()
    return Box(west, south, east, north) if west < east and south < north else box


def time_format(spec: CampaignSpec) -> str:
    """The `strftime` format of a slot's time. It has the day and the seconds only if needed."""
    timeline, minute = spec.timeline, 60 * SECOND
    first, last = (to_datetime(time, spec.zone).date() for time in timeline.times[[0, -1]])
    clock = "%H:%M:%S" if timeline.length % minute or timeline.start % minute else "%H:%M"
    return clock if first == last else f"%m-%d {clock}"


def slot_labels(spec: CampaignSpec) -> list[str]:
    """Each slot's local time."""
    pattern = time_format(spec)
    return [to_datetime(time, spec.zone).strftime(pattern) for time in spec.timeline.times]
