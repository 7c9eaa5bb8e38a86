import gzip
import logging
import time
from datetime import datetime

import httpx
import pytest
from google.transit import gtfs_realtime_pb2

from mcs_hybrid import InputError
from mcs_hybrid.service import feed_poller, http_client
from tests import sample_campaigns as samples
from tests.readers.formats.test_nested import SHAPES, text_of
from tests.running_service import (
    Client,
    ManualClock,
    campaign_now,
    eventually,
    peer,
    served,
    service_process,
    token_for,
)


def gtfs_message(*vehicles):
    """Encode a feed from (vehicle, minutes) rows. Every vehicle is at the task named well."""
    feed = gtfs_realtime_pb2.FeedMessage()
    feed.header.gtfs_realtime_version, feed.header.timestamp = "2.0", int(samples.at(0).timestamp())
    for user, minutes in vehicles:
        vehicle = feed.entity.add(id=f"e-{user}").vehicle
        vehicle.vehicle.id, vehicle.timestamp = user, int(samples.at(minutes).timestamp())
        vehicle.position.latitude, vehicle.position.longitude = 30, -40
    return feed.SerializeToString()


def wait_for_state(client, wanted, words=""):
    def check():
        feed = client.read("service")["feed"]
        return feed["state"] == wanted and words in (feed["problem"] or "") and feed

    return eventually(check)


def test_a_gzipped_feed_with_an_api_key_is_fetched_only_when_it_has_changed(hamlet):
    stamp = "Thu, 04 Jan 2024 07:58:00 GMT"

    def respond(request):
        if request.headers.get("x-api-key") != "k: 1":
            return 403, {}, b""
        if request.headers.get("if-none-match") == '"v1"':
            return 304, {}, b""
        headers = {"etag": '"v1"', "last-modified": stamp, "content-encoding": "gzip"}
        return 200, headers, gzip.compress(gtfs_message(("bus", -2)))

    with (
        peer(respond) as site,
        served(hamlet, feed=site.url, feed_header=["X-Api-Key: k: 1"]) as client,
    ):
        eventually(lambda: len(site.seen) >= 3)
        assert [request.status for request in site.seen[:3]] == [200, 304, 304]
        assert site.seen[1].headers["if-modified-since"] == stamp
        assert wait_for_state(client, "ok")["vehicles"] == 1
        assert client.vehicle("bus")["time"] == "2024-01-04T07:58:00+00:00"
        client.clock.minutes = 4
        wait_for_state(client, "stale")


def test_the_slot_stays_open_while_the_feed_is_failing_empty_or_stale(hamlet, monkeypatch, caplog):
    monkeypatch.setattr(http_client, "MAX_BACKOFF", 0.1)
    monkeypatch.setattr(feed_poller, "MAX_RESPONSE", 1 << 20)
    caplog.set_level(logging.DEBUG)
    response = [(503, {}, b"")]
    with (
        peer(lambda _: response[0]) as site,
        served(hamlet, ManualClock(0.05), feed=f"{site.url}?key=hidden") as client,
    ):
        for response[0], wanted, words in [
            ((503, {}, b""), "failing", "it answered 503"),
            ((200, {}, b"<html>Sign in</html>"), "failing", "a web page"),
            ((200, {}, b"Sign in"), "failing", "isn't GTFS-realtime"),
            ((200, {}, gtfs_message(("bus", 0))[:-3]), "failing", "damaged"),
            ((200, {"content-length": 99}, b"\n"), "failing", "the connection failed"),
            ((200, {}, gzip.compress(b"\n" * (2 << 20))), "failing", "limit of 1 MiB"),
            ((302, {"location": "/"}, b""), "failing", "redirects more than"),
            ((200, {}, gtfs_message()), "empty", ""),
            ((200, {}, gtfs_message(("bus", -60))), "stale", ""),
            ((200, {}, b""), "empty", ""),
        ]:
            wait_for_state(client, wanted, words)
        assert client.read("status")["last_step"] is None
        response[0] = 200, {}, gtfs_message(("bus", 0))
        [ask] = eventually(lambda: client.read("asks"))
        assert (ask["user"], ask["slot"], ask["tasks"]) == ("bus", 0, ["well"])
    assert "The feed failed: it answered 503 Service Unavailable. Trying again." in caplog.messages
    assert "hidden" not in caplog.text


