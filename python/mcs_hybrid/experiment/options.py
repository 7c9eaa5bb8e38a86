"""Everything that defines an experiment, checked before any work is done."""

import dataclasses
from dataclasses import dataclass
from datetime import date, time, timedelta
from numbers import Real
from typing import Any

from mcs_hybrid.campaign.hindsight.optimum import DEFAULT_TIME_LIMIT, check_time_limit
from mcs_hybrid.campaign.loop import MAX_MONEY
from mcs_hybrid.errors import InputError, check_whole
from mcs_hybrid.geo import Box
from mcs_hybrid.model.grid import MAX_CELLS
from mcs_hybrid.model.keywords import items, parse_keywords
from mcs_hybrid.model.predictor import PredictorSpec, make_predictor
from mcs_hybrid.model.timeline import MAX_SLOTS, slot_length
from mcs_hybrid.plugins import name_of
from mcs_hybrid.policies import DEFAULT_POLICY, OPTIMUM, POLICIES, PolicySpec, make_policy
from mcs_hybrid.tasks.task_list import MAX_TASKS

_MAX_DAYS = 3660
_LIMITS = {
    "history": (1, _MAX_DAYS),
    "users": (1, 100_000),
    "tasks": (1, MAX_TASKS),
    "budget": (0, MAX_MONEY),
    "duration": (0, MAX_SLOTS),
    "period": (1, MAX_SLOTS),
    "repeats": (1, 10_000),
    "seed": (0, 2**63 - 1),
}


@dataclass(frozen=True, kw_only=True)
class ExperimentOptions:
    """An experiment's settings. The defaults are the paper's; None means chosen from the traces."""

    box: Box | None = None
    grid: tuple[int, int] = (20, 30)
    slot: float = 5.0
    days: tuple[date, ...] | None = None
    start: time = time(8)
    history: int = 7
    users: int = 100
    tasks: int = 200
    budget: int = 50
    radius: float = 3.0
    duration: int = 3
    period: int = 30
    repeats: int = 3
    seed: int = 0
    borrow_days: bool = False
    policies: tuple[PolicySpec, ...] = (OPTIMUM, *POLICIES)
    predictor: PredictorSpec | None = None
    effort: float = 1.0
    time_limit: float = DEFAULT_TIME_LIMIT

    def __post_init__(self) -> None:
        for name, limits in _LIMITS.items():
            check_whole(f"--{name}", getattr(self, name), *limits)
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
        names = [name_of(policy) for policy in self.policies]
        if not names or len(set(names)) < len(names):
            raise InputError("--policies must name at least one policy, and none twice.")
        for policy in self.policies:
            make_policy(DEFAULT_POLICY if policy == OPTIMUM else policy, effort=self.effort)

    @classmethod
    def parse(cls, **options: Any) -> "ExperimentOptions":
        """Settings from values as Python has them or as they are typed on the command line."""
        if "out" in options:
            raise InputError("To save the result, pass it to write_report(result, out=FOLDER).")
        return cls(
            **parse_keywords(cls, options, days=parse_days, start=_start, policies=_policies)
        )

    def as_json(self) -> dict[str, Any]:
        """The settings as plain values, which `parse` reads back."""
        plain = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return plain | {
            "box": self.box and list(dataclasses.astuple(self.box)),
            "grid": "{}x{}".format(*self.grid),
            "days": self.days and [day.isoformat() for day in self.days],
            "start": self.start.isoformat("seconds" if self.start.second else "minutes"),
            "policies": [name_of(policy) for policy in self.policies],
            "predictor": self.predictor and name_of(self.predictor),
            **{name: int(plain[name]) for name in _LIMITS},
            **{name: float(plain[name]) for name in ("slot", "radius", "effort", "time_limit")},
        }


def _policies(value: Any) -> tuple[Any, ...]:
    return tuple(items(value))


def parse_days(value: Any, flag: str = "--days") -> tuple[date, ...]:
    """Days, and ranges of them, in order."""
    days: set[date] = set()
    for item in items(value):
        first, _, last = str(item).partition("..")
        try:
            start, end = date.fromisoformat(first), date.fromisoformat(last or first)
        except ValueError:
            raise InputError(
                f"{flag} can't read {str(item)!r}. Give days such as 2008-05-24, or ranges such "
                "as 2008-05-24..2008-05-31, with commas between."
            ) from None
        if not 0 <= (end - start).days < _MAX_DAYS:
            raise InputError(f"{flag} {item} must run forwards, for at most {_MAX_DAYS:,} days.")
        days.update(start + timedelta(step) for step in range((end - start).days + 1))
    if not days:
        raise InputError(f"{flag} names no day. Leave it out to use every day that can be used.")
    return tuple(sorted(days))


def _start(value: Any) -> time:
    text = str(value).strip()
    try:
        start = time.fromisoformat(f"0{text}" if text[1:2] in ("", ":") else text)
    except ValueError:
        start = None
    if start is None or start.tzinfo is not None or not text:
        raise InputError(f"--start must be a local time of day such as 08:00, not {text!r}.")
    return start
