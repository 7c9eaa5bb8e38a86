"""The flags that give a street network and districts."""

from dataclasses import dataclass
from typing import Annotated

from typer import Option

from mcs_hybrid.cli.flags import flag

Streets = Annotated[
    str | None,
    flag(
        "FILE",
        "A street network: an OpenStreetMap extract, an osmnx file, or lines in a GIS file. GPS "
        "positions are matched to it, and a street counts only if a vehicle drove along it. "
        "FILE#LAYER chooses a layer.",
    ),
]
Districts = Annotated[
    str | None, flag("FILE", "Named areas in a GIS file. Coverage is also reported for each.")
]


@dataclass(frozen=True)
class StreetFlags:
    """The flags that `replay`, `campaign new` and `equip` share."""

    streets: Streets = None
    districts: Districts = None
    fair: Annotated[
        bool,
        Option("--fair", help="With --districts: favour the districts that are covered least."),
    ] = False
