"""Time and memory with stints: a replay, ten times its size, and a city of 10,000 vehicles.

The replay is the `stints` benchmark's campaign of 27 May. Its time excludes reading the traces, and
includes training, prediction, decisions and settling.

The city is the synthetic one, for 96 slots, with a radius of 100 m. It has five tasks for each
vehicle, and a budget of one stint for every two vehicles. The first slots plan furthest ahead and
are the slowest, so only they are run. Each campaign runs in a new process.

To get enough vehicles, the tracks of other days are moved to the campaign's day.
"""

import dataclasses
import time
from datetime import date
from itertools import product

import polars as pl

from benchmarks import common, stints
from mcs_hybrid import Traces, read_traces, synthetic_city
from mcs_hybrid.campaign.make_spec import make_spec
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.runner import CampaignRunner
from mcs_hybrid.campaign.sensing.base import Evidence
from mcs_hybrid.campaign.stages import Stages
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
"""Each replay's radius in metres, and the multipliers of its tasks, vehicles and budget."""
CITY_VEHICLES = (1000, 3000, 10_000)
CITY_SLOTS = 96
FIRST_SLOTS = 6
_MARGIN = 3600 * SECOND
_TIME = pl.col("time").to_physical()


def merge_days(
    traces: Traces, timeline: Timeline, shifts: list[int], limit: int | None = None
) -> Traces:
    """The campaign's hours of several days, moved to the campaign's day as separate vehicles.

    `shifts` gives each day as the number of days after the campaign's. With `limit`, at most that
    many vehicles are kept, from those that have a fix just before the start.
    """
    begin, end = timeline.start - _MARGIN, int(timeline.times[-1]) + _MARGIN
    fixes = pl.concat(
        traces.fixes.filter((_TIME - shift * DAY).is_between(begin, end)).with_columns(
            pl.format(f"{shift}/{{}}", pl.col("user").cast(pl.String)).alias("user"),
            pl.col("time") - pl.duration(days=shift),
        )
        for shift in shifts
    )
    if limit:
        is_recent = _TIME.is_between(timeline.start - 180 * SECOND, timeline.start)
        active = fixes.filter(is_recent)["user"]
        fixes = fixes.filter(pl.col("user").is_in(active.unique().sort()[:limit].implode()))
    return read_traces(fixes, tz=traces.zone)


def tenfold(traces: Traces) -> None:
    city, day = stints.CITIES["cabs"], date(2008, 5, 27)
    timeline = Timeline.on(day, city.start, traces.zone, slot_length(5), stints.PERIOD)
    places = stints.task_places(traces, city, timeline.start)
    fleets = {1: traces, 10: merge_days(traces, timeline, list(range(-5, 5)))}
    print("\nSeconds for a replay:")
    common.header("replay", "vehicles", *map(", ".join, product(stints.KINDS, POLICIES)))
    for name, (radius, tasks, vehicles, budget) in TENFOLD.items():
        task_list = stints.draw_tasks(places, timeline, radius, tasks * stints.TASKS, [0])
        seconds = []
        for kind, policy in product(stints.KINDS.values(), POLICIES):
            options = stints.stint_options(timeline, traces.zone, policy=policy, **kind)
            began = time.perf_counter()
            recording = Recording(make_spec(traces, task_list, {}, options), fleets[vehicles])
            recording.run(budget * stints.BUDGET * MILLION)
            seconds.append(f"{time.perf_counter() - began:.1f}")
        common.row(name, f"{len(recording.ids):,}", *seconds)


def time_first_slots(
    history: Traces, fleet: Traces, tasks: TaskList, options: CampaignOptions, slots: int
) -> tuple[str, str]:
    """The slowest slot's seconds and the peak megabytes."""
    spec, paths = make_spec(history, tasks, {}, options), Paths.of(fleet)
    budget = len(fleet.users) // 2 * MILLION
    stages, state = Stages(spec, lambda _: None), CampaignState.initial(len(spec.pieces))
    runner = CampaignRunner(spec, stages, stages.at(0), spec.budget(budget), state)
    slowest = 0.0
    for at in spec.timeline.times[:slots].tolist():
        began = time.perf_counter()
        runner.settle(Evidence(at, paths))
        runner.advance(spec.sensing.snapshot(paths, at))
        slowest = max(slowest, time.perf_counter() - began)
    return f"{slowest:.1f}", f"{common.peak_megabytes():,.0f}"


def whole_city(sizes: list[int], slots: int) -> None:
    print(f"\nThe slowest of the first {slots} slots, with the indexing that the first one does:")
    runs = list(product(stints.KINDS, POLICIES[:2]))
    columns = (f"{kind}, {policy}, {unit}" for kind, policy in runs for unit in ("s", "MB"))
    common.header("vehicles", "tasks", *columns)
    for size in sizes:
        traces = synthetic_city(vehicles=size, days=4)
        timeline = Timeline.on(date(2024, 1, 2), stints.MORNING, "UTC", slot_length(5), CITY_SLOTS)
        history = dataclasses.replace(traces, fixes=traces.fixes.filter(timeline.start > _TIME))
        fleet = merge_days(traces, timeline, [0, 1, 2], size)
        tasks = stints.draw_tasks(history.fixes, timeline, 100, 5 * size, [0])
        cells: list[str] = []
        for kind, policy in runs:
            options = stints.stint_options(timeline, "UTC", policy=policy, **stints.KINDS[kind])
            cells += common.in_new_process(time_first_slots, history, fleet, tasks, options, slots)
        common.row(f"{len(fleet.users):,}", f"{len(tasks):,}", *cells)


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--only", choices=("tenfold", "city"))
    parser.add_argument("--slots", type=int, default=FIRST_SLOTS, help="of the city's 96")
    parser.add_argument("--vehicles", type=int, nargs="+", default=CITY_VEHICLES)
    args = parser.parse_args()
    if args.only != "city":
        tenfold(read_traces(args.data / stints.CITIES["cabs"].file))
    if args.only != "tenfold":
        whole_city(args.vehicles, args.slots)


if __name__ == "__main__":
    main()
