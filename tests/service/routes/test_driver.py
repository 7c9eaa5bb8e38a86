import polars as pl
import pytest

from mcs_hybrid import Campaign
from tests import sample_campaigns as samples
from tests.running_service import Client, ManualClock, served, token_for


@pytest.fixture
def asked(tmp_path):
    """The clients of the operator, and of a van and a bus that have each just been asked."""
    tasks = samples.tasks(("well", 0, 50, 0, 60, 7), ("mill", 2000, 50, 0, 60, 7))
    campaign = Campaign.create(
        tmp_path / "c.db",
        history=samples.quiet_history(),
        tasks=tasks.with_columns(requester=pl.lit("water board")),
        budget=987,
        costs={"van": 1.5},
        **{"policy": "gas", "stint": "2m", "notice": "30s", "accept": True, "currency": "EUR"},
    )
    fixes = samples.fixes(
        *[(u, m, at) for u, at in (("van", 0), ("bus", 2000)) for m in range(-2, 6)]
    )
    campaign.step(fixes, samples.at(0))
    campaign.add_positions(fixes)
    with (
        served(campaign.path, ManualClock(0.1)) as operator,
        Client(operator.url, token_for(campaign.path, "van")) as van,
        Client(operator.url, token_for(campaign.path, "bus")) as bus,
    ):
        operator.campaign = campaign
        yield operator, van, bus


def money(client):
    earnings = client.read("earnings")
    return earnings["held"], earnings["owed"], earnings["paid_out"]


def test_earnings_follow_a_stint_from_the_ask_to_the_payout(asked):
    operator, van, bus = asked
    [ask] = van.read("asks")
    assert money(van) == (1.5, 0, 0)
    assert van.do(f"asks/{ask['id']}/accept") == van.do(f"asks/{ask['number']}/accept")
    operator.campaign.step(at=samples.at(5))
    assert money(van) == (0, 1.5, 0)
    operator.campaign.payouts(close=True)
    assert money(van) == (0, 0, 1.5)
    assert van.read("earnings") == operator.read("earnings", user="van")
    assert van.read("earnings")["currency"] == "EUR"
    assert van.read("earnings")["stints"] == [
        {key: ask[key] for key in ("id", "number", "start", "end", "cost")}
        | {"state": "paid", "reason": None, "accepted": samples.at(0.1).isoformat()}
        | {"served": 1, "earned": 1.5, "paid_out": True}
    ]
    expired = bus.read("earnings")["stints"][-1]
    assert (expired["reason"], expired["earned"]) == ("not accepted in time", 0)
    assert operator.get("/api/earnings").status_code == 400


def test_an_ask_cant_be_accepted_once_its_stint_has_begun(asked):
    operator, van, _ = asked
    [ask] = van.read("asks")
    operator.clock.minutes = 0.5
    refusal = van.post(f"/api/asks/{ask['id']}/accept")
    assert refusal.status_code == 400 and "expired" in refusal.json()["detail"]


def test_a_drivers_token_shows_nothing_of_others(asked):
    operator, van, bus = asked
    [own], [other] = van.read("asks"), bus.read("asks")
    assert van.get("/api/earnings?user=bus").status_code == 403
    for name in (other["id"], other["number"]):
        assert van.post(f"/api/asks/{name}/accept").status_code == 404
        assert van.get(f"/api/drive/asks/{name}/map").status_code == 404
    assert operator.read("asks", user="bus")[0]["accepted"] is None
    for path in ("asks", "earnings", "drive/state", f"drive/asks/{own['id']}/map"):
        text = van.get(f"/api/{path}").raise_for_status().text
        assert not [word for word in ("bus", "mill", "water", "budget", "value") if word in text]
    assert operator.get("/api/drive/state").status_code == 403


def test_the_page_gets_its_state_again_only_after_a_change_of_its_own(asked):
    operator, van, bus = asked
    [own], [other] = van.read("asks"), bus.read("asks")
    version = van.read("drive/state")["state"]["version"]
    bus.do(f"asks/{other['id']}/decline")
    assert van.read("drive/state", version=version)["state"] is None
    for change in (
        lambda: operator.do(f"asks/{own['id']}/accept"),
        lambda: operator.do("pause"),
        lambda: operator.campaign.step(at=samples.at(5)),
        lambda: operator.do(f"asks/{own['id']}/no-show", refund=True),
    ):
        change()
        state = van.read("drive/state", version=version)["state"]
        assert state == van.read("drive/state")["state"]
        version = state["version"]
    assert state["stints"][0]["reason"] == "reported as a no-show"
