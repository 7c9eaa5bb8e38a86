"""Finds each street's id, name, direction, class and speed limit among a file's columns."""

import logging
from collections.abc import Collection

import numpy as np
import polars as pl
import shapely

from mcs_hybrid.arrays import Floats
from mcs_hybrid.messages import excerpt, join_first, plural
from mcs_hybrid.readers.formats.gis.osm import ACCESS_TAGS, NO_ACCESS
from mcs_hybrid.readers.map_shapes import ShapeTable
from mcs_hybrid.streets.network import CLOSED_CLASS, STREET_CLASSES, Direction

logger = logging.getLogger(__name__)

_KMH_PER_MPH = 1.609344
_MAX_SPEED = 200
"""A higher speed limit, such as 999, is a code for an unknown one."""
_MIN_DISTINCT_IDS = 0.9
"""A column holds ids only if it has this many distinct values for each row with a line."""

# Headings as `ShapeTable.columns` takes them, best first.
_ID_COLUMNS = (
    *("id", "(street|segment|seg|edge|link|road)id", "cnn", "physicalid", "linearid"),
    *("osmid", "objectid", "g?id", "(ogc)?fid"),
)
_NAME_COLUMNS = (
    *("name", "osmname", "full(street|st)?name?", "(street|st|str|road|rd)name?", "street"),
    *("road", "stlabel", "label", "nom|nome|nombre|naam|strasse|strassenname"),
)
_DIRECTION_COLUMNS = ("(is)?oneway", "onewaydir", "dir(of)?travel", "(traf|traffic|travel)dir")
_CLASS_COLUMNS = (
    *("highway", "fclass", "clazz", "mtfcc", "(road|rd|street|st|func|functional)?class"),
    "(road|street)?type",
)
_SPEED_COLUMNS = (
    "maxspeed",
    "(speed|speedlimit|maxspeed)?(kmh|kph|mph)",
    "speedlim(it)?|spdlimit|postedspeed|speed",
)

_DIRECTIONS = {
    code: int(direction)
    for direction, codes in {
        Direction.BOTH: "no n false 0 b both tw two-way twoway reversible alternating",
        Direction.FORWARD: "yes y true 1 f ft forward",
        Direction.BACKWARD: "-1 t tf reverse backward",
    }.items()
    for code in codes.split()
}
_OSM2PO_NO_ENTRY = 1_000_000
"""The reverse cost that osm2po gives to a one-way street. pgRouting also uses a negative cost."""
_OSM2PO_CLASSES = {
    **{"11": "motorway", "12": "motorway_link", "13": "trunk", "14": "trunk_link"},
    **{"15": "primary", "16": "primary_link", "21": "secondary", "22": "secondary_link"},
    **{"31": "tertiary", "32": "tertiary_link", "41": "residential", "42": "unknown"},
    **{"43": "unclassified", "51": "service", "63": "living_street", "71": "track"},
    **dict.fromkeys(("62", "72", "81", "91", "92"), CLOSED_CLASS),
}
# Other words for the classes. The codes that start with "s1" are those of the US Census (MTFCC).
_CLASS_SYNONYMS = {
    "motorway": "freeway interstate expressway s1100",
    "motorway_link": "ramp freeway_ramp s1630",
    "primary": "major_arterial principal_arterial arterial s1200",
    "secondary": "minor_arterial",
    "tertiary": "collector major_collector minor_collector",
    "residential": "local s1400",
    "service": "alley s1640 s1730 s1780",
    "track": "track_grade1 track_grade2 track_grade3 track_grade4 track_grade5 s1500",
}
_CLOSED_WORDS = (
    "pedestrian footway foot footpath sidewalk walkway cycleway steps stairs path trail "
    "bridleway corridor platform elevator construction proposed s1710 s1720 s1820"
)
_CLASSES = (
    {name: name for name in STREET_CLASSES}
    | {word: name for name, words in _CLASS_SYNONYMS.items() for word in words.split()}
    | dict.fromkeys(_CLOSED_WORDS.split(), CLOSED_CLASS)
)
_FIRST_OF_LIST = r"""^\[\s*(?:'([^']*)'|"([^"]*)"|([-\d.]+|True|False))(?:[,\s].*)?\]$"""
"""Matches a list as osmnx writes it for a street that was merged from several ways."""


