import base64
import json
import shutil

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from mcs_hybrid import Campaign
from mcs_hybrid.service import http_client
from tests import sample_campaigns as samples
from tests.running_service import ManualClock, eventually, peer, served

OTHER_SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


def wait_for_delivery(client, delivered):
    def check():
        health = client.read("service")["webhook"]
        return (health["delivered"], health["waiting"]) == (delivered, 0)

    eventually(check)


def test_an_ask_is_signed_and_resent_until_it_is_accepted(hamlet, monkeypatch):
    monkeypatch.setattr(http_client, "retry_delay", lambda *_: 0)
    statuses = iter([500, 302, 204])
    with (
        peer(lambda _: (next(statuses), {"location": "/elsewhere"}, b"")) as hook,
        served(hamlet, webhook=hook.url) as client,
    ):
        client.place(samples.fixes(("van", -1, 0)))
        client.clock.minutes = 0.05
        wait_for_delivery(client, 1)
        [ask], secret = client.read("asks"), client.read("webhook")["secret"]
    assert [(request.path, request.headers["webhook-id"]) for request in hook.seen] == [
        ("/", ask["id"])
    ] * 3
    for request in hook.seen:
        sent = Webhook(secret).verify(request.body, request.headers)
        assert sent.items() >= {**ask, "type": "ask"}.items()
    with pytest.raises(WebhookVerificationError):
        Webhook(OTHER_SECRET).verify(request.body, request.headers)
    with served(hamlet, webhook=hook.url) as client:
        assert client.read("webhook")["secret"] == secret


def test_asks_made_without_the_service_are_sent_and_a_withdrawal_follows_its_ask(
    hamlet, monkeypatch
):
    monkeypatch.setattr(http_client, "retry_delay", lambda *_: 0)
    campaign = Campaign(hamlet)
    campaign.step(samples.fixes(("van", 0, 0)), samples.at(0))
    campaign.undo()
    statuses = iter([503, 200, 200])
    with (
        peer(lambda _: (next(statuses), {}, b"")) as hook,
        served(hamlet, webhook=hook.url, webhook_secret=OTHER_SECRET) as client,
    ):
        wait_for_delivery(client, 2)
    sent = [Webhook(OTHER_SECRET).verify(request.body, request.headers) for request in hook.seen]
    assert [each["type"] for each in sent] == ["ask", "ask", "withdrawal"]
    assert sent[2]["ask"] == sent[0]["id"] != hook.seen[2].headers["webhook-id"]


def test_a_410_stops_sending_until_a_restart(hamlet):
    Campaign(hamlet).step(samples.fixes(("van", 0, 0)), samples.at(0))
    statuses = iter([410, 200])
    with peer(lambda _: (next(statuses), {"retry-after": "3000"}, b"")) as hook:
        with served(hamlet, webhook=hook.url) as client:
            eventually(lambda: client.read("service")["webhook"]["state"] == "gone")
            assert client.read("service")["webhook"]["waiting"] == 1
        with served(hamlet, webhook=hook.url) as client:
            wait_for_delivery(client, 1)


def test_two_services_on_one_file_pay_and_send_each_ask_once(hamlet):
    clock = ManualClock(-1)
    with (
        peer(lambda _: (200, {}, b"")) as hook,
        served(hamlet, clock, webhook=hook.url) as one,
        served(hamlet, clock, webhook=hook.url) as two,
    ):
        one.place(samples.fixes(("van", -1, 0)))
        two.place(samples.fixes(("bus", -1, 2000), ("van", -1, 0)))
        clock.minutes = 0.05
        wait_for_delivery(one, 2)
        assert one.read("status") == two.read("status")
        assert (one.read("status")["spent"], one.read("status")["fixes"]) == (2, 2)
        assert one.read("webhook") == two.read("webhook")
    assert sorted(json.loads(request.body)["user"] for request in hook.seen) == ["bus", "van"]
    assert [file.name for file in hamlet.parent.iterdir()] == ["hamlet.db"]


@pytest.mark.parametrize("copy", [lambda file, to: Campaign(file).backup(to), shutil.copy])
def test_a_restored_backup_keeps_its_asks_ids_and_gives_new_asks_new_ones(hamlet, copy):
    Campaign(hamlet).step(samples.fixes(("van", 0, 0)), samples.at(0))
    copy(hamlet, backup := hamlet.with_name("backup.db"))
    ids = []
    for file in (hamlet, backup):
        Campaign(file).step(samples.fixes(("bus", 5, 2000)), samples.at(5))
        with peer(lambda _: (200, {}, b"")) as hook, served(file, webhook=hook.url) as client:
            wait_for_delivery(client, 2)
            ids.append([ask["id"] for ask in client.read("asks")])
        assert {request.headers["webhook-id"] for request in hook.seen} == set(ids[-1])
    (kept, lost), (restored, new) = ids
    assert kept == restored and lost != new
    with served(backup) as client:
        names = lost, "-2", "2.0", "9" * 30, kept, new
        statuses = [client.post(f"/api/asks/{name}/decline").status_code for name in names]
        assert statuses == [404, 404, 404, 404, 200, 200]
