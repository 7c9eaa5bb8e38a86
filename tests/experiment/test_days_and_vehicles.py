"""Which days, history and users an experiment takes."""

from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from mcs_hybrid import InputError, read_traces
from mcs_hybrid.experiment.days_and_vehicles import make_day_data, prepare_traces
from mcs_hybrid.experiment.draw_trials import draw_trials
from mcs_hybrid.experiment.options import ExperimentOptions


def traces(fixes):
    """Traces from tuples of (vehicle, day of May 2021, seconds after 08:00)."""
    start = datetime(2021, 5, 1, 8, tzinfo=UTC)
    rows = [(v, start + timedelta(day - 1, seconds), 10.01, 20.01) for v, day, seconds in fixes]
    frame = pl.DataFrame(rows, schema=["user", "time", "lat", "lon"], orient="row")
    return read_traces(frame, tz="UTC")


def daily(days, slots_inside):
    return traces(
        [
            (v, day, 300 * s)
            for day in days
            for v, slots in slots_inside.items()
            for s in range(slots)
        ]
    )


def prepared(source, **options):
    return prepare_traces(
        source, ExperimentOptions.parse(box="20,10,20.1,10.1", grid="1x1", period=3, **options)
    )


def last_day(source, **options):
    gridded, resolved = prepared(source, **options)
    return make_day_data(gridded, resolved.days[-1], resolved)


def test_a_fix_counts_from_its_own_time_for_less_than_a_slot():
    fixes = [("on", 2, 0), ("late", 2, 1), ("stale", 2, -300), ("last", 2, 600), ("on", 1, 0)]
    day = last_day(traces(fixes))
    assert dict(zip(day.users, day.cells.tolist(), strict=True)) == {
        "on": [0, 1, 1],
        "late": [1, 0, 1],
        "last": [1, 1, 0],
    }


def test_users_are_those_inside_longest_and_history_is_every_vehicle():
    day = last_day(daily(range(1, 10), {"a": 1, "b": 3, "c": 2, "d": 2}), users=2)
    assert day.users == ("b", "c")
    assert day.history.tracks.shape == (7 * 4, 3)


def test_default_days_have_their_whole_history():
    _, resolved = prepared(daily(range(1, 10), {"a": 3}))
    assert resolved.days == (date(2021, 5, 8), date(2021, 5, 9))


def test_a_short_trace_uses_what_there_is_and_says_so(caplog):
    _, resolved = prepared(daily([1, 2, 3], {"a": 3}))
    assert resolved.days == (date(2021, 5, 2), date(2021, 5, 3))
    assert "1 to 2 days of history" in caplog.text
    assert "the 1 users a day" in caplog.text


def test_a_day_that_the_trace_ends_in_is_left_out():
    source = traces([("a", day, 300 * s) for day in (1, 2) for s in range(3)] + [("a", 3, 0)])
    assert prepared(source)[1].days == (date(2021, 5, 2),)


def test_borrowed_users_come_from_later_days():
    day = last_day(
        daily([1, 2, 3, 4], {"a": 3, "b": 2}), days="2021-05-02", users=5, borrow_days=True
    )
    assert day.users == ("a", "b", "a@2021-05-03", "b@2021-05-03", "a@2021-05-04")


@pytest.mark.parametrize("kind", [{}, {"radius_m": 100}])
def test_only_a_borrowed_user_has_the_price_of_the_id_before_its_at_sign(kind):
    source = daily([1, 2, 3], {"a": 3, "a@example.org": 2})
    settings = {"days": "2021-05-02", "users": 4, "borrow_days": True, "costs": {"a": 3}}
    problem = next(draw_trials(*prepared(source, **settings, **kind))).problem
    assert dict(zip(problem.ids, problem.costs, strict=True)) == {
        "a": 3,
        "a@2021-05-03": 3,
        "a@example.org": 1,
        "a@example.org@2021-05-03": 1,
    }


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"days": "2021-05-03"}, "2021-05-03 has no vehicle"),
        ({"days": "2030-01-01"}, "2030-01-01 has no vehicle"),
        ({"days": "2001-01-01"}, "2001-01-01 has no vehicle"),
        ({"days": "2021-05-01"}, "no history"),
        ({"start": "20:00"}, "No day has vehicles"),
    ],
)
def test_a_day_that_cannot_run_is_explained(options, cause):
    with pytest.raises(InputError, match=cause):
        prepared(daily([1, 2, 4], {"a": 3}), **options)
