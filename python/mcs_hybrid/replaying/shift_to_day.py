"""Moves tasks to a day that was recorded, so that future tasks can be replayed."""

from dataclasses import replace
from datetime import date, timedelta
from functools import cache

from mcs_hybrid.campaign.make_spec import timeline_of
from mcs_hybrid.campaign.options import CampaignOptions
from mcs_hybrid.readers.time.resolve_to_utc import parse_timestamp
from mcs_hybrid.tasks.task_list import TaskList
from mcs_hybrid.times import to_datetime, to_micros


def shift_to_day(
    day: str | date, tasks: TaskList, options: CampaignOptions, zone: str
) -> tuple[TaskList, CampaignOptions]:
    """Shift the tasks and --start and --end so that the campaign starts on `day`.

    All times of day stay the same on the local clock.
    """
    timeline = timeline_of(tasks, options, zone)
    new_date = to_datetime(parse_timestamp(str(day), zone, options.read.date_order), zone).date()
    shift: timedelta = new_date - to_datetime(timeline.start, zone).date()

    def moved(micros: int) -> int:
        return to_micros(to_datetime(micros, zone) + shift)

    start, end = (to_datetime(at, zone) + shift for at in timeline.times[[0, -1]])
    return tasks.moved(cache(moved)), replace(options, start=start, end=end)
