"""Coverage on days that have been, and the simple choices that GAS is held against."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.equipping.candidates import Offers
from mcs_hybrid.equipping.units import TaskGround
from mcs_hybrid.equipping.visits import Survey

DRAWS = 100
"""Random choices, whose mean and spread are reported."""


class Judge:
    """Scores sets on some days, as a share of the weight that counts."""

    def __init__(self, survey: Survey, days: Sequence[date], visits: int | None) -> None:
        self.survey, self.days, self.visits = survey, days, visits
        # A mean over the days is the same as wanting a visit on every one of them.
        self.need = visits or len(days)
        weights = survey.weights
        self.fleet_days = survey.span(days, weights).days_covered(list(range(len(survey.names))))
        is_asked = isinstance(survey.ground, TaskGround)
        self.weights = weights if is_asked else weights * (self.fleet_days > 0)
        self.stake = float(self.weights.sum())
        self._worth = self.weights / (self.need * (self.stake or 1))
        self.span = survey.span(days, self._worth, self.need)

    @property
    def whole_fleet(self) -> float:
        """The coverage with a sensor on every vehicle."""
        return float((np.minimum(self.fleet_days, self.need) * self._worth).sum())

    def gains(self, order: list[int]) -> Floats:
        """What each adds to those before it."""
        return np.array(self.span.gains([order])[0])

    def score(self, chosen: list[int]) -> float:
        """A set's coverage."""
        return min(float(self.gains(chosen).sum()), 1.0)

    def by_day(self, sets: list[list[int]]) -> Floats:
        """The share of the weight that a set covers on each day, as a mean over `sets`."""
        spans = (self.survey.span([day], self._worth * self.need) for day in self.days)
        return np.array([sum(map(sum, span.gains(sets))) / len(sets) for span in spans])

    def greedy(self, offers: Offers, limit: int, length: int) -> "Choice":
        """Plain greedy on these very days."""
        terms = offers.terms(limit)
        chosen = offers.kept + self.span.rank(terms, len(terms.pool))
        more = self.span.rank(offers.after(chosen), max(length - len(chosen), 0))
        return Choice(chosen, more)

    def busiest(self, offers: Offers, limit: int, length: int) -> "Choice":
        """Those that cover the most by themselves, for what they cost."""
        alone = self.span.tally(self._worth, np.zeros(len(self._worth), np.int64), 1)
        rate = alone.reshape(len(self.days), -1).sum(axis=0) / offers.costs
        return in_turn(sorted(offers.pool, key=lambda each: -rate[each]), offers, limit, length)


@dataclass(frozen=True)
class Choice:
    """Who is chosen within the limit, and who would come next."""

    chosen: list[int]
    more: list[int]

    @property
    def order(self) -> list[int]:
        """Both, for the curve."""
        return self.chosen + self.more


def in_turn(order: list[int], offers: Offers, limit: int, length: int) -> Choice:
    """The kept, and then each of `order` that the money left can still buy."""
    chosen, more = list(offers.kept), []
    money = limit - offers.cost(chosen)
    for each, cost in zip(order, offers.costs[order].tolist(), strict=True):
        if cost <= money:
            chosen.append(each)
            money -= cost
        else:
            more.append(each)
    return Choice(chosen, more[: max(length - len(chosen), 0)])


def at_random(offers: Offers, limit: int, length: int, seed: int) -> list[Choice]:
    """`DRAWS` random choices."""
    rng = np.random.default_rng(seed)
    orders = (rng.permutation(np.array(offers.pool, np.int64)).tolist() for _ in range(DRAWS))
    return [in_turn(order, offers, limit, length) for order in orders]
