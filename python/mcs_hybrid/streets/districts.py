"""`Districts`: named areas, read from a user's file, and the district of any position."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
import shapely
from numpy.typing import ArrayLike

from mcs_hybrid.arrays import Floats, Ints, Shapes
from mcs_hybrid.errors import InputError
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.messages import describe_group, excerpt, plural
from mcs_hybrid.readers.map_shapes import ShapeTable, read_shape_table
from mcs_hybrid.shapes import repair, simple_parts
from mcs_hybrid.streets.overlap import require_overlap

logger = logging.getLogger(__name__)

BORDER_M = 25
"""A position outside every district belongs to the nearest one within this many metres."""
MAX_DISTRICTS = 10_000
"""The limit on the districts in one file."""

_DISTRICT_WORDS = (
    "district|neighbou?rho|nhood|hood|ward|borough|boro|quarter|quartier|barrio|bairro|bezirk|"
    "stadtteil|freguesia|suburb|community|zone"
)
# Headings as `ShapeTable.columns` takes them, best first.
_NAME_COLUMNS = (
    "name|nom|nome|nombre|naam",
    f".*({_DISTRICT_WORDS}).*name?",
    f"({_DISTRICT_WORDS})(od|ods|s)?",
    ".*name.*|label|title",
)
_NUMBER_COLUMNS = f".*({_DISTRICT_WORDS}).*|zip(code)?|postcode"
_ID_COLUMNS = "id|code|number|geoid"


@dataclass(frozen=True, eq=False, repr=False)
class Districts:
    """Named areas, in the order of their file. Made by `read_districts`."""

    names: list[str]
    """Each district's unique name."""
    shapes: Shapes
    """Each district's valid Polygon or MultiPolygon."""
    label: str = "the districts"
    """The name of the file, for messages."""

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Districts {self.label}: {plural(len(self), 'district')}>"

    def locate(self, lat: ArrayLike, lon: ArrayLike) -> Ints:
        """The index of each position's district, or -1 if it is in none.

        A position in several districts, or on their border, is in the smallest of them, and in the
        first of equal ones. Streets often are the borders, so a position outside every district
        belongs to the nearest one within `BORDER_M`.
        """
        y, x = (np.asarray(degrees, np.float64).ravel() for degrees in (lat, lon))
        district = np.full(len(x), -1, np.int64)
        by_lon = np.argsort(x)
        sorted_lon = x[by_lon]
        nearest_m = np.full(len(x), np.inf)
        # Areas are rounded so that districts of the same size stay in the order of the file.
        order = np.argsort(shapely.area(self.shapes).astype(np.float32), kind="stable")
        for margin_m in (0, BORDER_M):
            for index in order:
                shape = self.shapes[index]
                west, south, east, north = shape.bounds
                scale = METRES_PER_DEGREE * np.array([np.cos(np.radians((south + north) / 2)), 1])
                lon_margin, lat_margin = margin_m / scale
                first = sorted_lon.searchsorted(west - lon_margin)
                rows = by_lon[first : sorted_lon.searchsorted(east + lon_margin, "right")]
                in_box = (y[rows] >= south - lat_margin) & (y[rows] <= north + lat_margin)
                rows = rows[in_box & (nearest_m[rows] > 0)]
                if margin_m:
                    metres = _distance_m(shape, np.column_stack([x[rows], y[rows]]), scale)
                else:
                    metres = np.where(shapely.intersects_xy(shape, x[rows], y[rows]), 0, np.inf)
                is_nearer = metres < nearest_m[rows]
                district[rows[is_nearer]], nearest_m[rows[is_nearer]] = index, metres[is_nearer]
        return district

    def check_overlap(self, lat: ArrayLike, lon: ArrayLike, name: str = "the area in use") -> None:
        """Raise `InputError` if no position is near a district. `name` describes the positions."""
        y, x = (np.asarray(degrees, np.float64).ravel() for degrees in (lat, lon))
        require_overlap(self.shapes, f"districts of {self.label}", y, x, name)


