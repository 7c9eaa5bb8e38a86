"""Geometries as files hold them, and as WKT or points in WGS 84."""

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

# How many lists deep each kind keeps its positions.
DEPTHS = {
    "Point": 0,
    "MultiPoint": 1,
    "LineString": 1,
    "MultiLineString": 2,
    "Polygon": 2,
    "MultiPolygon": 3,
}
DIGITS = 20  # Enough that every float is written exactly.

_WGS84 = re.compile(r"(?i)(.*\W)?(CRS:?84|EPSG\W+([\d.]+\W)?4326)")
_WKB_POINTS = [b"\x01" + code.to_bytes(4, "little") for code in (1, 1001, 2001, 3001)]
_ODD = (TypeError, LookupError, ValueError, OverflowError)


@dataclass(frozen=True)
class Geometries:
    """One for each feature: rows of x and y if all are points, or else shapely's objects.

    Among those, None stands for no geometry, and a string says why one couldn't be read.
    """

    values: np.ndarray[Any, Any]
    crs: Any = None  # Whatever pyproj takes. None if the file doesn't say.

    def points(self, name: str) -> tuple[Floats, Floats]:
        """Longitudes and latitudes. They are NaN for anything but one point."""
        if self.values.ndim == 2:
            return to_wgs84(self.values[:, 0], self.values[:, 1], self.crs, name)
        import shapely

        shapes = np.where(shapely.is_geometry(self.values), self.values, np.array(None))
        single = (shapely.get_num_coordinates(shapes) == 1).nonzero()[0]
        places = np.full((len(shapes), 2), np.nan)
        places[single] = shapely.get_coordinates(shapes[single])
        return to_wgs84(places[:, 0], places[:, 1], self.crs, name)

    def wkt(self, name: str, numbers: Sequence[int]) -> pl.Series:
        """Text, longitude first, in two dimensions. `numbers` name the features in an error."""
        import shapely

        shapes: Any = self.values
        if shapes.ndim == 2:
            shapes = np.where(np.isnan(shapes).all(axis=1), np.array(None), shapely.points(shapes))
        for row in (~shapely.is_valid_input(shapes)).nonzero()[0][:1]:
            raise InputError(f"{name}, feature {numbers[row]}: {shapes[row]}. Mend or remove it.")
        shapes = shapely.force_2d(shapes)
        places, rows = shapely.get_coordinates(shapes, return_index=True)
        lon, lat = to_wgs84(places[:, 0], places[:, 1], self.crs, name)
        for at in (~((np.abs(lon) <= 360) & (np.abs(lat) <= 90))).nonzero()[0][:1]:
            problem = _misplaced(places[at, 0], places[at, 1], self.crs)
            raise InputError(f"{name}, feature {numbers[rows[at]]}: {problem}.")
        shapes = shapely.set_coordinates(shapes, np.column_stack([lon, lat]))
        shapes[shapely.is_empty(shapes)] = None
        return pl.Series(shapely.to_wkt(shapes, DIGITS).tolist(), dtype=pl.String)


def from_wkb(cells: pl.Series, crs: Any) -> Geometries:
    """Well-known binary. Plain points, which may be millions, are read without shapely."""
    if cells.bin.slice(0, 5).is_in(_WKB_POINTS).all():
        x, y = (cells.bin.slice(at, 8).bin.reinterpret(dtype=pl.Float64) for at in (5, 13))
        if y.null_count() == cells.null_count():
            return Geometries(np.column_stack([x.to_numpy(), y.to_numpy()]), crs)
    import shapely

    try:
        with np.errstate(all="ignore"):
            return Geometries(shapely.from_wkb(_objects(cells.to_list())), crs)
    except (shapely.errors.ShapelyError, NotImplementedError):
        return Geometries(_objects([_from_wkb(cell) for cell in cells]), crs)


def from_mappings(geometries: Sequence[Any], crs: Any) -> Geometries:
    """GeoJSON's geometry objects. Those of a kind are made at once, unless one of them is odd."""
    kinds: dict[str, list[int]] = {}
    for row, each in enumerate(geometries):
        kinds.setdefault(str(each.get("type")) if isinstance(each, dict) else "", []).append(row)
    shapes = np.full(len(geometries), None)
    for kind, rows in kinds.items():
        try:
            places, offsets = _ragged([geometries[row]["coordinates"] for row in rows], kind)
        except _ODD:
            shapes[rows] = _objects([_from_mapping(geometries[row]) for row in rows])
            continue
        if list(kinds) == ["Point"]:
            return Geometries(places, crs)
        import shapely

        shapes[rows] = shapely.from_ragged_array(
            shapely.GeometryType[kind.upper()], places, offsets or None
        )
    return Geometries(shapes, crs)


