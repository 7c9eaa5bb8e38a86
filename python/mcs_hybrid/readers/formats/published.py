"""The public data sets that have no header, known by the shape of their lines."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from mcs_hybrid.readers.formats.delimited import Delimited, first_lines
from mcs_hybrid.readers.layout import Layout, stem

# In a shape, "~" stands for the separator.
_NUMBER = r"-?\d+(?:[.,]\d*)?"
_OVER_90 = r"-?(?:9\d|1[0-7]\d)(?:[.,]\d*)?"
_ID_TIME = r"[^,;\t\n]{1,100}~[-/.\w ]{6,20}[ T]\d\d?:\d\d[-+:.\w ]{0,30}"
_ROME_LAT, _ROME_LON = r"4[12](?:\.\d*)?", r"1[123](?:\.\d*)?"


@dataclass(frozen=True, kw_only=True)
class Published(Delimited):
    """A layout whose every line matches `shape`."""

    shape: re.Pattern[bytes]

    def rows_start(self, block: bytes) -> int | None:
        start = _geolife_title(block)
        return start if self.shape.match(block, start) else None


@dataclass(frozen=True)
class _Format:
    name: str
    fields: str  # The columns in order, with "-" for one that isn't needed.
    shape: str
    user_of: Callable[[str], str] = stem
    utc: bool = False


def _cab(name: str) -> str:
    return stem(name).removeprefix("new_")


def _geolife_user(name: str) -> str:
    """The set keeps each person's trips in `<user>/Trajectory`."""
    folder = Path(name).absolute().parent
    return folder.parent.name if folder.name == "Trajectory" else stem(name)


def _points(*shapes: str) -> str:
    return rf"{_ID_TIME}~POINT ?\((?:{'|'.join(shapes)})\)"


# Which coordinate comes first is taken as known only where the values themselves show it.
_FORMATS = [
    _Format(
        "Rome", "user time latlon", _points(f"{_ROME_LAT} {_ROME_LON}", f"{_NUMBER} {_OVER_90}")
    ),
    _Format("WKT", "user time point", _points(f"{_ROME_LON} {_ROME_LAT}", f"{_OVER_90} {_NUMBER}")),
    _Format("T-Drive", "user time lon lat", f"{_ID_TIME}~{_OVER_90}~{_NUMBER}"),
    _Format("text with no header", "user time lat lon", f"{_ID_TIME}~{_NUMBER}~{_OVER_90}"),
    _Format("Cabspotting", "lat lon - time", rf"{_NUMBER}~{_NUMBER}~[01]~\d{{9}}\d+", _cab),
    _Format(
        "GeoLife",
        "lat lon - - - date time",
        rf"{_NUMBER}~{_NUMBER}~\d~{_NUMBER}~{_NUMBER}~[-/\d]+~[:\d]+",
        _geolife_user,
        utc=True,
    ),
]
_UNDECIDED = {  # Each shape's number of columns.
    _points(f"{_NUMBER} {_NUMBER}"): 3,
    rf"{_ID_TIME}~{_NUMBER}~{_NUMBER}": 4,
}
# Some T-Drive files start with, or hold only, fixes at (0, 0), which show no order.
_NO_LOCK = re.compile(rb"(?:\d+,[-\d :]{19},0(?:\.0*)?,0(?:\.0*)?\n)++")
_SEPARATORS = ";,\t "
_GEOLIFE_TITLE = re.compile(rb"Geolife(?:[^\n]*\n+){6}")


def sniff_published(block: bytes, earlier: Sequence[Layout]) -> tuple[Published, int] | None:
    """The public format of a file that starts with this block, and where its rows begin."""
    no_lock = _NO_LOCK.match(block)
    skip = no_lock.end() if no_lock else 0
    starts = [skip + start for start, _, _ in first_lines(block[skip:])]
    if not starts:
        return next(e for e in _layouts() if (e.format, e.separator) == ("T-Drive", ",")), 0
    found = [(each, [at for at in starts if each.shape.match(block, at)]) for each in _layouts()]
    layout, matches = max(found, key=lambda pair: len(pair[1]))
    # One wild fix mustn't decide the order for all the others.
    if not matches or 2 * len(matches) < sum(_has_a_place(block, at) for at in starts):
        inherited = _undecided(block[starts[0] :], earlier)
        return (inherited, 0) if inherited else None
    # Lines before the first good one are a title if they have no time; else, broken rows.
    broken = re.search(rb"\d:\d|\d{5}", block[: matches[0]])
    return layout, _geolife_title(block) if broken else matches[0]


def _has_a_place(block: bytes, start: int) -> bool:
    shapes = (_compile(shape, separator) for shape, separator in product(_UNDECIDED, ";,\t"))
    return not _NO_LOCK.match(block, start) and any(shape.match(block, start) for shape in shapes)


def _geolife_title(block: bytes) -> int:
    title = _GEOLIFE_TITLE.match(block)
    return title.end() if title else 0


def _undecided(block: bytes, earlier: Sequence[Layout]) -> Published | None:
    """A file whose own values don't show the order follows the files before it."""
    for (shape, width), separator in product(_UNDECIDED.items(), ";,\t"):
        if not _compile(shape, separator).match(block):
            continue
        form = separator, width
        for layout in earlier:
            if isinstance(layout, Published) and (layout.separator, layout.width) == form:
                return layout
    return None


@functools.cache
def _layouts() -> list[Published]:
    """Each format with each separator, since a spreadsheet may have saved it with another."""
    layouts = []
    for each in _FORMATS:
        order = each.fields.split()
        positions = {field: position for position, field in enumerate(order) if field != "-"}
        layouts += [
            Published(
                format=each.name,
                columns={field: str(position + 1) for field, position in positions.items()},
                utc=each.utc,
                user_of=each.user_of,
                separator=separator,
                width=len(order),
                positions=positions,
                shape=_compile(each.shape, separator),
            )
            for separator in _SEPARATORS
            if separator != " " or "user" not in order  # Those have a space in their times.
        ]
    return layouts


@functools.cache
def _compile(shape: str, separator: str) -> re.Pattern[bytes]:
    between = " ++" if separator == " " else f'"? *+{separator} *+"?'
    shape = shape.replace("[.,]", r"\.") if separator == "," else shape
    return re.compile(f' *+"?{shape.replace("~", between)}"?[ {separator}]*+\n'.encode())
