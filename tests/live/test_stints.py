"""A stint's cost is held at the ask, and only fixes settle it."""

import gc
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import polars as pl
import pytest

from mcs_hybrid import Campaign, InputError, PathSamples, read_traces, replay
from mcs_hybrid.live.report_data import load_report_data
from mcs_hybrid.model.stints.stint_model import StintModel
from tests.sample_campaigns import (
    at,
    city,
    city_costs,
    city_feed,
    city_tasks,
    fixes,
    north,
    paid,
    tasks,
)
from tests.stint_campaigns import WELL, drive, stint_campaign

KINDS = [{"notice": "30s"}, {"recorded": True}]


@pytest.fixture
def asked(tmp_path):
    campaign = stint_campaign(tmp_path / "c.db")
    [ann] = campaign.step(drive("ann", -5, 0), at(0)).recruits
    assert (ann.tasks, ann.start, ann.end, ann.state) == (("well",), at(0.5), at(5.5), "held")
    return campaign


def money(campaign):
    status = campaign.status()
    found = status.held, status.paid, status.released
    assert campaign.ledger()["held", "paid", "released"].sum().row(0) == found
    return found


def test_an_ask_holds_money_and_fixes_prove_the_task_and_pay(asked):
    assert (money(asked), asked.status().fulfilled) == ((1, 0, 0), 0)
    assert asked.step(drive("ann", 1, 5), at(5)).settled == ()
    assert (money(asked), asked.status().fulfilled) == ((1, 0, 0), 1)
    [ann] = asked.step(drive("ann", 6, 10), at(10)).settled
    assert (ann.state, money(asked)) == ("paid", (0, 1, 0))
    [(user, time, metres)] = asked.tasks()["served_by", "served_at", "distance_m"].rows()
    assert (user, metres) == ("ann", 0) and abs(time - at(3)).total_seconds() < 0.01
    path = load_report_data(asked.path).records.paths
    assert path.lat.tolist() == [north(400 * m) for m in range(7)]
    with pytest.raises(InputError, match="already settled"):
        asked.decline(1)


def test_a_recruit_that_reports_but_misses_is_paid_and_its_task_stays_open(asked):
    [ann] = asked.step(fixes(*[("ann", m, 0) for m in range(1, 11)]), at(10)).settled
    assert (ann.state, ann.tasks, asked.status().open) == ("paid", (), 1)
    assert asked.ledger()["tasks", "asked_for"].row(0) == ([], ["well"])


def test_a_silent_recruit_is_released_and_the_money_spent_again(asked):
    bob = drive("bob", -5, 0).with_columns(pl.col("time").dt.offset_by("10m"))
    step = asked.step(bob, at(10))
    assert ([each.state for each in step.settled], paid(step)) == (["released"], {"bob": ("well",)})
    assert money(asked) == (1, 0, 1)


@pytest.mark.parametrize(("feed", "minute"), [(pl.DataFrame(), 10), (drive("ann", 0, 0), 9000)])
def test_a_failed_fetch_or_a_wrong_time_releases_nobody(asked, feed, minute):
    before = asked.status()
    asked.step(feed, at(minute))
    assert asked.status() == before


def test_a_time_in_the_future_releases_nobody(asked):
    before = asked.status()
    assert asked.step(at=datetime.now(UTC) + timedelta(hours=2)).settled == ()
    assert asked.status() == before


def test_a_future_time_within_the_hours_releases_nobody(asked, monkeypatch):
    monkeypatch.setattr(
        "mcs_hybrid.live.step_attempt.datetime", SimpleNamespace(now=lambda _: at(4))
    )
    step = asked.step(drive("ann", 1, 2), at(25))
    assert (step.skipped, step.settled, money(asked)) == ("no fresh fix", (), (1, 0, 0))


def test_a_release_that_may_be_the_feeds_fault_is_warned_of(asked, caplog):
    asked.step(drive("ann", 0, 0), at(10))
    assert money(asked) == (0, 0, 1) and "the feed that failed" in caplog.text
    asked.no_show(1)
    with pytest.raises(InputError, match="a later no-show"):
        asked.undo(2)


@pytest.mark.parametrize("paused", [True, False])
def test_steps_while_paused_or_after_the_end_still_settle(asked, paused):
    if paused:
        asked.pause()
    asked.add_positions(drive("ann", 1, 7))
    step = asked.step(at=at(10 if paused else 200))
    assert (step.skipped is not None, money(asked)) == (True, (0, 1, 0))


def test_undoing_a_step_holds_again_what_it_released(asked):
    before = asked.status()
    asked.step(fixes(("bob", 25, 0)), at(25))
    assert money(asked)[2] == 1
    asked.undo()
    assert asked.status() == before
    asked.step(drive("ann", 1, 10), at(10))
    assert (money(asked), asked.status().fulfilled) == ((0, 1, 0), 1)
    asked.undo()
    assert asked.status() == before


@pytest.mark.parametrize(("refund", "expected"), [(True, (0, 0, 1)), (False, (0, 1, 0))])
def test_a_no_show_settles_a_stint_whatever_its_fixes_show(asked, refund, expected):
    asked.no_show(1, refund=refund)
    asked.step(drive("ann", 1, 10), at(10))
    assert (money(asked), asked.status().fulfilled) == (expected, 0)


