"""The flags of `experiment` and `study`. `replay` and `campaign new` also take `PolicyFlags`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags import flag
from mcs_hybrid.cli.flags.campaign import Notice
from mcs_hybrid.cli.flags.streets import Districts, Streets

TIME_LIMIT_HELP = (
    "Seconds allowed for finding each optimum, the best result possible with hindsight. If they "
    "run out, an upper bound is reported."
)
OptionalTraces = Annotated[
    list[str] | None,
    Argument(help="Files, folders or archives of GPS traces.  [default: a synthetic city]"),
]


@dataclass(frozen=True)
class PolicyFlags:
    """The flags that configure the recruitment policies."""

    predictor: Annotated[
        str | None,
        flag(
            "NAME",
            "How vehicles' movements are predicted: markov, heading or your own module:Class. "
            "With --stint: knn, or your own predictor of paths.",
            "markov for gas, heading for lookahead",
        ),
    ] = None
    effort: Annotated[
        float | None, flag("X", "How long the lookahead policy searches: 4 is 4 times as long.", 1)
    ] = None
    seed: Annotated[int | None, flag("N", "The seed for all random choices.", 0)] = None


@dataclass(frozen=True)
class ExperimentFlags:
    """The flags that say which campaigns are simulated, and with which policies."""

    days: Annotated[
        str | None,
        flag(
            "DAYS",
            "The days to simulate, such as 2008-05-24..2008-05-31.",
            "all that have --history",
        ),
    ] = None
    start: Annotated[str | None, flag("HH:MM", "The local time campaigns start.", "08:00")] = None
    history: Annotated[int | None, flag("N", "Earlier days to train the predictor on.", 7)] = None
    users: Annotated[str | None, flag("N|all", "Vehicles that can be recruited.", 100)] = None
    tasks: Annotated[int | None, flag("N", "Random sensing tasks in a campaign.", 200)] = None
    budget: Annotated[
        int | None,
        flag("N", "The money for a campaign. A price is 1 unless --costs says otherwise.", 50),
    ] = None
    radius: Annotated[float | None, flag("CELLS", "A task's radius, in grid cells.", 3)] = None
    duration: Annotated[int | None, flag("N", "Slots a task stays open after its first.", 3)] = None
    period: Annotated[int | None, flag("N", "Time slots in a campaign (see --slot).", 30)] = None
    repeats: Annotated[int | None, flag("N", "Campaigns a day, each with new tasks.", 3)] = None
    borrow_days: Annotated[
        bool | None,
        Option("--borrow-days", help="If a day has too few vehicles, add some from later days."),
    ] = None
    policies: Annotated[
        str | None,
        flag(
            "NAMES",
            "The recruitment policies to compare, separated by commas: optimum, lookahead, gas, "
            "greedy, gas-static, paced, adapt-b, adapt-t, adapt-s, random or your own "
            "module:Class. Arguments go in brackets: 'mine:Top(k=3)'.",
            "all built in",
        ),
    ] = None
    time_limit: Annotated[float | None, flag("S", TIME_LIMIT_HELP, 60)] = None


@dataclass(frozen=True)
class ExtensionFlags:
    """The flags of an experiment that go beyond the paper's model."""

    stint: Annotated[
        str | None, flag("DURATION", "Pay a vehicle to record for this long, such as 5m.")
    ] = None
    notice: Notice = None
    recorded: Annotated[
        bool | None,
        Option("--recorded", help="With --stint: pay to upload the minutes just driven."),
    ] = None
    radius_m: Annotated[
        str | None,
        flag(
            "METRES", "A task's radius in metres, or a range such as 100..500.", "250 with stints"
        ),
    ] = None
    places: Annotated[
        str | None,
        flag(
            "uniform|driven|clustered",
            "Where tasks lie: anywhere in the box, where the fleet drives, or around three places.",
            "uniform",
        ),
    ] = None
    arrivals: Annotated[
        str | None,
        flag(
            "even|bursty|together",
            "When tasks open: in any slot, mostly in four slots, or all in the first.",
            "even",
        ),
    ] = None
    lead: Annotated[
        int | None,
        flag("N", "Announce each task only N slots before it opens.", "all known at the start"),
    ] = None
    values: Annotated[str | None, flag("LOW..HIGH", "Draw each task's value.", 1)] = None
    task_file: Annotated[
        str | None,
        flag("FILE", "Your own tasks. Their windows, if they have any, are moved to each day."),
    ] = None
    costs: Annotated[
        str | None,
        flag("FILE|LOW..HIGH", "Each vehicle's price: a table with user and cost, or drawn.", 1),
    ] = None
    accept_rate: Annotated[
        str | None,
        flag(
            "P", "The chance that a driver accepts an ask. 0.5..0.9 draws one for each driver.", 1
        ),
    ] = None
    min_gain: Annotated[
        float | None,
        flag("X", "Drop asks that are expected to add less value than this for a unit of money."),
    ] = None
    streets: Streets = None
    districts: Districts = None
    fair: Annotated[
        bool | None,
        Option("--fair", help="With --districts: favour the districts that are covered least."),
    ] = None
