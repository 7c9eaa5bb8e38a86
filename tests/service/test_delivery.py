"""An ask stands only if it reaches the webhook or its vehicle, and is accepted if it must be."""

import json
import threading
from contextlib import contextmanager

import pytest

from mcs_hybrid import Campaign
from mcs_hybrid.live.asks import NOT_DELIVERED
from mcs_hybrid.service import http_client, scheduler, webhooks
from tests import sample_campaigns as samples
from tests.running_service import ManualClock, bearer, eventually, peer, served, token_for

GRACE = 0.05  # In minutes: a little over the default.
PLACES = {"van": 0, "bus": 2000}


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(http_client, "retry_delay", lambda *_: 0.05)


def stints(tmp_path, **flags):
    tasks = ("well", 0, 50, 0, 60, 1), ("mill", 2000, 50, 0, 60, 1)
    flags = {"stint": "2m", "notice": "30s", **flags}
    return samples.small_campaign(tmp_path / "c.db", *tasks, **flags).path


def park(client, first, last, places=PLACES):
    minutes = range(first, last + 1)
    client.place(samples.fixes(*[(user, m, at) for user, at in places.items() for m in minutes]))


def step_at(client, minutes):
    client.clock.minutes = minutes + GRACE
    eventually(lambda: client.read("status")["last_step"] == samples.at(minutes).isoformat())


def wait_for_states(client, *states):
    eventually(lambda: tuple(ask["state"] for ask in client.read("asks")) == states)


def taken(hook):
    messages = [json.loads(request.body) for request in hook.seen if request.status == 200]
    return sorted((message["number"], message["type"]) for message in messages)


@contextmanager
def hanging(hangs):
    """A webhook that doesn't answer the messages for which `hangs` is true, and takes the rest."""
    done = threading.Event()

    def respond(request):
        return 500 if hangs(json.loads(request.body)) and done.wait() else 200, {}, b""

    with peer(respond) as hook:
        try:
            yield hook
        finally:
            done.set()


@pytest.mark.parametrize("flags", [{}, {"stint": None, "notice": None}], ids=["stints", "instants"])
def test_a_hanging_webhook_stops_the_asking_and_nothing_is_paid(
    tmp_path, monkeypatch, caplog, flags
):
    monkeypatch.setattr(http_client, "TIMEOUT", 1)
    path, works = stints(tmp_path, **flags), threading.Event()
    with hanging(lambda _: not works.is_set()) as hook, served(path, webhook=hook.url) as client:
        park(client, -2, 10)
        step_at(client, 0)
        eventually(lambda: client.get("/health").json()["status"] == "degraded")
        assert Campaign(path).payouts().is_empty()
        client.clock.minutes = 0.6
        wait_for_states(client, "released", "released")
        client.clock.minutes = 5 + GRACE
        eventually(lambda: client.read("service")["steps"]["waiting"] == "the webhook is failing")
        status = client.read("status")
        assert (status["spent"], status["fulfilled"], status["open"]) == (0, 0, 2)
        assert [ask["reason"] for ask in client.read("asks")] == [NOT_DELIVERED] * 2
        works.set()
        expected = [(1, "withdrawal"), (2, "withdrawal"), (3, "ask"), (4, "ask")]
        eventually(
            lambda: taken(hook) == expected and not client.read("service")["webhook"]["waiting"]
        )
        assert client.get("/health").json() == {"status": "ok"}
        client.clock.minutes = 10 + GRACE
        wait_for_states(client, "released", "released", "paid", "paid")
    assert caplog.text.count("no vehicle is asked until it works again") == 1


def test_an_ask_stands_if_its_own_vehicle_fetches_it(tmp_path):
    path = stints(tmp_path)
    with hanging(lambda _: True) as hook, served(path, webhook=hook.url) as client:
        park(client, -2, 0)
        step_at(client, 0)
        [fetched] = client.get("/api/asks", headers=bearer(token_for(path, "van"))).json()
        assert len(client.read("asks", user="bus")) == 1
        client.clock.minutes = 0.6
        eventually(lambda: client.read("asks", user="bus")[0]["state"] == "released")
        assert client.read("asks", user="van") == [fetched]


