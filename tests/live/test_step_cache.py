"""A step from the service's cache gives what a new process gives, and what a replay gives."""

import random
import shutil
import sqlite3
from contextlib import suppress
from unittest.mock import patch

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcs_hybrid import Campaign, InputError, replay
from mcs_hybrid.live import cache, fix_store, schema, spec_store
from mcs_hybrid.live.recent_fixes import RecentFixes
from mcs_hybrid.live.settings import load_settings, save_settings
from mcs_hybrid.live.step import prepare_step, take_step
from mcs_hybrid.live.step_cache import StepCache
from mcs_hybrid.model.stints.knn import KnnPathPredictor
from mcs_hybrid.streets.synthetic_town import synthetic_town
from mcs_hybrid.times import to_micros
from tests.sample_campaigns import at

SLOTS = 8
KINDS = {
    "instants": {"radius": 400},
    "instants by gas": {"radius": 400, "policy": "gas", "predictor": "markov"},
    "stints": {"stint": "5m", "notice": "30s"},
    "recorded": {"stint": "5m", "recorded": True, "policy": "gas"},
    "long": {"stint": "5m", "notice": "30s", "budget": "60/day"},
    "streets": {"notice": "30s", "streets": True},
}


@pytest.fixture(scope="module")
def town():
    return synthetic_town(vehicles=14, days=4)


def tasks_at(town, first, count):
    places = town.traces.fixes.sample(first + count, seed=0, shuffle=True)[first:]
    ids = pl.Series([f"t{first + n}" for n in range(count)])
    return places.select("lat", "lon", id=ids, start=at(0), end=at(5 * SLOTS))


def options_for(town, kind):
    options = {"budget": 20, "effort": 0.1, "radius": 150, "tz": "UTC", **KINDS[kind]}
    if options.get("streets"):
        options["streets"] = town.streets
    return options | {"tasks": tasks_at(town, 0, 80), "start": at(0)}


def fixes_between(town, first, last):
    return town.traces.fixes.filter(pl.col("time").is_between(at(first), at(last), "right"))


@pytest.mark.parametrize("kind", KINDS)
def test_prepared_steps_recruit_as_a_replay_does(town, kind, tmp_path):
    options, kept = options_for(town, kind), StepCache()
    campaign = Campaign.create(tmp_path / "c.db", history=town.traces, **options)
    campaign.add_positions(fixes_between(town, -30, -5))
    for minute in range(0, 5 * SLOTS + 15, 5):
        campaign.add_positions(fixes_between(town, minute - 5, minute - 1))
        prepare_step(campaign.path, to_micros(at(minute)), kept)
        campaign.add_positions(fixes_between(town, minute - 1, minute + 1))
        take_step(campaign.path, to_micros(at(minute)), cache=kept)
    recruits = replay(town.traces, **options).recruits.filter(pl.col("policy") != "optimum")
    assert campaign.ledger()["slot", "user", "tasks"].equals(recruits["slot", "user", "tasks"])
    assert len(recruits) > 5


