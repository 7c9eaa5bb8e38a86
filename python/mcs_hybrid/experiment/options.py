"""The options of an experiment, validated before any work is done."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, time
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from mcs_hybrid.campaign.hindsight.optimum import DEFAULT_TIME_LIMIT, check_time_limit
from mcs_hybrid.campaign.options import DEFAULT_STINT, CampaignOptions
from mcs_hybrid.errors import InputError, check_integer, unknown_name
from mcs_hybrid.experiment.check_plugins import check_plugins
from mcs_hybrid.experiment.option_parsers import ALL_USERS, PARSERS
from mcs_hybrid.experiment.uniform import Uniform
from mcs_hybrid.geo import Box
from mcs_hybrid.model.grid import MAX_CELLS
from mcs_hybrid.model.predictor import PredictorSpec
from mcs_hybrid.model.stints.predictors import load_predictor
from mcs_hybrid.model.timeline import MAX_SLOTS, slot_length
from mcs_hybrid.options import MAX_DAYS, CommandOptions
from mcs_hybrid.plugins import Named, display_name
from mcs_hybrid.policies import OPTIMUM, POLICIES, PolicySpec, make_policy
from mcs_hybrid.policies.base import Policy
from mcs_hybrid.tasks.money import MAX_AMOUNT
from mcs_hybrid.tasks.task_list import MAX_TASKS

FILE_OPTIONS = ("task_file", "costs", "streets", "districts")
PARAMETER = "parameters."
"""What a setting's name starts with if it is an argument of the policies or the predictor."""
_SHARED_WITH_REPLAY = (
    *("box", "grid", "slot", "stint", "notice", "recorded"),
    *("min_gain", "streets", "districts", "fair"),
)
_CHOICES = {
    "places": ("uniform", "driven", "clustered"),
    "arrivals": ("even", "bursty", "together"),
}
_INTEGER_LIMITS = {
    "history": (1, MAX_DAYS),
    "users": (1, ALL_USERS),
    "tasks": (1, MAX_TASKS),
    "budget": (0, 10**15),
    "duration": (0, MAX_SLOTS),
    "period": (1, MAX_SLOTS),
    "repeats": (1, 10_000),
    "seed": (0, 2**63 - 1),
}
"""The minimum and the maximum of each option that is a whole number."""


@dataclass(frozen=True, kw_only=True)
class _PaperOptions(CommandOptions):
    """The options of the paper's experiment, with its defaults."""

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
    repeats: int = 3
    seed: int = 0
    borrow_days: bool = False
    policies: tuple[PolicySpec, ...] = (OPTIMUM, *POLICIES)
    predictor: PredictorSpec | None = None
    effort: float = 1.0
    time_limit: float = DEFAULT_TIME_LIMIT


