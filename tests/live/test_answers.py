"""Drivers are paid only for what they agreed to and what happened."""

import polars as pl
import pytest

from mcs_hybrid import InputError, replay
from mcs_hybrid.campaign.reliability import AskResult, mobility, reliability
from mcs_hybrid.live import answers, asks
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.step import take_step
from mcs_hybrid.live.step_attempt import ServiceStep
from mcs_hybrid.times import DAY, to_micros
from tests.sample_campaigns import at, fixes, paid, small_campaign, tasks
from tests.stint_campaigns import OPTIONS, drive, history, stint_campaign

THREE = pl.concat(drive(user, -5, 1) for user in ("ann", "bob", "cat"))


def states(campaign):
    return campaign.ledger()["user", "state"].rows()


@pytest.fixture
def asked(tmp_path):
    campaign = stint_campaign(tmp_path / "c.db", accept=True)
    assert paid(campaign.step(THREE, at(0))) == {"ann": ("well",)}
    return campaign


def test_an_accepted_ask_is_settled_as_usual(asked):
    asked.accept(1, at(0.25))
    asked.accept(1, at(3))
    [ann] = asked.step(drive("ann", 1, 10), at(10)).settled
    assert (ann.state, ann.tasks, ann.accepted) == ("paid", ("well",), at(0.25))


def test_an_ask_that_is_not_accepted_costs_nothing_and_serves_nothing(asked):
    with pytest.raises(InputError, match="expired when its stint began"):
        asked.accept(1, at(0.5))
    assert asked.step(drive("ann", 1, 10), at(10), dry_run=True).settled[0].state == "expired"
    assert states(asked) == [("ann", "held")]
    [ann] = asked.step(drive("ann", 1, 10), at(10)).settled
    assert (ann.state, asked.status().spent, asked.status().fulfilled) == ("expired", 0, 0)
    with pytest.raises(InputError, match="is expired"):
        asked.accept(1, at(0.25))


def test_declined_and_expired_asks_are_replaced_in_the_same_slot(asked):
    assert asked.step(at=at(0.1)).repeat
    asked.decline(1)
    step = asked.step(at=at(0.25))
    assert (paid(step), step.repeat, step.recruits[0].start) == (
        {"bob": ("well",)},
        False,
        at(0.75),
    )
    assert asked.step(at=at(0.5)).repeat
    assert paid(asked.step(at=at(1))) == {"cat": ("well",)}
    assert states(asked) == [("ann", "declined"), ("bob", "expired"), ("cat", "held")]
    assert "1 ask withdrawn" in asked.undo()
    with transaction(asked.path) as db:
        assert asks.count_to_replace(db, 0) == 1
    asked.undo()
    asked.undo()
    assert {state for _, state in states(asked)} == {"undone"}


def test_a_mistyped_year_expires_nothing(asked):
    asked.step(at=at(0).replace(year=2094))
    assert states(asked) == [("ann", "held")]


def test_without_accept_a_slot_is_decided_once(tmp_path):
    campaign = stint_campaign(tmp_path / "c.db")
    campaign.step(THREE, at(0))
    campaign.decline(1)
    assert campaign.step(at=at(0.25)).repeat and len(campaign.ledger()) == 1


def test_accept_needs_notice(tmp_path):
    with pytest.raises(InputError, match="--accept"):
        stint_campaign(tmp_path / "c.db", accept=True, recorded=True)


@pytest.mark.parametrize("is_received", [False, True])
def test_an_ask_that_never_arrived_is_released_and_its_task_opens(tmp_path, is_received):
    campaign = small_campaign(tmp_path / "c.db", ("well", 0, 50, 0, 30, 1))
    campaign.add_positions(fixes(("ann", 0, 0)))
    take_step(campaign.path, to_micros(at(0)), service=ServiceStep(deliver_by=to_micros(at(1))))
    assert campaign.payouts().is_empty()
    with transaction(campaign.path, write=True) as db:
        answers.mark_received(db, [1] * is_received, to_micros(at(0.5)))
        answers.withdraw_overdue(db, to_micros(at(1)))
    status = campaign.status()
    assert (status.owed, status.fulfilled, status.open) == ((1, 1, 0) if is_received else (0, 0, 1))
    assert campaign.vehicles()["reliability"].to_list() == [1]


@pytest.mark.parametrize(("pay", "state"), [("stint", "paid"), ("delivery", "released")])
def test_pay_on_delivery_releases_a_stint_that_served_nothing(tmp_path, pay, state):
    campaign = stint_campaign(tmp_path / "c.db", pay=pay)
    campaign.step(THREE, at(0))
    [ann] = campaign.step(fixes(*[("ann", m, 0) for m in range(1, 11)]), at(10)).settled
    assert (ann.state, campaign.status().paid_for_nothing) == (state, pay == "stint")
    assert campaign.vehicles()["user", "empty", "failed_in_a_row"].rows() == [("ann", 1, 1)]


@pytest.mark.parametrize(("heard", "state"), [(1, "held"), (5, "released")])
def test_an_outage_is_judged_by_the_share_of_the_fleet_that_is_heard(tmp_path, heard, state):
    campaign = stint_campaign(tmp_path / "c.db")
    others = [f"van{n}" for n in range(5)]
    campaign.add_positions(pl.concat([THREE, fixes(*[(user, 0, -9000) for user in others])]))
    campaign.step(at=at(0))
    campaign.pause()
    campaign.add_positions(fixes(*[(user, 10, -9000) for user in others[:heard]], ("bob", 24, 0)))
    take_step(campaign.path, to_micros(at(10)), service=ServiceStep())
    assert states(campaign) == [("ann", state)]


def test_failures_lower_a_vehicles_reliability_and_successes_and_time_restore_it():
    twice, served = [AskResult(0, "failed", 0, 0)] * 2, AskResult(0, "served", 0, 0)
    assert (reliability([], 0), reliability(twice, 0)) == (1, pytest.approx(0.49))
    assert reliability([*twice, served], 0) == pytest.approx(reliability(twice, DAY)) == 0.745
    assert reliability(twice, 8 * DAY) == 1


def test_an_empty_stint_counts_heavily_only_where_the_vehicle_still_stands():
    record = [AskResult(0, "empty", 30, -40)]
    assert (mobility(record, 1, 30.0001, -40), mobility(record, 1, 30.01, -40)) == (0.1, 1)
    assert reliability(record, 0) == 0.95


def test_a_motionless_phone_is_not_hired_again_and_again():
    """The phone stands where the vans start, and is as promising as they are until it is tried."""
    wanted = tasks(*[(f"t{m}", 1200, 50, m, m + 6, 1) for m in range(0, 60, 10)])
    phone = fixes(*[("a-phone", m, 0) for m in range(-5, 70)])
    cabs = [
        fixes(*[(f"cab{m}", m + n, 400 * max(n, 0)) for n in range(-5, 7)])
        for m in range(0, 60, 10)
    ]
    traces = pl.concat([history(), phone, *cabs])
    result = replay(traces, tasks=wanted, **OPTIONS | {"budget": 6, "slot": 10})
    assert result.recruits.filter(policy="greedy")["user"].to_list().count("a-phone") == 1
