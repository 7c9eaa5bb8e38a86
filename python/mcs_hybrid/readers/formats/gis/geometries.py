"""Decodes WKB and GeoJSON geometries, and converts them to WKT or points in WGS 84."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.errors import InputError
from mcs_hybrid.messages import excerpt

# How many levels of lists enclose the positions of each geometry type.
NESTING_DEPTHS = {
    "Point": 0,
    "MultiPoint": 1,
    "LineString": 1,
    "MultiLineString": 2,
    "Polygon": 2,
    "MultiPolygon": 3,
}
WKT_DIGITS = 20  # Enough to write every float exactly.
MAX_BAD_SHARE = 0.25
"""The share of a file's shapes that may be unusable. With more, the file is refused."""

_WGS84 = re.compile(r"(?i)(.*\W)?(CRS:?84|EPSG\W+([\d.]+\W)?4326)")
# The starts of little-endian points, with and without Z and M.
_WKB_POINTS = [b"\x01" + code.to_bytes(4, "little") for code in (1, 1001, 2001, 3001)]
_MALFORMED_ERRORS = (TypeError, LookupError, ValueError, OverflowError)


@dataclass(frozen=True)
class Geometries:
    """The geometry of each feature.

    If all are points, `values` has rows of x and y. Otherwise it has shapely objects, with None for
    a missing geometry and a string with the reason for one that couldn't be read.
    """

    values: np.ndarray[Any, Any]
    crs: Any = None  # Anything that pyproj accepts. None if the file doesn't say.

    def points(self, name: str) -> tuple[Floats, Floats]:
        """Return the longitudes and latitudes. They are NaN for anything but a single point."""
        if self.values.ndim == 2:
            return to_wgs84(self.values[:, 0], self.values[:, 1], self.crs, name)
        import shapely

        shapes = np.where(shapely.is_geometry(self.values), self.values, np.array(None))
        single = (shapely.get_num_coordinates(shapes) == 1).nonzero()[0]
        coordinates = np.full((len(shapes), 2), np.nan)
        coordinates[single] = shapely.get_coordinates(shapes[single])
        return to_wgs84(coordinates[:, 0], coordinates[:, 1], self.crs, name)

    def wkb(self, name: str) -> pl.Series:
        """Return 2D WKB, longitude first, with no checks. An unreadable geometry is empty."""
        import shapely

        shapes, empty = self.shapes(), np.array(shapely.GeometryCollection())
        shapes = shapely.force_2d(np.where(shapely.is_geometry(shapes), shapes, empty))
        x, y = shapely.get_coordinates(shapes).T
        if self.crs is not None:
            degrees = np.column_stack(to_wgs84(x, y, self.crs, name))
            shapes = shapely.set_coordinates(shapes, np.nan_to_num(degrees, nan=np.inf))
        return pl.Series(shapely.to_wkb(shapes).tolist(), dtype=pl.Binary)

    def wkt(self, name: str, numbers: Sequence[int]) -> pl.Series:
        """Return 2D WKT, longitude first. It is empty for a few unreadable geometries.

        `numbers` are the features' numbers, for errors.
        """
        import shapely

        shapes = self.shapes()
        is_unreadable = ~shapely.is_valid_input(shapes)
        if is_unreadable.mean() > MAX_BAD_SHARE:
            row = int(is_unreadable.argmax())
            raise InputError(
                f"{name}, feature {numbers[row]}: {shapes[row]}. Correct or remove it."
            )
        shapes = shapely.force_2d(
            np.where(is_unreadable, np.array(shapely.GeometryCollection()), shapes)
        )
        coordinates, rows = shapely.get_coordinates(shapes, return_index=True)
        lon, lat = to_wgs84(coordinates[:, 0], coordinates[:, 1], self.crs, name)
        for index in (~((np.abs(lon) <= 360) & (np.abs(lat) <= 90))).nonzero()[0][:1]:
            problem = describe_bad_position(coordinates[index, 0], coordinates[index, 1], self.crs)
            raise InputError(f"{name}, feature {numbers[rows[index]]}: {problem}.")
        shapes = shapely.set_coordinates(shapes, np.column_stack([lon, lat]))
        shapes[shapely.is_empty(shapes) & ~is_unreadable] = None
        return pl.Series(shapely.to_wkt(shapes, WKT_DIGITS).tolist(), dtype=pl.String)

    def shapes(self) -> Any:
        """The same as `values`, with points as shapely objects too."""
        import shapely

        if self.values.ndim != 2:
            return self.values
        is_missing = np.isnan(self.values).all(axis=1)
        return np.where(is_missing, np.array(None), np.asarray(shapely.points(self.values)))


def from_wkb(cells: pl.Series, crs: Any) -> Geometries:
    """Decode well-known binary. Plain points, which may be millions, are read without shapely."""
    if cells.bin.slice(0, 5).is_in(_WKB_POINTS).all():
        x, y = (cells.bin.slice(offset, 8).bin.reinterpret(dtype=pl.Float64) for offset in (5, 13))
        if y.null_count() == cells.null_count():
            return Geometries(np.column_stack([x.to_numpy(), y.to_numpy()]), crs)
    import shapely

    try:
        with np.errstate(all="ignore"):
            return Geometries(shapely.from_wkb(_object_array(cells.to_list())), crs)
    except (shapely.errors.ShapelyError, NotImplementedError):
        return Geometries(_object_array([_parse_one_wkb(cell) for cell in cells]), crs)


