"""Recognises public data sets that have no header, such as T-Drive, by the pattern of a line."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product, starmap
from pathlib import Path

from mcs_hybrid.readers.file_names import stem
from mcs_hybrid.readers.formats.delimited import DelimitedLayout, first_lines
from mcs_hybrid.readers.layout import Layout

# In the line patterns, "~" stands for the separator.
_NUMBER = r"-?\d+(?:[.,]\d*)?"
_OVER_90 = r"-?(?:9\d|1[0-7]\d)(?:[.,]\d*)?"
_ID_TIME = r"[^,;\t\n]{1,100}~[-/.\w ]{6,20}[ T]\d\d?:\d\d[-+:.\w ]{0,30}"
_ROME_LAT, _ROME_LON = r"4[12](?:\.\d*)?", r"1[123](?:\.\d*)?"
_LAT_FIRST = f"{_ROME_LAT} {_ROME_LON}|{_NUMBER} {_OVER_90}"
_LON_FIRST = f"{_ROME_LON} {_ROME_LAT}|{_OVER_90} {_NUMBER}"
_CABSPOTTING = rf"{_NUMBER}~{_NUMBER}~[01]~\d{{9}}\d+"
_GEOLIFE = rf"{_NUMBER}~{_NUMBER}~\d~{_NUMBER}~{_NUMBER}~[-/\d]+~[:\d]+"


@dataclass(frozen=True, kw_only=True)
class DatasetLayout(DelimitedLayout):
    """The layout of a public data set. Every line matches `pattern`."""

    pattern: re.Pattern[bytes]

    def rows_start(self, block: bytes) -> int | None:
        start = _geolife_title_end(block)
        return start if self.pattern.match(block, start) else None


@dataclass(frozen=True)
class _Dataset:
    name: str
    fields: str  # The columns in order, with "-" for one that isn't needed.
    pattern: str
    vehicle_from_name: Callable[[str], str] = stem
    utc: bool = False


def _cabspotting_vehicle(name: str) -> str:
    return stem(name).removeprefix("new_")


def _geolife_vehicle(name: str) -> str:
    """GeoLife keeps each person's trips in the folder `<id>/Trajectory`."""
    folder = Path(name).absolute().parent
    return folder.parent.name if folder.name == "Trajectory" else stem(name)


def _wkt_line(coordinates: str) -> str:
    return rf"{_ID_TIME}~POINT ?\((?:{coordinates})\)"


# A pattern matches only where the values themselves show which coordinate comes first.
_DATASETS = [
    _Dataset("Rome", "user time latlon", _wkt_line(_LAT_FIRST)),
    _Dataset("WKT", "user time point", _wkt_line(_LON_FIRST)),
    _Dataset("T-Drive", "user time lon lat", f"{_ID_TIME}~{_OVER_90}~{_NUMBER}"),
    _Dataset("text with no header", "user time lat lon", f"{_ID_TIME}~{_NUMBER}~{_OVER_90}"),
    _Dataset("Cabspotting", "lat lon - time", _CABSPOTTING, _cabspotting_vehicle),
    _Dataset("GeoLife", "lat lon - - - date time", _GEOLIFE, _geolife_vehicle, utc=True),
]
# Lines that fit either order of the coordinates, and the number of columns of each pattern.
_AMBIGUOUS_PATTERNS = {_wkt_line(f"{_NUMBER} {_NUMBER}"): 3, rf"{_ID_TIME}~{_NUMBER}~{_NUMBER}": 4}
# Some T-Drive files start with fixes at (0, 0), or have no others. Those fit either order.
_ZERO_FIXES = re.compile(rb"(?:\d+,[-\d :]{19},0(?:\.0*)?,0(?:\.0*)?\n)++")
_SEPARATORS = ";,\t "
_GEOLIFE_TITLE = re.compile(rb"Geolife(?:[^\n]*\n+){6}")


def sniff_public_dataset(
    block: bytes, earlier: Sequence[Layout]
) -> tuple[DatasetLayout, int] | None:
    """Return the layout and the offset of the first row, if `block` starts a public data set.

    `earlier` has the layouts of the files that were read before.
    """
    zero_fixes = _ZERO_FIXES.match(block)
    skip = zero_fixes.end() if zero_fixes else 0
    starts = [skip + start for start, _, _ in first_lines(block[skip:])]
    if not starts:
        t_drive = (known for known in _layouts() if known.format == "T-Drive")
        return next(known for known in t_drive if known.separator == ","), 0
    candidates = [
        (known, [offset for offset in starts if known.pattern.match(block, offset)])
        for known in _layouts()
    ]
    layout, matches = max(candidates, key=lambda pair: len(pair[1]))
    # One outlier must not decide the order of the coordinates for all the other fixes.
    if not matches or 2 * len(matches) < sum(_has_position(block, offset) for offset in starts):
        inherited = _inherit_layout(block[starts[0] :], earlier)
        return (inherited, 0) if inherited else None
    # Lines before the first match are broken rows if they contain a time, and otherwise a title.
    has_broken_rows = re.search(rb"\d:\d|\d{5}", block[: matches[0]])
    return layout, _geolife_title_end(block) if has_broken_rows else matches[0]


def _has_position(block: bytes, start: int) -> bool:
    patterns = starmap(_compile, product(_AMBIGUOUS_PATTERNS, ";,\t"))
    is_zero = _ZERO_FIXES.match(block, start)
    return not is_zero and any(pattern.match(block, start) for pattern in patterns)


def _geolife_title_end(block: bytes) -> int:
    title = _GEOLIFE_TITLE.match(block)
    return title.end() if title else 0


def _inherit_layout(block: bytes, earlier: Sequence[Layout]) -> DatasetLayout | None:
    """Reuse an earlier file's layout, for a file whose values fit either coordinate order."""
    for (pattern, width), separator in product(_AMBIGUOUS_PATTERNS.items(), ";,\t"):
        if not _compile(pattern, separator).match(block):
            continue
        structure = separator, width
        for layout in earlier:
            if isinstance(layout, DatasetLayout) and (layout.separator, layout.width) == structure:
                return layout
    return None


@functools.cache
def _layouts() -> list[DatasetLayout]:
    """Every data set with every separator, since a spreadsheet may have changed the separator."""
    layouts = []
    for dataset in _DATASETS:
        order = dataset.fields.split()
        positions = {field: position for position, field in enumerate(order) if field != "-"}
        layouts += [
            DatasetLayout(
                format=dataset.name,
                columns={field: str(position + 1) for field, position in positions.items()},
                utc=dataset.utc,
                vehicle_from_name=dataset.vehicle_from_name,
                separator=separator,
                width=len(order),
                positions=positions,
                pattern=_compile(dataset.pattern, separator),
            )
            for separator in _SEPARATORS
            # Formats with a vehicle column have a space inside their times.
            if separator != " " or "user" not in order
        ]
    return layouts


@functools.cache
def _compile(pattern: str, separator: str) -> re.Pattern[bytes]:
    between = " ++" if separator == " " else f'"? *+{separator} *+"?'
    pattern = pattern.replace("[.,]", r"\.") if separator == "," else pattern
    return re.compile(f' *+"?{pattern.replace("~", between)}"?[ {separator}]*+\n'.encode())
