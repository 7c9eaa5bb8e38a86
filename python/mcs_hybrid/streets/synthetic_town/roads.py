"""The roads and districts of the synthetic town, in metres east and north of its centre."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely
from scipy.interpolate import CubicSpline
from shapely import LineString, Polygon, affinity


class Road(NamedTuple):
    """A named line. A one-way road is driven from its first point to its last."""

    name: str
    highway: str
    oneway: bool
    line: LineString


def _curve(*points: tuple[float, float]) -> LineString:
    """A smooth line through `points`, which is a ring if the last point equals the first."""
    is_ring = points[0] == points[-1]
    spline = CubicSpline(range(len(points)), points, bc_type="periodic" if is_ring else "natural")
    return LineString(spline(np.linspace(0, len(points) - 1, 14 * len(points))).round(1))


# fmt: off
_BUILT_UP_AREA = Polygon(_curve((2550, 250), (2250, 800), (1650, 950), (1550, 1600), (950, 1800),
    (450, 1450), (-150, 2000), (-900, 1800), (-1300, 1250), (-2100, 1050), (-2500, 350),
    (-2200, -300), (-1750, -850), (-1800, -1550), (-1150, -1750), (-600, -1550), (0, -2000),
    (650, -1750), (1000, -1400), (1750, -1450), (2150, -900), (2050, -300), (2550, 250)))
_OUTLINE = _BUILT_UP_AREA.convex_hull
_PARK = Polygon(_curve((-480, 780), (-400, 1120), (-720, 1130), (-1020, 800), (-780, 610),
    (-480, 780)))
_RIVER = _curve((-2800, -500), (-1900, -750), (-1100, -560), (-350, -860), (500, -840),
    (1200, -480), (1900, -620), (2800, -1100))
_MOTORWAY = _curve((-2200, -20), (-1880, 850), (-950, 1480), (300, 1620), (1450, 1250), (2150, 100))
_INNER_RING = _curve((640, 0), (400, 450), (-150, 540), (-620, 220), (-560, -300), (-50, -540),
    (460, -420), (640, 0))
_OUTER_RING = _curve((1600, 100), (1050, 950), (0, 1260), (-950, 1180), (-1600, 350),
    (-1450, -900), (-300, -1420), (1100, -1180), (1600, 100))
_RADIAL_ROADS = {
    "Sunrise Road": _curve((610, 70), (1200, 240), (1900, 190), (2700, 420)),
    "Quarry Road": _curve((300, 460), (600, 900), (1050, 1350), (1280, 2050)),
    "Beacon Road": _curve((-160, 510), (-250, 950), (-170, 1500), (-400, 2150)),
    "Windmill Road": _curve((-600, 180), (-1200, 300), (-1850, 230), (-2650, 480)),
    "Ferry Road": _curve((-480, -340), (-780, -700), (-1100, -1200), (-1700, -1850)),
    "Abbey Road": _curve((40, -510), (110, -950), (-20, -1500), (130, -2150)),
    "Foundry Road": _curve((490, -350), (880, -720), (1400, -1050), (1850, -1700)),
}
_DISTRICT_POINTS = {  # A point inside each district.
    "Old Town": (0, 0), "Eastfield": (1400, 800), "Beacon Hill": (400, 1300),
    "Parkside": (-1200, 1000), "Westmarsh": (-1700, -300), "Ferrybank": (-600, -1400),
    "Abbey Meadows": (700, -1400), "Foundry Reach": (1800, -300),
}
_NAME_STEMS = (
    "Alder", "Anchor", "Aspen", "Baker", "Barley", "Birch", "Bramble", "Candle", "Cedar", "Chapel",
    "Cherry", "Clover", "Cooper", "Copper", "Elm", "Falcon", "Fern", "Garden", "Glover", "Granary",
    "Harvest", "Hazel", "Heron", "Holly", "Juniper", "Lantern", "Lark", "Laurel", "Linden", "Maple",
    "Mason", "Mill", "Orchard", "Otter", "Plover", "Poplar", "Potter", "Rowan", "Saddler", "School",
    "Spring", "Swan", "Tanner", "Thistle", "Walnut", "Weaver", "Willow", "Wren",
)
# fmt: on
_NAME_ENDINGS = ("Street", "Lane", "Avenue", "Way", "Row", "Terrace", "Drive", "Grove")
_QUAY_OFFSET = 75  # Metres from the middle of the river to the road on each bank.
_CARRIAGEWAY_OFFSET = 16  # Metres from the middle of the motorway to each carriageway.
_OVERSHOOT = 2  # Metres by which a side road crosses the road that it ends on, to be sure to meet.


def district_shapes() -> dict[str, Polygon]:
    """The districts by name: the old town, and the sectors between the radial roads."""
    # The borders run beside the roads and not on them, so that a street is in one district.
    borders = [affinity.translate(line, 9, 14) for line in (_INNER_RING, *_RADIAL_ROADS.values())]
    faces = _split(_OUTLINE.buffer(30, quad_segs=1), borders)
    return {
        name: next(face for face in faces if face.contains(shapely.Point(point)))
        for name, point in _DISTRICT_POINTS.items()
    }


def draw_roads(rng: np.random.Generator) -> list[Road]:
    """The main roads, followed by a grid of side roads for each neighbourhood between them."""
    roads = [
        Road("Rampart Ring", "primary", False, _INNER_RING),
        *(Road(name, "primary", False, line) for name, line in _RADIAL_ROADS.items()),
        Road("Circular Boulevard", "secondary", False, _OUTER_RING),
        Road("North Quay", "tertiary", False, _parallel(_RIVER, _QUAY_OFFSET)),
        Road("South Quay", "tertiary", False, _parallel(_RIVER, -_QUAY_OFFSET)),
        Road("Park Crescent", "residential", False, LineString(_PARK.exterior)),
    ]
    land = _BUILT_UP_AREA - _PARK - _RIVER.buffer(_QUAY_OFFSET)
    neighbourhoods = _split(land, [_INNER_RING, _OUTER_RING, *_RADIAL_ROADS.values()])
    all_names = [" ".join(words) for words in product(_NAME_STEMS, _NAME_ENDINGS)]
    names = iter(rng.permutation(all_names).tolist())
    for neighbourhood in neighbourhoods:
        roads += _side_roads(rng, neighbourhood, names)
    for line in (_MOTORWAY, _MOTORWAY.reverse()):
        carriageway = _parallel(line, -_CARRIAGEWAY_OFFSET)
        roads.append(Road("Northern Bypass", "motorway", True, carriageway))
    return [
        road._replace(line=part)
        for road in roads
        for part in _clip(road.line, _OUTLINE.buffer(_OVERSHOOT))
    ]


def _side_roads(rng: np.random.Generator, area: Polygon, names: Iterator[str]) -> Iterator[Road]:
    """A bent grid that fills `area`. Its blocks are larger the further it is from the centre."""
    centre = np.array(area.centroid.coords[0])
    distance = np.hypot(*centre)
    is_old_town = distance < 300
    spacing = 80 if is_old_town else 74 + distance / 48
    angle = np.arctan2(centre[1], centre[0]) + rng.uniform(-0.45, 0.45)
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    bend, wavelength = (24, 130) if is_old_town else (rng.uniform(0, distance / 28), 260)
    along = np.arange(-1500.0, 1501, 30)
    padded = area.buffer(_OVERSHOOT)
    block_sides = rng.permutation([spacing, spacing * (1.15 if is_old_town else 1.6)])
    for axis, gap in enumerate(block_sides):
        count = int(1400 / gap)
        for index in range(-count, count + 1):
            across = np.full_like(along, (index + rng.uniform(-0.2, 0.2)) * gap)
            points = np.column_stack([along, across] if axis else [across, along])
            points += bend * np.sin(points[:, ::-1] / wavelength + centre)
            line = LineString((points @ rotation + centre)[:: 1 if index % 2 else -1])
            highway = "tertiary" if index == 0 and area.area > 300_000 else "residential"
            oneway = bool(index != 0 and distance < 1000)
            if parts := _clip(line, padded):
                name = next(names)
                yield from (Road(name, highway, oneway, part) for part in parts)


def _parallel(line: LineString, metres: float) -> LineString:
    """A line that runs `metres` to the left of `line`."""
    return LineString(shapely.get_coordinates(line.offset_curve(metres)))


def _clip(line: LineString, area: Polygon) -> list[LineString]:
    """The parts of `line` inside `area` that are long enough to be roads, from west to east."""
    parts = shapely.get_parts(line & area)
    return sorted((part for part in parts if part.length > 90), key=lambda part: part.bounds)


def _split(area: shapely.Geometry, lines: list[LineString]) -> list[Polygon]:
    """The faces into which `lines` divide `area`, from west to east."""
    edges = shapely.union_all([shapely.boundary(area), *lines])
    faces = shapely.get_parts(shapely.polygonize([edges]))
    inside = faces[shapely.contains(area, shapely.point_on_surface(faces))]
    return sorted(inside, key=lambda face: face.centroid.x)
