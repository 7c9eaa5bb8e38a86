"""Features as rows: their properties, and their geometry in the form that the caller wants.

A caller with a field named `geometry` gets WKT. One with `lat` and `lon` gets those of points.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mcs_hybrid.errors import NotATable
from mcs_hybrid.readers.fields import Wanted, sampled
from mcs_hybrid.readers.formats.gis.geometries import Geometries
from mcs_hybrid.readers.layout import LINE, RAGGED, Layout, Piece, as_text, side_by_side

_PLACES = ("geometry", "lat", "lon", "point", "latlon", "ns", "ew")


@dataclass(frozen=True)
class Features:
    """Consecutive features of a layer. A property's values are fetched only if it is wanted."""

    names: Sequence[str]
    values: Callable[[str], pl.Series]
    geometries: Geometries
    numbers: Sequence[int]  # From 1, in the file.
    broken: Sequence[bool] | None = None


def wants_shapes(wanted: Wanted) -> bool:
    """Whether the caller takes any geometry, rather than points alone."""
    return any(field.name == "geometry" for field in wanted.fields)


def read_features(
    runs: Iterable[Features], name: str, wanted: Wanted, form: str, part: str = ""
) -> Iterator[Piece]:
    """The rows of one layer, whose first run of features settles the columns."""
    layout = None
    for run in runs:
        if not len(run.numbers):
            continue
        if layout is None:
            placed, lacking = _is_placed(run, name + part, wanted)
            trips = lacking is not None and _are_trips(run, wanted, alone=not part)
        if trips:
            places = {"geometry": run.geometries.wkt(name + part, run.numbers)}
        else:
            places = _places(run, name + part, wanted) if placed else {}
        if layout is None:
            sources = _choose(run, places, name + part, wanted, lacking)
            columns = {field: names[0] for field, names in sources.items()}
            layout = Layout(format=form, columns=columns, unit="feature")
        cells = {
            field: places[names[0]] if names[0] in places else _merged(run, names)
            for field, names in sources.items()
        }
        rows = pl.DataFrame({**cells, LINE: pl.Series(np.asarray(run.numbers))})
        if run.broken is not None:
            rows = rows.with_columns(pl.Series(RAGGED, run.broken))
        yield Piece(layout, rows, part=part)
    if layout is None:
        raise NotATable(name + part, "empty")


def _is_placed(run: Features, name: str, wanted: Wanted) -> tuple[bool, NotATable | None]:
    """Whether to take the place from the geometry; if not, what to say should no property do."""
    fields = {field.name for field in wanted.fields}
    named = [column for field, column in wanted.named.items() if field in _PLACES]
    properties = {each.casefold() for each in run.names}
    values = run.geometries.values
    absent = np.isnan(values).all() if values.ndim == 2 else all(each is None for each in values)
    if absent or not fields & {"geometry", "lat"} or properties & set(map(str.casefold, named)):
        return False, None
    if wants_shapes(wanted):
        return True, None
    lon, lat = run.geometries.points(name)
    if np.isnan(lon).all():
        advice = "Export a point, with its time, for each fix."
        if "point" in fields:
            advice += " If each line is a trip with a start time, give --columns point=geometry"
        return False, NotATable(name, "no points", advice)
    if run.geometries.crs is None and not (np.maximum(abs(lon), abs(lat)) <= 360).any():
        reason = "not in degrees, and no coordinate system is declared"
        return False, NotATable(name, reason, "Export it with one, or in WGS 84 (EPSG:4326).")
    return True, None


def _are_trips(run: Features, wanted: Wanted, *, alone: bool) -> bool:
    """Lines with a time and a vehicle. Streets to be sensed have a time too, but a plain id.

    Beside other layers, such lines are likelier to have been drawn from the fixes there.
    """
    if not any(getattr(each, "geom_type", "") == "LineString" for each in run.geometries.values):
        return False
    if wanted.named.get("point") == "geometry":
        return True
    found = wanted.match(run.names)
    if not (alone and found.keys() >= {"user", "time"}) or "lat" in found:
        return False
    return not re.fullmatch(r"(?i)[\W_]*(object_?)?id", run.names[found["user"][0]])


def _places(run: Features, name: str, wanted: Wanted) -> dict[str, pl.Series]:
    if wants_shapes(wanted):
        return {"geometry": run.geometries.wkt(name, run.numbers)}
    lon, lat = (pl.Series(each).fill_nan(None) for each in run.geometries.points(name))
    if column := wanted.named.get("point") or wanted.named.get("latlon"):
        return {column: pl.select(pl.concat_list(lon.rename("x"), lat.rename("y"))).to_series()}
    return {"lat": lat, "lon": lon}


def _choose(
    run: Features,
    places: dict[str, pl.Series],
    name: str,
    wanted: Wanted,
    lacking: NotATable | None,
) -> dict[str, list[str]]:
    """The properties that hold each field. `id`, `ID` and OpenStreetMap's `@id` count as one."""
    alike: dict[str, list[str]] = {}
    for each in run.names:
        key = each if each in wanted.named.values() else each.lstrip("@_").casefold()
        alike.setdefault(key, []).append(each)
    groups = [sorted(group, key=lambda each: each != key) for key, group in alike.items()]
    # A property that repeats the place gives way to the geometry.
    while places:
        claims = wanted.match([group[0] for group in groups])
        hidden = {at for field in _PLACES for at in claims.get(field, [])}
        if not hidden:
            break
        groups = [group for at, group in enumerate(groups) if at not in hidden]
    header = [group[0] for group in groups]

    def sample() -> pl.DataFrame:
        columns = [*(_merged(run, group) for group in groups), *places.values()]
        return side_by_side(column[sampled(len(column))] for column in columns)

    try:
        if not header and not places:
            raise NotATable(name, "features with neither geometry nor properties")
        positions = wanted.choose([*header, *places], name, sample)
    except NotATable:
        if lacking and "lat" not in wanted.match(header):
            raise lacking from None
        raise
    sources = [*groups, *([place] for place in places)]
    return {field: sources[position] for field, position in positions.items()}


def _merged(run: Features, names: list[str]) -> pl.Series:
    if len(names) == 1:
        return run.values(names[0])
    texts = (as_text(run.values(name)).replace("", None) for name in names)
    return pl.select(pl.coalesce(*texts)).to_series()
