import sqlite3

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcs_hybrid import InputError
from mcs_hybrid.live import fix_store, schema
from mcs_hybrid.live.database import transaction
from tests.sample_campaigns import (
    SLOTS,
    at,
    city_campaign,
    city_feed,
    fixes,
    paid,
    small_campaign,
    step_city,
)

FIX = st.tuples(st.sampled_from("abc"), st.integers(1, 4), *[st.sampled_from([1.0, 2.0])] * 2)


@pytest.fixture
def db():
    return empty_database()


def empty_database():
    db = sqlite3.connect(":memory:")
    schema.create_tables(db)
    return db


@given(st.lists(st.lists(FIX)))
@settings(max_examples=60, derandomize=True, deadline=None)
def test_order_and_repeats_do_not_change_what_is_stored(batches):
    db, every = empty_database(), sorted((fix for batch in batches for fix in batch), reverse=True)
    kept = sorted({fix[:2]: fix for fix in every}.values())
    assert sum(fix_store.save_fixes(db, batch) for batch in batches) == len(kept)
    assert fix_store.count_fixes(db) == len(kept)
    assert sorted(fix_store.load_fixes(db, 0, 9).rows()) == kept
    assert fix_store.latest_fixes(db) == list({fix[0]: fix for fix in kept}.values())


def test_old_fixes_are_dropped_a_few_at_a_time(db):
    fix_store.save_fixes(db, [("gone", 0, 2.0, 2.0)])
    fix_store.save_fixes(db, [("ann", time, 1.0, 1.0) for time in range(10)])
    assert [fix_store.drop_fixes(db, 5, 3) for _ in range(3)] == [3, 3, 0]
    assert fix_store.latest_fixes(db) == [("ann", 9, 1.0, 1.0)]
    assert set(fix_store.load_fixes(db, 0, 9)["user"]) == {"ann"}
    assert (fix_store.count_fixes(db), fix_store.load_fixes(db, 0, 9)["time"].min()) == (5, 5)


def test_too_many_vehicles_are_refused(db, monkeypatch):
    monkeypatch.setattr(fix_store, "MAX_VEHICLES", 2)
    with pytest.raises(InputError, match="limit of 2 vehicles"):
        fix_store.save_fixes(db, [(user, 1, 1.0, 1.0) for user in "abc"])


def test_stored_fixes_recruit_as_given_ones_do(tmp_path):
    fed, stored = city_campaign(tmp_path / "a.db"), city_campaign(tmp_path / "b.db")
    for slot, expected in enumerate(step_city(fed, range(SLOTS))):
        stored.add_positions(city_feed(5 * slot))
        assert stored.step(at=at(5 * slot)) == expected
    assert stored.status().fulfilled > 5


def test_an_outlier_among_the_stored_fixes_is_ignored(tmp_path):
    campaign = small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 30, 1))
    for row in [("ann", minute / 10, 0) for minute in range(8)] + [("ann", 0.9, 900_000)]:
        campaign.add_positions(fixes(row))
    assert paid(campaign.step(at=at(1))) == {"ann": ("well",)}


def test_steps_keep_a_day_of_fixes(tmp_path):
    campaign = small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 3000, 1))
    for minute in (0, 1000, 2000, 2005):
        campaign.step(fixes(("ann", minute, 900), ("ann", -500, 900)), at(minute))
    with transaction(campaign.path) as db:
        assert fix_store.count_fixes(db) == 3


@given(st.lists(st.tuples(st.sampled_from("abcdefg"), st.integers(1, 9))), st.integers(3, 9))
@settings(max_examples=100, derandomize=True, deadline=None)
def test_an_outage_is_when_under_half_as_many_vehicles_are_heard(heard, now):
    db = empty_database()
    fix_store.save_fixes(db, [(user, time, 1.0, 1.0) for user, time in heard])
    db.execute(
        "INSERT INTO recruits (slot, at, user, cost, start, end, state) "
        "VALUES (0, 3, 'a', 1, 3, 9, 'held')"
    )
    then, count = (len({u for u, time in heard if end - 3 < time <= end}) for end in (3, now))
    assert fix_store.is_outage(db, now, 3) == (count == 0 or 2 * count < then)


@pytest.mark.parametrize("count", [1, 9, 201, 1024, 1025, 2500])
def test_any_number_of_fixes_is_stored_and_counted_once(tmp_path, count):
    path = small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 5, 1)).path
    rows = [(f"v{n % 7}", 10**15 + n, 30.0, -40.0) for n in range(count)]
    with transaction(path, write=True) as db:
        assert [fix_store.save_fixes(db, rows) for _ in range(2)] == [count, 0]
        assert fix_store.load_fixes(db, 0, 2 * 10**15).rows() == rows
        assert fix_store.count_fixes(db) == count
