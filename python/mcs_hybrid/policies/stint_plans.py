"""Hands a situation with stints to the Rust core, for GAS and for the lookahead."""

import numpy as np
from scipy import sparse

from mcs_hybrid import _core
from mcs_hybrid.arrays import Floats
from mcs_hybrid.policies.base import Situation, StintFacts

HORIZON = 48
"""The most slots that are planned at once. Later ones keep their share of the money."""
_PAIRS, _SHORTEST_HORIZON = 120_000, 12
"""A large fleet has a shorter horizon, so that its (vehicle, slot) pairs stay near the first."""
_TRACED, _FEWEST_ANALOGUES = 120_000, 4
"""Paths that GAS traces in a step for the later slots, and the fewest for one stint."""
_FUTURES, _FEWEST_FUTURES = 24, 3
"""At an effort of 1. A large future is its own average, so fewer of those are needed."""
_DRAWN, _CHANCES = 1_000_000, 5_000_000
"""About the most stints, and chances of theirs, in all the futures together."""
_TRIES = 3
"""The most stints that are saved up for one pass beyond the horizon."""
_DISCOUNT = 0.98
_CONTINUED_SLOTS = 2


def plan_by_gas(now: Situation, facts: StintFacts, substitute: bool) -> list[tuple[int, int]]:
    """GAS's (slot, user) pairs. A user's later stints are predicted from where it is now."""
    prospect, road = facts.prospect, facts.prospect.road
    slots, money = _horizon(now, len(prospect.user))
    # Far enough apart that no two of a user's stints overlap.
    ahead = range(0, slots, -(-road.stint.length // road.timeline.length))
    analogues = max(_FEWEST_ANALOGUES, _TRACED // (len(ahead) * max(1, len(prospect.user))))
    blocks = []
    for slot in ahead:
        at = prospect.at + slot * road.timeline.length
        due = road.during(*road.stint.span(at), now.open) if slot else now.due
        chances = prospect.later(slot, due, analogues) if slot else facts.chances
        rows = chances.data, due[chances.indices], chances.indptr
        blocks.append(sparse.csr_array(rows, shape=(len(now.costs), len(now.open))))
    table = sparse.vstack(blocks, format="csr")
    owners = np.tile(np.arange(len(now.costs)), len(blocks))
    candidates = _core.Candidates.from_sparse(
        table.indptr.astype(np.int64),
        table.indices.astype(np.int64),
        table.data,
        len(now.open),
        now.tasks.value * now.wanted.clip(max=1),
        now.costs[owners],
    )
    chosen, _ = candidates.select(money, substitute, owners, now.asks_left)
    return [(now.slot + ahead[row // len(now.costs)], int(owners[row])) for row in chosen]


def decide_by_futures(now: Situation, facts: StintFacts, effort: float) -> list[int]:
    """The users whose stints leave the most expected value, over futures drawn from the past."""
    prospect, road = facts.prospect, facts.prospect.road
    askable = np.flatnonzero((now.asks_left > 0) & (now.costs <= now.budget_left))
    users = askable[np.diff(facts.chances.indptr)[askable] > 0]
    if not len(users):
        return []
    slots, money = _horizon(now, len(prospect.user))
    at = prospect.at + road.timeline.length * np.arange(slots)
    low, high, usual = road.offers.around(at)
    # The fleet is taken to grow and shrink from its present size as it did on the earlier days.
    present = np.intersect1d(askable, prospect.user)
    fleet = np.rint(len(present) * (usual + 1) / (usual[0] + 1)).astype(np.int64)
    room = min(_DRAWN, _CHANCES * len(present) // facts.chances.nnz)
    futures = min(_FUTURES, max(_FEWEST_FUTURES, room // int(fleet.sum())))
    futures = max(1, round(effort * futures))
    # A recorded stint is bought once it has been seen, so where today's vehicles are heading tells
    # what the next steps will be offered.
    near = min(_CONTINUED_SLOTS, slots - 1) if road.stint.recorded else 0
    soon, soon_costs = sparse.csr_array((0, len(now.open))), np.empty(0, np.int64)
    if near:
        owner = np.tile(np.repeat(prospect.user, near), futures)
        kept = np.flatnonzero(np.isin(owner, present))
        soon = prospect.continued(near, futures, now.open, now.rng)[kept]
        soon_costs = now.costs[owner[kept]]
    chances = sparse.csr_array(facts.chances[users])
    chosen = road.offers.compiled.decide(
        now=(
            chances.indptr.astype(np.int64),
            now.due[chances.indices],
            chances.data,
            now.costs[users],
        ),
        soon=(soon.indptr.astype(np.int64), soon.indices.astype(np.int64), soon.data, soon_costs),
        values=now.tasks.value,
        needed=now._needed,
        pending=facts.pending,
        pending_chances=facts.pending_chance,
        at=at[1 + near :],
        offsets=road.stint.offsets,
        low=low[1 + near :],
        high=high[1 + near :],
        fleet=fleet[1 + near :],
        prices=now.costs[present],
        money=min(money, int(now.costs[present].astype(np.float64) @ now.asks_left[present])),
        futures=futures,
        discount=_DISCOUNT,
        seed=int(now.rng.integers(2**63)),
    )
    return [int(users[row]) for row in chosen]


def _horizon(now: Situation, vehicles: int) -> tuple[int, int]:
    """How many slots to plan, this one included, and the money that is for them."""
    tasks = now.tasks
    horizon = min(HORIZON, max(_SHORTEST_HORIZON, _PAIRS // max(vehicles, 1)))
    slots = min(now.period, int(tasks.last_slot[now.open].max()) + 1) - now.slot
    if slots <= horizon:
        return max(slots, 1), now.budget_left
    first = tasks.first_slot.clip(now.slot)
    lengths = (tasks.last_slot + 1 - first).clip(0)
    passes = now._needed * (lengths > 0)
    within = (now.slot + horizon - first).clip(0, lengths) / lengths.clip(1)
    return horizon, _share_of_money(now, passes * within, passes * (1 - within))


def _share_of_money(now: Situation, within: Floats, beyond: Floats) -> int:
    """The money for the passes within the horizon: their share by value, to the nearest stint."""
    value, left, price = now.tasks.value, now.budget_left, float(np.median(now.costs))
    near, far = float(value @ within), float(value @ beyond)
    money = left * near / (near + far) + price / 2 if far else left
    money = max(money, left - _TRIES * price * float(beyond.sum()))
    # A piece that outdoes what the money could buy later is worth a stint, however many those are.
    rivals = beyond[value >= value[within > 0].max(initial=0)].sum()
    return min(left, int(max(money, price) if rivals * price < left else money))
