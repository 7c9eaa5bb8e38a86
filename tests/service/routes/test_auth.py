import socket
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest
from fastapi.openapi.models import OpenAPI

from mcs_hybrid.live import tokens
from mcs_hybrid.live.database import transaction
from mcs_hybrid.service import fix_writer, http_body
from mcs_hybrid.service.routes import auth, trackers
from tests import sample_campaigns as samples
from tests.running_service import (
    Client,
    bearer,
    campaign_now,
    eventually,
    interrupt,
    service_process,
    token_for,
)

PAGE = ["/", "/page/ground", "/page/books", "/page/fleet"]


def routes(client):
    paths = client.get("/openapi.json").json()["paths"]
    listed = [(verb.upper(), path.replace("{ask}", "1")) for path in paths for verb in paths[path]]
    return listed + [("GET", path) for path in [*PAGE, "/openapi.json", "/nowhere"]]


def test_only_the_health_check_is_open(shared):
    for headers in ({}, bearer("mcs_wrong"), {"authorization": "Basic !!"}):
        statuses = {
            r: shared.send_anonymous(*r, headers=headers).status_code for r in routes(shared)
        }
        assert statuses.pop(("GET", "/health")) == 200
        assert set(statuses.values()) == {401} and len(statuses) > 25


def test_a_vehicle_reaches_only_its_own_routes(shared):
    headers = bearer(token_for(shared.path, "van"))
    reached = {
        p for v, p in routes(shared) if shared.request(v, p, headers=headers).status_code != 403
    }
    assert reached == {
        *("/health", "/openapi.json", "/osmand", "/traccar", "/owntracks"),
        *("/api/positions", "/api/measurements", "/api/asks", "/api/asks/1/decline"),
        *("/api/asks/1/accept", "/api/earnings"),
    }


def test_a_token_works_in_each_place_until_it_is_revoked(shared):
    token = token_for(shared.path)
    ways = [{"headers": bearer(token)}, {"params": {"token": token}}]
    ways += [{"auth": ("anyone", token)}, {"auth": (token, "")}]
    assert {shared.send_anonymous("GET", "/api/status", **way).status_code for way in ways} == {200}
    with transaction(shared.path, write=True) as db:
        tokens.revoke(db, token)
    assert {shared.send_anonymous("GET", "/api/status", **way).status_code for way in ways} == {401}


@pytest.mark.parametrize("path", ["/osmand/{}", "/osmand/{}/", "/{}/osmand"])
def test_a_token_in_the_path_works_for_a_tracker_that_drops_the_query(shared, path):
    token, fix = token_for(shared.path, "pathless"), {"lat": 30, "lon": -40}
    assert shared.send_anonymous("POST", path.format(token), params=fix).status_code == 200
    assert shared.vehicle("pathless")["lat"] == 30
    assert shared.send_anonymous("POST", path.format(token[:-1]), params=fix).status_code == 401
    assert shared.send_anonymous("GET", f"/api/status/{token}").status_code == 403


def test_the_log_of_a_failed_request_has_no_token(shared, monkeypatch, caplog):
    monkeypatch.setattr(trackers, "parse_osmand", lambda *_: 1 / 0)
    token = token_for(shared.path, "van")
    assert shared.send_anonymous("GET", f"/osmand/{token}?token={token}").status_code == 500
    [line] = eventually(lambda: [r for r in caplog.records if r.name.startswith("mcs_hybrid")])
    assert "GET '/osmand' failed" in line.getMessage() and token not in line.getMessage()


def test_owntracks_gets_a_503_for_what_a_retry_solves(shared, monkeypatch):
    """On iOS, it deletes a fix that gets any 4xx."""
    monkeypatch.setattr(auth, "VEHICLE_RATE", (0.001, 1))
    monkeypatch.setattr(http_body, "REQUEST_TIMEOUT", 0.1)
    headers = bearer(token_for(shared.path, "phone"))
    assert [shared.post("/owntracks", headers=headers).status_code for _ in "12"] == [200, 503]
    assert send_raw(shared, "POST /owntracks HTTP/1.1\r\ncontent-length: 10") == 503


def test_the_schema_is_valid_and_says_how_to_sign_in(shared):
    sent = shared.get("/openapi.json").json()
    schema = OpenAPI.model_validate(sent)
    assert set(schema.components.securitySchemes) == {"bearer", "basic", "query"}
    assert set(sent["paths"]["/api/positions"]["post"]["requestBody"]["content"]) == {
        "application/json",
        "text/csv",
    }