@dataclass(frozen=True, kw_only=True)
class ExperimentOptions(_PaperOptions):
    """An experiment's options: the paper's, and those that go beyond it, which are off by default.

    `Inputs.resolve` and `prepare_traces` fill in what depends on the files and on the traces.
    `given` isn't an option: it has the names of those that the user gave.
    """

    parsers: ClassVar = PARSERS

    lead: int | None = None
    stint: str | None = None
    notice: str | None = None
    recorded: bool = False
    radius_m: Uniform | None = None
    places: str = "uniform"
    arrivals: str = "even"
    values: Uniform | None = None
    task_file: Any = None
    costs: Any = None
    accept_rate: Uniform | None = None
    min_gain: float | None = None
    streets: Any = None
    districts: Any = None
    fair: bool = False
    parameters: dict[str, Any] | None = None
    given: frozenset[str] = field(default=frozenset(), compare=False)

    def __post_init__(self) -> None:
        """Check each option alone. `parse` checks them together."""
        for name, limits in _INTEGER_LIMITS.items():
            check_integer(f"--{name}", getattr(self, name), *limits)
        if self.lead is not None:
            check_integer("--lead", self.lead, 0, MAX_SLOTS)
        if not isinstance(self.radius, Real) or not 0 <= float(self.radius) <= MAX_CELLS:
            raise InputError(
                f"--radius must be from 0 to {MAX_CELLS:,} cells, not {self.radius!r}."
            )
        for name in ("borrow_days", "recorded", "fair"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown_name(f"--{name}", str(getattr(self, name)), choices)
        slot_length(self.slot)
        check_time_limit(self.time_limit)
        CampaignOptions(effort=self.effort, min_gain=self.min_gain)  # This checks the two.

    @classmethod
    def parse(cls, **keywords: Any) -> Self:
        """Make options from Python values or from text as it is typed."""
        options = cls.parse_each(**keywords)
        if options.streets is not None and options.stint is None:
            options = replace(options, stint=DEFAULT_STINT)
        check_plugins(options)
        if options.task_file is not None and options.places != "uniform":
            raise InputError("--task-file gives the tasks' places, so leave out --places.")
        if options.is_beyond_paper:
            check_integer("--budget", options.budget, 0, MAX_AMOUNT)
            options.campaign_options()
        return options

    @classmethod
    def parse_each(cls, **keywords: Any) -> Self:
        """As `parse`, but without checking that the options fit together."""
        if "out" in keywords:
            raise InputError("To save the result, pass it to write_report(result, out=FOLDER).")
        parameters = keywords.pop("parameters", None) or {}
        if not isinstance(parameters, Mapping):
            raise InputError(f"parameters must map names to values, not {parameters!r}.")
        for name in [name for name in keywords if name.startswith(PARAMETER)]:
            parameters = {**parameters, name.removeprefix(PARAMETER): keywords.pop(name)}
        for name in keywords.keys() - set(OPTION_NAMES):
            raise unknown_name("setting", name, OPTION_NAMES)
        # A study file has no null, so "none" turns off an option that is off by default.
        values = {
            name: value
            for name, value in keywords.items()
            if value is not None
            and not (name in EXTENSIONS and isinstance(value, str) and value == "none")
        }
        return super().parse(**values, parameters=dict(parameters) or None, given=frozenset(values))

    @property
    def is_replayed(self) -> bool:
        """Whether a trial uses true positions and distances, as a replay does, and not cells."""
        options = self.stint, self.radius_m, self.task_file, self.streets, self.districts
        return any(option is not None for option in options)

    @property
    def has_values(self) -> bool:
        """Whether the value that is earned may differ from the number of fulfilled tasks."""
        return any(option is not None for option in (self.values, self.task_file, self.streets))

    @property
    def is_beyond_paper(self) -> bool:
        """Whether the problem differs from the paper's. The results then have more columns."""
        return bool(self._extensions().keys() - {"lead", "parameters"})

    @property
    def run_count(self) -> int:
        """The number of runs, which is one for each day, repeat and policy."""
        return len(self.days) * self.repeats * len(self.policies)

    def make_policy(self, spec: PolicySpec) -> Policy:
        """A new policy for one trial."""
        predictor = None if self.stint else self.predictor_spec
        return make_policy(
            spec, predictor=predictor, effort=self.effort, parameters=self.parameters
        )

    def campaign_options(self, **changes: Any) -> CampaignOptions:
        """The options that a replay has in common with these."""
        values = {name: getattr(self, name) for name in _SHARED_WITH_REPLAY}
        return CampaignOptions(**{**values, "predictor": self.predictor_spec, **changes})

    def as_json(self) -> dict[str, Any]:
        """The options as JSON values. Of those beyond the paper's, only the ones that are on."""
        values = {name: getattr(self, name) for name in OPTION_NAMES if name not in EXTENSIONS}
        values |= {
            "box": self.box and list(dataclasses.astuple(self.box)),
            "grid": "{}x{}".format(*self.grid),
            "days": [day.isoformat() for day in self.days] or None,
            "start": self.start.isoformat("seconds" if self.start.second else "minutes"),
            "policies": [display_name(policy) for policy in self.policies],
            "predictor": self.predictor and display_name(self.predictor),
            **{name: int(values[name]) for name in _INTEGER_LIMITS},
            **{name: float(values[name]) for name in ("slot", "radius", "effort", "time_limit")},
            **({"users": "all"} if self.users == ALL_USERS else {}),
        }
        extensions = self._extensions()
        extensions |= {PARAMETER + k: v for k, v in extensions.pop("parameters", {}).items()}
        return values | {name: _json_value(value) for name, value in extensions.items()}

    def _extensions(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in EXTENSIONS}
        return {
            name: value
            for name, value in values.items()
            if value is not None and (EXTENSIONS[name] is None or value != EXTENSIONS[name])
        }

    @cached_property
    def predictor_spec(self) -> PredictorSpec | None:
        """`predictor` with its `parameters`."""
        if self.predictor is None or not (self.parameters or isinstance(self.predictor, Named)):
            return self.predictor
        return load_predictor(self.predictor, self.parameters)


def _json_value(value: Any) -> Any:
    if isinstance(value, Uniform):
        return value.as_json()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, int | float | str):
        return value
    return display_name(value) if callable(value) or hasattr(value, "recruit") else str(value)


OPTION_NAMES = tuple(f.name for f in dataclasses.fields(ExperimentOptions) if f.name != "given")
EXTENSIONS = {
    name: getattr(ExperimentOptions, name)
    for name in OPTION_NAMES
    if not hasattr(_PaperOptions, name)
}
"""Each option that goes beyond the paper's, with its default."""


def is_extension(name: str) -> bool:
    """Whether a name in `as_json` is that of an option that goes beyond the paper's."""
    return name in EXTENSIONS or name.startswith(PARAMETER)
