"""Time and memory on synthetic traces: with each size multiplied by ten, and for a whole city.

Each campaign runs in a new process, which is given the gridded traces.

The city is always the same box, of about 17 by 11 km, in 60 by 60 cells, for 96 slots of 5 minutes.
It has five tasks for each vehicle, and a budget of one recruitment for every two vehicles. A policy
plans for all the slots that are left, so the first slots are the slowest. Only those are run,
unless `--slots` asks for more. The largest city is also run with prices of 1 to 3 and a cap of two
recruitments, which make swaps slower.
"""

import argparse
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import header, in_new_process, peak_megabytes, row
from mcs_hybrid import Situation, Traces, synthetic_city
from mcs_hybrid.campaign.simulator import simulate
from mcs_hybrid.experiment.days_and_vehicles import prepare_traces
from mcs_hybrid.experiment.draw_trials import draw_trials
from mcs_hybrid.experiment.gridded_traces import GriddedTraces
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.policies import make_policy

DAY = {"days": "2024-01-08", "repeats": 1, "start": "07:00"}
TENFOLD = {
    "the defaults": {},
    "1,000 users": {"users": 1000},
    "2,000 tasks": {"tasks": 2000},
    "6,000 cells (radius 9.5, the same area)": {"grid": "63x95", "radius": 9.5},
    "300 slots": {"period": 300},
}
CITY = {"grid": "60x60", "period": 96, "borrow_days": True}
CITIES = ((1000, False), (3000, False), (10_000, False), (10_000, True))
"""The number of vehicles in each city, and whether they have prices."""
FIRST_SLOTS = 6


class Timing(NamedTuple):
    users: int
    seconds: float
    slowest_slot: float
    megabytes: float


class TimedPolicy:
    """Wraps a policy, and records the seconds that its slowest decision took."""

    def __init__(self, name: str) -> None:
        self.policy, self.slowest = make_policy(name), 0.0

    def recruit(self, now: Situation) -> list[int]:
        began = time.perf_counter()
        users = list(self.policy.recruit(now))
        self.slowest = max(self.slowest, time.perf_counter() - began)
        return users


def time_policy(
    gridded: GriddedTraces, options: ExperimentOptions, name: str, slots: int | None, priced: bool
) -> Timing:
    trial, policy = next(draw_trials(gridded, options)), TimedPolicy(name)
    problem, users = trial.problem, len(trial.day.users)
    if priced:
        problem = replace(problem, costs=np.random.default_rng(0).integers(1, 4, users), cap=2)
    outcome = simulate(policy, problem, trial.environment, slots)
    return Timing(users, outcome.seconds, policy.slowest, peak_megabytes())


def time_policies(
    traces: Traces, changes: dict[str, Any], slots: int | None = None, priced: bool = False
) -> list[Timing]:
    gridded, options = prepare_traces(traces, ExperimentOptions.parse(**DAY, **changes))
    return [
        in_new_process(time_policy, gridded, options, name, slots, priced)
        for name in ("gas", "lookahead")
    ]


def tenfold() -> None:
    traces = synthetic_city(vehicles=2200, days=9)
    header("campaign", "gas, s", "ratio", "peak MB", "lookahead, s", "ratio", "peak MB")
    base: list[Timing] = []
    for name, changes in TENFOLD.items():
        timings = time_policies(traces, changes)
        base = base or timings
        cells = [
            (f"{now.seconds:.2f}", f"{now.seconds / then.seconds:.1f}", f"{now.megabytes:,.0f}")
            for now, then in zip(timings, base, strict=True)
        ]
        row(name, *cells[0], *cells[1])


def city(slots: int) -> None:
    print(f"\nThe slowest of the first {slots} slots, with the fitting that the first one does:")
    header("users", "tasks", "budget", "prices", "gas, s", "peak MB", "lookahead, s", "peak MB")
    for users, priced in CITIES:
        sizes = {"users": users, "tasks": 5 * users, "budget": users // 2}
        # Not every vehicle drives in those hours, so the rest are borrowed from the next day.
        timings = time_policies(synthetic_city(vehicles=users, days=9), CITY | sizes, slots, priced)
        cells = [(f"{run.slowest_slot:.2f}", f"{run.megabytes:,.0f}") for run in timings]
        counts = (f"{count:,}" for count in (timings[0].users, sizes["tasks"], sizes["budget"]))
        row(*counts, "1 to 3, capped" if priced else "1", *cells[0], *cells[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("tenfold", "city"))
    parser.add_argument("--slots", type=int, default=FIRST_SLOTS, help="of the city's 96")
    args = parser.parse_args()
    if args.only != "city":
        tenfold()
    if args.only != "tenfold":
        city(args.slots)


if __name__ == "__main__":
    main()
