"""Time and memory as a campaign grows, and a whole city, on the synthetic fleet.

Each campaign runs in a fresh process, which is handed gridded traces.
"""

import argparse
import time
from typing import Any, NamedTuple

from benchmarks.common import apart, header, peak_megabytes, row, scenarios
from mcs_hybrid import Situation, Traces, synthetic_city
from mcs_hybrid.campaign.loop import simulate
from mcs_hybrid.experiment.days import prepare
from mcs_hybrid.experiment.gridding import Fleet
from mcs_hybrid.experiment.settings import Settings
from mcs_hybrid.policies import make_policy

DAY = {"days": "2024-01-08", "repeats": 1, "start": "07:00"}
TENFOLD = {
    "the defaults": {},
    "1,000 users": {"users": 1000},
    "2,000 tasks": {"tasks": 2000},
    "6,000 cells (radius 9.5, the same area)": {"grid": "63x95", "radius": 9.5},
    "300 slots": {"period": 300},
}
CITY = {"users": 2000, "tasks": 5000, "budget": 1000, "grid": "60x60", "period": 96}


class Run(NamedTuple):
    users: int
    fulfilled: int
    seconds: float
    slowest_slot: float
    megabytes: float


class Timed:
    """A policy, with the time of its slowest decision."""

    def __init__(self, name: str) -> None:
        self.policy, self.slowest = make_policy(name), 0.0

    def recruit(self, now: Situation) -> list[int]:
        began = time.perf_counter()
        users = list(self.policy.recruit(now))
        self.slowest = max(self.slowest, time.perf_counter() - began)
        return users


def run(fleet: Fleet, settings: Settings, name: str) -> Run:
    scenario, policy = next(scenarios(fleet, settings)), Timed(name)
    outcome = simulate(policy, scenario.terms, scenario.sightings)
    users = len(scenario.day.users)
    return Run(users, outcome.fulfilled, outcome.seconds, policy.slowest, peak_megabytes())


def runs(traces: Traces, changes: dict[str, Any], *policies: str) -> list[Run]:
    fleet, settings = prepare(traces, Settings.parse(**DAY, **changes))
    return [apart(run, fleet, settings, name) for name in policies]


def tenfold() -> None:
    traces = synthetic_city(vehicles=2200, days=9)
    header("campaign", "gas, s", "ratio", "peak MB", "lookahead, s", "ratio", "peak MB")
    base: list[Run] = []
    for name, changes in TENFOLD.items():
        found = runs(traces, changes, "gas", "lookahead")
        base = base or found
        cells = [
            (f"{now.seconds:.2f}", f"{now.seconds / then.seconds:.1f}", f"{now.megabytes:,.0f}")
            for now, then in zip(found, base, strict=True)
        ]
        row(name, *cells[0], *cells[1])


def city() -> None:
    policies = "lookahead", "gas", "adapt-t"
    found = runs(synthetic_city(vehicles=3000, days=8), CITY, *policies)
    header("city", "users", "fulfilled", "campaign, s", "slowest slot, s", "of a slot", "peak MB")
    for name, (users, fulfilled, seconds, slowest, megabytes) in zip(policies, found, strict=True):
        times = f"{seconds:.0f}", f"{slowest:.2f}", f"{slowest / 300:.2%}"
        row(name, f"{users:,}", f"{fulfilled:,}", *times, f"{megabytes:,.0f}")


def main() -> None:
    parts = {"tenfold": tenfold, "city": city}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()


if __name__ == "__main__":
    main()