def read_districts(source: Any, encoding: str | None = None, label: str | None = None) -> Districts:
    """Read polygons from a path or a data frame. A `Districts` is returned as it is.

    Rows with the same name form one district. Invalid shapes are repaired, and rows without an area
    are skipped. A notice counts both. `label` replaces the source's name in messages.
    """
    if isinstance(source, Districts):
        return source
    table = read_shape_table(source, "polygons", _DISTRICT_WORDS, encoding)
    table = replace(table, label=label or table.label)
    heading = _name_column(table)
    cells = table.text(heading) if heading else [None] * len(table.shapes)
    row_names = np.array([cell or f"District {row}" for row, cell in enumerate(cells, 1)], object)
    shapes, is_invalid = repair(table.shapes)
    polygons, rows = simple_parts(shapes, 2)
    by_name: dict[str, list[Any]] = {}
    for name, polygon in zip(row_names[rows], polygons, strict=True):
        by_name.setdefault(name, []).append(polygon)
    if not 0 < len(by_name) <= MAX_DISTRICTS:
        raise InputError(
            f"{table.label} has {plural(len(by_name), 'district')} with an area. It must have from "
            f"1 to {MAX_DISTRICTS:,}."
        )
    is_used = np.isin(np.arange(len(shapes)), rows)
    problems = {"repaired": is_invalid & is_used, "skipped for having no area": ~is_used}
    if notes := [
        describe_group("shape", problem, row_names[has_problem].tolist())
        for problem, has_problem in problems.items()
        if has_problem.any()
    ]:
        logger.warning("%s: %s", table.label, " ".join(notes))
    naming = f"named from {excerpt(heading, 40)}" if heading else "numbered, as it has no names"
    logger.info("Read %s from %s, %s.", plural(len(by_name), "district"), table.label, naming)
    merged = np.array([shapely.union_all(parts) for parts in by_name.values()], object)
    return Districts(list(by_name), merged, table.label)


def _name_column(table: ShapeTable) -> str | None:
    """The column with a usual heading, or else the one with the most distinct words or numbers."""
    cells = {heading: table.text(heading).drop_nulls() for heading in table.properties.columns}
    filled = [heading for heading in cells if 2 * len(cells[heading]) >= len(table.shapes)]
    varied = [heading for heading in filled if cells[heading].n_unique() > 1]
    usual = table.columns(*_NAME_COLUMNS)
    words = [heading for heading in filled if _has_words(cells[heading])]
    words.sort(key=lambda heading: -cells[heading].n_unique())
    choices = (
        *(heading for heading in usual if heading in words and heading in varied),
        *(heading for heading in usual if heading in varied),
        *(heading for heading in words if heading in varied),
        *(heading for heading in table.columns(_NUMBER_COLUMNS) if heading in varied),
        *(heading for heading in usual if heading in filled),
        *(words if len(table.shapes) == 1 or len(filled) == 1 else ()),
        *(heading for heading in table.columns(_ID_COLUMNS) if heading in filled),
    )
    return next(iter(choices), None)


def _has_words(cells: pl.Series) -> bool:
    """Whether most cells could be names, and not numbers, dates, links or generated ids."""
    is_other = cells.str.contains(r"://|^<|[0-9a-fA-F]{8}-|^\d{4}-\d\d|^(true|false)$|.{80}")
    return bool((cells.str.contains(r"\p{L}{2}") & ~is_other).sum() > len(cells) / 2)


def _distance_m(shape: shapely.Geometry, points: Floats, scale: Floats) -> Floats:
    """Each point's distance to the shape, or infinity beyond `BORDER_M`."""
    metres = np.full(len(points), np.inf)
    if len(points):
        projected = shapely.transform(shape, lambda vertices: vertices * scale)
        shapely.prepare(projected)
        places = np.asarray(shapely.points(points * scale))
        is_near = shapely.dwithin(projected, places, BORDER_M)
        metres[is_near] = shapely.distance(projected, places[is_near])
    return metres
