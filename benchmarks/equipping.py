"""Benchmarks of `equip`: coverage on test days, run time, and memory on a very large fleet."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import date
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import (
    AUSTIN,
    SAN_FRANCISCO,
    header,
    in_new_process,
    make_parser,
    peak_megabytes,
    row,
)
from benchmarks.speed import median_seconds
from mcs_hybrid import Traces, _core, equip, read_traces, select
from mcs_hybrid.arrays import Floats
from mcs_hybrid.equipping.baselines import busiest, greedy, random_draws
from mcs_hybrid.equipping.breakdown import district_table, ranked_districts
from mcs_hybrid.equipping.candidates import find_candidates
from mcs_hybrid.equipping.estimate import estimate_chances
from mcs_hybrid.equipping.evaluate import CoverageEvaluator
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.places import read_task_places
from mcs_hybrid.equipping.selector import GasSelector
from mcs_hybrid.equipping.split import DaySplit, split_days
from mcs_hybrid.equipping.visits import Visits
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.streets.synthetic_town import synthetic_town
from mcs_hybrid.traces.archive import open_traces

SENSORS = (5, 20, 50)
BASELINES = ("random", "busiest", "ever covered", "frequencies", "past coverage")
PARTS = ("coverage", "splits", "fair", "selection", "command", "large")
OPTIONS = EquipOptions.parse(sensors=1)


def load_visits(traces: Traces, box: str) -> Visits:
    with open_traces(traces) as archive:
        options = EquipOptions.parse(sensors=1, box=box)
        split = split_days(archive.days, None, None)
        visits = Visits(archive, split, options, None)
        for day in archive.days:
            visits.add_day(archive, day, archive.days)
    return visits


def frequencies(visits: Visits, days: list[date]) -> Floats:
    count, span = len(visits.names), visits.span(days, visits.weights)
    starts, units, sums = span.frequencies(np.ones(len(days) * count))
    table = np.zeros((count, len(visits.weights)))
    table[np.repeat(np.arange(count), np.diff(starts)), units] = sums / len(days)
    return table


def evaluate_methods(
    visits: Visits, days: list[date], test_days: list[date]
) -> Iterator[dict[str, float]]:
    """Each method's coverage in percent, for each number of `SENSORS`."""
    train, test = CoverageEvaluator(visits, days, None), CoverageEvaluator(visits, test_days, None)
    candidates, test_candidates = (
        find_candidates(visits, OPTIONS, {}, each) for each in (days, test_days)
    )
    selector = GasSelector(visits, candidates, days, len(test_days), None)
    limit = max(SENSORS)
    orders = {
        "random": [choice.chosen for choice in random_draws(candidates, limit, 0, 0)],
        "busiest": [busiest(train, candidates, limit).chosen],
        "ever covered": [greedy(CoverageEvaluator(visits, days, 1), candidates, limit).chosen],
        "frequencies": [select(frequencies(visits, days), limit, False).chosen],
        "past coverage": [greedy(train, candidates, limit).chosen],
        "hindsight": [greedy(test, test_candidates, limit).chosen],
    }
    gains = {name: np.mean(test.span.gains(each), axis=0) for name, each in orders.items()}
    for sensors in SENSORS:
        shares = {name: each[:sensors].sum() for name, each in gains.items()}
        shares["equip"] = test.coverage(selector.choose(sensors))
        yield {name: 100 * share for name, share in shares.items()}


def coverage(name: str, visits: Visits, days: list[date], test_days: list[date]) -> None:
    test, test_candidates = (
        CoverageEvaluator(visits, test_days, None),
        find_candidates(visits, OPTIONS, {}, test_days),
    )
    for sensors, shares in zip(SENSORS, evaluate_methods(visits, days, test_days), strict=True):
        figures = [shares[method] for method in (*BASELINES, "equip", "hindsight")]
        figures += [
            100 * test.span.upper_bound(test_candidates.problem(sensors)),
            100 * figures[-2] / figures[-1],
        ]
        row(f"{sensors} {name}", *(f"{figure:.1f}" for figure in figures))


def splits(name: str, visits: Visits, pairs: list[tuple[list[date], list[date]]]) -> None:
    results = [list(evaluate_methods(visits, *pair)) for pair in pairs]
    for sensors, found in zip(SENSORS, zip(*results, strict=True), strict=True):
        table = pl.DataFrame(found)
        means = [f"{table[method].mean():.1f}" for method in (*BASELINES, "equip", "hindsight")]
        ahead = (table["equip"] > table["past coverage"]).sum()
        row(f"{sensors} {name}", *means, f"{ahead} of {len(pairs)}")


