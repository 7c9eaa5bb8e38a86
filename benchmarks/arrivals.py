"""Each policy's share of the hindsight optimum when a task is announced as its window opens.

Tasks arrive in three patterns:

- even: places and first slots are uniform, as in the paper.
- clustered: four in five tasks lie around one of three random places.
- bursty: four in five tasks open in one of four random slots.
"""

from argparse import Namespace
from collections import defaultdict
from dataclasses import replace
from datetime import date
from functools import cache
from itertools import product

import numpy as np
import polars as pl

from benchmarks import common, stints
from mcs_hybrid.arrays import Floats, Ints
from mcs_hybrid.campaign.hindsight.optimum import optimum
from mcs_hybrid.campaign.make_spec import make_spec
from mcs_hybrid.campaign.simulator import Outcome
from mcs_hybrid.campaign.spec import task_ranges
from mcs_hybrid.experiment.days_and_vehicles import DayData, make_day_data, prepare_traces
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.experiment.stats import mean_interval
from mcs_hybrid.experiment.trial import Trial, draw_trial, make_trial
from mcs_hybrid.geo import Box
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.policies import OPTIMUM
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.traces import Traces, read_traces

PATTERNS = ("even", "clustered", "bursty")
PATTERN_SHARE = 0.8  # The other tasks are uniform.
CLUSTERS = 3
CLUSTER_SPREAD = 0.08  # A cluster's standard deviation, as a share of the area's width.
BURSTS = 4
RADIUS_M = 250  # Of the tasks for stints.
BUDGETS = (20, 50)  # For instants.
INSTANTS = {"cabs": (common.SAN_FRANCISCO, 3), "buses": (common.AUSTIN, 8)}  # With draws a day.
STINT_DRAWS = {"cabs": 1, "buses": 2}
OTHERS = ("adapt-b", "adapt-t", "adapt-s")


