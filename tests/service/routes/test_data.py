"""The data, the invoices, and what each of the three roles may see and do."""

import io
import threading
from contextlib import ExitStack

import httpx
import polars as pl
import pytest

from mcs_hybrid import Campaign
from mcs_hybrid.campaign import spec
from mcs_hybrid.service.routes import data as data_routes
from tests.live.test_stints import drive, stint_campaign
from tests.running_service import Client, ManualClock, eventually, served
from tests.sample_campaigns import at, tasks

# What the requester `clinic` must never see: the vehicle, the other requester, its task, the
# heading and a cell of that task's own column, and the budget.
SECRETS = ("cab-77", "school", "playground", "grant_code", "G-12", "9876")
PUBLIC = {"GET /health", "GET /drive"}
REQUESTERS = {"GET /api/tasks", "POST /api/tasks", "POST /api/cancel", "GET /api/data"}
REQUESTERS |= {"GET /api/invoices", "GET /openapi.json"}


@pytest.fixture(scope="module")
def paid_file(tmp_path_factory):
    """One paid stint, which measured a task of each of two requesters."""
    wanted = tasks(("ward", 800, 150, 0, 30, 1), ("playground", 1600, 150, 0, 30, 3))
    wanted = wanted.with_columns(
        requester=pl.Series(["clinic", "school"]), grant_code=pl.Series([None, "G-12"])
    )
    path = tmp_path_factory.mktemp("paid") / "c.db"
    campaign = stint_campaign(path, wanted, measure="pm25", budget=9876)
    track = drive("cab-77", -5, 10).with_columns(pm25=pl.int_range(16) + 0.5)
    for minute in (0, 10):
        campaign.step(track.filter(pl.col("time") <= at(minute)), at(minute))
    assert campaign.status().paid == 1
    campaign.pause()
    return campaign


@pytest.fixture
def operator(paid_file, tmp_path):
    paid_file.backup(path := tmp_path / "c.db")
    with served(path, ManualClock(11)) as client:
        client.campaign = Campaign(path)
        yield client


@pytest.fixture
def clinic(operator):
    with Client(operator.url, operator.campaign.token(requester="clinic", limit=3)) as client:
        yield client


def task(name, **fields):
    window = {"start": at(20).isoformat(), "end": at(30).isoformat()}
    return {"id": name, "lat": 30.01, "lon": -40, "radius_m": 100} | window | fields


def every_route(operator):
    """Each route of the OpenAPI document with each value of its options, and the other routes."""
    for path, verbs in operator.get("/openapi.json").json()["paths"].items():
        for verb, route in verbs.items():
            queries = [{}, {"requester": "school"}, {"requester": "nobody"}, {"user": "x"}]
            for option in route.get("parameters", []):
                for value in option["schema"].get("enum", []):
                    queries += [{option["name"]: value, "summary": each} for each in (0, 1)]
            yield from ((verb.upper(), path.replace("{ask}", "1"), each) for each in queries)
    for path in ("/", "/drive", "/openapi.json", "/page/ground", "/page/books", "/page/fleet"):
        yield "GET", path, {}


def readable(response):
    if "parquet" in response.headers.get("content-type", ""):
        return pl.read_parquet(io.BytesIO(response.content)).write_csv()
    return response.text


def test_a_requester_reaches_only_its_routes_and_sees_nothing_of_others(operator, clinic):
    reached = set()
    for verb, path, query in every_route(operator):
        response = clinic.request(verb, path, params=query)
        assert response.status_code < 500
        if path not in ("/", "/drive"):  # These pages are the same for every campaign.
            assert not [each for each in SECRETS if each in readable(response)], (path, query)
        if response.status_code != 403:
            reached.add(f"{verb} {path}")
    assert reached == PUBLIC | REQUESTERS


def test_a_vehicle_reaches_no_data_and_the_operator_reaches_everything(operator):
    seen = ""
    with Client(operator.url, operator.campaign.token("cab-5")) as vehicle:
        for verb, path, query in every_route(operator):
            response = vehicle.request(verb, path, params=query)
            if f"{verb} {path}" in REQUESTERS - {"GET /openapi.json"}:
                assert response.status_code == 403
            if path not in ("/", "/drive"):
                assert not [each for each in SECRETS if each in response.text], path
            if verb == "GET" or not query:
                answer = operator.request(verb, path, params=query)
                assert answer.status_code in (200, 400, 404), path
                seen += readable(answer)
    assert all(each in seen for each in SECRETS)


