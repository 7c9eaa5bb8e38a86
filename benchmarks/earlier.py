"""Speed and memory against earlier commits. Each run is a new process, and the commits take turns.

The jobs use only what all those commits have. The parts are:
  campaigns  a default campaign of `gas` and of `greedy` on the cabs
  replay     a replay of 50,000 tasks up to its first slot, on the cabs and on 10,000 vehicles
  lookahead  the slowest slot of `lookahead` in the largest city of `scale`
  value      the tasks that `lookahead` does in a whole, shorter campaign in that city
"""

import logging
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.builds import CURRENT, LAST_RELEASE, build_commit
from benchmarks.common import SAN_FRANCISCO, header, make_parser, peak_megabytes, row
from mcs_hybrid import Situation, Traces, read_traces, run_experiment, synthetic_city
from mcs_hybrid.geo import Box
from mcs_hybrid.policies import make_policy

EARLY_COMMIT = "11498f5"
VEHICLES, TASKS, SLOTS = 10_000, 50_000, 6
CITY = {"days": "2024-01-08", "repeats": 1, "start": "07:00", "grid": "60x60", "borrow_days": True}
SHORT_CAMPAIGN = {"period": 20, "tasks": 10_400, "budget": 500}
"""It has as many tasks in a slot as the long one, and too little money to do them all."""
PRICES = {"lookahead": False, "with prices and a cap": True}


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


class Finished(BaseException):
    """Stops a campaign. It is no `Exception`, which would be reported as a policy's error."""


def stopwatch() -> Callable[[], Cost]:
    """A function that gives the time since now, and the process's peak memory."""
    wall, cpu = time.perf_counter(), time.process_time()
    return lambda: Cost(time.perf_counter() - wall, time.process_time() - cpu, peak_megabytes())


def time_campaigns(cabs: Path, policy: str) -> Cost:
    """The mean of the default experiment's campaigns, with fitting and prediction."""
    costs = []

    class Timed:
        def __init__(self) -> None:
            self.policy = make_policy(policy)
            costs.append(np.zeros(2))

        def recruit(self, now: Situation) -> list[int]:
            wall, cpu = time.perf_counter(), time.process_time()
            vehicles = self.policy.recruit(now)
            costs[-1] += time.perf_counter() - wall, time.process_time() - cpu
            return vehicles

    run_experiment(cabs, **SAN_FRANCISCO, policies=[Timed])
    return Cost(*np.mean([cost for cost in costs if cost.any()], axis=0), peak_megabytes())


class StopsAtOnce:
    def recruit(self, now: Situation) -> list[int]:
        raise Finished


def time_replay(traces: Path, tasks: Path) -> Cost:
    from mcs_hybrid import replay

    logging.disable()
    elapsed = stopwatch()
    with suppress(Finished):
        replay(traces, tasks=tasks, budget=VEHICLES // 2, policy=f"{__name__}:StopsAtOnce")
    return elapsed()


def run_lookahead(city: Path, priced: bool, costs: list[Cost], slots: int, **sizes: int) -> int:
    """The tasks that are done. It appends each slot's cost, and stops if `slots` are too few."""
    prices = np.random.default_rng(0).integers(1, 4, VEHICLES)
    asks = np.zeros(VEHICLES, np.int64)

    class Timed:
        policy = make_policy("lookahead")

        def recruit(self, now: Situation) -> list[int]:
            if now.slot == slots:
                raise Finished
            if priced:  # The last release's experiments have no prices, so they are kept here.
                money = now.budget - int(asks @ prices)
                now = replace(now, costs=prices, asks_left=2 - asks, budget_left=money)
            elapsed = stopwatch()
            vehicles = self.policy.recruit(now)
            costs.append(elapsed())
            asks[vehicles] += 1
            return vehicles

    experiment = run_experiment(city, **CITY, **sizes, users=VEHICLES, policies=[Timed])
    return experiment.results["fulfilled"].item()


def time_lookahead(city: Path, priced: bool) -> Cost:
    """The slowest of the first slots. The first one includes fitting."""
    costs: list[Cost] = []
    with suppress(Finished):
        run_lookahead(city, priced, costs, SLOTS, period=96, tasks=TASKS, budget=VEHICLES // 2)
    return Cost(*np.max(costs, axis=0))


def count_done(city: Path, priced: bool) -> int:
    return run_lookahead(city, priced, [], SHORT_CAMPAIGN["period"], **SHORT_CAMPAIGN)


def compare(name: str, commit: str, rounds: int, job: Callable[..., Cost], *arguments) -> None:
    """Print a row with the least costs of some rounds, for the earlier commit and for this one."""
    if build := build_commit(commit):
        runs = [[each.call(job, *arguments) for each in (build, CURRENT)] for _ in range(rounds)]
        then, now = np.min(runs, axis=0)
        times = (f"{a:.3g}, {b:.3g} ({a / b:.1f})" for a, b in zip(then[:2], now[:2], strict=True))
        row(name, commit, *times, f"{then[2]:,.0f}, {now[2]:,.0f}")


def convert(traces: Traces, path: Path) -> Path:
    from mcs_hybrid.traces import write_traces

    write_traces(traces, path)
    return path


def area_of(traces: Path) -> Box:
    from mcs_hybrid.traces import default_box

    return default_box(read_traces(traces))


def write_tasks(box: Box, first: datetime, path: Path) -> Path:
    """Tasks of 100 m at random places, each open for 30 minutes within 8 hours."""
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(box.south, box.north, TASKS), rng.uniform(box.west, box.east, TASKS)
    start = np.datetime64(first, "us") + rng.integers(90, size=TASKS) * np.timedelta64(5, "m")
    end = start + np.timedelta64(30, "m")
    columns = {"id": range(TASKS), "lat": lat, "lon": lon, "start": start, "end": end}
    pl.DataFrame(columns).with_columns(radius_m=100).write_csv(path)
    return path


def main() -> None:
    parser = make_parser(__doc__)
    parts = "campaigns", "replay", "lookahead", "value"
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    header("job", "commit", "s: then, now (ratio)", "CPU s: then, now (ratio)", "peak MB")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if {"campaigns", "replay"} & set(args.parts):
            cabs = convert(read_traces(args.data / "sf-cabs.tar.gz"), folder / "cabs.parquet")
        if set(args.parts) != {"campaigns"}:
            city = convert(synthetic_city(vehicles=VEHICLES, days=9), folder / "city.parquet")
        if "campaigns" in args.parts:
            for policy in ("gas", "greedy"):
                compare(policy, EARLY_COMMIT, args.rounds, time_campaigns, cabs, policy)
        if "replay" in args.parts:
            for traces, day in ((cabs, datetime(2008, 5, 27)), (city, datetime(2024, 1, 8))):
                tasks = write_tasks(area_of(traces), day.replace(hour=7), folder / "tasks.csv")
                label = f"replay, {traces.stem}"
                compare(label, LAST_RELEASE, args.rounds, time_replay, traces, tasks)
        if "lookahead" in args.parts:
            for label, priced in PRICES.items():
                compare(label, LAST_RELEASE, args.rounds, time_lookahead, city, priced)
        if "value" in args.parts and (build := build_commit()):
            header("tasks done", build.name, CURRENT.name)
            for label, priced in PRICES.items():
                row(label, *(each.call(count_done, city, priced) for each in (build, CURRENT)))


if __name__ == "__main__":
    main()