def test_gtfs_that_starts_with_a_bracket_is_not_parsed_as_json(hamlet):
    feed = gtfs_realtime_pb2.FeedMessage.FromString(gtfs_message(("bus", -2)))
    length = ord("[") - feed.header.ByteSize() - 2
    feed.header.MergeFromString(bytes([4 << 3 | 2, length]) + b"v" * length)  # Its feed_version.
    body = feed.SerializeToString()
    assert body.startswith(b"\n[")
    with peer(lambda _: (200, {}, body)) as site, served(hamlet, feed=site.url) as client:
        assert wait_for_state(client, "ok")["vehicles"] == 1


def test_a_feed_whose_clock_is_fast_is_not_ok(hamlet):
    response = [b""]
    with peer(lambda _: (200, {}, response[0])) as site, served(hamlet, feed=site.url) as client:
        for minutes, wanted, words in [
            ((9, 9, 8), "failing", "its times are 10 minutes ahead"),
            ((9, -2, -2), "ok", ""),
            ((9, -60, -60), "stale", ""),
        ]:
            response[0] = gtfs_message(*zip("abc", minutes, strict=True))
            wait_for_state(client, wanted, words)


def test_the_service_polls_nested_json_and_xml(tmp_path):
    campaign_now(path := tmp_path / "now.db", slot=60)
    token, response = token_for(path), [b""]
    with (
        peer(lambda _: (200, {}, response[0])) as site,
        service_process(path, "--feed", site.url, "--feed-every", "0.1s") as (_, url),
        Client(url.partition("#")[0], token) as client,
    ):
        now = int(time.time())
        for shape in ("siri xml", "siri json", "nextbus xml", "samsara", "array of vehicles"):
            vans = {f"{shape} {n}": [(now - 20 - n, 30 + n / 100, -40)] for n in range(2)}
            response[0] = text_of(SHAPES[shape](vans)).encode()
            van = eventually(lambda shape=shape: client.vehicle(f"{shape} 1"))
            assert (datetime.fromisoformat(van["time"]).timestamp(), van["lat"]) == (
                now - 21,
                30.01,
            )
            assert wait_for_state(client, "ok")["vehicles"] == 2
        response[0] = SHAPES["siri xml"]({}).encode()
        wait_for_state(client, "empty")
        response[0] = SHAPES["siri xml"]({"bus": [(int(time.time()) + 600, 30, -40)]}).encode()
        wait_for_state(client, "failing", "10 minutes ahead")


def test_a_feed_that_hangs_times_out(hamlet, monkeypatch):
    monkeypatch.setattr(http_client, "TIMEOUT", 0.1)
    with (
        peer(lambda _: time.sleep(1) or (200, {}, b"")) as site,
        served(hamlet, feed=site.url) as client,
    ):
        wait_for_state(client, "failing", "didn't answer within")


def test_a_redirect_does_not_send_the_key_to_another_server(hamlet):
    batch = samples.fixes(("van", -2, 0)).write_json().encode()
    with (
        peer(lambda _: (200, {}, batch)) as other,
        peer(lambda r: (302, {"location": "/next" if r.path == "/" else other.url}, b"")) as site,
        served(hamlet, feed=site.url, feed_header={"X-Key": "1"}) as client,
    ):
        eventually(lambda: client.vehicle("van"))
        assert [request.headers["x-key"] for request in site.seen[:2]] == ["1", "1"]
        assert "x-key" not in other.seen[0].headers


def test_retries_back_off_and_respect_retry_after():
    for failures, least in {1: 15, 2: 30, 3: 60, 5000: 60}.items():
        assert least <= http_client.retry_delay(failures, 15) <= 1.2 * least
    for header, seconds in {
        "120": 120,
        "9" * 400: 3600,
        "Fri, 01 Jan 2100 00:00:00 GMT": 3600,
    }.items():
        assert (
            http_client.retry_delay(1, 1, httpx.Response(429, headers={"retry-after": header}))
            == seconds
        )
    assert http_client.retry_delay(1, 1, httpx.Response(429, headers={"retry-after": "soon"})) < 2


@pytest.mark.parametrize("header", ["secret", "a b: secret", "Key: secret\nMore: 1", "Key: sécret"])
def test_a_bad_header_is_refused_without_being_shown(header):
    with pytest.raises(InputError, match="Name: value") as error:
        http_client.parse_headers([header])
    assert "cret" not in str(error.value)
