"""After any sequence of operations, the ledger adds up and `undo` restores the earlier status."""

import json
import random
from contextlib import suppress

import polars as pl
import pytest

from mcs_hybrid import InputError
from mcs_hybrid.live.database import transaction
from tests.sample_campaigns import at, city, city_campaign, city_feed, city_tasks, step_city

KINDS = [{}, {"stint": "5m"}, {"stint": "5m", "recorded": True}]


def random_operation(campaign, rng, number):
    status, ledger = campaign.status(), campaign.ledger()
    minutes = (status.last_step - at(0)).total_seconds() / 60 + 5 if status.last_step else 0
    minutes += rng.choice([0, 0, 0, 0, 0, 1, -5, 15, 600])
    recruit, user = rng.randint(1, len(ledger) + 1), rng.choice(city().users)
    more = city_tasks().sample(2, seed=number).with_columns(pl.col("id") + f"-{number}")
    actions = [
        *[lambda: campaign.step(city_feed(minutes), at(minutes))] * 7,
        lambda: campaign.step(at=at(minutes)),
        lambda: campaign.no_show(recruit, refund=rng.random() < 0.5),
        lambda: campaign.decline(recruit),
        lambda: campaign.add_tasks(more.with_columns(pl.col("end").dt.offset_by(f"{number}m"))),
        lambda: campaign.cancel_tasks(rng.choice(campaign.tasks()["id"].to_list())),
        lambda: campaign.top_up("0.35"),
        lambda: campaign.set_prices({user: rng.choice(["0.07", "0.5"])}),
        lambda: campaign.bar(user),
        campaign.resume if status.paused else campaign.pause,
        campaign.resume,
        *[lambda: campaign.undo(rng.randint(1, len(campaign.changes()) + 1))] * 3,
    ]
    with suppress(InputError):
        rng.choice(actions)()


def check_ledger(campaign):
    status, ledger = campaign.status(), campaign.ledger()
    assert status.held + status.paid == status.spent <= status.budget
    assert (ledger["held"] + ledger["paid"] + ledger["released"] == ledger["asked"]).all()
    assert ledger["held", "paid"].sum().row(0) == (status.held, status.paid)
    assert ledger.filter(pl.col("state") != "undone")["slot", "user"].is_unique().all()
    counting = ledger.filter(pl.col("state").is_in(["held", "paid"]))["recruit"]
    assert set(campaign.proofs()["recruit"]) <= set(counting)
    with transaction(campaign.path) as db:
        sent = [json.loads(text) for (text,) in db.execute("SELECT payload FROM outbox")]
    withdrawn = ledger.filter(pl.col("state").is_in(["declined", "undone"]))["recruit"]
    assert [m["number"] for m in sent if m["type"] == "ask"] == ledger["recruit"].to_list()
    assert sorted(m["number"] for m in sent if m["type"] != "ask") == withdrawn.to_list()


@pytest.mark.parametrize("seed", range(3))
def test_the_ledger_adds_up_and_the_latest_change_can_be_undone(tmp_path, seed):
    rng = random.Random(seed)
    campaign = city_campaign(tmp_path / "c.db", policy="adapt-t", **KINDS[seed % len(KINDS)])
    step_city(campaign, range(5))
    for number in range(30):
        before, changes = campaign.status(), len(campaign.changes())
        random_operation(campaign, rng, number)
        check_ledger(campaign)
        made = campaign.changes()["kind"][changes:].to_list()
        if made and made[0] not in {"undo", "decline"} and rng.random() < 0.3:
            campaign.undo()
            assert campaign.status() == before, made
    assert len(campaign.ledger()) > 1 and campaign.changes()["kind"].n_unique() > 4