def from_geojson(geometries: Sequence[Any], crs: Any) -> Geometries:
    """Decode GeoJSON geometries. Each type is built in one call, unless one is malformed."""
    rows_by_type: dict[str, list[int]] = {}
    for row, item in enumerate(geometries):
        kind = str(item.get("type")) if isinstance(item, dict) else ""
        rows_by_type.setdefault(kind, []).append(row)
    shapes = np.full(len(geometries), None)
    for kind, rows in rows_by_type.items():
        try:
            nested = [geometries[row]["coordinates"] for row in rows]
            coordinates, offsets = _to_ragged_array(nested, kind)
        except _MALFORMED_ERRORS:
            shapes[rows] = _object_array([_parse_one_geojson(geometries[row]) for row in rows])
            continue
        if list(rows_by_type) == ["Point"]:
            return Geometries(coordinates, crs)
        import shapely

        type_id = shapely.GeometryType[kind.upper()]
        shapes[rows] = shapely.from_ragged_array(type_id, coordinates, offsets or None)
    return Geometries(shapes, crs)


def _to_ragged_array(nested: list[Any], kind: str) -> tuple[Floats, list[Ints]]:
    """Return all the positions, and the offsets of each level of lists, innermost first."""
    offsets: list[Ints] = []
    for depth in range(NESTING_DEPTHS[kind], 0, -1):
        sizes = np.fromiter(map(len, nested), np.int64)
        min_size = 1 if depth > 1 or kind == "MultiPoint" else 4 if "Polygon" in kind else 2
        if sizes.min() < min_size:
            raise ValueError
        offsets.insert(0, np.append(0, sizes.cumsum()))
        nested = list(chain.from_iterable(nested))
    coordinates = np.array(nested, dtype=float)
    if coordinates.ndim != 2 or coordinates.shape[1] < 2 or not np.isfinite(coordinates).all():
        raise ValueError
    return np.ascontiguousarray(coordinates[:, :2]), offsets


def _object_array(shapes: list[Any]) -> np.ndarray[Any, Any]:
    return np.fromiter(shapes, dtype=object, count=len(shapes))


def _parse_one_wkb(cell: bytes | None) -> Any:
    import shapely

    try:
        with np.errstate(all="ignore"):
            return shapely.from_wkb(cell)
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        return f"its geometry can't be read ({excerpt(str(error).strip())})"


def _parse_one_geojson(geometry: Any) -> Any:
    import shapely.geometry

    try:
        with np.errstate(all="ignore"):
            return None if geometry is None else shapely.geometry.shape(_drop_heights(geometry))
    except (*_MALFORMED_ERRORS, RecursionError, AttributeError, shapely.errors.ShapelyError):
        kind = geometry.get("type") if isinstance(geometry, dict) else None
    if isinstance(kind, str) and kind in NESTING_DEPTHS:
        return f"its coordinates don't make a {kind}"
    return f"'{excerpt(kind or geometry, 40)}' isn't a geometry that can be read"


def _drop_heights(geometry: dict[str, Any]) -> dict[str, Any]:
    """Remove the heights, which some positions may have and others lack."""
    kind = geometry["type"]
    if kind == "GeometryCollection":
        return {"type": kind, "geometries": list(map(_drop_heights, geometry["geometries"]))}
    return {"type": kind, "coordinates": _positions(geometry["coordinates"], NESTING_DEPTHS[kind])}


def _positions(nested: Any, depth: int) -> list[Any]:
    if not isinstance(nested, list):
        raise TypeError
    if depth or not nested:
        return [_positions(item, depth - 1) for item in nested]
    return [float(nested[0]), float(nested[1])]


def to_wgs84(x: Floats, y: Floats, crs: Any, name: str) -> tuple[Floats, Floats]:
    """Convert coordinates to longitudes and latitudes. With no `crs`, they are unchanged."""
    if crs is None or (isinstance(crs, str) and _WGS84.fullmatch(crs)):
        return x, y
    import pyproj

    try:
        transform = _transformer(crs).transform
        # pyproj treats an array of length one as a scalar, which makes numpy warn.
        lon, lat = transform(x.tolist(), y.tolist()) if len(x) == 1 else transform(x, y)
    except (pyproj.exceptions.ProjError, ValueError, TypeError):
        raise InputError(
            f"{name} is in a coordinate system that can't be placed on the Earth "
            f"('{excerpt(crs, 60)}'). Export it in WGS 84 (EPSG:4326)."
        ) from None
    return np.asarray(lon), np.asarray(lat)


@lru_cache(maxsize=8)
def _transformer(crs: Any) -> Any:
    """Every supported format stores east before north, whatever order its `crs` defines."""
    import pyproj

    return pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)


def describe_bad_position(x: float, y: float, crs: Any) -> str:
    """Say why a position isn't on the globe, for an error message."""
    problem = f"({x:.10g}, {y:.10g}) isn't a longitude and a latitude"
    if abs(x) <= 90 < abs(y) <= 180:
        return f"{problem}. They look swapped"
    if crs is None and np.isfinite([x, y]).all():
        return f"{problem}, and no coordinate system is declared. Export it in WGS 84 (EPSG:4326)"
    return problem
