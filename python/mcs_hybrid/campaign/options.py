"""What an operator chooses for a campaign, checked before any work is done."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from mcs_hybrid.errors import InputError, check_whole
from mcs_hybrid.geo import Box
from mcs_hybrid.model.keywords import parse_keywords
from mcs_hybrid.model.prediction import make_predictor
from mcs_hybrid.model.timeline import MAX_SLOTS, slot_length
from mcs_hybrid.policies import DEFAULT_POLICY, make_policy
from mcs_hybrid.policies.protocol import Policy
from mcs_hybrid.reading.fields import Columns
from mcs_hybrid.tasks.money import Amount, millionths


@dataclass(frozen=True)
class Recipe:
    """How to make a campaign's policy. `predictor` is None only if the policy takes none."""

    policy: str
    predictor: str | None
    effort: float

    def make(self) -> Policy:
        """A new policy."""
        return make_policy(self.policy, predictor=self.predictor, effort=self.effort)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The settings that a live campaign and a replay share. None is chosen from the data."""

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
    tz: str | None = None
    columns: Columns = None
    date_order: str | None = None
    encoding: str | None = None

    @classmethod
    def parse(cls, **settings: Any) -> "Options":
        """Options from values as Python has them or as they are typed on the command line."""
        return cls(**parse_keywords(cls, settings))

    def __post_init__(self) -> None:
        check_whole("--seed", self.seed, 0, 2**63 - 1)
        if self.cap is not None:
            check_whole("--cap", self.cap, 1, MAX_SLOTS)
        millionths(self.default_cost, "--default-cost")
        slot_length(self.slot)
        if not isinstance(self.policy, str) or not isinstance(self.predictor, str | None):
            raise InputError(
                "A campaign is stored, so give its policy and predictor by name: a built-in one, "
                "or 'module:Class'."
            )
        if self.predictor is not None:
            make_predictor(self.predictor)
        self.recipe()

    @property
    def reading(self) -> dict[str, Any]:
        """The options that say how traces are read."""
        return {name: getattr(self, name) for name in ("tz", "columns", "date_order", "encoding")}

    def recipe(self) -> Recipe:
        """The policy, with its predictor named: a later release's default mustn't change it."""
        policy = make_policy(self.policy, predictor=self.predictor, effort=self.effort)
        predictor = getattr(policy, "predictor", None)
        named = predictor if isinstance(predictor, str) else None
        return Recipe(self.policy, named, float(self.effort))
