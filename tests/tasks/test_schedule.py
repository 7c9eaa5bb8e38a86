"""When a task is open: `every`, `during` and `announced`."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from mcs_hybrid import InputError
from mcs_hybrid.tasks.hours import parse_hours
from mcs_hybrid.tasks.task_file import TaskFile
from mcs_hybrid.times import to_datetime, to_micros

ZONE = "Europe/Rome"


def read(start="2024-03-29", end="2024-04-02", flags=(), **columns):
    """One task from Friday to Tuesday. The clocks go forward on the Sunday."""
    table = pl.DataFrame({"lat": 41.9, "lon": 12.5, "radius_m": 50, "start": start, "end": end})
    table = table.with_columns(**{name: pl.lit(cell) for name, cell in columns.items()})
    return TaskFile(table).tasks(ZONE, **dict(flags))


def windows(tasks):
    pieces = tasks.unfold().pieces
    return [
        f"{to_datetime(start, ZONE):%a %H:%M} to {to_datetime(end + 1, ZONE):%a %H:%M}"
        for start, end in zip(pieces.start, pieces.end, strict=True)
    ]


@pytest.mark.parametrize(
    ("text", "spans"),
    [
        ("Mon-Tue 08:00-18:00", [(0, 480, 1080), (1, 480, 1080)]),
        ("monday, Wed 8am \u2013 6:30pm", [(0, 480, 1110), (2, 480, 1110)]),
        ("Sun-Mon", [(0, 0, 1440), (6, 0, 1440)]),
        ("Mo 7-10, 16-19; Sa 22:00-02:00", [(0, 420, 600), (0, 960, 1140), (5, 1320, 1560)]),
        ("9-24", [(day, 540, 1440) for day in range(7)]),
        ("weekends 10.00-12.00", [(5, 600, 720), (6, 600, 720)]),
    ],
)
def test_hours_are_read_as_people_write_them(text, spans):
    assert list(parse_hours(text).spans) == spans


@pytest.mark.parametrize(
    "text",
    [
        "Mon-Fry 08:00-18:00",
        "Mon 08:00",
        "Mon 8-25",
        "Mon 08:61-09:00",
        "Mon 9-5",
        "08:00-12:00 Mon, 13:00-18:00 Tue",
    ],
)
def test_bad_hours_are_refused_with_their_row(text):
    with pytest.raises(InputError, match=r"row 1: during .* isn't days and hours"):
        read(during=text)


def test_daily_periods_keep_to_working_hours_on_the_local_clock():
    tasks = read(flags={"every": "daily", "during": "Mon-Fri 08:00-18:00"})
    assert windows(tasks) == [f"{day} 08:00 to {day} 18:00" for day in ("Fri", "Mon", "Tue")]
    assert (tasks.pieces.value.tolist(), tasks.pieces.passes.tolist()) == ([3], [3])


def test_hourly_periods_outside_the_hours_do_not_count():
    assert windows(read(every="1h", during="Mon 08:30-10:00")) == [
        "Mon 08:30 to Mon 09:00",
        "Mon 09:00 to Mon 10:00",
    ]


def test_a_period_of_several_days_is_closed_at_night():
    tasks = read(during="Mon-Fri 08:00-18:00")
    assert windows(tasks) == ["Fri 08:00 to Tue 18:00"]
    monday = [to_micros(datetime(2024, 4, 1, hour, tzinfo=ZoneInfo(ZONE))) for hour in (0, 9, 23)]
    assert tasks.schedule.is_open(np.zeros(3, int), monday, monday).tolist() == [False, True, False]
    assert tasks.schedule.periods_in(monday[0], monday[2], 0) == pytest.approx([1 / 3])


def test_nothing_is_open_before_it_is_announced():
    tasks = read(end="2024-03-31 23:59:59.999999", every="1d", announced="2024-03-30 12:00")
    assert windows(tasks) == ["Sat 12:00 to Sun 00:00", "Sun 00:00 to Mon 00:00"]
    for columns in {"announced": "2024-05-01 00:00"}, {"during": "Wed"}:
        with pytest.raises(InputError, match=r"row 1: the task .* is never open"):
            read(**columns)


def test_columns_of_those_names_that_hold_something_else_are_only_kept(caplog):
    [task] = read(announced="yes", during="rain").rows
    assert (task.announced, task.during) == (None, None) and "rain" in task.columns
    assert "holds no times" in caplog.text
