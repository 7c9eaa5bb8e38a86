import polars as pl
import pytest

import mcs_hybrid
from mcs_hybrid import Campaign
from mcs_hybrid.service import scheduler
from mcs_hybrid.service.clock import DemoClock
from tests import sample_campaigns as samples
from tests.running_service import ManualClock, eventually, served

GRACE = 0.05  # In minutes: a little over the default.


def step_at(client, minutes):
    """Set the clock to the slot that starts at this minute, and wait for its step."""
    client.clock.minutes = minutes + GRACE
    eventually(lambda: client.read("status")["last_step"] == samples.at(minutes).isoformat())


def wait_for_skip(client, reason):
    eventually(lambda: client.read("service")["steps"]["waiting"] == reason)


@pytest.mark.parametrize("flags", [{}, {"stint": "5m"}, {"stint": "5m", "recorded": True}], ids=str)
def test_the_same_fixes_give_the_same_recruits_as_steps_and_a_replay(tmp_path, flags):
    served_campaign, stepped = (
        samples.city_campaign(tmp_path / name, **flags) for name in ("a.db", "b.db")
    )
    slots = range(samples.SLOTS)
    samples.step_city(stepped, range(samples.SLOTS + 3))  # The last ones settle stints.
    with served(served_campaign.path) as client:
        for slot in slots:  # Shuffled, overlapping, and with fixes from after the slot's start.
            client.place(samples.city_feed(5 * slot).sample(fraction=1, shuffle=True, seed=slot))
            step_at(client, 5 * slot)
        client.place(samples.city_feed(67))
        client.clock.minutes = 70 + GRACE
        eventually(lambda: not client.read("status")["held"])
    inputs = {
        "tasks": samples.city_tasks(),
        "costs": samples.city_costs(),
        "budget": "1.75",
        **flags,
    }
    replayed = mcs_hybrid.replay(samples.city(), **inputs).recruits.filter(
        pl.col("policy") != "optimum"
    )
    columns = ["slot", "time", "user", "cost", "tasks"]
    ours = served_campaign.ledger().select(columns).rows()
    assert len(ours) >= 5
    assert ours == stepped.ledger().select(columns).rows() == replayed.select(columns).rows()


def test_a_step_waits_for_late_fixes_and_serves_a_window_that_ends_at_its_start(tmp_path):
    path = samples.small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 5, 1)).path
    with served(path) as client:
        client.place(samples.fixes(("far", -1, 900), ("far", 4, 900)))
        step_at(client, 0)
        client.clock.minutes = 5 + 1 / 60
        client.place(samples.fixes(("late", 5, 0), ("after", 5 + 1 / 60, 0)))
        step_at(client, 5)
        assert [ask["user"] for ask in client.read("asks")] == ["late"]


def test_a_slot_without_fixes_is_decided_when_they_come(hamlet):
    with served(hamlet, ManualClock(GRACE)) as client:
        wait_for_skip(client, "no fresh fix")
        client.clock.minutes = 3 + 2 / 60
        client.place(samples.fixes(("van", 3, 0)))
        [ask] = eventually(lambda: client.read("asks"))
        assert (ask["slot"], ask["at"]) == (0, samples.at(3).isoformat())


def test_a_late_fix_opens_the_slot_if_it_is_fresh_enough_for_a_stint(tmp_path):
    flags = {"stint": "10m", "recorded": True}
    path = samples.small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 30, 1), **flags).path
    with served(path, ManualClock(10 + GRACE)) as client:
        wait_for_skip(client, "no fresh fix")
        client.place(samples.fixes(("van", 2, 0), ("van", 3, 0)))  # Over a slot old.
        eventually(lambda: client.read("status")["last_step"])


def test_a_service_started_after_the_end_misses_nothing(hamlet):
    with served(hamlet, ManualClock(60 * 24 * 30)) as client:
        client.place(samples.fixes(("van", 60 * 24 * 30 - 1, 0)))
        client.clock.minutes = GRACE
        client.place(samples.fixes(("van", 0, 0)))
        eventually(lambda: client.read("asks"))
        assert client.read("status")["missed"] == 0


def test_open_tasks_are_missed_when_the_hours_run_out(hamlet):
    with served(hamlet, ManualClock(24)) as client:
        client.place(samples.fixes(("van", 25, 900)))
        step_at(client, 25)
        client.clock.minutes = 30 + GRACE
        wait_for_skip(client, "no fresh fix")
        client.clock.minutes = 35 + GRACE
        eventually(lambda: client.read("status")["missed"] == 2)
        assert [change["what"] for change in client.read("changes")] == ["slot 5"]


