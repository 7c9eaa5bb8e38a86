"""Features as rows: their properties, and their geometry in the form that the caller wants.

A caller with a field named `geometry` gets WKT. One with `lat` and `lon` gets those of points.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mcs_hybrid.errors import InputError, NotATable
from mcs_hybrid.reading.fields import MAX_COLUMNS, Wanted
from mcs_hybrid.reading.formats.gis.geometries import Geometries
from mcs_hybrid.reading.layout import LINE, RAGGED, Layout, Piece, as_text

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
        places = _places(run, name + part, wanted) if placed else {}
        if layout is None:
            sources = _choose(run.names, list(places), name + part, wanted, lacking)
            columns = {field: names[0] for field, names in sources.items()}
            layout = Layout(format=form, columns=columns, unit="feature")
        cells = {
            field: places[field] if field in places else _merged(run, names)
            for field, names in sources.items()
        }
        rows = pl.DataFrame({**cells, LINE: pl.Series(np.asarray(run.numbers))})
        if run.broken is not None:
            rows = rows.with_columns(pl.Series(RAGGED, run.broken))
        yield Piece(layout, rows, part=part)
    if layout is None:
        raise NotATable(name + part, "empty")


def _is_placed(run: Features, name: str, wanted: Wanted) -> tuple[bool, InputError | None]:
    """Whether to take the place from the geometry; if not, what to say should no property do."""
    fields = {field.name for field in wanted.fields}
    named = [column for field, column in wanted.named.items() if field in _PLACES and column]
    values = run.geometries.values
    absent = np.isnan(values).all() if values.ndim == 2 else all(each is None for each in values)
    if absent or not fields & {"geometry", "lat"} or any(map(_is_property(run), named)):
        return False, None
    if wants_shapes(wanted):
        return True, None
    lon, lat = run.geometries.points(name)
    if np.isnan(lon).all():
        return False, NotATable(name, "no points", "Export a point, with its time, for each fix.")
    if run.geometries.crs is None and not (np.maximum(abs(lon), abs(lat)) <= 360).any():
        return False, InputError(
            f"{name} isn't in degrees, and no coordinate system is declared. "
            "Export it with one, or in WGS 84 (EPSG:4326)."
        )
    return True, None


def _is_property(run: Features) -> Callable[[str], bool]:
    names = {name.casefold() for name in run.names}
    return lambda column: column.casefold() in names or column.isdigit()


def _places(run: Features, name: str, wanted: Wanted) -> dict[str, pl.Series]:
    if wants_shapes(wanted):
        return {"geometry": run.geometries.wkt(name, run.numbers)}
    lon, lat = (pl.Series(each).fill_nan(None) for each in run.geometries.points(name))
    swapped = wanted.named.get("lat") == "lon"  # As the advice on swapped coordinates has it.
    return {"lat": lon, "lon": lat} if swapped else {"lat": lat, "lon": lon}


def _choose(
    names: Sequence[str], places: list[str], name: str, wanted: Wanted, lacking: InputError | None
) -> dict[str, list[str]]:
    """The properties that hold each field. `id`, `ID` and OpenStreetMap's `@id` count as one."""
    alike: dict[str, list[str]] = {}
    for each in names:
        key = each if each in wanted.named.values() else each.lstrip("@_").casefold()
        alike.setdefault(key, []).append(each)
    groups = [sorted(group, key=lambda each: each != key) for key, group in alike.items()]
    header = [group[0] for group in groups[: MAX_COLUMNS - len(places)]]
    # A property that repeats the place gives way to the geometry.
    while places and (claims := [c for f, c in wanted.match(header).items() if f in _PLACES]):
        hidden = {column for columns in claims for column in columns if header[column]}
        if not hidden:
            break
        header = ["" if column in hidden else each for column, each in enumerate(header)]
    groups[len(header) :] = [[place] for place in places]
    try:
        _, positions = wanted.find_header([[*header, *places] or ["no properties"]], name)
    except NotATable:
        if lacking and "lat" not in wanted.match(header):
            raise lacking from None
        raise
    return {field: groups[position] for field, position in positions.items()}


def _merged(run: Features, names: list[str]) -> pl.Series:
    if len(names) == 1:
        return run.values(names[0])
    texts = (as_text(run.values(name)).replace("", None) for name in names)
    return pl.select(pl.coalesce(*texts)).to_series()
