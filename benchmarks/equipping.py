"""Choosing vehicles: coverage on later days, the time that it takes, and a very large fleet."""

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

from benchmarks.common import AUSTIN, SAN_FRANCISCO, apart, flags, header, peak_megabytes, row
from benchmarks.speed import median_seconds
from mcs_hybrid import Traces, _core, equip, read_traces, select
from mcs_hybrid.arrays import Floats
from mcs_hybrid.equipping.candidates import make_offers
from mcs_hybrid.equipping.choose import Chooser
from mcs_hybrid.equipping.estimate import estimate_chances
from mcs_hybrid.equipping.evaluate import Judge, at_random
from mcs_hybrid.equipping.options import EquipOptions
from mcs_hybrid.equipping.split import split_days
from mcs_hybrid.equipping.visits import Survey, begin_survey, survey_day
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.traces.archive import open_traces

SENSORS = (5, 20, 50)
BASELINES = ("random", "busiest", "ever covered", "frequencies", "past coverage")
PARTS = ("coverage", "splits", "selection", "command", "large")
BRIEF = EquipOptions.parse(sensors=1)


def surveyed(traces: Traces, box: str) -> Survey:
    with open_traces(traces) as archive:
        brief, split = EquipOptions.parse(sensors=1, box=box), split_days(archive.days, None, None)
        survey = begin_survey(archive, split, brief, None)
        for day in archive.days:
            survey_day(survey, archive, day, archive.days)
    return survey


def frequencies(survey: Survey, days: list[date]) -> Floats:
    count, span = len(survey.names), survey.span(days, survey.weights)
    starts, units, sums = span.frequencies(np.ones(len(days) * count))
    table = np.zeros((count, len(survey.weights)))
    table[np.repeat(np.arange(count), np.diff(starts)), units] = sums / len(days)
    return table


def trial(survey: Survey, days: list[date], later: list[date]) -> Iterator[dict[str, float]]:
    """Each method's coverage in percent, for each number of `SENSORS`."""
    past, test = Judge(survey, days, None), Judge(survey, later, None)
    offers, known = (make_offers(survey, BRIEF, {}, each) for each in (days, later))
    chooser, most = Chooser(survey, offers, days, len(later), None), max(SENSORS)
    orders = {
        "random": [choice.chosen for choice in at_random(offers, most, 0, 0)],
        "busiest": [past.busiest(offers, most, 0).chosen],
        "ever covered": [Judge(survey, days, 1).greedy(offers, most, 0).chosen],
        "frequencies": [select(frequencies(survey, days), most, False).chosen],
        "past coverage": [past.greedy(offers, most, 0).chosen],
        "hindsight": [test.greedy(known, most, 0).chosen],
    }
    gains = {name: np.mean(test.span.gains(each), axis=0) for name, each in orders.items()}
    for sensors in SENSORS:
        shares = {name: each[:sensors].sum() for name, each in gains.items()}
        shares["equip"] = test.score(chooser.choose(sensors))
        yield {name: 100 * share for name, share in shares.items()}


def coverage(name: str, survey: Survey, days: list[date], later: list[date]) -> None:
    test, known = Judge(survey, later, None), make_offers(survey, BRIEF, {}, later)
    for sensors, shares in zip(SENSORS, trial(survey, days, later), strict=True):
        figures = [shares[method] for method in (*BASELINES, "equip", "hindsight")]
        figures += [100 * test.span.bound(known.terms(sensors)), 100 * figures[-2] / figures[-1]]
        row(f"{sensors} {name}", *(f"{figure:.1f}" for figure in figures))


def splits(name: str, survey: Survey, pairs: list[tuple[list[date], list[date]]]) -> None:
    trials = [list(trial(survey, *pair)) for pair in pairs]
    for sensors, found in zip(SENSORS, zip(*trials, strict=True), strict=True):
        table = pl.DataFrame(found)
        means = [f"{table[method].mean():.1f}" for method in (*BASELINES, "equip", "hindsight")]
        ahead = (table["equip"] > table["past coverage"]).sum()
        row(f"{sensors} {name}", *means, f"{ahead} of {len(pairs)}")


def selection(survey: Survey, days: list[date]) -> None:
    from apricot import MaxCoverageSelection
    from submodlib import ProbabilisticSetCoverFunction

    chances, count = estimate_chances(survey, days), len(survey.names)
    table = chances.dense().reshape(count, -1)
    rows, columns = table.nonzero()
    units = table.shape[1]

    def plain() -> _core.Chances:
        """With no use of the table's structure: all of it is remainder."""
        entries = rows.searchsorted(np.arange(count + 1)), np.array(columns), table[rows, columns]
        return _core.Chances(np.ones(units), np.zeros(units), [0, units], np.zeros(count), entries)

    def submodlib() -> ProbabilisticSetCoverFunction:
        return ProbabilisticSetCoverFunction(count, table, units)

    header(f"{count} x {units:,}", "method", "ms", "times ours", "expected units")
    ready = submodlib()
    for sensors in SENSORS:
        terms = [], list(range(count)), [1] * count, sensors

        def lazily(peer: ProbabilisticSetCoverFunction, sensors: int = sensors) -> list[int]:
            picks = peer.maximize(sensors, optimizer="LazyGreedy", show_progress=False)
            return [pick for pick, _ in picks]

        jobs: dict[str, Callable[[], list[int]]] = {
            "ours, GAS": lambda terms=terms: chances.choose(terms),
            "ours, adding only": lambda terms=terms: chances.rank(terms, count),
            "ours, GAS from the plain table": lambda terms=terms: plain().choose(terms),
            "submodlib, the solve alone": lambda lazily=lazily: lazily(ready),
            "submodlib, from the table": lambda lazily=lazily: lazily(submodlib()),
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
    """A file a day of synthetic vehicles that wander round their homes, with a fix a minute."""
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
    seconds, megabytes = apart(equip_fleet, folder)
    print(
        f"\n{vehicles:,} synthetic vehicles over {days} days ({vehicles * days * 1440:,} fixes) "
        f"take {seconds:.0f} s and peak at {megabytes:,.0f} MB."
    )


def main() -> None:
    parser = flags(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    given = parser.parse_args()
    archive = given.data / "sf-cabs.tar.gz"
    if {"coverage", "splits", "selection"} & set(given.parts):
        cabs = surveyed(read_traces(archive), SAN_FRANCISCO["box"])
        buses = surveyed(read_traces(given.data / "austin-buses"), AUSTIN["box"])
        may, november = list(cabs.days), list(buses.days)
    if "coverage" in given.parts:
        header("coverage, %", *BASELINES, "equip", "hindsight", "bound", "% of hindsight")
        coverage("cabs", cabs, may[1:8], may[8:])
        coverage("buses", buses, november[:2], november[2:])
    if "splits" in given.parts:
        header("mean over splits, %", *BASELINES, "equip", "hindsight", "ahead of past coverage")
        runs = [(first, length) for length in (3, 5, 7) for first in range(0, 13 - length, 2)]
        splits("cabs", cabs, [(may[at : at + n], may[at + n : at + n + 3]) for at, n in runs])
        pasts = [list(days) for size in (1, 2, 3) for days in combinations(november, size)]
        splits("buses", buses, [(p, [day for day in november if day not in p]) for p in pasts])
    if "selection" in given.parts:
        selection(cabs, may[1:8])
    with tempfile.TemporaryDirectory() as folder:
        if "command" in given.parts:
            command(archive, Path(folder))
        if "large" in given.parts:
            large(Path(folder))


if __name__ == "__main__":
    main()
