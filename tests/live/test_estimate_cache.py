"""The live page's estimates equal `Campaign.data`'s, and are not computed again without need."""

import polars as pl
import pytest

from mcs_hybrid.live import data, estimate_cache, spec_store
from mcs_hybrid.live.database import transaction
from tests.measured_campaign import TASKS, measured_campaign
from tests.sample_campaigns import at


@pytest.fixture
def refresh(tmp_path, monkeypatch):
    """Refreshes a cache, checks its result, and returns the recruits that it computed."""
    monkeypatch.setattr(estimate_cache, "_GROUP_SIZE", 1)
    # As in a large campaign, where a group waits long for its turn.
    monkeypatch.setattr(estimate_cache.Rotation, "turn", lambda *_: [])
    cache, latest, place = estimate_cache.EstimateCache(), [], data._place

    def refresh():
        computed = set()

        def record(spec, stints, table):
            computed.update(stint.user for stint in stints)
            return place(spec, stints, table)

        with transaction(refresh.campaign.path) as db, monkeypatch.context() as patch:
            patch.setattr(data, "_place", record)
            summary = cache.refresh(db, spec_store.load_spec(db))
        latest.extend([] if summary is None else [summary])
        assert latest[-1].equals(refresh.campaign.data(summary=True).select(latest[-1].columns))
        return computed

    refresh.campaign = measured_campaign(tmp_path / "c.db")
    return refresh


def test_only_the_stints_that_a_change_affects_are_computed_again(refresh):
    campaign, both = refresh.campaign, {"van-ann", "van-bob"}

    def upload(van, minute):
        campaign.add_measurements(pl.DataFrame({"user": van, "time": [at(minute)], "pm25": 99.0}))

    assert (refresh(), refresh()) == (both, set())
    for van in sorted(both):
        upload(van, 45)
        assert refresh() == set()
        upload(van, 2.1)
        assert refresh() == {van}
    campaign.top_up(1)
    assert refresh() == set()
    campaign.add_tasks(TASKS.head(1).with_columns(id=pl.lit("later")), start=at(60), end=at(70))
    assert refresh() == set()
    campaign.add_tasks(TASKS.head(1).with_columns(id=pl.lit("again")), start=at(0), end=at(70))
    assert refresh() == both
    campaign.cancel_tasks("again")
    assert refresh() == both
    campaign.no_show(campaign.ledger().filter(user="van-bob")["recruit"].item())
    assert refresh() == set()
    campaign.undo()
    assert refresh() == {"van-bob"}
    campaign.forget("van-ann")
    assert refresh() == {"van-bob"}


def test_a_rotation_reaches_every_item_however_slow_the_work_is(monkeypatch):
    monkeypatch.setattr(estimate_cache, "_TURN_SECONDS", -1)
    rotation = estimate_cache.Rotation()
    assert sorted("".join(rotation.turn("abc")) for _ in range(3)) == ["a", "b", "c"]
