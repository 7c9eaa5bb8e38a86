"""Speed and memory against earlier commits. Each run is a new process, and the commits take turns.

The jobs use only what all those commits have. The parts are:
  campaigns  a default campaign of `gas` and of `greedy` on the cabs
  replay     a replay of 50,000 tasks up to its first slot, on the cabs and on 10,000 vehicles
  lookahead  the slowest slot of `lookahead` in the largest city of `scale`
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
from mcs_hybrid import Situation, read_traces, run_experiment, synthetic_city
from mcs_hybrid.policies import make_policy

FIRST_RELEASE = "11498f5"
VEHICLES, TASKS, SLOTS = 10_000, 50_000, 6
CITY = {"days": "2024-01-08", "repeats": 1, "start": "07:00", "grid": "60x60", "period": 96}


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
        replay(traces, tasks=tasks, budget=VEHICLES // 2, policy=StopsAtOnce)
    return elapsed()


def time_lookahead(city: Path, priced: bool) -> Cost:
    """The slowest of the first slots. The first one includes fitting."""
    slots = []
    prices = np.random.default_rng(0).integers(1, 4, VEHICLES)
    asks = np.zeros(VEHICLES, np.int64)

    class Timed:
        policy = make_policy("lookahead")

        def recruit(self, now: Situation) -> list[int]:
            if priced:
                money = VEHICLES // 2 - int(asks @ prices)
                now = replace(now, costs=prices, asks_left=2 - asks, budget_left=money)
            elapsed = stopwatch()
            vehicles = self.policy.recruit(now)
            slots.append(elapsed())
            asks[vehicles] += 1
            if len(slots) == SLOTS:
                raise Finished
            return vehicles

    sizes = {"users": VEHICLES, "tasks": TASKS, "budget": VEHICLES // 2}
    with suppress(Finished):
        run_experiment(city, **CITY, **sizes, borrow_days=True, policies=[Timed])
    return Cost(*np.max(slots, axis=0))


def compare(name: str, commit: str, rounds: int, job: Callable[..., Cost], *arguments) -> None:
    """Print a row with the least costs of some rounds, for the earlier commit and for this one."""
    if build := build_commit(commit):
        runs = [[each.call(job, *arguments) for each in (build, CURRENT)] for _ in range(rounds)]
        then, now = np.min(runs, axis=0)
        times = (f"{a:.3g}, {b:.3g} ({a / b:.1f})" for a, b in zip(then[:2], now[:2], strict=True))
        row(name, commit, *times, f"{then[2]:,.0f}, {now[2]:,.0f}")


def convert(traces, path: Path) -> Path:
    from mcs_hybrid.traces import write_traces

    write_traces(traces, path)
    return path


def write_tasks(traces: Path, first: datetime, path: Path) -> Path:
    """Tasks of 100 m at random fixes inside the usual box, each open for 30 minutes of 8 hours."""
    from mcs_hybrid.traces import default_box

    fleet = read_traces(traces)
    lat, lon = (fleet.fixes[name].to_numpy() for name in ("lat", "lon"))
    rng = np.random.default_rng(0)
    fix = rng.choice(np.flatnonzero(default_box(fleet).contains(lat, lon)), TASKS, replace=False)
    start = np.datetime64(first, "us") + rng.integers(90, size=TASKS) * np.timedelta64(5, "m")
    end = start + np.timedelta64(30, "m")
    columns = {"id": range(TASKS), "lat": lat[fix], "lon": lon[fix], "start": start, "end": end}
    pl.DataFrame(columns).with_columns(radius_m=100).write_csv(path)
    return path


def main() -> None:
    parser = make_parser(__doc__)
    parts = "campaigns", "replay", "lookahead"
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    header("job", "commit", "s: then, now (ratio)", "CPU s: then, now (ratio)", "peak MB")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if {"campaigns", "replay"} & set(args.parts):
            cabs = convert(read_traces(args.data / "sf-cabs.tar.gz"), folder / "cabs.parquet")
        if {"replay", "lookahead"} & set(args.parts):
            city = convert(synthetic_city(vehicles=VEHICLES, days=9), folder / "city.parquet")
        if "campaigns" in args.parts:
            for policy in ("gas", "greedy"):
                compare(policy, FIRST_RELEASE, args.rounds, time_campaigns, cabs, policy)
        if "replay" in args.parts:
            for traces, day in ((cabs, datetime(2008, 5, 27)), (city, datetime(2024, 1, 8))):
                tasks = write_tasks(traces, day.replace(hour=7), folder / "tasks.csv")
                label = f"replay, {traces.stem}"
                compare(label, LAST_RELEASE, args.rounds, time_replay, traces, tasks)
        if "lookahead" in args.parts:
            for label, priced in (("lookahead", False), ("with prices and a cap", True)):
                compare(label, LAST_RELEASE, args.rounds, time_lookahead, city, priced)


if __name__ == "__main__":
    main()
