"""GAS and the lookahead for stints: the inputs that the Rust core gets."""

import numpy as np
from scipy import sparse

from mcs_hybrid import _core
from mcs_hybrid.model.stints.forecast import StintForecast
from mcs_hybrid.policies.arrivals import ArrivalModel, expects_arrivals
from mcs_hybrid.policies.base import Situation
from mcs_hybrid.policies.core_inputs import core_stints
from mcs_hybrid.policies.horizon import plan_horizon

_GAS_PATHS = 120_000
"""About how many predicted paths GAS tests against the tasks in one step, for its later slots."""
_GAS_MIN_PATHS = 4
"""The fewest predicted paths for one later stint."""

_MAX_SCENARIOS = 24
"""The lookahead's number of scenarios at an effort of 1."""
_MIN_SCENARIOS = 3
"""The scenarios of a large campaign differ little in value, so it needs fewer of them."""
_MAX_DRAWN_STINTS = 1_000_000
"""About the most stints in all the scenarios together."""
_MAX_DRAWN_CHANCES = 5_000_000
"""About the most nonzero chances in all the scenarios together."""
_RECORDED_DISCOUNT = 0.98
"""The factor on later chances. A scenario is solved knowing all its stints, which is optimistic."""
_NOTICE_DISCOUNT = 0.92
"""The same with notice, where a scenario also overrates the history's stints that look best."""
_PREDICTED_SLOTS = 2
"""For recorded stints, this many next slots follow today's vehicles instead of the history."""


def plan_stints_by_gas(
    now: Situation, forecast: StintForecast, substitute: bool
) -> list[tuple[int, int]]:
    """GAS's (slot, vehicle) pairs. A vehicle's later stints are predicted from where it is now."""
    slots, money = plan_horizon(now, len(forecast.vehicles))
    # The planned slots are a stint's length apart, so that no two stints of a vehicle overlap.
    ahead = range(0, slots, -(-forecast.stint.length // forecast.slot_length))
    samples = max(_GAS_MIN_PATHS, _GAS_PATHS // (len(ahead) * max(1, len(forecast.vehicles))))
    table = sparse.vstack([forecast.chances_after(slot, samples) for slot in ahead], format="csr")
    row_vehicle = np.tile(np.arange(len(now.costs)), len(ahead))
    candidates = _core.Candidates.from_sparse(
        table.indptr.astype(np.int64),
        table.indices.astype(np.int64),
        table.data,
        len(now.open),
        now.tasks.value * now.wanted.clip(max=1),
        now.costs[row_vehicle],
    )
    chosen, _ = candidates.select(money, substitute, row_vehicle, now.asks_left)
    return [(now.slot + ahead[row // len(now.costs)], int(row_vehicle[row])) for row in chosen]


def choose_stints_by_lookahead(now: Situation, forecast: StintForecast, effort: float) -> list[int]:
    """The vehicles whose stints lead to the most expected value, over sampled scenarios."""
    allowed = np.flatnonzero((now.asks_left > 0) & (now.costs <= now.budget_left))
    useful = allowed[np.diff(forecast.chances.indptr)[allowed] > 0]
    if not len(useful):
        return []
    arrivals = ArrivalModel(now) if expects_arrivals(now) else None
    slots, money = plan_horizon(now, len(forecast.vehicles), arrivals)
    times = forecast.time + forecast.slot_length * np.arange(slots)
    low, high, past_fleet_size = forecast.past_steps.around(times)
    # The fleet is assumed to grow and shrink from its present size as it did on the earlier days.
    present = np.intersect1d(allowed, forecast.vehicles)
    fleet_size = len(present) * (past_fleet_size + 1) / (past_fleet_size[0] + 1)
    fleet = np.rint(fleet_size).astype(np.int64)
    max_stints = min(_MAX_DRAWN_STINTS, _MAX_DRAWN_CHANCES * len(present) // forecast.chances.nnz)
    scenarios = min(_MAX_SCENARIOS, max(_MIN_SCENARIOS, max_stints // int(fleet.sum())))
    scenarios = max(1, round(effort * scenarios))
    # A recorded stint is bought after it has been driven, so where today's vehicles are heading
    # shows what the next few steps will be able to buy.
    predicted_slots = min(_PREDICTED_SLOTS, slots - 1) if forecast.stint.recorded else 0
    soon, soon_costs = sparse.csr_array((0, len(now.open))), np.empty(0, np.int64)
    if predicted_slots:
        row_vehicle = np.tile(np.repeat(forecast.vehicles, predicted_slots), scenarios)
        kept = np.flatnonzero(np.isin(row_vehicle, present))
        soon = forecast.sample(predicted_slots, scenarios, now.rng)[kept]
        soon_costs = now.costs[row_vehicle[kept]]
    # A new task is a copy of a known one, whose own window may have closed.
    history, new_tasks = forecast.history(times, every_piece=arrivals is not None), None
    if arrivals and slots > 1:
        new, length = arrivals.sample(slots - 1, scenarios), forecast.slot_length
        windows = history.piece_start, history.piece_end
        new_tasks = new.compiled(
            now, new.source, windows, forecast.time - now.slot * length, length
        )
    drawn_slots = slice(1 + predicted_slots, None)
    chances = sparse.csr_array(forecast.chances[useful])
    chosen = core_stints(history).decide(
        current=(
            chances.indptr.astype(np.int64),
            now.due[chances.indices],
            chances.data,
            now.costs[useful],
        ),
        presampled=(
            soon.indptr.astype(np.int64),
            soon.indices.astype(np.int64),
            soon.data,
            soon_costs,
        ),
        values=now.tasks.value,
        needed=now.passes_needed,
        pending=forecast.pending[0],
        pending_chances=forecast.pending[1],
        times=times[drawn_slots],
        offsets=forecast.stint.offsets,
        first_stint=low[drawn_slots],
        end_stint=high[drawn_slots],
        vehicles=fleet[drawn_slots],
        costs=now.costs[present],
        budget=min(money, int(now.costs[present].astype(np.float64) @ now.asks_left[present])),
        scenarios=scenarios,
        arrivals=new_tasks,
        discount=_RECORDED_DISCOUNT if forecast.stint.recorded else _NOTICE_DISCOUNT,
        seed=int(now.rng.integers(2**63)),
    )
    return [int(useful[row]) for row in chosen]
