import io
import json

import polars as pl
import pytest

from mcs_hybrid import Campaign
from tests import sample_campaigns as samples
from tests.running_service import bearer, eventually, served, token_for


@pytest.fixture
def client(hamlet):
    """The van at the well and the bus at the mill have been asked."""
    with served(hamlet) as client:
        assert step_with(client, 0, ("van", 0), ("=bus", 2000)).keys() == {"van", "=bus"}
        yield client


def step_with(client, minutes, *places):
    client.place(samples.fixes(*[(user, minutes, metres) for user, metres in places]))
    client.clock.minutes = minutes + 0.05
    eventually(lambda: client.read("status")["last_step"] == samples.at(minutes).isoformat())
    return {ask["user"]: ask for ask in client.read("asks") if ask["slot"] == minutes // 5}


def test_the_routes_return_the_same_data_as_the_commands(client, hamlet, cli):
    status = json.loads(cli("campaign", "status", hamlet, "--json").stdout)
    assert client.read("status") == status | {"fixes": 2}
    ledger, campaign = client.read("ledger"), Campaign(hamlet)
    assert list(ledger[0]) == campaign.ledger().columns
    assert {(row["user"], row["cost"], *row["tasks"]) for row in ledger} == {
        ("van", 1, "well"),
        ("=bus", 1, "mill"),
    }
    sheet = pl.read_csv(io.StringIO(client.get("/api/ledger?format=csv").text))
    assert set(sheet["user"]) == {"van", "'=bus"}
    assert [task["status"] for task in client.read("tasks")] == ["fulfilled"] * 2
    assert {(row["task"], row["user"]) for row in client.read("proofs")} == {
        ("well", "van"),
        ("mill", "=bus"),
    }
    features = client.read("tasks", format="geojson")
    assert features["features"][0]["geometry"] == {"type": "Point", "coordinates": [-40, 30]}
    assert client.post("/api/tasks", json=features).json()["done"] == "added 0 tasks"


def test_the_schema_lists_the_keys_that_are_returned(client):
    paths = client.get("/openapi.json").json()["paths"]
    for name in ("status", "vehicles", "asks"):
        responses = paths[f"/api/{name}"]["get"]["responses"]
        schema = responses["200"]["content"]["application/json"]["schema"]
        actual = client.read(name)
        if schema["type"] == "array":
            schema, actual = schema["items"], actual[0]
        assert schema["properties"].keys() == actual.keys() and responses.keys() == {"200", "4XX"}


def test_a_vehicle_sees_and_declines_only_its_own_asks(client, hamlet):
    van = bearer(token_for(hamlet, "van"))
    [mine], [other] = client.get("/api/asks", headers=van).json(), client.read("asks", user="=bus")
    assert mine["user"] == "van" and client.read("asks", after=2) == []
    assert client.get("/api/asks?user==bus", headers=van).status_code == 403
    assert client.post(f"/api/asks/{other['id']}/decline", headers=van).status_code == 404
    for name in (mine["id"], mine["number"]):
        assert client.post(f"/api/asks/{name}/decline", headers=van).status_code == 200
        assert client.read("status")["budget_left"] == 9
    assert step_with(client, 5, ("van", 0), ("cab", 10)).keys() == {"cab"}


def test_a_step_skips_no_shows_and_barred_vehicles_and_uses_new_prices(client):
    [ask] = client.read("asks", user="van")
    client.do(f"asks/{ask['number']}/no-show", refund=True)
    client.do("bar", users=["cheap"])
    client.do("price", costs={"cheap": 0.1, "van": "0.2"}, default_cost=2.5)
    client.do("top-up", amount=0.1)
    again = step_with(client, 5, ("van", 0), ("cheap", 0), ("dear", 0))
    assert {user: ask["cost"] for user, ask in again.items()} == {"dear": 2.5}
    assert client.read("status")["budget_left"] == 6.6


def test_a_task_in_the_wrong_month_is_noticed_and_cancelling_moves_the_end_back(client):
    end = client.read("status")["end"]
    task = {"id": "typo", "lat": 30, "lon": -40, "radius_m": 50}
    task |= {"start": "2024-02-04 08:00", "end": "2024-02-04 08:20"}
    assert "end moves" in " ".join(client.post("/api/tasks", json=[task]).json()["notices"])
    client.do("cancel", ids=["typo"])
    assert client.read("status")["end"] == end
    assert client.do("undo", dry_run=True)["done"].startswith("would undo change 3, cancel")
    assert client.read("status")["cancelled"] == 1
    client.do("undo", change=3)
    assert client.read("status")["cancelled"] == 0


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("undo", '{"dryrun": true}', 400, "dryrun: Extra inputs"),
        ("undo?dry_run=true", "", 400, "in a JSON body"),
        ("top-up", '{"amount": -5}', 400, "amount"),
        ("top-up", '{"amount": NaN}', 400, "amount"),
        ("top-up", '{"amount": "1e999999999"}', 400, "amount"),
        ("top-up", "amount=5", 400, "Invalid JSON"),
        ("price", "{}", 400, "Give `costs`"),
        ("cancel", '{"ids": ["wel"]}', 400, "no task 'wel'"),
        ("asks/99999999999999999999999/no-show", "", 404, "no ask"),
        (
            "tasks",
            "id,lat,lon,radius_m,start,end\na,95,0,9,2024-01-04,2024-01-04",
            400,
            "the request",
        ),
        ("tasks", b"PK\x03\x04", 400, "JSON, GeoJSON or CSV"),
    ],
)
def test_a_bad_change_changes_nothing(shared, path, body, status, words):
    response = shared.post(f"/api/{path}", content=body)
    assert response.status_code == status and words in response.json()["detail"]
    assert shared.read("changes") == []
