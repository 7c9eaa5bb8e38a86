"""Requests in the format of each tracker, as its source code or documentation gives it."""

import json

import pytest

from tests.running_service import bearer, token_for

TIME, EPOCH = "2024-01-04T07:58:00+00:00", 1_704_355_080
ISO = "2024-01-04T07:58:00.000Z"


def traccar(user, **changes):
    position = {"id": 0, "deviceId": 7, "protocol": "gt06", "attributes": {"ignition": True}}
    position |= {"serverTime": "2024-01-04T07:58:40.000+00:00", "outdated": False, "valid": True}
    position |= {"fixTime": "2024-01-04T07:58:00.000+00:00", "latitude": 30.01, "longitude": -40.02}
    return {"position": position | changes, "device": {"id": 7, "name": "Van", "uniqueId": user}}


def owntracks(**changes):
    message = {"_type": "location", "acc": 12, "tid": "ph", "created_at": EPOCH + 30}
    return message | {"tst": EPOCH, "lat": 30.01, "lon": -40.02} | changes


def flat(user, **changes):
    return {"id": user, "timestamp": EPOCH, "lat": 30.01, "lon": -40.02, "batt": 80.0} | changes


def nested(user):
    coords = {"latitude": 30.01, "longitude": -40.02, "speed": -1, "heading": -1}
    # Version 9 adds this, for servers that take its JSON for a form.
    decoy = f"&id={user}&lat=30.01&lon=-40.02&timestamp={ISO}&"
    return {"location": {"timestamp": ISO, "coords": coords, "_": decoy}, "device_id": user}


SENDERS = {
    "Traccar Client 8": lambda u: ("POST", "/osmand", {"params": flat(u)}),
    "Traccar Client 9": lambda u: ("POST", "/osmand", {"json": nested(u)}),
    "Traccar Client SDK": lambda u: ("POST", "/osmand/", {"data": flat(u)}),
    "OsmAnd": lambda u: ("GET", "/osmand", {"params": flat(u, timestamp=EPOCH * 1000)}),
    "location": lambda u: (
        "GET",
        f"/osmand?deviceid={u}&location=30.01,-40.02&timestamp=2024-01-04+07%3A58%3A00",
        {},
    ),
    "GPSLogger URL": lambda u: (
        "GET",
        f"/osmand?id={u}&lat=30.01&longitude=-40.02&time=2024-01-04T09:58:00.000+02:00",
        {},
    ),
    "GPSLogger form": lambda u: (
        "POST",
        f"/osmand?id={u}",
        {"content": f"lat=30.01&lon=-40.02&timestamp={EPOCH}"},
    ),
    "GPSLogger JSON": lambda u: ("POST", "/osmand", {"content": json.dumps(flat(u))}),
    "Traccar server URL": lambda u: (
        "GET",
        f"/osmand?id={u}&lat=30.01&lon=-40.02&timestamp={EPOCH}000&valid=true",
        {},
    ),
    "Traccar server": lambda u: ("POST", "/traccar", {"json": traccar(u)}),
    "OwnTracks headers": lambda u: (
        "POST",
        "/owntracks",
        {"json": owntracks(), "headers": {"X-Limit-U": u, "X-Limit-D": "phone"}},
    ),
    "OwnTracks query": lambda u: ("POST", f"/owntracks?u={u}&d=phone", {"json": owntracks()}),
    "OwnTracks topic": lambda u: (
        "POST",
        "/owntracks",
        {"json": owntracks(topic=f"owntracks/{u}/phone")},
    ),
}


@pytest.mark.parametrize("sender", SENDERS)
def test_a_trackers_fix_is_stored_once_however_often_it_comes(shared, sender):
    user, before = sender.replace(" ", "-"), shared.read("status")["fixes"]
    method, path, options = SENDERS[sender](user)
    for _ in range(2):
        response = shared.request(method, path, **options)
        assert (response.status_code, response.text) == (200, "[]" if "Own" in sender else "")
    assert shared.vehicle(user) == {"user": user, "time": TIME, "lat": 30.01, "lon": -40.02}
    assert shared.read("status")["fixes"] == before + 1


