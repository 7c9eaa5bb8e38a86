"""The options of `campaign new` and `replay`, validated before any work is done."""

import logging
import math
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

from mcs_hybrid.campaign.budget import Renewal
from mcs_hybrid.campaign.pay_rules import PayRules
from mcs_hybrid.campaign.sensing.base import Sensing
from mcs_hybrid.campaign.sensing.instant import InstantSensing
from mcs_hybrid.campaign.sensing.sensors import Sensors
from mcs_hybrid.campaign.sensing.stint import StintSensing
from mcs_hybrid.campaign.stored_policy import PolicyConfig
from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.geo import Box
from mcs_hybrid.measurements.measure import Measure, parse_measures
from mcs_hybrid.model.grid import parse_shape
from mcs_hybrid.model.predictor import PredictorSpec, make_predictor
from mcs_hybrid.model.stints.predictors import ALL_PREDICTORS, predicts_paths
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.timeline import MAX_SLOTS, slot_length
from mcs_hybrid.options import CommandOptions, parse_box
from mcs_hybrid.plugins import importable_name
from mcs_hybrid.policies import DEFAULT_POLICY, POLICIES, PolicySpec, make_policy
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.tasks.fleet import Fleet, read_fleet
from mcs_hybrid.tasks.money import Amount, parse_money
from mcs_hybrid.tasks.prices import read_costs
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import SECOND, format_duration, parse_duration
from mcs_hybrid.traces.paths import SHORTEST_MAX_GAP

if TYPE_CHECKING:
    from mcs_hybrid.streets.districts import Districts

log = logging.getLogger(__name__)

_DEFAULT_NOTICE = "30s"
DEFAULT_STINT = "5m"
_DEFAULT_UPLOAD_WITHIN = "15m"
_MAX_UPLOAD_WITHIN = 7 * 24 * 3600 * SECOND
_MAX_DURATION = 6 * 3600 * SECOND
"""The limit of --stint, --notice and --max-gap."""


