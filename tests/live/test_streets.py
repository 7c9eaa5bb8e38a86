"""A live campaign on a street network keeps its network, and decides as a replay does."""

import polars as pl
import pytest

from mcs_hybrid import Campaign, replay
from mcs_hybrid.live import cache
from mcs_hybrid.streets.street_map import read_streets
from mcs_hybrid.streets.synthetic_town import synthetic_town
from tests.sample_campaigns import at
from tests.street_campaigns import DISTRICTS, HOURS, STREETS, drive, history, line, shapes

KINDS = [{"notice": "30s"}, {"recorded": True}]


@pytest.fixture(scope="module")
def town():
    return synthetic_town(vehicles=14, days=4)


@pytest.fixture(scope="module")
def options(town):
    streets = {"streets": read_streets(town.streets), "districts": town.districts, "fair": True}
    return {"budget": 8, "box": "-40.05,29.96,-39.95,30.04", "effort": 0.25, **streets, **HOURS}


@pytest.fixture(scope="module")
def tasks(town):
    return town.streets["id", "geometry"].gather_every(4)


@pytest.mark.parametrize("kind", [{"policy": "adapt-t", "notice": "30s"}, {"recorded": True}])
def test_live_equals_replay_and_never_beats_the_optimum(town, options, tasks, kind, tmp_path):
    result = replay(town.traces, tasks=tasks, **options, **kind)
    campaign = Campaign.create(
        tmp_path / "c.db", history=town.traces, tasks=tasks[:-50], **options, **kind
    )
    window = {"start": HOURS["start"], "end": HOURS["end"]}
    campaign.add_tasks(tasks[-50:], **window)
    for minute in range(0, 35, 5):
        # A step gets only the fixes up to its own time, where the replay had the whole day.
        feed = town.traces.fixes.filter(pl.col("time").is_between(at(minute - 30), at(minute)))
        if minute == 10:
            campaign.add_tasks(town.streets["id", "geometry"][1:4], **window)
            campaign.step(feed, at(minute))
            campaign.undo()
            campaign.undo()
            cache._caches.clear()  # As in a new process.
        campaign.step(feed, at(minute))
    ledger = campaign.ledger().filter(pl.col("state") != "undone")
    replayed = result.recruits.filter(pl.col("policy") != "optimum")
    assert ledger["slot", "user", "tasks"].rows() == replayed["slot", "user", "tasks"].rows()
    value, best = result.results["value"]
    assert campaign.status().value == pytest.approx(value)
    assert 0 < value <= best


@pytest.mark.parametrize("kind", KINDS)
def test_a_decision_uses_no_later_fix(kind):
    def decisions(today):
        options = {"streets": STREETS, "budget": 9, "policy": "greedy", **HOURS, **kind}
        result = replay(pl.concat([history(), today]), **options)
        made = result._runs[9_000_000, "greedy"].recruitments
        return [(each.slot, each.expected) for each in made if each.slot <= 1]

    turned_back = drive("ann", 6, 12, speed=-200).with_columns(pl.col("lat") + 0.018)
    assert (
        decisions(drive("ann")) == decisions(pl.concat([drive("ann", last=5), turned_back])) != []
    )


def test_the_file_keeps_the_network_and_the_districts(tmp_path, caplog):
    streets, districts = tmp_path / "streets.csv", tmp_path / "districts.csv"
    STREETS.write_csv(streets)
    DISTRICTS.write_csv(districts)
    options = {"streets": streets, "districts": districts, "fair": True, "policy": "greedy"}
    tasks = shapes(south=line((0, 600), (0, 900)))
    Campaign.create(tmp_path / "c.db", history=history(), tasks=tasks, budget=1, **options, **HOURS)
    streets.unlink()
    districts.unlink()
    cache._caches.clear()
    campaign = Campaign(tmp_path / "c.db")
    more = shapes(
        north=line((0, 900), (0, 1200)),
        cross=line((-200, 900), (0, 900)),
        trail=line((-100, 950), (-100, 1150)),
    )
    campaign.add_tasks(more, start=at(0), end=at(20))
    assert any("along no street" in each and "trail" in each for each in caplog.messages)
    campaign.step(drive("ann", last=0), at(0))
    # The stint is matched only when --max-gap has passed since its end.
    assert campaign.step(drive("ann", 0, 7), at(7)).settled == ()
    [ann] = campaign.step(drive("ann", 7, 10), at(10)).settled
    assert (ann.state, ann.tasks) == ("paid", ("south", "north"))