@pytest.mark.parametrize("summary", [False, True])
def test_each_format_has_the_campaigns_data(operator, clinic, summary):
    column = "estimate" if summary else "value"
    for client, query, name in (
        (operator, {}, None),
        (operator, {"requester": "school"}, "school"),
        (clinic, {}, "clinic"),
    ):
        expected = operator.campaign.data(name, summary=summary)
        body = {
            form: client.get("/api/data", params=query | {"summary": summary, "format": form})
            for form in ("json", "csv", "geojson", "parquet")
        }
        assert pl.read_parquet(io.BytesIO(body["parquet"].content)).equals(expected)
        features = [each["properties"] for each in body["geojson"].json()["features"]]
        for rows in (body["json"].json(), pl.read_csv(body["csv"].content).to_dicts(), features):
            assert [row[column] for row in rows] == expected[column].to_list()
    assert expected["task", column].rows() == [("ward", 7.5)]


def test_invoices_payouts_and_records(operator, clinic):
    own = {"requester": "clinic", "amount": 0.25, "alone": 1, "saved": 0.75}
    assert clinic.read("invoices") == operator.read("invoices", requester="clinic") == [own]
    assert [row["amount"] for row in operator.read("invoices")] == [0.25, 0.75]
    assert operator.read("payouts") == [{"user": "cab-77", "stints": 1, "amount": 1}]
    [record] = operator.read("vehicles/records")
    assert (record["user"], record["asks"], record["served"]) == ("cab-77", 1, 1)
    for route in ("data", "invoices"):
        refused = operator.get(f"/api/{route}?requester=clinc")
        assert refused.status_code == 400 and "clinic, school" in refused.text


def test_a_new_requester_has_empty_tables(operator):
    with Client(operator.url, operator.campaign.token(requester="new")) as client:
        assert client.read("tasks") == client.read("data") == client.read("invoices") == []
        for route in ("tasks", "data"):
            assert client.read(route, format="geojson", summary=True)["features"] == []


def test_a_requester_adds_and_cancels_only_its_own_tasks_up_to_its_limit(operator, clinic):
    clinic.post("/api/tasks", json=[task("a", floor="top"), task("b")]).raise_for_status()
    listed = clinic.read("tasks")
    assert [(row["id"], row["requester"], row["floor"]) for row in listed] == [
        ("ward", "clinic", None),
        ("a", "clinic", "top"),
        ("b", "clinic", None),
    ]
    assert listed[0]["status"] == "fulfilled" and not {"recruit", "served_by"} & listed[0].keys()
    assert "limit on each is 3" in clinic.post("/api/tasks", json=[task("c")]).text
    clinic.do("cancel", ids=["b"])
    assert clinic.post("/api/tasks", json=[task("c")]).status_code == 200
    others, unknown = (clinic.post("/api/cancel", json={"ids": [n]}) for n in ("playground", "x"))
    assert others.status_code == 400 and others.text.replace("'playground'", "'x'") == unknown.text
    assert [row["id"] for row in operator.read("tasks") if row["status"] == "cancelled"] == ["b"]


def test_a_refused_task_tells_a_requester_nothing_of_the_campaign(operator, clinic, monkeypatch):
    def refusal(*rows):
        response = clinic.post("/api/tasks", json=rows)
        assert response.status_code == 400
        return response.json()["detail"]

    assert "school" not in refusal(task("a", requester="school"))
    assert refusal(task("playground")) == "The id 'playground' is taken by another task. Change it."
    monkeypatch.setattr(spec, "MAX_TASKS", 2)
    assert "limit on each is 3" in refusal(*map(task, "abc"))
    assert not any(character.isdigit() for character in refusal(task("a")))
    assert len(operator.read("tasks")) == 2


def test_a_download_starts_early_delays_nothing_and_stops_with_its_client(operator, monkeypatch):
    ended = []

    def endless(db, stream, *_):
        try:
            while not threading.Event().wait(0.01):
                stream.write(b"row\n")
        finally:
            ended.append(True)

    monkeypatch.setattr(data_routes, "write_data", endless)
    monkeypatch.setattr(data_routes, "MAX_DOWNLOADS", 2)
    with ExitStack() as stack:
        streams = [stack.enter_context(operator.stream("GET", "/api/data")) for _ in "12"]
        chunks = [each.iter_bytes() for each in streams]
        assert all(next(each).startswith(b"row\n") for each in chunks)
        assert operator.get("/api/data").status_code == 429
        assert operator.get("/osmand?id=van&lat=30&lon=-40").status_code == 200
        assert operator.do("top-up", amount=1) and not ended
    eventually(lambda: len(ended) == 2)
    monkeypatch.undo()
    assert len(operator.read("data")) == 2


def test_a_download_that_fails_halfway_does_not_look_complete(operator, monkeypatch):
    started = threading.Event()

    def failing(db, stream, *_):
        stream.write(b"row\n")
        started.wait(60)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(data_routes, "write_data", failing)
    with operator.stream("GET", "/api/data") as response, pytest.raises(httpx.TransportError):
        started.set()
        response.read()
