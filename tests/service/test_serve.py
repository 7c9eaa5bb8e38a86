"""The service as a subprocess, on the real clock."""

import os
import signal
import socket
import sys
import threading
from datetime import UTC, datetime
from urllib.parse import urlsplit

import polars as pl
import pytest
from standardwebhooks import Webhook

import mcs_hybrid
from benchmarks.service_kills import kill_and_audit
from mcs_hybrid import InputError
from mcs_hybrid.service.demo.campaign import temporary_demo
from tests import sample_campaigns as samples
from tests.running_service import (
    Client,
    campaign_now,
    eventually,
    interrupt,
    peer,
    service_process,
    token_for,
)

posix = pytest.mark.skipif(os.name != "posix", reason="it sends signals")
SECRET = "whsec_" + "A" * 32


@posix
def test_a_fix_becomes_a_signed_ask_and_no_token_is_left_anywhere(tmp_path):
    path = campaign_now(tmp_path / "c.db", slot=2).path
    operator, van = token_for(path), token_for(path, "van")
    environment = os.environ | {"MCS_HYBRID_WEBHOOK_SECRET": SECRET}
    with (
        peer(lambda _: (200, {}, b"")) as hook,
        service_process(path, "--webhook", hook.url, env=environment) as (process, url),
        Client(url, operator) as client,
    ):
        assert urlsplit(url).hostname == "127.0.0.1"

        def send_fix():
            client.send_anonymous("GET", f"/osmand?token={van}&lat=30&lon=-40").raise_for_status()
            return hook.seen

        [request] = eventually(send_fix)
        client.send_anonymous("GET", f"/api/status?token={van}")
        ask = Webhook(SECRET).verify(request.body, request.headers)
        assert (ask["user"], ask["tasks"]) == ("van", ["t0"])
        assert datetime.fromisoformat(ask["at"]) < datetime.now(UTC)
        status, stderr = interrupt(process)
    assert status == 0 and "1 ask, 9 left" in stderr and "Traceback" not in stderr
    assert [file.name for file in tmp_path.iterdir()] == ["c.db"]
    for secret in (operator, van, SECRET):
        assert secret not in stderr and secret.encode() not in path.read_bytes()