def _ragged(nested: list[Any], kind: str) -> tuple[Floats, list[Ints]]:
    """All the positions, and where each list of them starts, from the innermost lists out."""
    offsets: list[Ints] = []
    for depth in range(DEPTHS[kind], 0, -1):
        sizes = np.fromiter(map(len, nested), np.int64)
        least = 1 if depth > 1 or kind == "MultiPoint" else 4 if "Polygon" in kind else 2
        if sizes.min() < least:
            raise ValueError
        offsets.insert(0, np.append(0, sizes.cumsum()))
        nested = list(chain.from_iterable(nested))
    places = np.array(nested, dtype=float)
    if places.ndim != 2 or places.shape[1] < 2 or not np.isfinite(places).all():
        raise ValueError
    return np.ascontiguousarray(places[:, :2]), offsets


def _objects(shapes: list[Any]) -> np.ndarray[Any, Any]:
    return np.fromiter(shapes, dtype=object, count=len(shapes))


def _from_wkb(cell: bytes | None) -> Any:
    import shapely

    try:
        with np.errstate(all="ignore"):
            return shapely.from_wkb(cell)
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        return f"its geometry can't be read ({excerpt(str(error).strip())})"


def _from_mapping(geometry: Any) -> Any:
    import shapely.geometry

    try:
        with np.errstate(all="ignore"):
            return None if geometry is None else shapely.geometry.shape(_flat(geometry))
    except (*_ODD, RecursionError, AttributeError, shapely.errors.ShapelyError):
        kind = geometry.get("type") if isinstance(geometry, dict) else None
    if isinstance(kind, str) and kind in DEPTHS:
        return f"its coordinates don't make a {kind}"
    return f"'{excerpt(kind or geometry, 40)}' isn't a geometry that can be read"


def _flat(geometry: dict[str, Any]) -> dict[str, Any]:
    """Without heights, which some positions may have and others lack."""
    kind = geometry["type"]
    if kind == "GeometryCollection":
        return {"type": kind, "geometries": [_flat(each) for each in geometry["geometries"]]}
    return {"type": kind, "coordinates": _positions(geometry["coordinates"], DEPTHS[kind])}


def _positions(nested: Any, depth: int) -> list[Any]:
    if not isinstance(nested, list):
        raise TypeError
    if depth or not nested:
        return [_positions(each, depth - 1) for each in nested]
    return [float(nested[0]), float(nested[1])]


def to_wgs84(x: Floats, y: Floats, crs: Any, name: str) -> tuple[Floats, Floats]:
    """Longitudes and latitudes. With no `crs`, that is what they are already."""
    if crs is None or (isinstance(crs, str) and _WGS84.fullmatch(crs)):
        return x, y
    import pyproj

    try:
        transform = _transformer(crs).transform
        # pyproj takes an array of one for a number, which numpy warns of.
        lon, lat = transform(x.tolist(), y.tolist()) if len(x) == 1 else transform(x, y)
    except (pyproj.exceptions.ProjError, ValueError, TypeError):
        raise InputError(
            f"{name} is in a coordinate system that can't be placed on the Earth "
            f"('{excerpt(crs, 60)}'). Export it in WGS 84 (EPSG:4326)."
        ) from None
    return np.asarray(lon), np.asarray(lat)


@lru_cache(maxsize=8)
def _transformer(crs: Any) -> Any:
    """Every format here stores east before north, whatever order its system defines."""
    import pyproj

    return pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)


def _misplaced(x: float, y: float, crs: Any) -> str:
    place = f"({x:.10g}, {y:.10g}) isn't a longitude and a latitude"
    if abs(x) <= 90 < abs(y) <= 180:
        return f"{place}. They look swapped"
    if crs is None and np.isfinite([x, y]).all():
        return f"{place}, and no coordinate system is declared. Export it in WGS 84 (EPSG:4326)"
    return place
