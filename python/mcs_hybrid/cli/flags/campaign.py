"""The flags that define a real campaign, shared by `campaign new` and `replay`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags.traces import GridFlags

File = Annotated[Path, Argument(metavar="FILE", help="The campaign's file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
TasksFile = Annotated[
    str,
    Option(
        metavar="FILE",
        help="Points, streets or areas, as a table or a GIS file, with radius_m, start and end "
        "and optionally value, passes and every.",
    ),
]


@dataclass(frozen=True)
class CampaignFlags:
    """What is wanted, and on what terms."""

    tasks: TasksFile
    stint: Annotated[
        str | None,
        Option(
            metavar="DURATION",
            help="Pay for this long a recording, such as 5m, and count only what its path passed. "
            "Default: the paper's instant.",
        ),
    ] = None
    notice: Annotated[
        str | None,
        Option(metavar="DURATION", help="From the ask to the stint's start. Default: 30s."),
    ] = None
    recorded: Annotated[
        bool, Option("--recorded", help="The stint is the minutes just driven: buy their upload.")
    ] = False
    max_gap: Annotated[
        str | None,
        Option(
            metavar="DURATION",
            help="A path is unknown across a longer gap between fixes. Default: 3m, or more for "
            "a fleet that reports less often.",
        ),
    ] = None
    radius: Annotated[
        str | None, Option(metavar="METRES", help="The radius of tasks that have none.")
    ] = None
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
        Option(
            metavar="TIME",
            help="When the first slot starts, and tasks that have no start. "
            "Default: by the first task.",
        ),
    ] = None
    end: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="A time in the last slot, and the end of tasks that have none. "
            "Default: the last task's end.",
        ),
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
