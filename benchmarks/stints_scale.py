"""Time and memory of stints: a replay, ten times its size, and a city of 10,000 vehicles.

A replay is one of the `stints` benchmark's, on 27 May. Its time runs from traces that are already
read, and holds the learning, the predictions, the decisions and the settling.

The city is the synthetic one, at 100 m, with five tasks for each vehicle and money for a stint to
every two, over 96 slots. The first slots plan for the most to come, so only they are run. Each
campaign has a fresh process.

To make up a number of vehicles, those of other days are moved onto the campaign's.
"""

import dataclasses
import time
from datetime import date
from itertools import product

import polars as pl

from benchmarks import common, stints
from mcs_hybrid import Traces, read_traces, synthetic_city
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.runner import CampaignRunner
from mcs_hybrid.campaign.spec import make_spec
from mcs_hybrid.campaign.state import CampaignState
from mcs_hybrid.model.timeline import DAY, Timeline, slot_length
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces.paths import Paths

POLICIES = ("lookahead", "gas", "adapt-t")
TENFOLD = {
    "100 m": (100, 1, 1, 1),
    "500 m": (500, 1, 1, 1),
    "250 m": (250, 1, 1, 1),
    "250 m, 10 times the tasks": (250, 10, 1, 1),
    "250 m, 10 times the vehicles": (250, 1, 10, 1),
    "250 m, 10 times both and the budget": (250, 10, 10, 10),
}
CITY_VEHICLES, CITY_SLOTS, FIRST_SLOTS = (1000, 3000, 10_000), 96, 6
_MARGIN = 3600 * SECOND
_TIME = pl.col("time").to_physical()


def crowded(traces: Traces, line: Timeline, shifts: list[int], most: int | None = None) -> Traces:
    """The campaign's hours, with the vehicles of those many days later. `most` are on the road."""
    begin, end = line.start - _MARGIN, int(line.times[-1]) + _MARGIN
    fixes = pl.concat(
        traces.fixes.filter((_TIME - shift * DAY).is_between(begin, end)).with_columns(
            pl.format(f"{shift}/{{}}", pl.col("user").cast(pl.String)).alias("user"),
            pl.col("time") - pl.duration(days=shift),
        )
        for shift in shifts
    )
    if most:
        on_road = fixes.filter(_TIME.is_between(line.start - 180 * SECOND, line.start))["user"]
        fixes = fixes.filter(pl.col("user").is_in(on_road.unique().sort()[:most].implode()))
    return read_traces(fixes, tz=traces.zone)


def tenfold(traces: Traces) -> None:
    city, day = stints.CITIES["cabs"], date(2008, 5, 27)
    line = Timeline.on(day, city.start, traces.zone, slot_length(5), stints.PERIOD)
    places = stints.streets(traces, city, line.start)
    fleets = {1: traces, 10: crowded(traces, line, list(range(-5, 5)))}
    print("\nSeconds for a replay:")
    common.header("replay", "vehicles", *map(", ".join, product(stints.KINDS, POLICIES)))
    for name, (radius, tasks, vehicles, money) in TENFOLD.items():
        listed = stints.draw_tasks(places, line, radius, tasks * stints.TASKS, [0])
        seconds = []
        for kind, policy in product(stints.KINDS.values(), POLICIES):
            options = stints.options(line, traces.zone, policy=policy, **kind)
            began = time.perf_counter()
            recording = Recording(make_spec(traces, listed, {}, options), fleets[vehicles])
            recording.run(money * stints.BUDGET * MILLION)
            seconds.append(f"{time.perf_counter() - began:.1f}")
        common.row(name, f"{len(recording.ids):,}", *seconds)


def first_slots(
    history: Traces, fleet: Traces, tasks: TaskList, options: CampaignOptions, slots: int
) -> tuple[str, str]:
    """The slowest slot's seconds and the peak megabytes."""
    plan, paths = make_spec(history, tasks, {}, options), Paths.of(fleet)
    run = CampaignRunner(
        plan, len(fleet.users) // 2 * MILLION, CampaignState.initial(len(plan.pieces))
    )
    slowest = 0.0
    for at in plan.timeline.times[:slots].tolist():
        began = time.perf_counter()
        run.settle(paths, at)
        run.advance(plan.sensing.snapshot(paths, at))
        slowest = max(slowest, time.perf_counter() - began)
    return f"{slowest:.1f}", f"{common.peak_megabytes():,.0f}"


def whole_city(sizes: list[int], slots: int) -> None:
    print(f"\nThe slowest of the first {slots} slots, with the indexing that the first one does:")
    runs = list(product(stints.KINDS, POLICIES[:2]))
    columns = (f"{kind}, {policy}, {unit}" for kind, policy in runs for unit in ("s", "MB"))
    common.header("vehicles", "tasks", *columns)
    for size in sizes:
        traces = synthetic_city(vehicles=size, days=4)
        line = Timeline.on(date(2024, 1, 2), stints.MORNING, "UTC", slot_length(5), CITY_SLOTS)
        history = dataclasses.replace(traces, fixes=traces.fixes.filter(line.start > _TIME))
        fleet = crowded(traces, line, [0, 1, 2], size)
        tasks = stints.draw_tasks(history.fixes, line, 100, 5 * size, [0])
        cells: list[str] = []
        for kind, policy in runs:
            options = stints.options(line, "UTC", policy=policy, **stints.KINDS[kind])
            cells += common.apart(first_slots, history, fleet, tasks, options, slots)
        common.row(f"{len(fleet.users):,}", f"{len(tasks):,}", *cells)


def main() -> None:
    parser = common.flags(__doc__)
    parser.add_argument("--only", choices=("tenfold", "city"))
    parser.add_argument("--slots", type=int, default=FIRST_SLOTS, help="of the city's 96")
    parser.add_argument("--vehicles", type=int, nargs="+", default=CITY_VEHICLES)
    given = parser.parse_args()
    if given.only != "city":
        tenfold(read_traces(given.data / stints.CITIES["cabs"].file))
    if given.only != "tenfold":
        whole_city(given.vehicles, given.slots)


if __name__ == "__main__":
    main()