@pytest.mark.parametrize("kind", ["instants", "long", "streets"])
def test_the_cache_follows_what_other_processes_change(town, kind, tmp_path):
    warm = Campaign.create(tmp_path / "warm.db", history=town.traces, **options_for(town, kind))
    cold, kept = Campaign(shutil.copy(warm.path, tmp_path / "cold.db")), StepCache()
    rng, users, done = random.Random(kind), town.traces.users, set()
    changes = [
        ("add_tasks", tasks_at(town, 80, 30).with_columns(radius_m=300)),
        ("undo",),
        ("add_tasks", tasks_at(town, 110, 30).with_columns(radius_m=300)),
        ("cancel_tasks", *(f"t{n}" for n in range(20))),
        ("set_prices", dict.fromkeys(users[::2], 2)),
        ("top_up", 5),
        ("undo",),
        ("set_fleet", pl.DataFrame({"user": users[2:]})),
        ("bar", users[3]),
    ]

    def both(name, *arguments):
        with suppress(InputError):
            for campaign in (warm, cold):
                with patch.dict(cache._caches, clear=True):
                    getattr(campaign, name)(*arguments)
            done.add(name)

    def step(minute):
        with patch.dict(cache._caches, clear=True):
            expected = take_step(cold.path, to_micros(at(minute)))
        assert take_step(warm.path, to_micros(at(minute)), cache=kept) == expected

    for minute, change in zip(range(0, 5 * SLOTS + 5, 5), changes, strict=True):
        arrived = fixes_between(town, minute - 15, minute)
        both("add_positions", arrived.sample(fraction=0.4, seed=minute))
        prepare_step(warm.path, to_micros(at(minute)), kept)
        both(*change)
        if minute == 15:
            for user in users[:6]:
                both("forget", user)
        if rng.random() < 0.5:
            prepare_step(warm.path, to_micros(at(minute)), kept)
        # These are late, and some replace a stored fix, because they are further south.
        late = arrived.sample(fraction=0.5, seed=minute + 1)
        both("add_positions", late.with_columns(pl.col("lat") - 0.0002))
        step(minute)
        if minute == 20:
            both("undo")
            both("undo")
            step(minute - 5)
            step(minute)
    assert done == {"add_positions", "forget", *(name for name, *_ in changes)}
    assert warm.ledger().equals(cold.ledger()) and warm.proofs().equals(cold.proofs())
    assert len(warm.proofs()) > 5


def test_a_prepared_step_loads_and_fits_nothing_even_after_tasks_are_added(town, tmp_path):
    options, kept = options_for(town, "stints"), StepCache()
    campaign = Campaign.create(tmp_path / "c.db", history=town.traces, **options)
    campaign.add_positions(fixes_between(town, -30, 5))
    prepare_step(campaign.path, to_micros(at(0)), kept)
    campaign.add_tasks(tasks_at(town, 80, 5), radius=300)
    with patch.object(KnnPathPredictor, "fit", side_effect=AssertionError):
        prepare_step(campaign.path, to_micros(at(0)), kept)
        with patch.object(spec_store, "load_spec", side_effect=AssertionError):
            steps = [take_step(campaign.path, to_micros(at(m)), cache=kept) for m in (0, 5)]
    assert any(step.recruits for step in steps)


UNIT = 2_500_000  # Some times are then on the edges of the periods in `fix_periods`.
TIME = st.integers(1, 12).map(UNIT.__mul__)
FIX = st.tuples(st.sampled_from(["a", "b", 'é"']), TIME, *[st.sampled_from([1.0, 2.0])] * 2)
OPERATION = st.one_of(
    st.tuples(st.just("save"), st.lists(FIX, max_size=12)),
    st.tuples(st.just("drop"), TIME, st.integers(1, 5)),
    st.tuples(st.just("forget"), st.sampled_from("ab")),
)


@given(st.lists(st.tuples(OPERATION, TIME, TIME)))
@settings(max_examples=150, derandomize=True, deadline=None)
def test_the_recent_fixes_are_always_those_of_the_file(operations):
    db, recent = sqlite3.connect(":memory:"), RecentFixes()
    schema.create_tables(db)
    for number, ((name, *arguments), *span) in enumerate(operations, 1):
        first, last = sorted(span)
        store = {"save": "save_fixes", "drop": "drop_fixes", "forget": "drop_vehicle"}[name]
        getattr(fix_store, store)(db, *arguments)
        if name == "forget":
            save_settings(db, forgotten=number)
        kept = recent.load(db, load_settings(db), first, last)
        users = map(kept.name, range(len(kept)))
        rows = list(zip(users, kept.micros, kept.lat, kept.lon, strict=True))
        assert rows == sorted(fix_store.load_fixes(db, first, last).rows())