def send_raw(client, head, body=b""):
    with socket.create_connection(("127.0.0.1", client.base_url.port), 20) as peer:
        peer.sendall(f"{head}\r\nhost: x\r\nauthorization: Bearer {client.token}\r\n\r\n".encode())
        peer.sendall(body)
        return int(peer.recv(100).split()[1])


@pytest.mark.parametrize(
    ("path", "size"), [("/osmand", 65_537), ("/api/positions", 10**12), ("/api/undo", 10**7)]
)
def test_a_large_body_is_refused_before_it_is_sent(shared, path, size):
    assert send_raw(shared, f"POST {path} HTTP/1.1\r\ncontent-length: {size}") == 413


def test_a_body_of_unstated_size_is_cut_off(shared):
    chunks = b"8000\r\n" + b" " * 0x8000 + b"\r\n"
    head = "POST /osmand HTTP/1.1\r\ntransfer-encoding: chunked"
    assert send_raw(shared, head, 3 * chunks) == 413


def test_a_body_that_never_arrives_times_out(shared, monkeypatch):
    monkeypatch.setattr(http_body, "REQUEST_TIMEOUT", 0.1)
    assert send_raw(shared, "POST /osmand HTTP/1.1\r\ncontent-length: 10") == 408


def test_each_vehicle_has_its_own_rate_limit(shared, monkeypatch):
    monkeypatch.setattr(auth, "VEHICLE_RATE", (0.001, 3))
    fast, slow, batching = (bearer(token_for(shared.path, user)) for user in "abc")
    responses = [shared.get("/api/asks", headers=fast) for _ in range(4)]
    assert [response.status_code for response in responses] == [200, 200, 200, 429]
    assert responses[-1].headers["retry-after"] == "1"
    assert shared.get("/api/asks", headers=slow).status_code == 200
    many = samples.fixes(*[("c", -minutes, 0) for minutes in range(300)]).write_csv()
    statuses = [
        shared.post("/api/positions", content=many, headers=batching).status_code for _ in "12"
    ]
    assert statuses == [200, 429]


def test_no_fix_is_acknowledged_before_it_is_stored_and_a_backlog_is_refused(shared, monkeypatch):
    monkeypatch.setattr(fix_writer, "MAX_QUEUED", 1)
    with closing(sqlite3.connect(shared.path)) as db, ThreadPoolExecutor() as pool:
        db.execute("BEGIN IMMEDIATE")
        sent = [pool.submit(shared.get, f"/osmand?id=slow{n}&lat=30&lon=-40") for n in range(2)]
        [refused] = eventually(lambda: [each for each in sent if each.done()])
        assert (refused.result().status_code, refused.result().headers["retry-after"]) == (503, "5")
        assert shared.get("/health").status_code == 200
        sent.remove(refused)
        assert not sent[0].done()
        db.rollback()
        assert sent[0].result().status_code == 200


def test_a_full_disk_gives_a_503_and_the_retry_succeeds(shared, monkeypatch):
    def full(db, fixes):
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(fix_writer, "save_fixes", full)
        response = shared.get("/osmand?id=full&lat=30&lon=-40")
    assert response.status_code == 503 and "disk space" in response.text
    assert shared.get("/osmand?id=full&lat=30&lon=-40").status_code == 200


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="It needs Linux.")
def test_while_no_file_can_grow_changes_get_a_503_and_the_health_report_says_why(tmp_path):
    campaign = campaign_now(tmp_path / "c.db", slot=600)
    token, fix = campaign.token(), "/osmand?id=van&lat=30&lon=-40"
    with service_process(campaign.path) as (process, url), Client(url, token) as client:
        assert client.get(fix).status_code == 200
        limit = psutil.Process(process.pid).rlimit
        before = limit(psutil.RLIMIT_FSIZE)
        limit(psutil.RLIMIT_FSIZE, (0, before[1]))
        refused = [client.get(fix), client.post("/api/top-up", json={"amount": 5})]
        refused.append(client.post("/api/tasks", json=[{"lat": 30, "lon": -40}]))
        assert {(r.status_code, r.headers["retry-after"]) for r in refused} == {(503, "5")}
        health = client.read("service")["positions"]
        assert health["failing"] and "disk space" in health["problem"]
        limit(psutil.RLIMIT_FSIZE, before)
        assert client.get(fix).status_code == 200
        assert client.do("top-up", amount=5) and client.read("status")["budget"] == 15
        health = client.read("service")["positions"]
        assert (health["failing"], health["problem"]) == (False, None)
        assert interrupt(process)[0] == 0
