"""What an operator chooses for a campaign, checked before any work is done."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import ClassVar

from mcs_hybrid.errors import InputError, check_integer
from mcs_hybrid.geo import Box
from mcs_hybrid.model.grid import parse_shape
from mcs_hybrid.model.predictor import make_predictor
from mcs_hybrid.model.stints.stint import Stint
from mcs_hybrid.model.timeline import MAX_SLOTS, slot_length
from mcs_hybrid.options import CommandOptions, parse_box
from mcs_hybrid.policies import DEFAULT_POLICY, make_policy
from mcs_hybrid.policies.base import Policy
from mcs_hybrid.readers.options import ReadOptions
from mcs_hybrid.tasks.money import Amount, parse_money
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import SECOND, format_duration, parse_duration
from mcs_hybrid.traces.paths import SHORTEST_MAX_GAP

DEFAULT_NOTICE = "30s"
LONGEST = 6 * 3600 * SECOND
"""The limit of a stint, a notice and a gap."""


@dataclass(frozen=True)
class PolicyConfig:
    """How to make a campaign's policy. `predictor` is None only if the policy takes none."""

    policy: str
    predictor: str | None
    effort: float

    def make(self) -> Policy:
        """A new policy."""
        return make_policy(self.policy, predictor=self.predictor, effort=self.effort)


@dataclass(frozen=True, kw_only=True)
class CampaignOptions(CommandOptions):
    """The settings that a live campaign and a replay share. None is chosen from the data."""

    parsers: ClassVar = {"box": parse_box, "grid": parse_shape}

    policy: str = DEFAULT_POLICY
    predictor: str | None = None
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
    stint: str | timedelta | None = None
    notice: str | timedelta | None = None
    recorded: bool = False
    max_gap: str | timedelta | None = None
    read: ReadOptions = field(default_factory=ReadOptions)

    def __post_init__(self) -> None:
        check_integer("--seed", self.seed, 0, 2**63 - 1)
        if self.cap is not None:
            check_integer("--cap", self.cap, 1, MAX_SLOTS)
        parse_money(self.default_cost, "--default-cost")
        slot_length(self.slot)
        if not isinstance(self.policy, str) or not isinstance(self.predictor, str | None):
            raise InputError(
                "A campaign is stored, so give its policy and predictor by name: a built-in one, "
                "or 'module:Class'."
            )
        if self.predictor is not None:
            make_predictor(self.predictor)
        self.recipe()
        self.stint_with(SHORTEST_MAX_GAP)

    def tasks_of(self, sheet: TaskFile, zone: str) -> TaskList:
        """A file's tasks, with what it leaves out filled in from these options."""
        return TaskList(
            sheet.tasks(
                zone, self.read.date_order, radius=self.radius, start=self.start, end=self.end
            )
        )

    def gap_or(self, usual: int) -> int:
        """The longest gap that paths are joined across: the one given, or else this."""
        return usual if self.max_gap is None else _duration(self.max_gap, "--max-gap", SECOND)

    def stint_with(self, usual_gap: int) -> Stint | None:
        """The stint that was asked for, if any, for a fleet with this usual gap."""
        max_gap = self.gap_or(usual_gap)
        if self.recorded and self.notice is not None:
            raise InputError(
                "--notice is for a stint that lies ahead, and --recorded for one just driven. "
                "Give one of them."
            )
        if self.stint is None:
            if self.recorded or self.notice is not None:
                flag = "--recorded" if self.recorded else "--notice"
                raise InputError(f"{flag} needs a stint's length too, such as --stint 5m.")
            return None
        notice = DEFAULT_NOTICE if self.notice is None else self.notice
        return Stint(
            length=_duration(self.stint, "--stint", SECOND),
            notice=0 if self.recorded else _duration(notice, "--notice", 0),
            recorded=bool(self.recorded),
            max_gap=max_gap,
        )

    def recipe(self) -> PolicyConfig:
        """The policy, with its predictor named: a later release's default mustn't change it."""
        policy = make_policy(self.policy, predictor=self.predictor, effort=self.effort)
        predictor = getattr(policy, "predictor", None)
        named = predictor if isinstance(predictor, str) and self.stint is None else None
        return PolicyConfig(self.policy, named, float(self.effort))


def _duration(given: str | timedelta, flag: str, least: int) -> int:
    if not least <= (micros := parse_duration(given, flag)) <= LONGEST:
        limits = f"from {format_duration(least)} to {format_duration(LONGEST)}"
        raise InputError(f"{flag} must be {limits}, not {format_duration(micros)}.")
    return micros