class StreetColumns:
    """Parses the columns of a street file. Each method returns one value for each row.

    `used` collects the heading that each method has used.
    """

    def __init__(self, table: ShapeTable) -> None:
        self.used: dict[str, str] = {}
        self._table = table
        self._nulls = pl.repeat(None, len(table.shapes), dtype=pl.String, eager=True)

    def ids(self) -> pl.Series:
        """The file's ids, or the row numbers from 1. A few ids may be the same."""
        numbers = pl.int_range(1, len(self._nulls) + 1, eager=True).cast(pl.String)
        line_count = np.count_nonzero(shapely.get_dimensions(self._table.shapes) == 1)
        for heading in self._table.columns(*_ID_COLUMNS):
            cells = self._table.text(heading)
            is_distinct = cells.drop_nulls().n_unique() >= _MIN_DISTINCT_IDS * line_count
            if is_distinct and not cells.str.starts_with("[").any():
                self.used["id"] = heading
                return cells.fill_null("row-" + numbers)
        return numbers

    def names(self) -> pl.Series:
        """The names, which are null where a street has none."""
        return self._find("name", _NAME_COLUMNS)

    def directions(self) -> pl.Series:
        """The values of `Direction`. A street is two-way unless the file says otherwise."""
        cells = self._find("direction", _DIRECTION_COLUMNS).str.to_lowercase()
        if "direction" not in self.used:
            cells = self._find("direction", ["direction|dir"], _DIRECTIONS.keys() - {"n"})
        if "direction" not in self.used:
            cost = self._find("direction", ["reverseco(st)?"]).cast(pl.Float64, strict=False)
            if "direction" in self.used:
                return ((cost >= _OSM2PO_NO_ENTRY) | (cost < 0)).fill_null(False).cast(pl.Int8)
        cells = cells.str.to_lowercase().str.strip_suffix(".0")
        if set(cells.unique()) <= {"t", "f"}:  # These are booleans, since no street is two-way.
            return (cells == "t").cast(pl.Int8)
        directions = cells.replace_strict(_DIRECTIONS, default=None, return_dtype=pl.Int8)
        if len(unknown := cells.filter(directions.is_null()).drop_nulls()):
            logger.warning(
                "%s: %s with an unknown direction (%s) taken as two-way. Use yes, no or -1.",
                self._table.label,
                plural(len(unknown), "street"),
                join_first([f"'{excerpt(cell, 20)}'" for cell in unknown.unique().sort()]),
            )
        # In OpenStreetMap, motorways and roundabouts are one-way unless a tag says otherwise.
        is_implied = (self._tag("highway") == "motorway") | self._tag("junction").is_in(
            ["roundabout", "circular"]
        )
        is_implied &= bool(self._table.columns("oneway", "junction"))
        return directions.fill_null(is_implied.cast(pl.Int8)).fill_null(0)

    def classes(self) -> pl.Series:
        """The names in `STREET_CLASSES`, which are null where the class is unknown."""
        cells = _as_codes(self._find("class", _CLASS_COLUMNS, _CLASSES | _OSM2PO_CLASSES))
        is_osm2po = self.used.get("class", "").lower() == "clazz"
        codes = _OSM2PO_CLASSES if is_osm2po else _CLASSES
        classes = cells.replace_strict(codes, default=None, return_dtype=pl.String)
        access = pl.select(pl.coalesce(self._tag(tag) for tag in ACCESS_TAGS)).to_series()
        is_closed = access.is_in(NO_ACCESS).fill_null(False)
        if is_osm2po:  # The lowest bit of the flags is set where cars may drive.
            is_closed |= (self._tag("flags").cast(pl.Int64, strict=False) % 2 == 0).fill_null(False)
        return classes.set(is_closed, CLOSED_CLASS)

    def speed_limits_kmh(self) -> Floats:
        """The speed limits, which are NaN where they are unknown."""
        cells = self._find("speed", _SPEED_COLUMNS).str.to_lowercase()
        numbers = cells.str.normalize("NFKC").str.extract(r"^([0-9.]+(?:e[-+]?[0-9]+)?)")
        speeds = numbers.cast(pl.Float64, strict=False)
        speeds = speeds.set(~speeds.is_between(1, _MAX_SPEED).fill_null(False), None)
        heading = self.used.get("speed", "")
        in_mph = "mph" in heading.lower()
        if heading in self._table.columns(_SPEED_COLUMNS[-1]):
            # The heading has no unit. Limits such as 25 and 35 are usual only in miles an hour.
            in_mph = bool((speeds.drop_nulls() % 10 == 5).sum() > speeds.count() / 3)
            self.used["speed"] += " (taken as mph)" if in_mph else " (taken as km/h)"
        is_mph = cells.str.contains("mph") | (in_mph & ~cells.str.contains("k"))
        return (speeds * _KMH_PER_MPH).zip_with(is_mph.fill_null(False), speeds).to_numpy()

    def _find(self, role: str, names: Collection[str], codes: Collection[str] = ()) -> pl.Series:
        """The cells of the first column that has values. With `codes`, most must be among them."""
        for heading in self._table.columns(*names):
            cells = self._cells(heading)
            known = _as_codes(cells).is_in(list(codes)).sum() if codes else cells.count()
            if known > cells.count() / 2:
                self.used[role] = heading
                return cells
        return self._nulls

    def _tag(self, name: str) -> pl.Series:
        headings = self._table.columns(name.replace("_", ""))
        return self._cells(headings[0]).str.to_lowercase() if headings else self._nulls

    def _cells(self, heading: str) -> pl.Series:
        """A column as text. A list is replaced with its first item."""
        column = self._table.properties.get_column(heading)
        if column.dtype == pl.List(pl.String):
            return column.list.first().rename("")
        return self._table.text(heading).str.replace(_FIRST_OF_LIST, "${1}${2}${3}")


def _as_codes(cells: pl.Series) -> pl.Series:
    return cells.str.to_lowercase().str.replace_all(" ", "_").str.strip_suffix(".0")
