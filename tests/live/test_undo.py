"""An undone step or change keeps its row in the log, and has no other effect."""

from decimal import Decimal

import pytest

from mcs_hybrid import InputError
from mcs_hybrid.live import asks, state_store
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
    tasks,
)

WELL = ("well", 0, 50, 0, 130, 1)
MILL = ("mill", 300, 50, 0, 130, 1)


@pytest.fixture
def campaign(tmp_path):
    return small_campaign(tmp_path / "c.db", WELL, MILL, budget=2)


def outbox(campaign):
    with transaction(campaign.path) as db:
        return db.execute("SELECT type, recruit, id FROM outbox").fetchall()


@pytest.mark.parametrize("policy", ["lookahead", "adapt-t", "gas-static", "random"])
def test_a_campaign_goes_on_as_if_the_undone_steps_had_not_been_taken(tmp_path, policy):
    def answers(steps):
        return [(paid(step), step.budget_left) for step in steps]

    baseline, mistaken = (
        city_campaign(tmp_path / name, policy=policy) for name in ("a.db", "b.db")
    )
    steps = step_city(mistaken, range(2))
    mistaken.step(city_feed(35), at(35))
    mistaken.step(fixes(("stranger", 40, 0)), at(40))
    mistaken.undo()
    mistaken.undo()
    steps += step_city(mistaken, range(2, SLOTS))
    assert answers(steps) == answers(step_city(baseline))
    assert mistaken.status() == baseline.status()
    assert baseline.status().fulfilled


def test_a_mistyped_time_is_warned_of_and_taken_back(campaign, caplog):
    campaign.step(fixes(("ann", 5, 900)), at(5))
    assert not caplog.text.count("leaves out")
    campaign.step(fixes(("ann", 120, 0)), at(120))
    assert "leaves out 22 slots" in caplog.text
    with pytest.raises(InputError, match="campaign undo"):
        campaign.step(fixes(("bob", 10, 0)), at(10))
    assert campaign.undo().endswith("slot 24 at 2024-01-04 10:00:00+00:00; 1 ask withdrawn")
    [bob] = campaign.step(fixes(("bob", 10, 0)), at(10)).recruits
    assert bob.number == 2
    assert campaign.ledger()["user", "state", "paid", "refund", "tasks"].rows() == [
        ("ann", "undone", 0, 1, []),
        ("bob", "paid", 1, 0, ["well"]),
    ]
    changes = campaign.changes()["kind", "undone_by"].rows()
    assert changes == [("step", None), ("step", 3), ("undo", None), ("step", None)]
    messages = outbox(campaign)
    assert [row[:2] for row in messages] == [("ask", 1), ("withdrawal", 1), ("ask", 2)]
    with transaction(campaign.path) as db:
        assert [ask["id"] for ask in asks.load_asks(db, "bob")] == [messages[2][2]]


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("minute", [20, 135, 600])
def test_undo_after_a_step_that_did_nothing_keeps_the_one_before(campaign, minute, stored):
    campaign.step(fixes(("ann", 0, 0)), at(0))
    before = campaign.status()
    for _ in range(2):
        campaign.step(None if stored else fixes(("ann", 0, 0)), at(minute))
    assert campaign.undo().startswith("change 2, idle step")
    assert campaign.status() == before


def test_undoing_a_mistimed_step_after_the_end_reopens_no_task(campaign):
    campaign.step(fixes(), at(135))
    campaign.top_up(1)
    ended = campaign.status()
    campaign.step(fixes(), at(9000))
    campaign.undo()
    assert campaign.status() == ended and ended.open == 0


def test_a_step_older_than_the_checkpoints_is_undone_too(campaign, monkeypatch):
    monkeypatch.setattr(state_store, "_MAX_CHECKPOINTS", 1)
    new = campaign.status()
    for minute in (0, 5):
        campaign.step(fixes(("ann", minute, 60 * minute)), at(minute))
    campaign.undo()
    campaign.undo()
    assert campaign.status() == new
    assert paid(campaign.step(fixes(("bob", 0, 0)), at(0))) == {"bob": ("well",)}


@pytest.mark.parametrize(
    "change",
    [
        lambda campaign: campaign.no_show(1),
        lambda campaign: campaign.no_show(1, refund=True),
        lambda campaign: campaign.cancel_tasks("mill"),
        lambda campaign: campaign.add_tasks(tasks(("typo", 300, 50, 0, 44_000, 1))),
        lambda campaign: campaign.top_up(100),
        lambda campaign: campaign.set_prices({"bob": 5}, default_cost=7),
        lambda campaign: campaign.bar("bob"),
        lambda campaign: campaign.pause(),
    ],
)
def test_every_change_can_be_undone(campaign, change):
    campaign.step(fixes(("ann", 0, 0)), at(0))
    before = campaign.status(), campaign.ledger().rows(), campaign.tasks().rows()
    change(campaign)
    assert campaign.undo(dry_run=True) == campaign.undo()
    assert (campaign.status(), campaign.ledger().rows(), campaign.tasks().rows()) == before
    assert campaign.changes()["undone_by"].to_list() == [None, 3, None]
    step = campaign.step(fixes(("bob", 5, 300)), at(5))
    assert (paid(step), step.budget_left) == ({"bob": ("mill",)}, 0)


def test_a_change_is_undone_by_its_number_after_later_steps(campaign):
    campaign.cancel_tasks("mill")
    campaign.step(fixes(("ann", 0, 0)), at(0))
    campaign.step(fixes(("ann", 5, 300)), at(5))
    for number, why in (2, "Change 3, a later step"), (9, "no change 9"), (0, "from 1"):
        with pytest.raises(InputError, match=why):
            campaign.undo(number)
    campaign.undo(1)
    for number, why in (1, "already undone"), (4, "can't be undone"):
        with pytest.raises(InputError, match=why):
            campaign.undo(number)
    assert paid(campaign.step(fixes(("ann", 10, 300)), at(10))) == {"ann": ("mill",)}


def test_undoing_never_passes_the_budget(campaign):
    campaign.step(fixes(("ann", 0, 0), ("bob", 0, 300)), at(0))
    campaign.no_show(1, refund=True)
    campaign.step(fixes(("cy", 5, 0)), at(5))
    with pytest.raises(InputError, match="exceed the budget by 1"):
        campaign.undo(2)
    campaign.top_up("1.5")
    campaign.undo(2)
    status = campaign.status()
    assert (status.budget_left, status.value) == (Decimal("0.5"), 2)


def test_added_tasks_stay_once_somebody_is_asked_for_them(campaign):
    campaign.add_tasks(tasks(("barn", 600, 50, 0, 30, 1)))
    campaign.step(fixes(("ann", 0, 600)), at(0))
    with pytest.raises(InputError, match="campaign cancel"):
        campaign.undo(1)
    campaign.undo()
    campaign.undo()
    with pytest.raises(InputError, match="nothing to undo"):
        campaign.undo()
    assert campaign.add_tasks(tasks(("barn", 900, 50, 0, 30, 1))) == 1
    assert paid(campaign.step(fixes(("ann", 0, 900)), at(0))) == {"ann": ("barn",)}