@dataclass(frozen=True, kw_only=True)
class CampaignOptions(CommandOptions):
    """The options that a live campaign and a replay share. None means chosen from the data.

    `per` isn't a flag: it is the word after the slash of a budget such as 100/day.
    """

    parsers: ClassVar = {"box": parse_box, "grid": parse_shape, "measure": parse_measures}

    policy: PolicySpec = DEFAULT_POLICY
    predictor: PredictorSpec | None = None
    effort: float = 1.0
    seed: int = 0
    default_cost: Amount = 1
    cap: int | None = None
    box: Box | None = None
    grid: tuple[int, int] = (20, 30)
    slot: float = 5.0
    start: str | datetime | None = None
    end: str | datetime | None = None
    radius: float | str | None = None
    every: str | timedelta | None = None
    during: str | None = None
    more_tasks: bool = False
    min_gain: float | None = None
    carry_over: bool = False
    per: str | None = None
    stint: str | timedelta | None = None
    notice: str | timedelta | None = None
    recorded: bool = False
    max_gap: str | timedelta | None = None
    streets: Any = None
    districts: Any = None
    fair: bool = False
    measure: tuple[Measure, ...] = ()
    upload_within: str | timedelta | None = None
    fleet: Any = None
    pay_rules: PayRules = field(default_factory=PayRules)
    read: ReadOptions = field(default_factory=ReadOptions)

    @classmethod
    def for_budget(cls, per: str | None, settings: dict[str, Any]) -> Self:
        """Parse a command's settings, whose budget is given for each `per`."""
        if "per" in settings:
            raise InputError("There is no setting 'per'. Write the budget as '100/day'.")
        return cls.parse(**settings, per=per)

    def __post_init__(self) -> None:
        if self.stint is None and (reason := self._reason_for_stints()):
            log.info("%s, so --stint is %s.", reason, DEFAULT_STINT)
            object.__setattr__(self, "stint", DEFAULT_STINT)
        if self.upload_within is not None and not self.measure:
            raise InputError("--upload-within is the wait for measurements, so it needs --measure.")
        if self.fair and self.districts is None:
            raise InputError("--fair favours the least covered districts, so it needs --districts.")
        check_integer("--seed", self.seed, 0, 2**63 - 1)
        if self.cap is not None:
            check_integer("--cap", self.cap, 1, MAX_SLOTS)
        parse_money(self.default_cost, "--default-cost")
        slot_length(self.slot)
        Renewal(self.per, self.carry_over)
        gain = self.min_gain
        if gain is not None and not (isinstance(gain, Real) and 0 <= float(gain) < math.inf):
            raise InputError(f"--min-gain must be a number, 0 or more, not {gain!r}.")
        if self.predictor is not None and self._path_predictor is None:
            make_predictor(self.predictor)
        self.policy_config()
        if self.sensing().offsets[0] <= 0 and self.pay_rules.accept:
            raise InputError(
                "--accept lets a driver answer before the stint begins, so it needs a --notice "
                "above 0, and can't be used with --recorded."
            )
        self._upload_within()

    def _reason_for_stints(self) -> str | None:
        if self.streets is not None:
            return "A street is served by driving along it"
        if self.measure:
            return "Measurements are paid for by the stint"
        return "A driver accepts a stint" if self.pay_rules.accept else None

    @property
    def least_gain(self) -> float | None:
        """--min-gain. None, which leaves it to the policy, is only for stints."""
        if self.min_gain is None and self.stint is not None:
            return None
        return float(self.min_gain or 0)

    def _upload_within(self) -> int:
        wait = _DEFAULT_UPLOAD_WITHIN if self.upload_within is None else self.upload_within
        return _parse_limited(wait, "--upload-within", 0, _MAX_UPLOAD_WITHIN) if self.measure else 0

    @cached_property
    def _fleet_file(self) -> tuple[Fleet | None, dict[str, int]]:
        if self.fleet is None:
            return None, {}
        return read_fleet(self.fleet, self.measure, self.read.encoding)

    def read_prices(self, costs: Any) -> dict[str, int]:
        """Each vehicle's price in millionths, from `costs` or else from --fleet."""
        return self._fleet_file[1] | read_costs(costs, self.read.encoding)

    def sensors(self) -> Sensors:
        """What is measured, and by which vehicles."""
        return Sensors(self.measure, self._upload_within(), self._fleet_file[0])

    def read_tasks(self, tasks: Any) -> TaskFile:
        """Read the task file, and the street network if there is one. `tasks` may then be None."""
        if self.streets is None:
            return TaskFile(tasks, self.read.encoding, measures=self.measure)
        from mcs_hybrid.streets.street_map import read_streets

        streets = read_streets(self.streets, self.read.encoding)
        return TaskFile(tasks, self.read.encoding, streets=streets, measures=self.measure)

    @cached_property
    def district_map(self) -> "Districts | None":
        """The districts of --districts, if it was given."""
        if self.districts is None:
            return None
        from mcs_hybrid.streets.districts import read_districts

        return read_districts(self.districts, self.read.encoding)

    def tasks_of(self, file: TaskFile, zone: str) -> TaskList:
        """A file's tasks. These options give the radius and the window where the file has none."""
        order = self.read.date_order
        return file.tasks(zone, order, self.radius, self.start, self.end, self.every, self.during)

    def max_gap_or(self, default: int) -> int:
        """--max-gap in microseconds, or `default` if it wasn't given."""
        return (
            default if self.max_gap is None else _parse_limited(self.max_gap, "--max-gap", SECOND)
        )

    def sensing(self, default_gap: int = SHORTEST_MAX_GAP) -> Sensing:
        """The way of sensing that these options choose. --max-gap defaults to `default_gap`."""
        max_gap, slot = self.max_gap_or(default_gap), slot_length(self.slot)
        if self.recorded and self.notice is not None:
            raise InputError(
                "--notice is for a stint after the step, and --recorded for one before it. "
                "Give one of them."
            )
        if self.stint is None:
            if self.recorded or self.notice is not None:
                flag = "--recorded" if self.recorded else "--notice"
                raise InputError(f"{flag} needs a stint's length too, such as --stint 5m.")
            return InstantSensing(slot)
        notice = _DEFAULT_NOTICE if self.notice is None else self.notice
        stint = Stint(
            length=_parse_limited(self.stint, "--stint", SECOND),
            notice=0 if self.recorded else _parse_limited(notice, "--notice", 0),
            recorded=bool(self.recorded),
            max_gap=max_gap,
        )
        return StintSensing(slot, stint, self._path_predictor)

    def policy_config(self) -> PolicyConfig:
        """The policy. Its predictor is named, so a later release's default can't change it."""
        policy = make_policy(self.policy, predictor=self.predictor, effort=self.effort)
        predictor = getattr(policy, "predictor", None)
        is_used = self.stint is None and (isinstance(predictor, str) or predictor is self.predictor)
        return PolicyConfig(self.policy, predictor if is_used else None, float(self.effort))

    def storable(self) -> Self:
        """These options with the policy and the predictor as text, which a file can hold."""
        predictor = self.predictor and importable_name("predictor", self.predictor, ALL_PREDICTORS)
        policy = importable_name("policy", self.policy, POLICIES)
        return replace(self, policy=policy, predictor=predictor)

    @property
    def _path_predictor(self) -> PredictorSpec | None:
        """--predictor, if it names a `PathPredictor` for stints and not a Markov predictor."""
        if self.stint is None or self.predictor is None:
            return None
        return self.predictor if predicts_paths(self.predictor) else None


def _parse_limited(
    value: str | timedelta, flag: str, minimum: int, maximum: int = _MAX_DURATION
) -> int:
    """Parse a flag's duration to microseconds, and check its limits."""
    if not minimum <= (micros := parse_duration(value, flag)) <= maximum:
        limits = f"from {format_duration(minimum)} to {format_duration(maximum)}"
        raise InputError(f"{flag} must be {limits}, not {format_duration(micros)}.")
    return micros
