"""When a step uses up its slot, and how it handles changes that are made while it runs."""

import polars as pl
import pytest

from mcs_hybrid import Campaign
from mcs_hybrid.live import database, fix_store
from tests.sample_campaigns import at, fixes, paid, small_campaign, tasks

WELL = ("well", 0, 50, 0, 30, 1)
MILL = ("mill", 300, 50, 0, 30, 1)


@pytest.fixture
def campaign(tmp_path):
    return small_campaign(tmp_path / "c.db", WELL, MILL)


@pytest.mark.parametrize(
    ("feed", "why"),
    [
        (pl.DataFrame(), "no positions"),
        (None, "no fresh fix"),
        (fixes(("ann", -60, 0)), "no fresh fix"),
        (fixes(("ann", 60, 0)), "no fresh fix"),
    ],
)
def test_a_step_that_sees_nobody_leaves_its_slot_open(campaign, feed, why):
    assert (campaign.step(feed, at(20)).skipped, campaign.status().last_step) == (why, None)
    assert paid(campaign.step(fixes(("ann", 20, 0)), at(20))) == {"ann": ("well",)}


def test_a_dry_run_gives_the_answer_and_stores_nothing(campaign):
    before, feed = campaign.path.read_bytes(), fixes(("ann", 0, 0))
    dry = campaign.step(feed, at(0), dry_run=True)
    assert campaign.path.read_bytes() == before
    step = campaign.step(feed, at(0))
    assert (dry.recruits, dry.budget_left) == (step.recruits, 9)
    assert dry.dry_run and not step.repeat


def test_a_repeat_says_so_and_shows_the_money_truly_left(campaign):
    campaign.step(fixes(("ann", 0, 0)), at(0))
    campaign.no_show(1, refund=True)
    again = campaign.step(fixes(("bob", 1, 0)), at(1))
    assert (again.repeat, again.budget_left, again.recruits[0].state) == (True, 10, "no-show")


def test_a_mistimed_step_outside_the_hours_closes_no_task(campaign):
    campaign.step(fixes(("ann", 0, 900)), at(0))
    assert campaign.step(fixes(("ann", 0, 0))).skipped == "outside the hours"
    campaign.add_tasks(tasks(("barn", 600, 50, 40, 50, 1)))
    assert campaign.status().open == 3


def test_steps_that_run_on_past_the_end_close_the_tasks_but_not_later_ones(campaign):
    campaign.step(fixes(("ann", 20, 900)), at(20))
    for minute in range(25, 90, 5):
        campaign.step(fixes(("ann", 20, 900)), at(minute))
    campaign.add_tasks(tasks(("barn", 600, 50, 100, 110, 1)))
    assert campaign.tasks()["status"].to_list() == ["missed", "missed", "open"]


class Interrupted:
    """While this policy runs, somebody else uses the file."""

    meanwhile = None

    def recruit(self, now):
        if act := next(Interrupted.meanwhile, None):
            act()
        return now.serves.any(axis=1).nonzero()[0]


@pytest.fixture
def slow(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "WAIT_SECONDS", 0)
    return small_campaign(tmp_path / "c.db", WELL, MILL, policy=f"{__name__}:Interrupted")


def test_fixes_are_stored_while_the_policy_runs(slow):
    Interrupted.meanwhile = iter([lambda: slow.add_positions(fixes(("bob", 1, 0))), slow.pause])
    assert paid(slow.step(fixes(("ann", 0, 0)), at(0))) == {"ann": ("well",)}
    with database.transaction(slow.path) as db:
        assert fix_store.count_fixes(db) == 2


def test_a_step_overtaken_by_another_repeats_that_answer(slow):
    Interrupted.meanwhile = iter([lambda: Campaign(slow.path).step(fixes(("bob", 0, 0)), at(0))])
    step = slow.step(fixes(("ann", 0, 0)), at(0))
    assert (step.repeat, paid(step), slow.status().spent) == (True, {"bob": ("well",)}, 1)


def test_a_step_ends_however_often_the_campaign_changes(slow):
    changes = [lambda: slow.cancel_tasks("mill"), lambda: slow.top_up(1), lambda: slow.top_up(1)]
    Interrupted.meanwhile = iter(changes)
    step = slow.step(fixes(("ann", 0, 0), ("bob", 0, 300)), at(0))
    assert (paid(step), step.budget_left) == ({"ann": ("well",)}, 11)