@pytest.mark.parametrize("status", [400, 500])
def test_one_ask_that_is_always_rejected_doesnt_stop_the_others(tmp_path, status):
    def respond(request):
        return status if json.loads(request.body)["number"] == 1 else 200, {}, b""

    with peer(respond) as hook, served(stints(tmp_path), webhook=hook.url) as client:
        park(client, -2, 5, {"van": 0})
        step_at(client, 0)
        eventually(lambda: len(hook.seen) > 2)
        step_at(client, 5)
        eventually(lambda: taken(hook) == [(2, "ask")])
        assert client.get("/health").json() == {"status": "ok"}


def test_asks_are_tried_again_if_the_webhook_never_takes_the_old_messages(tmp_path, monkeypatch):
    monkeypatch.setattr(webhooks, "_TRIAL_AFTER_SLOTS", 0)
    monkeypatch.setattr(webhooks, "_MIN_TRIAL_AFTER", 1)

    def respond(request):
        return 500 if json.loads(request.body)["slot"] == 0 else 200, {}, b""

    with peer(respond) as hook, served(stints(tmp_path), webhook=hook.url) as client:
        park(client, -2, 5)
        step_at(client, 0)
        eventually(lambda: client.get("/health").json()["status"] == "degraded")
        client.clock.minutes = 5 + GRACE
        eventually(lambda: taken(hook) == [(3, "ask"), (4, "ask")])
        eventually(lambda: client.get("/health").json()["status"] == "ok")


def test_old_messages_that_hang_dont_hold_up_a_new_ask(hamlet, monkeypatch):
    monkeypatch.setattr(webhooks, "_MAX_CONCURRENT_OTHERS", 1)
    monkeypatch.setattr(http_client, "TIMEOUT", 1000)
    Campaign(hamlet).step(samples.fixes(("van", 0, 0)), samples.at(0))
    with hanging(lambda ask: ask["slot"] == 0) as hook, served(hamlet, webhook=hook.url) as client:
        park(client, 5, 5)
        step_at(client, 5)
        eventually(lambda: taken(hook) == [(2, "ask")])


def test_an_ask_that_expired_before_it_was_sent_is_never_sent(tmp_path):
    campaign = Campaign(stints(tmp_path, accept=True))
    campaign.step(samples.fixes(("van", -1, 0), ("van", 0, 0)), samples.at(0))
    campaign.step(samples.fixes(("bus", 4, 2000), ("bus", 5, 2000)), samples.at(5))
    with peer(lambda _: (200, {}, b"")) as hook, served(campaign.path, webhook=hook.url) as client:
        eventually(lambda: not client.read("service")["webhook"]["waiting"])
        expired, *others = client.read("asks")
        assert client.read("service")["webhook"]["delivered"] == len(others) > 0
    assert expired["state"] == "expired"
    assert taken(hook) == [(ask["number"], "ask") for ask in others]


def test_a_slow_step_leaves_its_asks_the_whole_time_for_delivery(hamlet, monkeypatch):
    clock, take_step = ManualClock(-1), scheduler.take_step

    def slow_step(*arguments, **options):
        clock.minutes += 1
        return take_step(*arguments, **options)

    monkeypatch.setattr(scheduler, "take_step", slow_step)
    with peer(lambda _: (503, {}, b"")) as hook, served(hamlet, clock, webhook=hook.url) as client:
        park(client, 0, 0, {"van": 0})
        step_at(client, 0)
        eventually(lambda: len(hook.seen) > 2 or client.read("asks")[0]["state"] != "paid")
        assert client.read("asks")[0]["state"] == "paid"
        clock.minutes += 21 / 60
        wait_for_states(client, "released")


