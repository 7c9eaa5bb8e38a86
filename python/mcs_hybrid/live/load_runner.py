"""Loads a campaign from its file, ready for one step. It reads only what the stage needs."""

import sqlite3
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from mcs_hybrid.arrays import Ints, find_in
from mcs_hybrid.campaign.runner import CampaignRunner
from mcs_hybrid.campaign.spec import CampaignSpec
from mcs_hybrid.campaign.stages import Stages
from mcs_hybrid.campaign.state import CampaignState, Recruitment
from mcs_hybrid.campaign.stored_policy import StoredPolicy
from mcs_hybrid.live import asks, state_store
from mcs_hybrid.live.array_store import load_arrays
from mcs_hybrid.live.settings import budget_from, load_settings
from mcs_hybrid.policies import is_built_in
from mcs_hybrid.policies.base import Ask
from mcs_hybrid.times import DAY
from mcs_hybrid.traces.paths import FOREVER

_PIECES = 2**24
"""More than the number of pieces, so that a period and a piece fit in one number."""


def load_runner(
    db: sqlite3.Connection, slot: int, stages: Stages, policy: StoredPolicy
) -> CampaignRunner:
    """The campaign, for a step in this slot. All totals are computed from the stored rows."""
    spec, settings = stages.spec, load_settings(db)
    query = "SELECT coalesce(min(start), ?) FROM recruits WHERE state = 'held'"
    stage = stages.at(slot, *db.execute(query, (FOREVER,)).fetchone())
    roster = dict(db.execute("SELECT id, number FROM users ORDER BY number"))
    cancelled, unit = state_store.cancelled_tasks(db), spec.prices.unit
    state = _load_progress(db, stage.spec, roster)
    state.open &= ~np.isin(stage.spec.pieces.task, cancelled)
    spending = state_store.load_spending(db)
    state.spent, state.memory = sum(spending.values()) // unit, settings["memory"]
    state.spent_in.update((each, amount / unit) for each, amount in spending.items())
    earlier = settings["memory_terms"]
    if earlier and earlier != state_store.money_summary(settings, spec.prices):
        state.money_changed, state.unit_ratio = True, unit / earlier[0]
    query = "SELECT user, count(*), max(end) FROM recruits WHERE state != 'undone' GROUP BY user"
    for user, count, end in db.execute(query):
        state.times_recruited[roster[user]], state.busy_until[roster[user]] = count, end
    if settings["stint"]:
        state.records = {roster[u]: record for u, record in state_store.load_records(db).items()}
    if not is_built_in(spec.policy.policy):  # The built-in policies don't read `Situation.asks`.
        state.ended = _ended_asks(db, roster, stage.slots.start, unit)
    return CampaignRunner(
        spec=spec,
        policy=policy,
        stages=stages,
        stage=stage,
        budget=budget_from(settings),
        state=state,
        roster=roster,
        recent=load_arrays(db, "recent")["recent"],
        slot=state_store.latest_step(db)[0],
        barred=state_store.barred_vehicles(db),
        cancelled=cancelled,
    )


def _ended_asks(
    db: sqlite3.Connection, roster: dict[str, int], first_slot: int, unit: int
) -> list[Ask]:
    """The asks from `first_slot` on that are no longer held."""
    query = f"""
        SELECT slot, user, iif(state = 'expired', 'declined', state), cost - refund,
            (SELECT count(*) FROM readings WHERE recruit = number AND {asks.PASSES_COUNT})
        FROM recruits WHERE slot >= ? AND state NOT IN ('held', 'undone')"""
    rows = db.execute(query, (first_slot,))
    return [Ask(slot, roster[user], state, paid // unit, n) for slot, user, state, paid, n in rows]


def _load_progress(
    db: sqlite3.Connection, spec: CampaignSpec, roster: dict[str, int]
) -> CampaignState:
    """A state with the passes, held stints and exclusions of a stage's pieces."""
    (source, period), pieces = spec.tasks.origin, spec.pieces
    keys = period * _PIECES + source

    def find(query: str, *values: Any) -> tuple[Ints, Ints]:
        """Run a query for a number, a piece and a period. Give pieces as the stage's indices."""
        rows = np.array(db.execute(query, values).fetchall(), np.int64).reshape(-1, 3)
        index = find_in(keys, rows[:, 2] * _PIECES + rows[:, 1])
        return rows[index >= 0, 0], index[index >= 0]

    # A pass of a later period was served after that period began, so older recruits aren't read.
    since = _earliest_start(spec)
    passes = f"FROM readings JOIN recruits ON recruit = number WHERE {asks.PASSES_COUNT}"
    _, served = find(
        f"SELECT recruit, piece, period {passes} AND period = 0 "
        f"UNION ALL SELECT recruit, piece, period {passes} AND period > 0 AND end >= ?",
        since,
    )
    done = np.bincount(served, minlength=len(pieces))
    state = CampaignState(done < pieces.passes, passes_served=Counter(served.tolist()))
    stint, piece = find(f"SELECT recruit, piece, period {passes} AND state = 'held'")
    query = (
        "SELECT number, slot, user, cost, start, end, lat, lon FROM recruits WHERE state = 'held'"
    )
    for number, slot, user, cost, start, end, lat, lon in db.execute(f"{query} ORDER BY number"):
        own, price = tuple(np.sort(piece[stint == number]).tolist()), cost // spec.prices.unit
        held = Recruitment(slot, roster[user], price, own, (), "held", start, end, (lat, lon))
        state.held.append(held)
    state.excluded = _excluded_pairs(find, spec)
    return state


def _earliest_start(spec: CampaignSpec) -> int:
    """A time before which no stint can have served a later period of a stage's repeating tasks."""
    period, pieces = spec.tasks.origin[1], spec.pieces
    every = np.array([task.every or 0 for task in spec.tasks.rows], np.int64)[pieces.task]
    return int((pieces.start - every)[period > 0].min(initial=FOREVER)) - DAY


def _excluded_pairs(
    find: Callable[[str], tuple[Ints, Ints]], spec: CampaignSpec
) -> set[tuple[int, int]]:
    """The (vehicle, piece) pairs that are not bought again.

    After a no-show or a declined ask, a vehicle is excluded from every piece of the ask's tasks,
    until a task's next period begins.
    """
    refused = """
        ON recruit = recruits.number JOIN users ON user = id
        WHERE state = 'declined' OR (no_show AND state != 'undone')"""
    vehicle, piece = find(
        " UNION ".join(
            f"SELECT users.number, piece, period FROM recruits CROSS JOIN {table} {refused}"
            for table in ("aims", "readings")
        )
    )
    # The pieces of one task in one period are next to each other.
    task, period = spec.pieces.task, spec.tasks.origin[1]
    group = np.cumsum((np.diff(task, prepend=-1) != 0) | (np.diff(period, prepend=-1) != 0))
    pairs = set(zip(vehicle.tolist(), group[piece].tolist(), strict=True))
    return {(each, n) for each, own in pairs for n in range(*group.searchsorted([own, own + 1]))}
