"""The public data sets that have no header, known by the shape of their lines."""

import re
from dataclasses import dataclass, replace

from mcs_hybrid.errors import InputError
from mcs_hybrid.traces.delimited import Delimited, first_lines
from mcs_hybrid.traces.layout import stem


@dataclass(frozen=True, kw_only=True)
class Published(Delimited):
    """A layout whose every line matches `shape`."""

    shape: re.Pattern[bytes]

    def fits(self, block: bytes) -> bool:
        return block.startswith(self.preamble) and bool(self.shape.match(block, len(self.preamble)))


def _published(name: str, separator: str, fields: str, shape: str) -> Published:
    """`fields` names the columns in order, and `shape` has a comma for each separator."""
    order = fields.split()
    positions = {field: position for position, field in enumerate(order) if field != "-"}
    return Published(
        format=name,
        columns={field: str(position + 1) for field, position in positions.items()},
        separator=separator,
        width=len(order),
        positions=positions,
        shape=re.compile((" *" + shape.replace(",", f'"? *{separator} *"?') + '"? *\n').encode()),
    )


def _cab(name: str) -> str:
    return stem(name).removeprefix("new_")


def _geolife_user(name: str) -> str:
    """The set keeps each person's trips in `<user>/Trajectory`."""
    folder = re.search(r"([^/\\]+)[/\\]Trajectory[/\\][^/\\]+$", name)
    return folder[1] if folder else stem(name)


_NUMBER = r"-?\d+(?:\.\d*)?"
_OVER_90 = r"-?(?:9\d|1\d\d)(?:\.\d*)?"
_ID_TIME = r"[^,;\n]+".replace(",", r"\x2c") + r",\d{4}-\d\d-\d\d[ T]\d\d:[-+:.\dZ]+"
_IN_ROME = r"4[12](?:\.\d*)?", r"1[123](?:\.\d*)?"


def _points(first: str, second: str) -> str:
    return rf"{_ID_TIME},POINT ?\((?:{first}|{second})\)"


# Which coordinate comes first is taken as known only where the values themselves show it.
_LAYOUTS = [
    _published(
        "Rome",
        ";",
        "user time latlon",
        _points(" ".join(_IN_ROME), f"{_NUMBER} {_OVER_90}"),
    ),
    _published(
        "text with WKT points",
        ";",
        "user time point",
        _points(" ".join(_IN_ROME[::-1]), f"{_OVER_90} {_NUMBER}"),
    ),
    _published("T-Drive", ",", "user time lon lat", f"{_ID_TIME},{_OVER_90},{_NUMBER}"),
    _published(
        "text without a header", ",", "user time lat lon", f"{_ID_TIME},{_NUMBER},{_OVER_90}"
    ),
    replace(
        _published("Cabspotting", " ", "lat lon - time", rf"{_NUMBER},{_NUMBER},[01],\d{{9}}\d+"),
        user_of=_cab,
    ),
    replace(
        _published(
            "GeoLife",
            ",",
            "lat lon - - - date time",
            rf"{_NUMBER},{_NUMBER},\d,{_NUMBER},{_NUMBER},[-/\d]+,[:\d]+",
        ),
        user_of=_geolife_user,
        utc=True,
    ),
]
_UNDECIDED = {
    "user=1,time=2,latlon=3 or user=1,time=2,point=3": _published(
        "", ";", "", _points(f"{_NUMBER} {_NUMBER}", "EMPTY")
    ),
    "user=1,time=2,lat=3,lon=4 or user=1,time=2,lon=3,lat=4": _published(
        "", ",", "", rf"{_ID_TIME},(?!0(?:\.0*)?\x2c){_NUMBER},{_NUMBER}"
    ),
}


def sniff_published(block: bytes, name: str) -> Published | None:
    """The public format that a file starting with this block is in, if any."""
    starts = [start for start, _, _ in first_lines(block)]
    layout = max(_LAYOUTS, key=lambda layout: len(_matches(layout, block, starts)))
    if matches := _matches(layout, block, starts):
        if layout.format == "GeoLife" and block.startswith(b"Geolife"):
            return replace(layout, preamble=block[: min([matches[0], *starts[6:7]])])
        # Lines before the first good one are a title if they have no time; else, broken rows.
        title = block[: matches[0]]
        return layout if re.search(rb"\d:\d|\d{5}", title) else replace(layout, preamble=title)
    for choices, layout in _UNDECIDED.items():
        if starts and _matches(layout, block, starts[:1]):
            raise InputError(
                f"{name} has no header, and its values don't show whether latitude or longitude "
                f"comes first. Give --columns {choices}, the first if latitude does."
            )
    return None


def _matches(layout: Published, block: bytes, starts: list[int]) -> list[int]:
    return [start for start in starts if layout.shape.match(block, start)]