def test_a_fast_clock_leaves_real_time_for_delivery(hamlet):
    clock = ManualClock(-1)
    clock.speed = 10
    with hanging(lambda _: True) as hook, served(hamlet, clock, webhook=hook.url) as client:
        park(client, 0, 0, {"van": 0})
        step_at(client, 0)
        clock.minutes = 3
        for _ in range(20):  # An early release would happen during this loop.
            assert client.read("asks")[0]["state"] == "paid"
        clock.minutes = 6.5  # 20 real seconds after minute 3, in case the step was still ending.
        wait_for_states(client, "released")


@pytest.mark.parametrize("events", [(), "paid,expired"], ids=["default", "opted in"])
def test_declined_and_expired_asks_are_replaced_in_their_slot(tmp_path, events):
    path = stints(tmp_path, accept=True)
    with (
        peer(lambda _: (200, {}, b"")) as hook,
        served(path, webhook=hook.url, webhook_events=events) as client,
    ):

        def wait_for_messages(*states):
            wait_for_states(client, *states)
            eventually(lambda: not client.read("service")["webhook"]["waiting"])

        park(client, -2, 5, {"a": 0, "b": 1, "c": 2})
        step_at(client, 0)
        client.do("asks/1/decline")
        wait_for_messages("declined", "held")
        client.clock.minutes = 0.6
        wait_for_messages("declined", "expired", "held")
        assert client.post("/api/asks/2/accept").status_code == 400
        client.do("asks/3/accept")
        client.clock.minutes = 5 + GRACE
        wait_for_messages("declined", "expired", "paid")
        asks = client.read("asks")
    assert {ask["slot"] for ask in asks} == {0} and asks[0]["user"] != asks[1]["user"] != asks[2][
        "user"
    ]
    usual = [(1, "ask"), (1, "withdrawal"), (2, "ask"), (2, "withdrawal"), (3, "ask")]
    assert taken(hook) == sorted(usual + ([(2, "expired"), (3, "paid")] if events else []))


def test_waiting_events_arent_sent_to_a_receiver_that_didnt_opt_in(tmp_path):
    path = stints(tmp_path)
    with peer(lambda r: (500 if b'"type": "paid"' in r.body else 200, {}, b"")) as hook:
        with served(path, webhook=hook.url, webhook_events="paid") as client:
            park(client, -2, 5, {"van": 0})
            step_at(client, 0)
            eventually(lambda: client.read("service")["webhook"]["delivered"])
            client.clock.minutes = 5 + GRACE
            eventually(lambda: client.read("service")["webhook"]["problem"])
        with served(path, webhook=hook.url) as client:
            assert client.read("service")["webhook"]["waiting"] == 0


@pytest.mark.parametrize(
    "heard",
    [[("cab0", minute, 900) for minute in range(1, 16)], [("cab0", 14, 900)]],
    ids=["one tracker still reports", "one fix is stamped 14 minutes ahead"],
)
def test_a_gateway_outage_doesnt_release_an_honest_stint(tmp_path, heard):
    path = stints(tmp_path)
    with served(path) as client:
        park(client, -2, 0, {"van": 0, **{f"cab{n}": 900 for n in range(4)}})
        step_at(client, 0)
        client.place(samples.fixes(*heard))
        step_at(client, 15)
        assert [ask["state"] for ask in client.read("asks", user="van")] == ["held"]
        park(client, 1, 20, {"van": 0, **{f"cab{n}": 900 for n in range(4)}})
        step_at(client, 20)
        assert client.read("asks", user="van")[0]["state"] == "paid"


def test_a_stint_that_is_silent_while_the_fleet_reports_is_released(tmp_path):
    with served(stints(tmp_path)) as client:
        park(client, -2, 0, {"van": 0})
        park(client, -2, 15, {f"cab{n}": 900 for n in range(4)})
        step_at(client, 0)
        step_at(client, 15)
        assert client.read("asks", user="van")[0]["reason"] == "went silent"
