"""Time and memory with stints: a replay, ten times its size, and a city of 10,000 vehicles.

The replay is on the cabs of 27 May from 08:00. It has 30 slots, 200 tasks of 20 minutes at places
where cabs have been, and 40 five-minute stints. Its time excludes reading the traces, and includes
training, prediction, decisions and settling.

The city is the synthetic one, for 96 slots, with a radius of 100 m. It has five tasks for each
vehicle, and a budget of one stint for every two vehicles. The first slots plan furthest ahead and
are the slowest, so only they are run. Each campaign runs in a new process, and the lookahead is
compared with that of the last release.

To get enough vehicles, the tracks of other days are moved to the campaign's day.
"""

import time
from datetime import date
from datetime import time as time_of_day
from itertools import product

import numpy as np
import polars as pl

from benchmarks import common, stints_slots
from benchmarks.builds import CURRENT, build_commit
from mcs_hybrid import Traces, read_traces, synthetic_city
from mcs_hybrid.campaign.make_spec import make_spec
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.geo import METRES_PER_DEGREE, Box
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.times import DAY, SECOND, to_datetime

POLICIES = ("lookahead", "gas", "adapt-t")
KINDS = {"recorded": {"recorded": True}, "30 s notice": {"notice": "30s"}}
SLOTS = 30
TASKS = 200
BUDGET = 40  # Stints.
WINDOW = 4  # Slots in a task's window.
SQUARE_M = 200
MIN_FIXES = 500  # A replay's tasks lie in squares that have this many fixes.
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
MORNING = time_of_day(8)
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


def busy_places(traces: Traces, before: int) -> pl.DataFrame:
    """One fix from each square of San Francisco that has enough fixes before this time."""
    box, side = Box.parse(common.SAN_FRANCISCO["box"]), SQUARE_M / METRES_PER_DEGREE
    fixes = traces.fixes.filter(
        before > _TIME,
        pl.col("lat").is_between(box.south, box.north),
        pl.col("lon").is_between(box.west, box.east),
    )
    square = pl.col("lat") // side, pl.col("lon") * np.cos(np.radians(box.south)) // side
    middle = pl.col("lat", "lon").get(pl.len() // 2)
    squares = fixes.group_by(row=square[0], col=square[1]).agg(pl.len(), middle)
    return squares.filter(pl.col("len") >= MIN_FIXES).sort("row", "col")


def draw_tasks(
    places: pl.DataFrame, timeline: Timeline, radius: float, count: int, seed: int = 0
) -> list[tuple]:
    """The arguments of tasks at some of these places, each opening at a random slot."""
    rng, length = np.random.default_rng(seed), WINDOW * timeline.length
    chosen = places[rng.choice(len(places), count, replace=count > len(places))]
    starts = timeline.times[rng.integers(timeline.period, size=count)].tolist()
    rows = enumerate(zip(chosen["lat"], chosen["lon"], starts, strict=True))
    return [(str(n), lat, lon, radius, at, at + length, 1.0) for n, (lat, lon, at) in rows]


def stint_flags(timeline: Timeline, zone: str, kind: str, policy: str) -> dict[str, object]:
    """The options for five-minute stints in these slots."""
    start, end = (to_datetime(at, zone) for at in timeline.times[[0, -1]].tolist())
    return {"stint": "5m", "start": start, "end": end, "policy": policy, **KINDS[kind]}


def tenfold(traces: Traces) -> None:
    timeline = Timeline.on(date(2008, 5, 27), MORNING, traces.zone, slot_length(5), SLOTS)
    places = busy_places(traces, timeline.start)
    fleets = {1: traces, 10: merge_days(traces, timeline, list(range(-5, 5)))}
    print("\nSeconds for a replay:")
    common.header("replay", "vehicles", *map(", ".join, product(KINDS, POLICIES)))
    for name, (radius, tasks, vehicles, budget) in TENFOLD.items():
        drawn = draw_tasks(places, timeline, radius, tasks * TASKS)
        task_list, seconds = TaskList([Task(*task) for task in drawn]), []
        for kind, policy in product(KINDS, POLICIES):
            options = CampaignOptions(**stint_flags(timeline, traces.zone, kind, policy))
            began = time.perf_counter()
            recording = Recording(make_spec(traces, task_list, {}, options), fleets[vehicles])
            recording.run(budget * BUDGET * MILLION)
            seconds.append(f"{time.perf_counter() - began:.1f}")
        common.row(name, f"{len(recording.ids):,}", *seconds)


def make_city(size: int, timeline: Timeline) -> stints_slots.City:
    traces = synthetic_city(vehicles=size, days=4)
    history = traces.fixes.filter(timeline.start > _TIME)
    fleet = merge_days(traces, timeline, [0, 1, 2], size)
    tasks = draw_tasks(history, timeline, 100, 5 * size)
    return stints_slots.City(history, fleet.fixes, tasks, len(fleet.users) // 2)


def whole_city(sizes: list[int], slots: int, policies: list[str]) -> None:
    timeline = Timeline.on(date(2024, 1, 2), MORNING, "UTC", slot_length(5), CITY_SLOTS)
    release = build_commit()
    print(f"\nThe slowest of the first {slots} slots, with the indexing that the first one does:")
    common.header(
        "stint", "vehicles", "tasks", "policy", "s", "MB", "last release, s", "MB", "ratio"
    )
    for size in sizes:
        city = make_city(size, timeline)
        for kind, policy in product(KINDS, policies):
            arguments = city, stint_flags(timeline, "UTC", kind, policy), slots
            seconds, megabytes = CURRENT.call(stints_slots.in_this_version, *arguments)
            cells = [f"{seconds:.1f}", f"{megabytes:,.0f}", "", "", ""]
            if release and policy == "lookahead":
                before, megabytes = release.call(stints_slots.in_last_release, *arguments)
                cells[2:] = f"{before:.1f}", f"{megabytes:,.0f}", f"{before / seconds:.1f}"
            vehicles = city.fleet["user"].n_unique()
            common.row(kind, f"{vehicles:,}", f"{len(city.tasks):,}", policy, *cells)


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--only", choices=("tenfold", "city"))
    parser.add_argument("--slots", type=int, default=FIRST_SLOTS, help="of the city's 96")
    parser.add_argument("--vehicles", type=int, nargs="+", default=CITY_VEHICLES)
    parser.add_argument("--policies", nargs="+", default=POLICIES[:2], help="for the city")
    args = parser.parse_args()
    if args.only != "city":
        tenfold(read_traces(args.data / "sf-cabs.tar.gz"))
    if args.only != "tenfold":
        whole_city(args.vehicles, args.slots, args.policies)


if __name__ == "__main__":
    main()
