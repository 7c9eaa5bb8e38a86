"""The `paced` baseline: a threshold on the gain, which follows the pace of the spending."""

import numpy as np

from mcs_hybrid.arrays import Floats
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.greedy_fill import GreedyFill, drops_unlikely_stints

_MIN_WEIGHT = 0.4
"""The weight of a task that can wait long. One that closes in this slot has the weight 1."""
_WEIGHT_DECAY = 0.4
"""Each slot that a task can wait multiplies its weight above the minimum by this."""
_OFFER_FRACTION = 0.85
"""The threshold is this fraction of the mean rate of the best offers."""
_PRIOR_RECRUITS = 2.5
"""The prior on the threshold weighs as much as this many offers."""
_PRIOR_TASKS = 1.85
"""At one recruitment a slot, the prior is this many tasks of mean value for the median price."""
_PRIOR_EXPONENT = 0.2
"""The prior is divided by the recruitments a slot, to this power."""
_PACE_EXPONENT = 0.45
"""The threshold is multiplied by the even pace divided by the present one, to this power."""
_SLACK_RECRUITS = 50
"""Being ahead by this many median prices, plus `_SLACK_SHARE`, multiplies the threshold by e."""
_SLACK_SHARE = 0.05
"""A share of the budget."""
_MAX_OFFERS = 12
"""A slot's offers are noted until they cost this many median prices, or times the slot's money."""


class Paced:
    """Recruits the vehicle of highest rate for as long as that rate reaches a threshold.

    A rate is a gain per unit of cost, in which a task that can still wait counts less. The
    threshold is learnt from the earlier slots' *offers*: the best vehicles, recruited or not. It
    rises when spending is ahead of an even pace, and falls when it is behind.
    """

    @drops_unlikely_stints
    def recruit(self, now: Situation) -> list[int]:
        """The vehicles that reach the threshold."""
        can_wait = now.tasks.last_slot[now.due] - now.slot
        urgency = _MIN_WEIGHT + (1 - _MIN_WEIGHT) * _WEIGHT_DECAY**can_wait
        weights, chosen = now.tasks.value[now.due] * urgency, GreedyFill(now)
        chosen.fill(weights, _threshold(now, *_note_offers(now, weights)))
        return chosen.vehicles


def _note_offers(now: Situation, weights: Floats) -> tuple[Floats, Floats]:
    """Add this slot's offers to the memory. Returns all rates, best first, and their money."""
    offers = [
        (rate * now.unit_ratio, money / now.unit_ratio)
        for rate, money in now.memory.get("offers", [])
    ]
    if now.memory.get("slot") != now.slot:  # A live campaign may decide a slot again.
        best = GreedyFill(now)
        limit = _MAX_OFFERS * max(np.median(now.costs), now.budget_left / now.slots_left)
        while now.budget_left - best.money <= limit and (rates := best.rates(weights)).max() > 0:
            best.add(int(rates.argmax()))
            offers.append((rates.max(), now.costs[best.vehicles[-1]]))
    rate, money = np.array(offers, np.float64).reshape(-1, 2).T
    # Rates within about 1% are merged, so that the memory stays small in a long campaign.
    mantissa, exponent = np.frexp(rate)
    rate, group = np.unique(np.ldexp(np.rint(mantissa * 128) / 128, exponent), return_inverse=True)
    rate, money = rate[::-1], np.bincount(group, money).astype(np.float64)[::-1]
    now.memory.update(slot=now.slot, offers=np.column_stack([rate, money]).tolist())
    return rate, money


def _threshold(now: Situation, rate: Floats, money: Floats) -> float:
    """The least rate to accept, given the offers so far."""
    if now.slots_left == 1:
        return 0.0
    tasks, price = now.tasks, float(np.median(now.costs))
    pace, even_pace = now.budget_left / now.slots_left, now.budget / (now.slot + now.slots_left)
    # What the present pace would have bought of all the offers so far, the best first.
    spent = pace * (now.slot + 1)
    bought = rate @ (spent - (money.cumsum() - money)).clip(0, money)
    prior = _PRIOR_TASKS * tasks.value.mean() / (even_pace / price) ** _PRIOR_EXPONENT
    level = (_OFFER_FRACTION * bought + _PRIOR_RECRUITS * prior) / (spent + _PRIOR_RECRUITS * price)
    ahead = even_pace * now.slots_left - now.budget_left
    slack = _SLACK_RECRUITS * price + _SLACK_SHARE * now.budget
    threshold = float(level * (even_pace / pace) ** _PACE_EXPONENT * np.exp(ahead / slack))
    if now.expects_more:
        return threshold
    # The money can't buy more than the value that is left, so a higher threshold would waste it.
    value_left = tasks.value @ (now.wanted * (tasks.last_slot >= now.slot))
    return min(threshold, float(value_left) / now.budget_left * (1 - 1e-9))
