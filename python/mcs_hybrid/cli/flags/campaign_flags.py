"""The flags that define a real campaign, shared by `campaign new` and `replay`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags.trace_flags import GridFlags

File = Annotated[Path, Argument(metavar="FILE", help="The campaign's file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
TasksFile = Annotated[
    str,
    Option(
        metavar="TASKS.csv",
        help="A table or GeoJSON points: id, lat, lon, radius_m, start, end and optionally value.",
    ),
]


@dataclass(frozen=True)
class CampaignFlags:
    """What is wanted, and on what terms."""

    tasks: TasksFile
    costs: Annotated[
        str | None, Option(metavar="COSTS.csv", help="A table of user and cost, for one reading.")
    ] = None
    default_cost: Annotated[
        str, Option(metavar="AMOUNT", help="The cost of a user who isn't in --costs.")
    ] = "1"
    cap: Annotated[
        int | None, Option(metavar="N", help="The most times that one user is recruited.")
    ] = None
    start: Annotated[
        str | None,
        Option(metavar="TIME", help="When the first slot starts. Default: by the first task."),
    ] = None
    end: Annotated[
        str | None,
        Option(metavar="TIME", help="A time in the last slot. Default: the last task's end."),
    ] = None
    policy: Annotated[
        str,
        Option(
            metavar="NAME",
            help="lookahead, gas, greedy, gas-static, adapt-b, adapt-t, adapt-s, random or "
            "module:Class.",
        ),
    ] = "lookahead"


@dataclass(frozen=True)
class AreaFlags(GridFlags):
    """`GridFlags`, where the tasks decide the box."""

    box: Annotated[
        str | None,
        Option(
            metavar="WEST,SOUTH,EAST,NORTH",
            help="The area, in degrees. Default: the tasks' ranges and 1.5 km around them.",
        ),
    ] = None


@dataclass(frozen=True)
class TimeFlags:
    """What a file that is given to a campaign under way may leave open."""

    tz: Annotated[
        str | None,
        Option(metavar="ZONE", help="The zone of times with no offset. Default: the campaign's."),
    ] = None
    date_order: Annotated[
        str | None, Option(metavar="dmy|mdy|ymd", help="How to read a date such as 03/04/2021.")
    ] = None
    encoding: Annotated[
        str | None,
        Option(metavar="NAME", help="Code page of text that isn't Unicode, such as cp1252."),
    ] = None