@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("/osmand", {"data": {"id": "bad", "timestamp": EPOCH, "batt": 50}}),  # A heartbeat.
        ("/osmand", {"params": flat("bad", lat=0.0, lon=0.0)}),
        ("/osmand", {"params": flat("bad", timestamp=0)}),
        ("/osmand", {"params": flat("bad", lat=123)}),
        ("/osmand", {"params": flat("bad", valid="false")}),
        ("/traccar", {"json": traccar("bad", valid=False)}),
        ("/traccar", {"json": traccar("bad", outdated=True)}),
        ("/owntracks?u=bad", {"json": owntracks(tst=EPOCH + 10**6)}),
    ],
)
def test_an_invalid_fix_is_acknowledged_so_that_the_phone_stops_resending_it(shared, path, options):
    before = shared.read("service")["positions"]["skipped"]
    assert shared.post(path, **options).status_code == 200
    assert shared.vehicle("bad") is None
    assert shared.read("service")["positions"]["skipped"] == before + 1


@pytest.mark.parametrize("body", ["", '{"_type": "card"}', json.dumps(owntracks(_type="waypoint"))])
def test_owntracks_other_messages_get_an_empty_list(shared, body):
    response = shared.post("/owntracks?u=other", content=body)
    assert (response.status_code, response.json(), shared.vehicle("other")) == (200, [], None)


@pytest.mark.parametrize(
    ("path", "options", "advice"),
    [
        ("/osmand", {"params": flat("")}, "names no vehicle"),
        ("/osmand", {"content": '{"location": '}, "isn't JSON at line 1"),
        ("/traccar", {"json": {"latitude": 30}}, "forward.type"),
        ("/owntracks", {"json": {"_type": "encrypted", "data": "AAAA"}}, "encryption key"),
    ],
)
def test_a_request_from_a_misconfigured_tracker_is_refused(shared, path, options, advice):
    response = shared.post(path, **options)
    assert response.status_code == 400 and advice in response.json()["detail"]


@pytest.mark.parametrize(
    ("user", "device", "topic", "vehicle"),
    [
        ("jo", "pixel", "owntracks/jo/pixel", "jo"),
        ("user", "van-3", "owntracks/user/van-3", "van-3"),
        ("user", "device", "owntracks/user/5F0C-91AB", "5F0C-91AB"),
        ("user", "device", None, "ph"),
    ],
)
def test_owntracks_placeholders_name_no_vehicle(shared, user, device, topic, vehicle):
    headers = {"X-Limit-U": user, "X-Limit-D": device}
    shared.post("/owntracks", json=owntracks(topic=topic), headers=headers).raise_for_status()
    assert shared.vehicle(vehicle) and not shared.vehicle("user") and not shared.vehicle("device")


def test_a_fix_without_a_time_is_from_now(shared):
    shared.get("/osmand?id=timeless&lat=30&lon=-40")
    assert shared.vehicle("timeless")["time"] == "2024-01-04T07:59:00+00:00"


def test_a_token_fits_its_vehicle_however_the_accent_is_encoded(shared):
    headers = bearer(token_for(shared.path, "Zoe\u0308"))
    assert shared.get("/osmand", params=flat("Zo\u00eb"), headers=headers).status_code == 200


def test_a_vehicles_token_supplies_its_id_and_cannot_write_for_another(shared):
    token = token_for(shared.path, "mine")
    phone = {"json": owntracks(), "headers": {"X-Limit-U": "jane"}, "auth": ("jane", token)}
    assert shared.send_anonymous("POST", "/owntracks", **phone).status_code == 200
    assert shared.vehicle("mine")["lat"] == 30.01 and shared.vehicle("jane") is None
    shared.send_anonymous("GET", f"/osmand?token={token}&lat=30.5&lon=-40")
    assert shared.vehicle("mine")["lat"] == 30.5
    before = shared.read("status")["fixes"]
    batch = [{"user": user, "time": EPOCH - 9, "lat": 30, "lon": -40} for user in ("mine", "yours")]
    for path, body in {
        "/osmand": flat("yours"),
        "/traccar": traccar("yours"),
        "/owntracks?id=yours": owntracks(),
        "/api/positions": batch,
    }.items():
        assert shared.post(path, json=body, headers=bearer(token)).status_code == 403
    assert shared.read("status")["fixes"] == before
