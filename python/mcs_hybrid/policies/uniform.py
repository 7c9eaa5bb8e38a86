"""The baseline that knows nothing."""

from collections import Counter

from mcs_hybrid.policies.following import follow
from mcs_hybrid.policies.protocol import Situation


class Random:
    """Draws distinct (user, slot) pairs uniformly at the start, until the budget is gone."""

    def recruit(self, now: Situation) -> list[int]:
        """The users drawn for this slot."""
        return follow(now, _draw)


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
