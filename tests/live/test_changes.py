from copy import deepcopy
from decimal import Decimal

import pytest

from mcs_hybrid import InputError
from mcs_hybrid.live import answers, asks
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.settings import load_settings
from mcs_hybrid.policies import POLICIES
from tests.sample_campaigns import (
    SLOTS,
    at,
    city_campaign,
    fixes,
    paid,
    small_campaign,
    step_city,
    tasks,
)

WELL = ("well", 0, 50, 0, 30, 1)
MILL = ("mill", 300, 50, 0, 30, 1)


@pytest.fixture
def campaign(tmp_path):
    return small_campaign(tmp_path / "c.db", WELL, MILL, budget=2)


@pytest.mark.parametrize("failure", ["no_show", "decline"])
def test_a_vehicle_that_failed_a_task_is_recruited_only_for_other_tasks(campaign, failure):
    campaign.top_up(1)
    campaign.step(fixes(("ann", 0, 0)), at(0))
    getattr(campaign, failure)(1)
    assert paid(campaign.step(fixes(("ann", 5, 0)), at(5))) == {}
    step = campaign.step(fixes(("ann", 10, 300), ("bob", 10, 0)), at(10))
    assert paid(step) == {"ann": ("mill",), "bob": ("well",)}


def test_a_vehicle_declines_only_its_own_ask_and_frees_the_money_once(campaign):
    campaign.step(fixes(("ann", 0, 0)), at(0))
    with transaction(campaign.path, write=True) as db:
        assert [asks.find_number(db, "1", user) for user in ("ann", "bob")] == [1, None]
        for _ in range(2):
            answers.decline(db, 1)
        assert [ask["state"] for ask in asks.load_asks(db, "ann")] == ["declined"]
        assert asks.load_asks(db, "bob") == asks.load_asks(db, after=1) == []
        assert db.execute("SELECT type FROM outbox").fetchall() == [("ask",), ("withdrawal",)]
    status = campaign.status()
    assert (status.budget_left, status.released, status.open) == (2, 1, 2)
    with pytest.raises(InputError, match="is declined"):
        campaign.no_show(1)


def test_a_vehicle_is_barred_even_before_it_is_seen(campaign, caplog):
    campaign.step(fixes(("bob", 0, 900)), at(0))
    campaign.bar("ann")
    assert "check the id): ann." in caplog.text and campaign.status().barred == ("ann",)
    assert paid(campaign.step(fixes(("ann", 5, 0), ("bob", 5, 300)), at(5))) == {"bob": ("mill",)}
    campaign.bar("ann", lift=True)
    assert paid(campaign.step(fixes(("ann", 10, 0)), at(10))) == {"ann": ("well",)}


def test_a_pause_uses_up_no_slot(campaign):
    campaign.pause()
    step = campaign.step(fixes(("ann", 0, 0)), at(0))
    assert (step.skipped, step.recruits, campaign.status().paused) == ("paused", (), True)
    campaign.resume()
    assert paid(campaign.step(at=at(1))) == {"ann": ("well",)}


def test_a_wrong_month_is_warned_of_and_cancelling_moves_the_end_back(campaign, caplog):
    campaign.add_tasks(tasks(("soon", 0, 50, 0, 60, 1)))
    assert "end moves" not in caplog.text
    campaign.add_tasks(tasks(("typo", 0, 50, 44_640, 44_670, 1)))
    assert "end moves from 2024-01-04 09:05:00+00:00 to 2024-02-04 08:35" in caplog.text
    for task, end in ("typo", 65), ("soon", 35), ("well", 35):
        campaign.cancel_tasks(task)
        assert campaign.status().end == at(end)
    campaign.undo(4)
    assert campaign.status().end == at(65)


@pytest.mark.parametrize(("given", "end"), [(None, 35), (at(44_670), 44_675)])
def test_a_wrong_month_in_the_original_tasks_is_cancelled_too(tmp_path, given, end):
    campaign = small_campaign(tmp_path / "c.db", WELL, ("typo", 0, 50, 0, 44_670, 1), end=given)
    campaign.cancel_tasks("typo")
    assert campaign.status().end == at(end)
    campaign.undo()
    assert campaign.status().end == at(44_675)


def test_the_end_never_moves_back_past_a_step(campaign):
    campaign.add_tasks(tasks(("late", 0, 50, 0, 90, 1)))
    campaign.step(fixes(("ann", 50, 900)), at(50))
    campaign.cancel_tasks("late")
    assert campaign.status().end == at(55)


def test_an_id_is_cancelled_as_it_is_written_in_an_export(campaign):
    campaign.add_tasks(tasks(("=1", 0, 50, 0, 30, 1)))
    campaign.cancel_tasks("'=1")
    assert campaign.status().cancelled == 1