def draw_arrivals(
    pattern: str, places: Floats, count: int, period: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Each task's row in `places`, which has coordinates, and its first slot."""
    place, first = rng.integers(len(places), size=count), rng.integers(period, size=count)
    follows = rng.random(count) < PATTERN_SHARE
    if pattern == "clustered":
        spread = CLUSTER_SPREAD * np.ptp(places, axis=0).max()
        distance = np.linalg.norm(places[:, None] - rng.choice(places, CLUSTERS), axis=2)
        weight = np.exp(-0.5 * (distance / spread) ** 2)
        chance = (weight / weight.sum(axis=0)).mean(axis=1)
        place[follows] = rng.choice(len(places), follows.sum(), p=chance)
    if pattern == "bursty":
        first[follows] = rng.choice(rng.choice(period, BURSTS, replace=False), follows.sum())
    return place, first


def instant_trial(pattern: str, day: DayData, repeat: int, options: ExperimentOptions) -> Trial:
    """A campaign in the paper's model. With even arrivals, it is that of `experiment`."""
    if pattern == "even":
        return draw_trial(day, repeat, options)
    grid, rng = (
        day.history.grid,
        np.random.default_rng([options.seed, day.date.toordinal(), repeat]),
    )
    cells = np.column_stack(np.divmod(np.arange(grid.outside), grid.cols)).astype(np.float64)
    arrivals = draw_arrivals(pattern, cells, options.tasks, options.period, rng)
    return make_trial(day, repeat, options, *arrivals)


def instant_rows(traces: Traces, city: dict[str, str], repeats: int, args: Namespace) -> None:
    """Print a row for each pattern and budget in the paper's model."""
    base = ExperimentOptions.parse(**city, seed=args.seed, lead=0)
    gridded, base = prepare_traces(traces, base)
    days = [make_day_data(gridded, day, base) for day in base.days]
    for pattern, budget in product(PATTERNS, BUDGETS):
        results = []
        for day, repeat in product(days, range(repeats)):
            trial = instant_trial(pattern, day, repeat, replace(base, budget=budget))
            runs = {policy: trial.run(policy) for policy in (OPTIMUM, *args.policies)}
            results.append(result(day.date, runs))
        print_row(f"an instant, budget {budget}", pattern, pl.DataFrame(results))


def stint_tasks(
    pattern: str, places: pl.DataFrame, timeline: Timeline, seed: list[int]
) -> TaskList:
    """Tasks as in the benchmark of stints, each announced as it opens."""
    lat, lon = places["lat"].to_numpy(), places["lon"].to_numpy()
    points, rng = np.c_[lat, lon * np.cos(np.radians(lat))], np.random.default_rng(seed)
    place, first = draw_arrivals(pattern, points, stints.TASKS, timeline.period, rng)
    starts, length = timeline.times[first].tolist(), stints.WINDOW * timeline.length
    rows = enumerate(sorted(zip(starts, lat[place].tolist(), lon[place].tolist(), strict=True)))
    return TaskList(
        [Task(str(n), y, x, RADIUS_M, at, at + length, 1.0, announced=at) for n, (at, y, x) in rows]
    )


def stint_runs(recording: Recording, policies: list[str]) -> dict[str, Outcome]:
    """Run the optimum and the policies."""
    recording._stages.at = cache(recording._stages.at)  # The policies share each slot's ranges.
    budget, config = stints.BUDGET * MILLION, recording.spec.policy
    runs = {name: recording.run(budget, replace(config, policy=name)) for name in policies}
    return {OPTIMUM: optimum(recording.problem(budget), recording.candidates)} | runs


def stint_rows(traces: Traces, city: stints.City, draws: int, args: Namespace) -> None:
    """Print a row for each kind of stint and pattern."""
    results = defaultdict(list)
    seeds = range(args.seed, args.seed + draws)
    for day, (kind, flags) in product(city.days[: args.stint_days], stints.KINDS.items()):
        timeline = Timeline.on(day, city.start, traces.zone, slot_length(5), stints.PERIOD)
        places = stints.task_places(traces, city, timeline.start)
        options = stints.stint_options(
            timeline, traces.zone, box=Box.parse(city.box), more_tasks=True, **flags
        )
        spec = None
        for pattern, seed in product(PATTERNS, seeds):
            tasks = stint_tasks(pattern, places, timeline, [seed, day.toordinal()])
            spec = spec or make_spec(traces, tasks, {}, options)  # The training data is shared.
            spec = replace(
                spec, tasks=tasks, ranges=task_ranges(tasks.pieces, spec.training), seed=seed
            )
            runs = stint_runs(Recording(spec, traces), args.policies)
            results[kind, pattern].append(result(day, runs))
    for (kind, pattern), rows in results.items():
        print_row(f"a stint, {kind}", pattern, pl.DataFrame(rows))


def result(day: date, runs: dict[str, Outcome]) -> dict[str, object]:
    return {"day": day} | {policy: run.bound or run.value for policy, run in runs.items()}


def print_row(name: str, pattern: str, table: pl.DataFrame) -> None:
    """The optimum, each policy's percentage of it, and the lookahead's lead over `paced`."""
    best, *means = table.drop("day").mean().row(0)
    lead, error = mean_interval(
        table.with_columns(lead=pl.col("lookahead") - pl.col("paced")), "lead"
    )
    shares = (f"{100 * mean / best:.1f}" for mean in means)
    common.row(name, pattern, f"{best:.1f}", *shares, f"{lead:+.1f} ± {error:.1f}")


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--only", choices=stints.CITIES)
    parser.add_argument("--sensing", choices=("instants", "stints"))
    parser.add_argument("--seed", type=int, default=0, help="the seed of the first draw of tasks")
    parser.add_argument("--stint-days", type=int, default=4, help="the most days, for stints")
    parser.add_argument("--others", nargs="*", default=OTHERS, help="besides lookahead and paced")
    args = parser.parse_args()
    args.policies = ["lookahead", "paced", *args.others]
    for name in [args.only] if args.only else stints.CITIES:
        traces = read_traces(args.data / stints.CITIES[name].file)
        common.header(f"{name}: paid for", "arrivals", "optimum", *args.policies, "lead over paced")
        if args.sensing != "stints":
            instant_rows(traces, *INSTANTS[name], args)
        if args.sensing != "instants":
            stint_rows(traces, stints.CITIES[name], STINT_DRAWS[name], args)


if __name__ == "__main__":
    main()
