"""Invoices, payouts and the ledger agree to the cent."""

import shutil
from contextlib import suppress
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcs_hybrid import Campaign, InputError
from mcs_hybrid.live import changes, requesters
from mcs_hybrid.live.database import transaction
from mcs_hybrid.live.invoices import split_exactly
from mcs_hybrid.tasks.task_file import TaskFile
from tests.sample_campaigns import at, fixes, quiet_history, tasks
from tests.stint_campaigns import drive, stint_campaign, with_values


def owned(*rows):
    """Tasks from (id, metres north, value, requester) rows."""
    table = tasks(*[(name, metres, 50, 0, 90, value) for name, metres, value, _ in rows])
    return table.with_columns(requester=pl.Series([row[3] for row in rows]))


@pytest.fixture
def shared(tmp_path):
    """Ann served two requesters at once, and Bob one."""
    wanted = owned(("a", 0, 2, "schools"), ("b", 10, 1, "parks"), ("c", 900, 1, "parks"))
    options = {"budget": 9, "policy": "gas", "currency": "EUR", "history": quiet_history()}
    campaign = Campaign.create(tmp_path / "c.db", tasks=wanted, **options)
    campaign.step(fixes(("ann", 0, 0), ("bob", 0, 900)), at(0))
    return campaign


def amounts(table):
    return [(row[0], *map(str, row[1:])) for row in table.rows()]


def test_a_price_is_split_by_the_value_that_each_requester_got(shared):
    assert amounts(shared.invoices()) == [
        ("parks", "1.33", "2.00", "0.67", "EUR"),
        ("schools", "0.67", "1.00", "0.33", "EUR"),
    ]


def test_pay_for_nothing_is_split_in_proportion_to_the_totals(shared):
    shared.no_show(2)
    assert shared.invoices()["amount", "alone", "saved"].rows() == [
        (Decimal("0.67"), 1, Decimal("0.67")),
        (Decimal("1.33"), 1, Decimal("0.33")),
    ]


def test_a_closed_payout_is_not_owed_again_and_not_silently_undone(shared):
    listed = shared.payouts(close=True)
    assert amounts(listed) == [("ann", "1", "1", "EUR"), ("bob", "1", "1", "EUR")]
    assert shared.payouts(close=True).is_empty() and shared.payouts(number=2).equals(listed)
    attempts = shared.undo, lambda: shared.undo(1), lambda: shared.decline(1)
    for attempt in (*attempts, lambda: shared.no_show(1, refund=True)):
        with pytest.raises(InputError, match="campaign undo FILE 2"):
            attempt()
    assert "owed again" in shared.undo(2)
    assert shared.payouts().equals(listed)


def test_a_requester_adds_and_cancels_only_its_own_tasks_up_to_its_limit(shared):
    def add(*rows):
        with transaction(shared.path, write=True) as db:
            return changes.add_tasks(db, TaskFile(owned(*rows)).tasks("UTC").rows, "parks")[0]

    shared.token(requester="parks", limit=4)
    assert add(("d", 0, 1, None), ("b", 10, 1, None)) == 1
    for rows, message in [
        ([("e", 0, 2, None)], "total value of 5"),
        ([("e", 0, 0, None), ("f", 0, 0, None)], "5 tasks"),
        ([("e", 0, 1, "schools")], "another requester"),
        ([("a", 0, 2, None)], "another task"),
    ]:
        with pytest.raises(InputError, match=message):
            add(*rows)
    with transaction(shared.path, write=True) as db:
        with pytest.raises(InputError, match="no task 'a'"):
            changes.cancel_tasks(db, ["a"], "parks")
        changes.cancel_tasks(db, ["d"], "parks")
        requesters.check_limit(db, "parks")
    with pytest.raises(InputError, match="1,002 tasks"):
        shared.add_tasks(owned(("e", 0, 0.01, None)).with_columns(passes=1000), requester="parks")
    assert add(("e", 0, 2, None)) == 1
    assert shared.tasks()["requester"].to_list() == ["schools", *["parks"] * 4]


@given(st.integers(0, 10**15), st.lists(st.floats(0, 1e9), min_size=1, max_size=6))
def test_a_split_adds_up_and_is_within_a_cent_of_the_exact_share(amount, weights):
    parts = split_exactly(amount, dict(enumerate(weights)))
    assert sum(parts.values()) == amount
    for index, weight in enumerate(weights):
        share = weight / sum(weights) if any(weights) else 1 / len(weights)
        assert abs(parts[index] - amount * share) <= 10_001


USERS = "ann", "bob", "cat"


@pytest.fixture(scope="module")
def templates(tmp_path_factory):
    rows = [
        (f"t{n}", 400 + 700 * n, 1 + n % 3, ["schools", "parks", None][n % 3]) for n in range(24)
    ]
    options = {"budget": 9, "costs": {"ann": "0.07", "bob": "1.01"}, "policy": "adapt-b"}
    kinds = (
        {"stint": None},
        {"recorded": True},
        {"accept": True, "pay": "delivery"},
        {"measure": "pm25"},
    )
    folder = tmp_path_factory.mktemp("templates")
    return [
        stint_campaign(folder / f"{n}.db", owned(*rows), **options | kind).path
        for n, kind in enumerate(kinds)
    ]


def operate(campaign, name, number):
    last = campaign.status().last_step
    minute = round((last - at(0)).total_seconds() / 60) + 5 if last else 0
    recruit = max(1, len(campaign.ledger()) - number % 3)
    match name:
        case "step":
            heard = [user for index, user in enumerate(USERS) if index != number % 5]
            feed = with_values(pl.concat(drive(user, minute - 5, minute) for user in heard))
            for each in campaign.step(feed, at(minute)).recruits[: number % 4]:
                campaign.accept(each.number, at(minute))
        case "close":
            return campaign.payouts(close=True)["amount"].sum()
        case "decline":
            campaign.decline(recruit)
        case "no-show":
            campaign.no_show(recruit, refund=number % 2)
        case "price":
            campaign.set_prices({USERS[number % 3]: f"0.{number + 1}"})
        case "forget":
            campaign.forget(USERS[number % 3])
        case "cancel":
            campaign.cancel_tasks(f"t{number}")
        case "undo":
            earlier = campaign.changes().filter(pl.col("kind") != "payout")["change"]
            campaign.undo(earlier[-1 - number % len(earlier)] if len(earlier) else None)
    return 0


OPERATIONS = [
    *["step"] * 4,
    "close",
    "close",
    "decline",
    "no-show",
    "price",
    "forget",
    "cancel",
    "undo",
    "undo",
]


@settings(max_examples=12, deadline=None)
@given(
    st.integers(0, 3),
    st.lists(st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 11)), min_size=12, max_size=16),
)
def test_the_money_agrees_after_any_operations(templates, tmp_path_factory, kind, operations):
    campaign = Campaign(shutil.copy(templates[kind], tmp_path_factory.mktemp("money")))
    paid_out = 0
    for name, number in [("step", 3), ("step", 3), *operations]:
        with suppress(InputError):
            paid_out += operate(campaign, name, number)
        status, ledger = campaign.status(), campaign.ledger()
        assert status.paid == ledger["paid"].sum() == campaign.invoices()["amount"].sum()
        assert status.paid == paid_out + campaign.payouts()["amount"].sum()
        assert status.paid_out == paid_out and status.spent <= status.budget
