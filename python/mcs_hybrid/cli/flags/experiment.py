"""The flags that define an experiment, shared by `experiment` and `study`."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option


def _flag(text: str, default: object, metavar: str = "N") -> Any:
    # The defaults themselves live in the library; a flag that is left out is passed on as None.
    return Option(help=f"{text}  [default: {default}]", metavar=metavar, show_default=False)


@dataclass(frozen=True)
class PolicyFlags:
    """How policies and the optimum work."""

    predictor: Annotated[
        str | None,
        _flag(
            "For instants: markov, heading or module:Class.",
            "markov for gas, heading for lookahead",
            "NAME",
        ),
    ] = None
    effort: Annotated[
        float | None, _flag("The lookahead's effort: 4 takes four times as long.", 1, "X")
    ] = None
    seed: Annotated[int | None, _flag("The seed of everything random.", 0)] = None


@dataclass(frozen=True)
class ProtocolFlags:
    """Which campaigns are simulated, and by which policies."""

    days: Annotated[
        str | None,
        _flag("Days such as 2008-05-24..2008-05-31.", "every day that has its history", "DAYS"),
    ] = None
    start: Annotated[
        str | None, _flag("Local time at which campaigns start.", "08:00", "HH:MM")
    ] = None
    history: Annotated[int | None, _flag("Earlier days that prediction learns from.", 7)] = None
    users: Annotated[int | None, _flag("Vehicles that can be recruited.", 100)] = None
    tasks: Annotated[int | None, _flag("Tasks in a campaign.", 200)] = None
    budget: Annotated[int | None, _flag("Recruitments that a campaign can pay for.", 50)] = None
    radius: Annotated[float | None, _flag("A task's radius, in cells.", 3, "CELLS")] = None
    duration: Annotated[int | None, _flag("Slots that a task stays open after its first.", 3)] = (
        None
    )
    period: Annotated[int | None, _flag("Slots in a campaign.", 30)] = None
    repeats: Annotated[int | None, _flag("Draws of tasks for each day.", 3)] = None
    borrow_days: Annotated[
        bool | None, Option("--borrow-days", help="Make up missing users from later days.")
    ] = None
    policies: Annotated[
        str | None,
        _flag(
            "Any of optimum, lookahead, gas, greedy, gas-static, adapt-b, adapt-t, adapt-s, "
            "random and module:Class, with commas between.",
            "all built in",
            "NAMES",
        ),
    ] = None
    time_limit: Annotated[
        float | None, _flag("Seconds for each optimum, after which its bound is given.", 60, "S")
    ] = None


def given(*groups: Any) -> dict[str, Any]:
    """The flags of these groups that have a value, as keyword settings."""
    values = {name: value for group in groups for name, value in dataclasses.asdict(group).items()}
    return {name: value for name, value in values.items() if value is not None}
