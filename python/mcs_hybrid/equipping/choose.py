"""The choice itself: GAS on the chances that some days give."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.equipping.candidates import NO_LIMIT, Offers, Terms
from mcs_hybrid.equipping.estimate import estimate_chances
from mcs_hybrid.equipping.evaluate import Choice, Judge
from mcs_hybrid.equipping.visits import Survey


class Chooser:
    """Chooses for a span of `ahead` days to come, from `days` alone."""

    def __init__(
        self, survey: Survey, offers: Offers, days: Sequence[date], ahead: int, visits: int | None
    ) -> None:
        # To want n visits in a span is nearly to want one in each nth of it.
        self._chances = estimate_chances(survey, days, ahead / (visits or ahead))
        self.offers = offers
        # More days reach more cells, so shares are of what as many past days reached.
        self._stake = Judge(survey, days[-ahead:], visits).stake
        self._reachable = min(ahead / (visits or ahead), 1)

    def choose(self, limit: int) -> list[int]:
        """The kept, then GAS's picks with the most useful first."""
        terms = self.offers.terms(limit)
        picks = self._chances.choose(terms)
        ranked = self._chances.rank(Terms(terms.given, picks, terms.costs, NO_LIMIT), len(picks))
        return terms.given + ranked

    def extended(self, chosen: list[int], length: int) -> Choice:
        """These, and then those that add the most for their cost."""
        more = self._chances.rank(self.offers.after(chosen), max(length - len(chosen), 0))
        return Choice(chosen, more)

    def expected(self, order: list[int]) -> Floats:
        """The coverage that each is expected to add to those before it."""
        gains: Floats = np.array(self._chances.gains(order))
        return gains * (self._reachable / (max(self._stake, float(gains.sum())) or 1))