@posix
def test_the_service_stops_during_an_endless_step_and_stores_none_of_it(tmp_path, monkeypatch):
    (tmp_path / "stuck.py").write_text(
        "import pathlib, time\n"
        "class Stuck:\n"
        "    def recruit(self, now):\n"
        "        pathlib.Path('started').touch()\n"
        "        time.sleep(100)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    campaign = campaign_now(tmp_path / "c.db", slot=2, policy="stuck:Stuck")
    with (
        service_process(campaign.path, cwd=tmp_path) as (process, url),
        Client(url, token_for(campaign.path)) as client,
    ):

        def step_has_started():
            client.get("/osmand?id=van&lat=30&lon=-40").raise_for_status()
            return (tmp_path / "started").exists()

        eventually(step_has_started)
        assert step_has_started()  # Fixes are still accepted during the step.
        status, stderr = interrupt(process, signal.SIGTERM)
    assert status == 0 and "campaign token" in stderr and "Traceback" not in stderr
    assert campaign.status().last_step is None


@posix
def test_killing_the_service_loses_no_fix_measurement_or_ask(tmp_path):
    counts = kill_and_audit(tmp_path, 4)
    assert counts.pop("measurements acknowledged") > 3 * counts.pop("fixes acknowledged") > 0
    del counts["asks"], counts["asks delivered more than once"]
    assert set(counts.values()) == {0}


def test_the_demo_runs_from_python_until_it_is_stopped(tmp_path):
    stop, links = threading.Event(), []
    options = {"demo": True, "speed": 300, "port": 0, "ready": links.append, "stop": stop}
    samples.city().fixes.write_parquet(traces := tmp_path / "cabs.parquet")
    thread = threading.Thread(
        target=mcs_hybrid.serve, args=(traces,), kwargs=options | {"tz": "UTC"}
    )
    thread.start()
    try:
        url, _, token = eventually(lambda: links)[0].partition("?token=")
        with Client(url, token) as client:
            eventually(lambda: client.read("status")["paid"])
            assert client.read("status")["stint"] and client.read("vehicles")
            shapes = {
                f["geometry"]["type"] for f in client.read("tasks", format="geojson")["features"]
            }
            assert shapes == {"LineString", "Point"}
            assert client.get("/page/ground").json()["name"] == "Demo: cabs.parquet"
    finally:
        stop.set()
        thread.join()


def test_the_demo_without_traces_is_the_synthetic_town():
    with temporary_demo(None, None, None, None, {}) as playback:
        campaign = mcs_hybrid.Campaign(playback.path)
        assert playback.name == "Synthetic demo" and len(playback.fixes)
        assert campaign.status().tasks > 1000 and campaign.districts()["km"].min() > 10
        assert (campaign.status().measures, campaign.status().currency) == (("pm25",), "EUR")
        assert campaign.invoices().height == 3 and "synthetic" in playback.note
        assert playback.fixes["pm25"].is_between(1, 200).mean() == 1


@pytest.mark.parametrize(("heading", "measures"), [("PM2.5 (ug/m3)", ("pm25",)), ("speed", ())])
def test_a_demo_of_a_users_traces_measures_only_if_they_have_pm25(heading, measures):
    traces = samples.city().fixes.with_columns(pl.lit(7.5).alias(heading))
    with temporary_demo(traces, None, None, None, {"tz": "UTC"}) as playback:
        status = mcs_hybrid.Campaign(playback.path).status()
        assert (status.measures, status.currency, playback.note) == (measures, None, "")
        assert playback.fixes.row(0)[4:] == (7.5,) * len(measures)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"source": None}, "Name one campaign file"),
        ({"source": "nowhere.db"}, "no campaign at"),
        ({"port": 70_000}, "--port"),
        ({"feed": "ftp://127.0.0.1/feed"}, "--feed must be a URL"),
        ({"webhook": "127.0.0.1/asks"}, "--webhook must be a URL"),
        ({"feed_header": "Key: 1"}, "needs a --feed"),
        ({"webhook_secret": "password"}, "24 to 64 bytes"),
        ({"webhook_events": "paid"}, "needs a --webhook"),
        ({"webhook_events": "paid,payed"}, "payed"),
        ({"keep": "7"}, "--keep"),
        ({"tiles": "http://127.0.0.1;script-src */{z}/{x}/{y}"}, "--tiles"),
        ({"speed": 2}, "--speed is for --demo"),
        ({"streets": "city.osm.pbf"}, "--streets is for --demo"),
        ({"source": None, "demo": True, "districts": "wards.gpkg"}, "need the traces"),
        ({"source": None, "demo": True, "speed": 0}, "--speed must be"),
        ({"demo": True}, "is a campaign"),
    ],
)
def test_bad_options_are_refused_before_anything_starts(hamlet, options, words):
    with pytest.raises(InputError, match=words):
        mcs_hybrid.serve(**{"source": hamlet, "port": 0, "ready": pytest.fail} | options)


def test_a_port_in_use_is_named(hamlet):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}: .* another --port"):
            mcs_hybrid.serve(hamlet, port=port)


def test_without_the_extra_it_says_what_to_install(hamlet, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastapi", None)
    with pytest.raises(InputError, match=r"pip install .*\[serve\]"):
        mcs_hybrid.serve(hamlet)


def test_only_an_operators_token_ends_the_warning_that_the_page_needs_one(tmp_path, caplog):
    campaign, stop = campaign_now(tmp_path / "c.db", slot=2), threading.Event()
    stop.set()
    for holder, is_warned in ({"requester": "schools"}, True), ({}, False):
        caplog.clear()
        campaign.token(**holder)
        mcs_hybrid.serve(campaign.path, port=0, ready=lambda _: None, stop=stop)
        assert ("The page needs a token" in caplog.text) == is_warned
