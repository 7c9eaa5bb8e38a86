"""The flags of the `campaign` commands. `replay` shares those of `campaign new`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.traces import GridFlags, MaxGap

CampaignFile = Annotated[Path, Argument(metavar="FILE", help="The campaign's database file.")]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
_TASKS_HELP = (
    "The points, streets or areas to sense, as a table or a GIS file. Each has radius_m, start and "
    "end, and optionally value, passes, every, during, announced, measure and requester. With "
    "a street network, lines need no radius."
)
TasksFile = Annotated[str, flag("FILE", _TASKS_HELP)]
Radius = Annotated[str | None, flag("METRES", "The radius for tasks that have no radius_m.")]
Every = Annotated[
    str | None, flag("DURATION", "Repeat the tasks that have no every, such as 1h or 1d.")
]
During = Annotated[
    str | None, flag("HOURS", "The hours for tasks that have no during: 'Mon-Fri 08:00-18:00'.")
]
Encoding = Annotated[
    str | None, flag("NAME", "The encoding of a file that isn't Unicode, such as cp1252.")
]
Notice = Annotated[
    str | None, flag("DURATION", "The time from asking a vehicle to its stint's start.", "30s")
]
Costs = Annotated[
    str | None,
    flag("COSTS.csv", "A table with columns user and cost: each vehicle's price per recruitment."),
]


FLEET_HELP = (
    "A table of the only vehicles that may be asked, such as equip's vehicles.csv. It has the "
    "column user, and optionally cost and sensors."
)


@dataclass(frozen=True)
class MeasureFlags:
    """The flags that say what is measured, and by which vehicles."""

    measure: Annotated[
        list[str] | None,
        flag(
            "NAME[:LOW..HIGH]",
            "Pay only for valid measurements of this quantity, such as pm25:0..1000. Write "
            "NAME=HEADING if its column has another name. Repeat the flag for more quantities; the "
            "first is for tasks that name none.",
        ),
    ] = None
    upload_within: Annotated[
        str | None, flag("DURATION", "How long after a stint its measurements may come.", "15m")
    ] = None
    fleet: Annotated[str | None, flag("FILE", FLEET_HELP)] = None


@dataclass(frozen=True)
class PayFlags:
    """The flags that say what drivers are paid for."""

    pay: Annotated[
        str,
        flag("stint|delivery", "Pay for every stint that is driven, or only if it serves a task."),
    ] = "stint"
    currency: Annotated[str | None, flag("NAME", "A label for amounts, such as EUR.")] = None


@dataclass(frozen=True)
class CampaignFlags:
    """The flags that define a campaign's tasks, way of sensing, prices, hours and policy."""

    tasks: Annotated[str | None, flag("FILE", _TASKS_HELP, "every street of --streets")] = None
    stint: Annotated[
        str | None,
        flag(
            "DURATION",
            "Pay a vehicle to record for this long, such as 5m. It serves the tasks that its path "
            "passes in that time, its stint.",
            "it senses only at one moment",
        ),
    ] = None
    notice: Notice = None
    recorded: Annotated[
        bool, Option("--recorded", help="With --stint: pay to upload the minutes just driven.")
    ] = False
    max_gap: MaxGap = None
    radius: Radius = None
    every: Every = None
    during: During = None
    more_tasks: Annotated[
        bool, Option("--more-tasks", help="Keep money for tasks that will be added or announced.")
    ] = False
    min_gain: Annotated[
        float | None,
        flag(
            "X",
            "Ask nobody who is expected to add less task value than this for each unit of money. "
            "0 turns it off.",
            "only stints that are very unlikely to serve are refused",
        ),
    ] = None
    carry_over: Annotated[
        bool, Option("--carry-over", help="Keep what is left of a budget such as 100/day.")
    ] = False
    costs: Costs = None
    default_cost: Annotated[str, flag("AMOUNT", "The price of a vehicle not in --costs.")] = "1"
    cap: Annotated[int | None, flag("N", "Recruit each vehicle at most N times.")] = None
    start: Annotated[
        str | None,
        flag(
            "TIME",
            "The start of the campaign, and of tasks that have no start.",
            "in time for the first task",
        ),
    ] = None
    end: Annotated[
        str | None,
        flag(
            "TIME",
            "A time in the campaign's last slot, and the end of tasks that have no end.",
            "the last task's end",
        ),
    ] = None
    policy: Annotated[
        str,
        flag(
            "NAME",
            "The policy that chooses which vehicles to recruit: lookahead, gas, greedy, "
            "gas-static, paced, adapt-b, adapt-t, adapt-s, random or your own module:Class.",
        ),
    ] = "lookahead"


@dataclass(frozen=True)
class AreaFlags(GridFlags):
    """`GridFlags` for a campaign, whose default box comes from its tasks."""

    box: Annotated[
        str | None,
        flag("WEST,SOUTH,EAST,NORTH", "The area, in degrees.", "the tasks plus 1.5 km"),
    ] = None


@dataclass(frozen=True)
class ParsingFlags:
    """The flags that say how to read the times and text of a file for an existing campaign."""

    tz: Annotated[
        str | None, flag("ZONE", "The zone of times with no UTC offset.", "the campaign's")
    ] = None
    date_order: Annotated[
        str | None, flag("dmy|mdy|ymd", "How to read a date such as 03/04/2021.")
    ] = None
    encoding: Encoding = None
