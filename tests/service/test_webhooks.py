import base64
import json

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from mcs_hybrid import Campaign
from mcs_hybrid.service import outbound
from tests import town
from tests.running_service import HandClock, eventually, peer, served

OTHER = "whsec_" + base64.b64encode(bytes(range(32))).decode()


def settled(client, delivered):
    def look():
        health = client.read("service")["webhook"]
        return (health["delivered"], health["waiting"]) == (delivered, 0)

    eventually(look)


def test_an_ask_is_signed_and_sent_until_it_is_taken(hamlet, monkeypatch):
    monkeypatch.setattr(outbound, "pause", lambda *_: 0)
    answers = iter([500, 302, 204])
    with (
        peer(lambda _: (next(answers), {"location": "/elsewhere"}, b"")) as hook,
        served(hamlet, webhook=hook.url) as client,
    ):
        client.place(town.fixes(("van", -1, 0)))
        client.clock.minutes = 0.05
        settled(client, 1)
        [ask], secret = client.read("asks"), client.read("webhook")["secret"]
    assert [(request.path, request.headers["webhook-id"]) for request in hook.seen] == [
        ("/", ask["id"])
    ] * 3
    for request in hook.seen:
        sent = Webhook(secret).verify(request.body, request.headers)
        assert sent.items() >= {**ask, "type": "ask"}.items()
    with pytest.raises(WebhookVerificationError):
        Webhook(OTHER).verify(request.body, request.headers)
    with served(hamlet, webhook=hook.url) as client:
        assert client.read("webhook")["secret"] == secret


def test_asks_made_without_the_service_are_sent_and_a_withdrawal_follows_its_ask(
    hamlet, monkeypatch
):
    monkeypatch.setattr(outbound, "pause", lambda *_: 0)
    campaign = Campaign(hamlet)
    campaign.step(town.fixes(("van", 0, 0)), town.at(0))
    campaign.undo()
    answers = iter([503, 200, 200])
    with (
        peer(lambda _: (next(answers), {}, b"")) as hook,
        served(hamlet, webhook=hook.url, webhook_secret=OTHER) as client,
    ):
        settled(client, 2)
    sent = [Webhook(OTHER).verify(request.body, request.headers) for request in hook.seen]
    assert [each["type"] for each in sent] == ["ask", "ask", "withdrawal"]
    assert sent[2]["ask"] == sent[0]["id"] != hook.seen[2].headers["webhook-id"]


def test_a_receiver_that_is_gone_is_left_alone_until_a_restart(hamlet):
    Campaign(hamlet).step(town.fixes(("van", 0, 0)), town.at(0))
    answers = iter([410, 200])
    with peer(lambda _: (next(answers), {"retry-after": "3000"}, b"")) as hook:
        with served(hamlet, webhook=hook.url) as client:
            eventually(lambda: client.read("service")["webhook"]["state"] == "gone")
            assert client.read("service")["webhook"]["waiting"] == 1
        with served(hamlet, webhook=hook.url) as client:
            settled(client, 1)


def test_two_services_on_one_file_pay_and_tell_once(hamlet):
    clock = HandClock(-1)
    with (
        peer(lambda _: (200, {}, b"")) as hook,
        served(hamlet, clock, webhook=hook.url) as one,
        served(hamlet, clock, webhook=hook.url) as two,
    ):
        one.place(town.fixes(("van", -1, 0)))
        two.place(town.fixes(("bus", -1, 2000), ("van", -1, 0)))
        clock.minutes = 0.05
        settled(one, 2)
        assert one.read("status") == two.read("status")
        assert (one.read("status")["spent"], one.read("status")["fixes"]) == (2, 2)
        assert one.read("webhook") == two.read("webhook")
    assert sorted(json.loads(request.body)["user"] for request in hook.seen) == ["bus", "van"]
    assert [file.name for file in hamlet.parent.iterdir()] == ["hamlet.db"]