@pytest.mark.parametrize(("top_up", "affordable"), [("0.29", False), ("0.30", True)])
def test_money_stays_exact_when_a_new_price_changes_the_unit(tmp_path, top_up, affordable):
    campaign = small_campaign(tmp_path / "c.db", WELL, MILL, budget=2, default_cost="0.3")
    campaign.step(fixes(("ann", 0, 0)), at(0))
    campaign.set_prices(default_cost=2)
    campaign.top_up(top_up)
    step = campaign.step(fixes(("ann", 5, 300)), at(5))
    assert step.budget_left == (0 if affordable else Decimal("1.99"))
    assert campaign.ledger()["cost"].to_list() == [Decimal("0.3"), 2][: 1 + affordable]


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_spends_a_top_up_at_the_new_prices(tmp_path, policy):
    campaign = city_campaign(
        tmp_path / "c.db", policy=policy, budget="0.2", costs=None, default_cost="0.1"
    )
    step_city(campaign, range(3))
    campaign.set_prices(default_cost="0.75")
    campaign.top_up(3)
    later = [each for step in step_city(campaign, range(3, SLOTS)) for each in step.recruits]
    assert [each.cost for each in later] == [Decimal("0.75")] * 4


@pytest.mark.parametrize(("policy", "notes"), [("adapt-t", "priorities"), ("paced", "offers")])
def test_a_threshold_is_kept_when_a_price_changes_the_unit(tmp_path, policy, notes):
    same, changed = (city_campaign(tmp_path / name, policy=policy) for name in ("a.db", "b.db"))
    assert step_city(same, range(4)) == step_city(changed, range(4))
    with transaction(same.path) as db:
        assert load_settings(db)["memory"][notes]
    changed.set_prices({"absent": "0.01"})
    assert step_city(same, range(4, SLOTS)) == step_city(changed, range(4, SLOTS))


NOTES = {"plan": [[3, 0]], "priorities": [1.5]}
"""A user's memory that happens to have the keys of the built-in policies."""


class Observer:
    """Recruits nobody, writes `NOTES` in its first call, and records what each call is shown."""

    calls = None

    def recruit(self, now):
        Observer.calls.append((now.money_changed, now.unit_ratio, deepcopy(now.memory)))
        if now.slot == 0:
            now.memory.update(deepcopy(NOTES))
        return []


@pytest.fixture
def observed(tmp_path, monkeypatch):
    """A campaign with the policy `Observer`, after its first step. The unit of money is 1."""
    monkeypatch.setattr(Observer, "calls", [])
    campaign = small_campaign(tmp_path / "c.db", WELL, policy=f"{__name__}:Observer")
    campaign.step(fixes(("ann", 0, 0)), at(0))
    assert Observer.calls.pop() == (False, 1, {})
    return campaign


every_money_change = pytest.mark.parametrize(
    ("change", "ratio"),
    [
        (lambda campaign: campaign.top_up(1), 1),
        (lambda campaign: campaign.set_prices({"ann": 3}), 1),
        (lambda campaign: campaign.set_prices({"ann": "0.25"}), 0.25),
        (lambda campaign: campaign.set_prices(default_cost=2), 2),
    ],
    ids=["top-up", "same unit", "smaller unit", "larger unit"],
)


@every_money_change
def test_a_policy_is_told_once_of_a_change_of_money_and_keeps_its_memory(observed, change, ratio):
    observed.step(fixes(("ann", 5, 0)), at(5))
    change(observed)
    for minute in (10, 15):
        observed.step(fixes(("ann", minute, 0)), at(minute))
    assert Observer.calls == [(False, 1, NOTES), (True, ratio, NOTES), (False, 1, NOTES)]


@every_money_change
def test_a_policy_is_still_told_after_a_step_that_did_not_call_it(observed, change, ratio):
    change(observed)
    observed.cancel_tasks("well")
    assert observed.step(fixes(("ann", 5, 0)), at(5)).skipped is None
    assert Observer.calls == []
    observed.add_tasks(tasks(MILL))
    observed.step(fixes(("ann", 10, 0)), at(10))
    assert Observer.calls == [(True, ratio, NOTES)]


@every_money_change
def test_a_policy_is_told_again_if_the_step_that_told_it_is_undone(observed, change, ratio):
    change(observed)
    observed.step(fixes(("ann", 5, 0)), at(5))
    observed.undo()
    observed.step(fixes(("ann", 5, 0)), at(5))
    assert Observer.calls == [(True, ratio, NOTES)] * 2


def test_static_gas_plans_again_after_a_top_up(tmp_path):
    rows = ("early", 700, 2000, 15, 15, 2), ("late", 700, 2000, 25, 25, 1)
    campaign = small_campaign(tmp_path / "c.db", *rows, policy="gas-static", budget=1, start=at(0))

    def plan_after_step(minute):
        campaign.step(fixes(("ann", minute, 700)), at(minute))
        with transaction(campaign.path) as db:
            return sorted(load_settings(db)["memory"]["plan"])

    assert plan_after_step(0) == plan_after_step(5) == [[3, 0]]
    campaign.top_up(1)
    assert plan_after_step(10) == [[3, 0], [5, 0]]