def test_a_street_is_earned_in_part(tmp_path):
    line = f"LINESTRING (-40 {north(1000)}, -40 {north(3400)})"
    wanted = (
        tasks(("high street", 0, 100, 0, 30, 6))
        .drop("lat", "lon")
        .with_columns(geometry=pl.lit(line))
    )
    campaign = stint_campaign(tmp_path / "c.db", wanted)
    campaign.step(drive("ann", -5, 0), at(0))
    campaign.step(drive("ann", 1, 10), at(10))
    status, [covered] = campaign.status(), campaign.tasks()["covered"]
    assert covered == pytest.approx(0.5, abs=0.09) and status.value == pytest.approx(
        6 * covered, abs=1e-4
    )
    assert (status.fulfilled, status.partial, status.open) == (0, 1, 1)


def test_steps_too_far_apart_to_show_a_path_are_warned_of(tmp_path, caplog):
    campaign = stint_campaign(tmp_path / "c.db")
    campaign.step(drive("ann", 0, 0), at(0))
    assert "no two fixes within 3m" in caplog.text
    caplog.clear()
    for minute in range(1, 5):
        campaign.add_positions(drive("ann", minute, minute))
    campaign.step(drive("ann", 5, 5), at(5))
    assert (caplog.text, campaign.status().fulfilled) == ("", 1)


def assert_live_equals_replay(path, traces, feed, minutes, *, stored, **options):
    campaign, result = Campaign.create(path, history=traces, **options), replay(traces, **options)
    for minute in minutes:
        now, fresh = feed(minute)
        if stored:
            campaign.add_positions(fresh.reverse())
        campaign.step(None if stored else fresh, now)
    replayed = result.recruits.filter(policy=options.get("policy", "lookahead"))
    live = campaign.ledger()["slot", "user", "paid", "tasks"].rows()
    assert live == replayed["slot", "user", "cost", "tasks"].rows()
    status = campaign.status()
    assert status.held == 0 and status.fulfilled > 5
    assert status.value == pytest.approx(result.results["value"][0])


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize(("policy", "stored"), [("lookahead", False), ("adapt-t", True)])
def test_the_same_fixes_recruit_as_in_a_replay(tmp_path, kind, policy, stored):
    options = {"tasks": city_tasks(), "costs": city_costs(), "budget": "1.75", "policy": policy}
    options["effort"] = 0.1

    def feed(minute):
        return at(minute), city_feed(minute)

    assert_live_equals_replay(
        tmp_path / "c.db",
        city(),
        feed,
        range(0, 75, 5),
        stored=stored,
        stint="5m",
        **options | kind,
    )


def test_a_san_francisco_morning_of_stints_equals_its_replay(tmp_path, real_cabs):
    start, time = datetime(2008, 5, 27, 15, tzinfo=UTC), pl.col("time")
    mornings = time.dt.hour().is_between(14, 17), time > start - timedelta(3)
    cabs = read_traces(real_cabs.fixes.filter(mornings))
    wanted = cabs.fixes.sample(60, seed=0).select(
        "lat", "lon", radius_m=150, start=pl.lit(start) + pl.duration(minutes=pl.int_range(60) % 20)
    )
    wanted = wanted.with_columns(end=pl.col("start").dt.offset_by("10m"))

    def feed(minute):
        now = start + timedelta(minutes=minute)
        return now, cabs.fixes.filter((time - now).abs() < timedelta(minutes=15))

    for stored, kind in enumerate(KINDS):
        options = {"tasks": wanted, "budget": 10, "stint": "5m", "effort": 0.1, **kind}
        file = tmp_path / f"{stored}.db"
        assert_live_equals_replay(file, cabs, feed, range(0, 50, 5), stored=stored, **options)


class DrivesSouth:
    """A path predictor that is wrong about this fleet, which drives north."""

    def fit(self, history, stint):
        self.seconds = [0, sum(stint.offsets) / 1e6 + 600]

    def predict(self, paths, latest, silence, samples):
        lat = paths.lat[latest, None, None] - [0, north(400 * self.seconds[1] / 60) - north(0)]
        return PathSamples.from_points(self.seconds, lat, lat * 0 + paths.lon[latest, None, None])


@pytest.mark.parametrize("policy", ["greedy", "lookahead"])
def test_a_users_path_predictor_gives_the_chances_live_and_in_a_replay(tmp_path, policy):
    wanted = tasks(WELL, ("south", -1200, 50, 0, 30, 1))
    options = {"policy": policy, "predictor": f"{__name__}:DrivesSouth"}
    stint_campaign(tmp_path / "c.db", wanted, **options)
    [ann] = Campaign(tmp_path / "c.db").step(drive("ann", -5, 0), at(0)).recruits
    assert ann.tasks == ("south",)
    traces = pl.concat([drive("ann", -5, 40), drive("van", -10, 130, 1)])
    found = replay(traces, tasks=wanted, budget=1, stint="5m", tz="UTC", **options)
    assert found.settings["predictor"] == options["predictor"]
    asked_for = found._runs[1_000_000, policy].recruitments[0].expected
    assert [found.tasks["id"][piece] for piece in asked_for] == ["south"]


def test_a_step_frees_its_model_without_the_garbage_collector(tmp_path):
    campaign = stint_campaign(tmp_path / "c.db")
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is StintModel for each in gc.get_objects())
        assert campaign.step(drive("ann", -5, 0), at(0)).recruits
        assert sum(type(each) is StintModel for each in gc.get_objects()) == before
    finally:
        gc.enable()