def match_days(traces: Path | Traces, **settings: object) -> tuple[Visits, DaySplit]:
    """Match the days to the streets as `equip` does, once for all the runs of `fairness`."""
    options = EquipOptions.parse(sensors=1, **settings)
    with open_traces(traces) as archive:
        split = split_days(archive.days, options.days, options.test_days)
        visits = Visits(archive, split, options, read_task_places(options))
        for day in split.train + split.test:
            visits.add_day(archive, day, split.train if day in split.train else archive.days)
    return visits, split


def fairness(fleet: str, visits: Visits, split: DaySplit) -> None:
    """Print the coverage of all streets and of the worst districts, with and without `--fair`."""
    test = CoverageEvaluator(visits, split.test, None)
    candidates = find_candidates(visits, OPTIONS, {}, split.train)
    selector, hindsight = (
        GasSelector(visits, candidates, days, len(split.test), None, fair=True)
        for days in (split.train, split.test)
    )

    def print_row(name: str, chosen: list[int], changed: object = "") -> None:
        shares = ranked_districts(district_table(test, chosen))["covered"].to_numpy()
        figures = test.coverage(chosen), shares[0], shares[: len(shares) // 4].mean(), shares[-1]
        row(name, *(f"{100 * figure:.2f}" for figure in figures), str(changed))

    header(f"{fleet}, % driven", "total", "worst", "worst quarter", "best", "vehicles changed")
    for sensors in SENSORS:
        plain, fair = selector.choose_without_fair(sensors), selector.choose(sensors)
        print_row(f"{sensors} sensors", plain)
        print_row(f"{sensors}, --fair", fair, len({*fair} - {*plain}))
        print_row(f"{sensors}, --fair on the test days", hindsight.choose(sensors))
    print_row("the whole fleet", list(range(len(visits.names))))


def selection(visits: Visits, days: list[date]) -> None:
    from apricot import MaxCoverageSelection
    from submodlib import ProbabilisticSetCoverFunction

    chances, count = estimate_chances(visits, days).compiled(), len(visits.names)
    table = chances.table().reshape(count, -1)
    rows, columns = table.nonzero()
    units = table.shape[1]

    def plain() -> _core.VisitChances:
        """The same chances with no fleet part: the whole table is the sparse remainder."""
        entries = rows.searchsorted(np.arange(count + 1)), np.array(columns), table[rows, columns]
        return _core.VisitChances(
            np.ones(units), np.zeros(units), [0, units], np.zeros(count), entries
        )

    def submodlib() -> ProbabilisticSetCoverFunction:
        return ProbabilisticSetCoverFunction(count, table, units)

    header(f"{count} x {units:,}", "method", "ms", "times ours", "expected units")
    ready = submodlib()
    for sensors in SENSORS:
        problem = [], list(range(count)), [1] * count, sensors

        def lazy_greedy(peer: ProbabilisticSetCoverFunction, sensors: int = sensors) -> list[int]:
            selected = peer.maximize(sensors, optimizer="LazyGreedy", show_progress=False)
            return [index for index, _ in selected]

        jobs: dict[str, Callable[[], list[int]]] = {
            "ours, GAS": lambda problem=problem: chances.select(problem),
            "ours, adding only": lambda problem=problem: chances.rank(problem, count),
            "ours, GAS from the plain table": lambda problem=problem: plain().select(problem),
            "submodlib, the solve alone": lambda lazy_greedy=lazy_greedy: lazy_greedy(ready),
            "submodlib, from the table": lambda lazy_greedy=lazy_greedy: lazy_greedy(submodlib()),
            # apricot has no product of chances. Its nearest is their sum, capped at 1.
            "apricot": lambda k=sensors: (
                MaxCoverageSelection(k, optimizer="lazy").fit(table).ranking
            ),
        }
        seconds = {}
        for name, job in jobs.items():
            value = (1 - np.prod(1 - table[job()], axis=0)).sum()
            seconds[name] = median_seconds(job, 1 if name == "apricot" else 5)
            times = f"{1e3 * seconds[name]:,.1f}", f"{seconds[name] / seconds['ours, GAS']:.1f}"
            row(f"{sensors} sensors", name, *times, f"{value:,.1f}")


def command(archive: Path, folder: Path) -> None:
    def seconds(*words: object, rounds: int) -> float:
        line = [sys.executable, "-m", "mcs_hybrid", *map(str, words)]
        return median_seconds(lambda: subprocess.run(line, check=True, capture_output=True), rounds)

    seconds("convert", archive, "--out", folder / "cabs.parquet", rounds=1)
    header("the cabs", "inspect, s", "equip, s", "times", "with --out, s", "times")
    for source in (archive, folder / "cabs.parquet"):
        base, cells = seconds("inspect", source, rounds=3), []
        for out in ([], ["--out", folder / "choice"]):
            took = seconds("equip", source, "--sensors", 20, *out, rounds=3)
            cells += [f"{took:.1f}", f"{took / base:.1f}"]
        row(source.name, f"{base:.1f}", *cells)


def write_fleet(folder: Path, vehicles: int, days: int) -> None:
    """Write a file for each day. Synthetic vehicles loop near their homes, with a fix a minute."""
    rng = np.random.default_rng(0)
    homes = rng.normal(0, 3000, (2, vehicles, 1))
    minutes = np.arange(1440)
    for day in range(days):
        periods = rng.uniform(25, 90, (3, 2, vehicles, 1))
        phases = rng.uniform(0, 2 * np.pi, periods.shape)
        east, north = homes + 1500 * np.sin(2 * np.pi * minutes / periods + phases).sum(axis=0)
        fixes = {
            "user": np.repeat(np.arange(vehicles), 1440),
            "time": np.tile(1_704_067_200 + 60 * (1440 * day + minutes), vehicles),
            "lat": 30 + north.ravel() / METRES_PER_DEGREE,
            "lon": -40 + east.ravel() / METRES_PER_DEGREE / np.cos(np.radians(30)),
        }
        pl.DataFrame(fixes).write_parquet(folder / f"day-{day:02}.parquet", compression="lz4")


def equip_fleet(folder: Path) -> tuple[float, float]:
    from mcs_hybrid import write_report

    began = time.perf_counter()
    write_report(equip(folder / "fleet", sensors=50, tz="UTC"), out=folder / "large")
    return time.perf_counter() - began, peak_megabytes()


def large(folder: Path, vehicles: int = 2000, days: int = 30) -> None:
    (folder / "fleet").mkdir()
    write_fleet(folder / "fleet", vehicles, days)
    seconds, megabytes = in_new_process(equip_fleet, folder)
    print(
        f"\n{vehicles:,} synthetic vehicles over {days} days ({vehicles * days * 1440:,} fixes) "
        f"take {seconds:.0f} s and peak at {megabytes:,.0f} MB."
    )


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    args = parser.parse_args()
    archive = args.data / "sf-cabs.tar.gz"
    if {"coverage", "splits", "selection"} & set(args.parts):
        cabs = load_visits(read_traces(archive), SAN_FRANCISCO["box"])
        buses = load_visits(read_traces(args.data / "austin-buses"), AUSTIN["box"])
        may, november = list(cabs.days), list(buses.days)
    if "coverage" in args.parts:
        header("coverage, %", *BASELINES, "equip", "hindsight", "bound", "% of hindsight")
        coverage("cabs", cabs, may[1:8], may[8:])
        coverage("buses", buses, november[:2], november[2:])
    if "splits" in args.parts:
        header("mean over splits, %", *BASELINES, "equip", "hindsight", "ahead of past coverage")
        runs = [(first, length) for length in (3, 5, 7) for first in range(0, 13 - length, 2)]
        splits("cabs", cabs, [(may[at : at + n], may[at + n : at + n + 3]) for at, n in runs])
        train_sets = [list(days) for size in (1, 2, 3) for days in combinations(november, size)]
        splits("buses", buses, [(p, [day for day in november if day not in p]) for p in train_sets])
    if "fair" in args.parts:
        matched = match_days(
            archive,
            streets=args.data / "sf-streets" / "streets.geojson.gz",
            districts=args.data / "sf-streets" / "neighborhoods.json",
            days="2008-05-18..2008-05-24",
            test_days="2008-05-25..2008-05-31",
        )
        fairness("cabs", *matched)
        town = synthetic_town()
        matched = match_days(town.traces, streets=town.streets, districts=town.districts)
        fairness("synthetic town", *matched)
    if "selection" in args.parts:
        selection(cabs, may[1:8])
    with tempfile.TemporaryDirectory() as folder:
        if "command" in args.parts:
            command(archive, Path(folder))
        if "large" in args.parts:
            large(Path(folder))


if __name__ == "__main__":
    main()