def test_a_pause_keeps_the_slot_and_an_undone_step_stays_undone(hamlet):
    with served(hamlet) as client:
        client.do("pause")
        client.place(samples.fixes(("van", -1, 0), ("van", 4, 0)))
        client.clock.minutes = GRACE
        wait_for_skip(client, "paused")
        client.do("resume")
        eventually(lambda: client.read("asks"))
        assert "1 ask withdrawn" in client.do("undo")["done"]
        client.place(samples.fixes(("bus", 0, 900)))
        step_at(client, 5)
        assert [(a["slot"], a["state"]) for a in client.read("asks")] == [
            (0, "undone"),
            (1, "paid"),
        ]


def test_a_manual_step_at_a_wrong_time_is_reported_and_can_be_undone(hamlet, monkeypatch):
    monkeypatch.setattr(scheduler, "_RETRY_AFTER", 0.05)
    with served(hamlet) as client:
        Campaign(hamlet).step(samples.fixes(("bus", 25, 900)), samples.at(25))
        client.place(samples.fixes(("van", -1, 0)))
        client.clock.minutes = GRACE
        assert "campaign undo" in eventually(lambda: client.read("service")["steps"]["problem"])
        client.do("undo")
        assert eventually(lambda: client.read("asks"))[0]["slot"] == 0


def test_old_fixes_are_deleted(hamlet, monkeypatch):
    monkeypatch.setattr(scheduler, "_DELETE_EVERY", 0.05)
    monkeypatch.setattr(scheduler, "_DELETE_AT_ONCE", 2)
    with served(hamlet, keep="1h") as client:
        client.place(samples.fixes(*[("old", -62 - n, 0) for n in range(5)], ("new", -60, 0)))
        eventually(lambda: client.read("status")["fixes"] == 1)
        assert [vehicle["user"] for vehicle in client.read("vehicles")] == ["new"]


def test_after_an_outage_a_stint_is_settled_by_its_trackers_buffered_fixes(tmp_path):
    path = samples.small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 4, 1), stint="2m").path
    with served(path) as client:
        client.place(samples.fixes(*[("van", minutes, 0) for minutes in (-2, -1, 0)]))
        step_at(client, 0)
        assert client.read("status")["held"] == 1
    with served(path, ManualClock(41)) as client:
        for _ in range(20):  # A step that came too early would happen during this loop.
            assert client.read("status")["held"] == 1
        client.place(samples.fixes(*[("van", minutes, 0) for minutes in range(1, 40)]))
        client.clock.minutes = 42
        eventually(lambda: not client.read("status")["held"])
        assert (client.read("status")["paid"], client.read("status")["fulfilled"]) == (1, 1)


def test_the_end_is_logged_once_while_the_last_stints_settle(tmp_path, caplog):
    path = samples.small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 4, 1), stint="14m").path
    caplog.set_level("INFO", "mcs_hybrid")
    with served(path) as client:
        client.place(samples.fixes(*[("van", minutes, 0) for minutes in range(-2, 6)]))
        step_at(client, 0)
        client.clock.minutes = 5 + GRACE
        eventually(lambda: "The campaign ended" in caplog.text)
        assert client.read("status")["held"] == 1
        client.place(samples.fixes(*[("van", minutes, 0) for minutes in range(6, 21)]))
        client.clock.minutes = 20 + GRACE
        eventually(lambda: not client.read("status")["held"])
    assert caplog.text.count("The campaign ended") == 1


@pytest.mark.parametrize(("returns", "state"), [(True, "paid"), (False, "released")])
def test_a_stint_waits_a_while_for_a_gateway_that_is_down(tmp_path, returns, state):
    path = samples.small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 30, 1), stint="2m").path
    with served(path) as client:
        client.place(samples.fixes(*[("van", minutes, 0) for minutes in (-2, -1, 0)]))
        step_at(client, 0)
        client.clock.minutes = 15 + GRACE
        wait_for_skip(client, "no fresh fix")
        assert client.read("status")["held"] == 1
        if returns:
            client.place(samples.fixes(*[("van", minutes, 0) for minutes in range(1, 16)]))
        client.clock.minutes = 30 + GRACE
        eventually(lambda: client.read("asks")[0]["state"] == state)


def test_a_demos_clock_waits_for_a_step_and_then_goes_on():
    clock = DemoClock(0, 10**6)
    with clock.limited_to(limit := clock.now() + 10**11):
        eventually(lambda: clock.now() >= limit)
        assert clock.now() == limit
    eventually(lambda: clock.now() > limit)
