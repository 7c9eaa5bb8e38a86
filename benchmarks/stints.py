"""How near each policy comes to the optimum with stints, and how well calibrated the chances are.

A campaign has 200 point tasks of 20 minutes, 30 slots and a budget of 40 five-minute stints. A
task lies at a fix of the earlier days, in one of the 200 m squares that had 500 fixes or more then
(20 for the buses, which have a thirtieth of the fixes). Each day's predictor is fitted on the
earlier days.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import product

import numpy as np
import polars as pl

from benchmarks import common
from mcs_hybrid.campaign.hindsight.optimum import optimum
from mcs_hybrid.campaign.make_spec import make_spec
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.experiment.stats import mean_interval
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.policies import POLICIES
from mcs_hybrid.replaying import checks
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.times import to_datetime
from mcs_hybrid.traces import Traces, read_traces

PERIOD = 30  # Slots in a campaign.
WINDOW = 4  # Slots in a task's window.
TASKS = 200
BUDGET = 40  # Stints.
SQUARE_M = 200  # The side of the squares in which fixes are counted.
KINDS = {"recorded": {"recorded": True}, "30 s notice": {"notice": "30s"}}
RADII = (100, 250, 500)  # Metres.
MIN_CASES = 100  # A calibration bin with fewer cases is ignored.
MORNING = time(8)
LEGEND = (
    "The optimum is in tasks, and policies are percentages of it. Then come the lookahead's lead in"
    " tasks, its released asks, and the widest gap between a tenth's predicted and observed rate."
)


@dataclass(frozen=True)
class City:
    file: str
    box: str
    days: list[date]
    start: time
    min_fixes: int
    seeds_per_day: int


def days(first: date, count: int) -> list[date]:
    return [first + timedelta(step) for step in range(count)]


CITIES = {
    "cabs": City(
        "sf-cabs.tar.gz", common.SAN_FRANCISCO["box"], days(date(2008, 5, 26), 6), MORNING, 500, 2
    ),
    "buses": City(
        "austin-buses", common.AUSTIN["box"], days(date(2016, 11, 25), 3), time(12), 20, 4
    ),
}


def task_places(traces: Traces, city: City, before: int) -> pl.DataFrame:
    """One fix from each square that has at least `city.min_fixes` fixes before `before`."""
    box, side = Box.parse(city.box), SQUARE_M / METRES_PER_DEGREE
    fixes = traces.fixes.filter(
        pl.col("time").to_physical() < before,
        pl.col("lat").is_between(box.south, box.north),
        pl.col("lon").is_between(box.west, box.east),
    )
    square = pl.col("lat") // side, pl.col("lon") * np.cos(np.radians(box.south)) // side
    middle = pl.col("lat", "lon").get(pl.len() // 2)
    squares = fixes.group_by(row=square[0], col=square[1]).agg(pl.len(), middle)
    return squares.filter(pl.col("len") >= city.min_fixes).sort("row", "col")


def draw_tasks(
    places: pl.DataFrame, timeline: Timeline, radius: float, count: int, seed: list[int]
) -> TaskList:
    """Tasks at some of these places, each opening at a random slot."""
    rng = np.random.default_rng(seed)
    chosen = places[rng.choice(len(places), count, replace=count > len(places))]
    starts = timeline.times[rng.integers(timeline.period, size=count)].tolist()
    rows = enumerate(zip(chosen["lat"], chosen["lon"], starts, strict=True))
    length = WINDOW * timeline.length
    return TaskList(
        [Task(str(n), lat, lon, radius, at, at + length, 1.0) for n, (lat, lon, at) in rows]
    )


def stint_options(timeline: Timeline, zone: str, **changes: object) -> CampaignOptions:
    """The options for five-minute stints in these slots."""
    start, end = (to_datetime(at, zone) for at in timeline.times[[0, -1]].tolist())
    return CampaignOptions(stint="5m", start=start, end=end, **changes)


def recordings(
    traces: Traces, city: City, radius: float, kind: dict, seeds: range
) -> Iterator[Recording]:
    """Yield a campaign for each day and seed."""
    for day in city.days:
        timeline = Timeline.on(day, city.start, traces.zone, slot_length(5), PERIOD)
        places = task_places(traces, city, timeline.start)
        for seed in seeds:
            tasks = draw_tasks(places, timeline, radius, TASKS, [seed, day.toordinal()])
            options = stint_options(timeline, traces.zone, seed=seed, **kind)
            yield Recording(make_spec(traces, tasks, {}, options), traces)


class Scores:
    """The results of some policies and of the optimum in several campaigns."""

    COLUMNS = ("lead", "released", "calibration")

    def __init__(self, policies: list[str]) -> None:
        self._policies = policies
        self._rows: list[dict[str, float]] = []
        self._chances: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, recording: Recording) -> None:
        """Run one campaign."""
        runs = {
            each: recording.run(
                BUDGET * MILLION, CampaignOptions(policy=each, stint="5m").policy_config()
            )
            for each in self._policies
        }
        best = optimum(recording.problem(BUDGET * MILLION), recording.candidates)
        released = sum(each.state == "released" for each in runs["lookahead"].recruitments)
        self._rows.append(
            {each: run.value for each, run in runs.items()}
            | {"day": recording.spec.timeline.start, "optimum": best.bound or best.value}
            | {"released": released}
        )
        self._chances.append(checks.predictions(recording))

    @property
    def table(self) -> pl.DataFrame:
        """A row for each campaign, with its day and the value of each policy."""
        return pl.DataFrame(self._rows)

    @property
    def chances(self) -> tuple[np.ndarray, ...]:
        """The predicted chances of all the campaigns, and whether each came true."""
        return tuple(map(np.concatenate, zip(*self._chances, strict=True)))

    def cells(self) -> list[str]:
        """The optimum, each policy's percentage of it, and then `COLUMNS`."""
        mean = self.table.mean().row(0, named=True)
        runner_up = max((each for each in self._policies if each != "lookahead"), key=mean.get)
        lead, error = mean_interval(
            self.table.with_columns(lead=pl.col("lookahead") - pl.col(runner_up)), "lead"
        )
        tenths = checks.calibration(*self.chances).filter(pl.col("cases") >= MIN_CASES)
        return [
            f"{mean['optimum']:.1f}",
            *(f"{100 * mean[each] / mean['optimum']:.1f}" for each in self._policies),
            f"{lead:+.1f} ± {error:.1f}",
            f"{mean['released']:.1f}",
            f"{(tenths['observed'] - tenths['predicted']).abs().max():.3f}",
        ]


def print_quality(traces: Traces, city: City, seeds: range, policies: list[str]) -> None:
    """Print a row for each kind and radius."""
    common.header("stint", "radius, m", "optimum", *policies, *Scores.COLUMNS)
    for (name, kind), radius in product(KINDS.items(), RADII):
        scores = Scores(policies)
        for recording in recordings(traces, city, radius, kind, seeds):
            scores.add(recording)
        common.row(name, radius, *scores.cells())


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--only", choices=CITIES)
    parser.add_argument("--seed", type=int, default=0, help="the seed of the first draw of tasks")
    parser.add_argument("--policies", nargs="+", default=list(POLICIES))
    args = parser.parse_args()
    print(LEGEND)
    for name in [args.only] if args.only else CITIES:
        city = CITIES[name]
        print(f"\n{name}: {len(city.days) * city.seeds_per_day} campaigns a row.")
        seeds = range(args.seed, args.seed + city.seeds_per_day)
        print_quality(read_traces(args.data / city.file), city, seeds, args.policies)


if __name__ == "__main__":
    main()
