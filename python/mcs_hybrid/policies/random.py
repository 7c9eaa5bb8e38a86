"""The baseline that knows nothing."""

from collections import Counter

import numpy as np

from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.following import follow
from mcs_hybrid.policies.greedy_fill import GreedyFill


class Random:
    """Draws distinct (user, slot) pairs uniformly at the start, until the budget is gone.

    A real campaign pays nobody who can serve nothing, which would leave most of that money unspent.
    There it spreads what is left evenly over the slots, and draws among those who can serve.
    """

    def recruit(self, now: Situation) -> list[int]:
        """The users drawn for this slot."""
        return follow(now, _draw) if now._pays_idle else _draw_useful(now)


def _draw_useful(now: Situation) -> list[int]:
    basket, every = GreedyFill(now), np.ones(len(now.due))
    share = now.budget_left / max(1, int(now.tasks.last_slot[now.open].max()) + 1 - now.slot)
    while share > 0 and len(useful := np.flatnonzero(basket.rates(every))):
        user = int(now.rng.choice(useful))
        if now.rng.random() * now.costs[user] < share:
            basket.add(user)
        share -= now.costs[user]
    return basket.users


def _draw(now: Situation) -> list[tuple[int, int]]:
    users, left, cheapest = len(now.costs), now.budget_left, int(now.costs.min())
    asked: Counter[int] = Counter()
    plan = []
    for pair in now.rng.permutation(users * (now.period - now.slot)):
        if left < cheapest:
            break
        ahead, user = divmod(int(pair), users)
        if now.costs[user] <= left and asked[user] < now.asks_left[user]:
            plan.append((now.slot + ahead, user))
            left -= int(now.costs[user])
            asked[user] += 1
    return plan
