"""The flags of `experiment` and `study`. `replay` and `campaign new` also take `PolicyFlags`."""

from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from mcs_hybrid.cli.flags import flag

TIME_LIMIT_HELP = (
    "Seconds allowed for finding each optimum, the best result possible with hindsight. If they "
    "run out, an upper bound is reported."
)
OptionalTraces = Annotated[
    list[str] | None,
    Argument(help="Files, folders or archives of GPS traces. Default: a synthetic city."),
]


@dataclass(frozen=True)
class PolicyFlags:
    """The flags that configure the recruitment policies."""

    predictor: Annotated[
        str | None,
        flag(
            "NAME",
            "How vehicles' movements are predicted: markov, heading or your own module:Class. "
            "With --stint, it may name a path predictor (module:Class, see PathPredictor).",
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
    users: Annotated[int | None, flag("N", "Vehicles that can be recruited.", 100)] = None
    tasks: Annotated[int | None, flag("N", "Random sensing tasks in a campaign.", 200)] = None
    budget: Annotated[int | None, flag("N", "Recruitments that a campaign can pay for.", 50)] = None
    radius: Annotated[float | None, flag("CELLS", "A task's radius, in grid cells.", 3)] = None
    duration: Annotated[int | None, flag("N", "Slots a task stays open after its first.", 3)] = None
    period: Annotated[int | None, flag("N", "Time slots in a campaign (see --slot).", 30)] = None
    lead: Annotated[
        int | None,
        flag("N", "Announce each task only N slots before it opens.", "all known at the start"),
    ] = None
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
            "module:Class.",
            "all built in",
        ),
    ] = None
    time_limit: Annotated[float | None, flag("S", TIME_LIMIT_HELP, 60)] = None
