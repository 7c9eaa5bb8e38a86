"""The options of an experiment, validated before any work is done."""

import dataclasses
from dataclasses import dataclass
from datetime import date, time
from numbers import Real
from typing import Any, ClassVar, Self

from mcs_hybrid.campaign.hindsight.optimum import DEFAULT_TIME_LIMIT, check_time_limit
from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.geo import Box
from mcs_hybrid.model.grid import MAX_CELLS, parse_shape
from mcs_hybrid.model.predictor import PredictorSpec, make_predictor
from mcs_hybrid.model.timeline import MAX_SLOTS, slot_length
from mcs_hybrid.options import MAX_DAYS, CommandOptions, parse_box, parse_days, parse_list
from mcs_hybrid.plugins import display_name
from mcs_hybrid.policies import DEFAULT_POLICY, OPTIMUM, POLICIES, PolicySpec, make_policy
from mcs_hybrid.tasks.task_list import MAX_TASKS

_INTEGER_LIMITS = {
    "history": (1, MAX_DAYS),
    "users": (1, 100_000),
    "tasks": (1, MAX_TASKS),
    "budget": (0, 10**15),
    "duration": (0, MAX_SLOTS),
    "period": (1, MAX_SLOTS),
    "repeats": (1, 10_000),
    "seed": (0, 2**63 - 1),
}
"""The minimum and the maximum of each option that is a whole number."""


def _parse_start(value: Any) -> time:
    text = str(value).strip()
    try:
        start = time.fromisoformat(f"0{text}" if text[1:2] in ("", ":") else text)
    except ValueError:
        start = None
    if start is None or start.tzinfo is not None or not text:
        raise InputError(f"--start must be a local time of day such as 08:00, not {text!r}.")
    return start


@dataclass(frozen=True, kw_only=True)
class ExperimentOptions(CommandOptions):
    """An experiment's options. The defaults are the paper's.

    If `box` or `days` is not given, it is chosen from the traces. If `predictor` is not given, each
    policy uses its own default. If `lead` is not given, all tasks are known from the start.
    """

    parsers: ClassVar = {
        "box": parse_box,
        "grid": parse_shape,
        "days": parse_days,
        "start": _parse_start,
        "policies": lambda value: tuple(parse_list(value)),
    }

    box: Box | None = None
    grid: tuple[int, int] = (20, 30)
    slot: float = 5.0
    days: tuple[date, ...] = ()
    start: time = time(8)
    history: int = 7
    users: int = 100
    tasks: int = 200
    budget: int = 50
    radius: float = 3.0
    duration: int = 3
    period: int = 30
    lead: int | None = None
    repeats: int = 3
    seed: int = 0
    borrow_days: bool = False
    policies: tuple[PolicySpec, ...] = (OPTIMUM, *POLICIES)
    predictor: PredictorSpec | None = None
    effort: float = 1.0
    time_limit: float = DEFAULT_TIME_LIMIT

    def __post_init__(self) -> None:
        for name, limits in _INTEGER_LIMITS.items():
            check_integer(f"--{name}", getattr(self, name), *limits)
        if self.lead is not None:
            check_integer("--lead", self.lead, 0, MAX_SLOTS)
        if not isinstance(self.radius, Real) or not 0 <= float(self.radius) <= MAX_CELLS:
            raise InputError(
                f"--radius must be from 0 to {MAX_CELLS:,} cells, not {self.radius!r}."
            )
        if not isinstance(self.borrow_days, bool):
            raise InputError(f"borrow_days must be true or false, not {self.borrow_days!r}.")
        slot_length(self.slot)
        check_time_limit(self.time_limit)
        if self.predictor is not None:
            make_predictor(self.predictor)
        names = [display_name(policy) for policy in self.policies]
        if not names or len(set(names)) < len(names):
            raise InputError("--policies must name at least one policy, and none twice.")
        for policy in self.policies:
            make_policy(DEFAULT_POLICY if policy == OPTIMUM else policy, effort=self.effort)

    @classmethod
    def parse(cls, **keywords: Any) -> Self:
        """Make options from Python values or from text as it is typed."""
        if "out" in keywords:
            raise InputError("To save the result, pass it to write_report(result, out=FOLDER).")
        return super().parse(**keywords)

    @property
    def run_count(self) -> int:
        """The number of runs, which is one for each day, repeat and policy."""
        return len(self.days) * self.repeats * len(self.policies)

    def as_json(self) -> dict[str, Any]:
        """The options as JSON values, which `parse` accepts."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return values | {
            "box": self.box and list(dataclasses.astuple(self.box)),
            "grid": "{}x{}".format(*self.grid),
            "days": [day.isoformat() for day in self.days] or None,
            "start": self.start.isoformat("seconds" if self.start.second else "minutes"),
            "lead": None if self.lead is None else int(self.lead),
            "policies": [display_name(policy) for policy in self.policies],
            "predictor": self.predictor and display_name(self.predictor),
            **{name: int(values[name]) for name in _INTEGER_LIMITS},
            **{name: float(values[name]) for name in ("slot", "radius", "effort", "time_limit")},
        }
