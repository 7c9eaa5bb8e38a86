"""What learning each vehicle's reliability does, with and without phones that never move."""

from collections import Counter
from contextlib import nullcontext
from datetime import date
from unittest import mock

import numpy as np
import polars as pl

from benchmarks import common
from benchmarks.stints_scale import MORNING, busy_places, draw_tasks, stint_flags
from mcs_hybrid.campaign.make_spec import make_spec
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.campaign.sensing import stint
from mcs_hybrid.geo import METRES_PER_DEGREE
from mcs_hybrid.model.timeline import Timeline, slot_length
from mcs_hybrid.replaying.recording import Recording
from mcs_hybrid.tasks.money import MILLION
from mcs_hybrid.tasks.task_list import Task, TaskList
from mcs_hybrid.times import SECOND
from mcs_hybrid.traces import Traces, read_traces

DAYS = [date(2008, 5, day) for day in range(26, 30)]
CABS, PHONES, PERIOD, TASKS, BUDGET, RADIUS_M = 60, 20, 72, 800, 200, 100
PHONE = "phone-"


def with_phones(traces: Traces, places: pl.DataFrame, timeline: Timeline, count: int) -> Traces:
    """The traces with `CABS` cabs left on the campaign's day, and `count` synthetic phones.

    Each phone lies 150 m north of a place where tasks may be, and reports every 30 s.
    """
    rng, begin = np.random.default_rng(timeline.start), timeline.start - 3600 * SECOND
    time, user = pl.col("time").to_physical(), pl.col("user").cast(pl.String)
    working = traces.fixes.filter(time.is_between(begin, timeline.end))["user"].unique().sort()
    cabs = rng.choice(working.cast(pl.String), CABS, replace=False).tolist()
    fixes = traces.fixes.filter((time < begin) | user.is_in(cabs)).with_columns(user)
    times = pl.Series("time", range(begin, timeline.end + 3600 * SECOND, 30 * SECOND))
    phones = places[rng.choice(len(places), count, replace=False)].select(
        "lon",
        user=PHONE + pl.row_index().cast(pl.String),
        lat=pl.col("lat") + 150 / METRES_PER_DEGREE,
    )
    still = phones.join(times.cast(fixes["time"].dtype).to_frame(), how="cross")
    return read_traces(pl.concat([fixes, still[fixes.columns]]), tz=traces.zone)


def main() -> None:
    args = common.make_parser(__doc__).parse_args()
    traces = read_traces(args.data / "sf-cabs.tar.gz")
    print("| phones | reliability | tasks served | asks | for nothing | of phones | for nothing |")
    print("|--:|---|--:|--:|--:|--:|--:|")
    for phones in (0, PHONES):
        totals = {"not learnt": Counter(), "learnt": Counter()}
        for day in DAYS:
            timeline = Timeline.on(day, MORNING, traces.zone, slot_length(5), PERIOD)
            places = busy_places(traces, timeline.start)
            drawn = draw_tasks(places, timeline, RADIUS_M, TASKS, day.toordinal())
            tasks = TaskList([Task(*task) for task in drawn])
            fleet = with_phones(traces, places, timeline, phones)
            options = CampaignOptions(
                **stint_flags(timeline, traces.zone, "30 s notice", "lookahead")
            )
            recording = Recording(make_spec(fleet, tasks, {}, options), fleet)
            off = mock.patch.multiple(stint, reliability=lambda *_: 1.0, mobility=lambda *_: 1.0)
            for total, setting in zip(totals.values(), (off, nullcontext()), strict=True):
                with setting:
                    asks = recording.run(BUDGET * MILLION).recruitments
                for each in asks:
                    is_phone = recording.ids[each.vehicle].startswith(PHONE)
                    total.update(served=len(each.served), asks=1, empty=int(not each.served))
                    total.update(phones=int(is_phone), wasted=int(is_phone and not each.served))
        for name, total in totals.items():
            print(f"| {phones} | {name} | {' | '.join(map(str, total.values()))} |", flush=True)


if __name__ == "__main__":
    main()
