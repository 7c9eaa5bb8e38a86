"""Measurements in batches, in trackers' attributes, and apart from the fixes."""

import gzip
import json
import math
import sqlite3
from contextlib import closing
from itertools import count

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcs_hybrid.live import measurement_store
from mcs_hybrid.live.settings import load_settings
from mcs_hybrid.measurements.measure import Measure
from mcs_hybrid.readers.values.text import parse_numbers
from mcs_hybrid.service.protocols import measurements
from mcs_hybrid.service.protocols.measurements import MeasurementParser
from tests import sample_campaigns as samples
from tests.running_service import bearer, eventually, peer, served, token_for
from tests.service.protocols.test_trackers import EPOCH, flat, nested, owntracks, traccar

BOTH = [(EPOCH, "pm25", 12.5), (EPOCH, "no2", 31)]
VALUES = {"pm25": 12.5, "no2": 31}
_numbers = count()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    path = tmp_path_factory.mktemp("measured") / "c.db"
    measure = ["pm25:0..1000", "no2=Nitrogen dioxide"]
    samples.small_campaign(path, ("well", 0, 50, 0, 30, 1), stint="5m", measure=measure)
    with served(path) as client:
        client.path = path
        yield client


@pytest.fixture
def user():
    return f"van-{next(_numbers)}"


def stored(client, user):
    query = (
        "SELECT time / 1000000, measure, value FROM measurements JOIN senders ON sender = number"
    )
    with closing(sqlite3.connect(client.path)) as db:
        rows = db.execute(f"{query} WHERE id = ? ORDER BY 1, 2", (user,)).fetchall()
    return [(time, ("pm25", "no2")[measure], value) for time, measure, value in rows]


def in_extras(user):
    message = nested(user)
    message["location"] |= {"extras": VALUES, "age": 9, "activity": {"confidence": 100}}
    return message


TRACKERS = {
    "OsmAnd query": lambda u: ("/osmand", {"params": flat(u, **VALUES)}),
    "OsmAnd form": lambda u: ("/osmand", {"data": flat(u, **{"PM2.5": "12,5", "NO2": 31})}),
    "OsmAnd JSON": lambda u: ("/osmand", {"json": flat(u, **VALUES)}),
    "Traccar Client's extras": lambda u: ("/osmand", {"json": in_extras(u)}),
    "Traccar's URL": lambda u: ("/osmand", {"params": flat(u, attributes=json.dumps(VALUES))}),
    "Traccar": lambda u: ("/traccar", {"json": traccar(u, attributes=VALUES | {"sat": 9})}),
    "OwnTracks": lambda u: (f"/owntracks?u={u}", {"json": owntracks(**VALUES, tid="11", vel=3)}),
}


@pytest.mark.parametrize("sender", TRACKERS)
def test_a_trackers_attributes_are_stored_once(client, user, sender, caplog):
    path, options = TRACKERS[sender](user)
    assert [client.post(path, **options).status_code for _ in "12"] == [200, 200]
    assert stored(client, user) == BOTH and client.vehicle(user)
    assert "numeric" not in caplog.text


def test_a_measurement_is_kept_when_its_position_is_not(client, user):
    client.post("/osmand", params=flat(user, lat=0, lon=0, pm25=1))
    client.post("/osmand", params=flat(user, valid="false", timestamp=EPOCH + 1, pm25=2))
    # Traccar repeats the last fix with its old time, and gives the new time as deviceTime.
    late = traccar(user, outdated=True, deviceTime="2024-01-04T07:58:02Z", attributes={"pm25": 3})
    client.post("/traccar", json=late)
    text = f"user,time,lat,lon,pm25\n{user},{EPOCH + 3},,,4\n{user},{EPOCH + 4},30,5\n"
    receipt = client.post("/api/positions", content=text).json()
    assert (receipt["skipped"], receipt["measurements"]["stored"]) == (2, 1)
    assert stored(client, user) == [(EPOCH + n, "pm25", n + 1) for n in range(4)]
    assert client.vehicle(user) is None


def as_long(table):
    index = [name for name in table.columns if name not in VALUES]
    return table.unpivot(index=index, variable_name="parameter")


BODIES = {
    "CSV": pl.DataFrame.write_csv,
    "JSON": pl.DataFrame.write_json,
    "JSON lines": pl.DataFrame.write_ndjson,
    "gzip": lambda t: gzip.compress(t.write_csv().encode()),
    "a German spreadsheet": lambda t: t.write_csv(separator=";", decimal_comma=True),
    "other names": lambda t: t.rename(
        {"user": "vehicle", "pm25": "PM2.5 (ug/m3)", "no2": "nitrogen_dioxide"}
    ).write_json(),
    "nested": lambda t: t.with_columns(values=pl.struct(*VALUES)).drop(*VALUES).write_json(),
    "long CSV": lambda t: as_long(t).write_csv(),
    "long JSON": lambda t: as_long(t).write_json(),
}


@pytest.mark.parametrize("route", ["positions", "measurements"])
@pytest.mark.parametrize("kind", BODIES)
def test_every_format_gives_the_same_measurements(client, user, route, kind):
    place = {"lat": 30.0, "lon": -40.0} if route == "positions" else {}
    table = pl.DataFrame([{"user": user, "time": EPOCH, **place, **VALUES}])
    receipt = client.post(f"/api/{route}", content=BODIES[kind](table)).json()
    assert receipt.get("measurements", receipt)["stored"] == 2 and receipt["problems"] == []
    assert stored(client, user) == BOTH


def test_the_receipt_and_the_sensors_count_blanks_and_values_out_of_range(client, user):
    cells = [7, "", "NA", -9999, 1001, "inf"]
    lines = [f"{user},{EPOCH - n},{cell}" for n, cell in enumerate(cells)]
    text = "\n".join(["user,time,pm25", *lines, lines[0], f"{user},noon,5"])
    receipt = client.post("/api/measurements", content=text).json()
    assert receipt.pop("problems")[0].startswith("line 9: 'noon'")
    assert receipt == {"stored": 6, "repeated": 1, "blank": 2, "out_of_range": 3, "skipped": 1}
    [row] = [row for row in client.read("sensors") if row["user"] == user]
    assert (row["valid"], row["blank"], row["out_of_range"]) == (1, 2, 3)


def test_a_late_value_replaces_a_blank(client, user):
    for value in (None, 8, -9999):
        client.post("/api/measurements", json=[{"user": user, "time": EPOCH, "pm25": value}])
    assert stored(client, user) == [(EPOCH, "pm25", 8)]


def test_a_unit_in_a_heading_is_kept(client, user):
    row = {"user": user, "time": EPOCH, "measure": "NO2", "value": 3, "unit": "ppb"}
    client.post("/api/measurements", json=[row]).raise_for_status()
    with closing(sqlite3.connect(client.path)) as db:
        assert load_settings(db)["measures"][1]["unit"] == "ppb"


def test_of_two_fields_for_one_measure_the_exact_one_is_used_and_the_other_is_named(client, user):
    row = {"user": user, "time": EPOCH, "PM2.5 (raw)": 1, "pm25": 2}
    [problem] = client.post("/api/measurements", json=[row]).json()["problems"]
    assert stored(client, user) == [(EPOCH, "pm25", 2)] and "PM2.5 (raw)" in problem


def test_an_ignored_number_is_named_once_even_without_measures(hamlet, caplog):
    fix = {"user": 7, "time": EPOCH, "lat": 30, "lon": -40, "speed": 9, "note": "x", "pm25": 4}
    with served(hamlet) as client:
        first, second = (client.post("/api/positions", json=[fix]).json() for _ in "12")
        for _ in "12":
            client.post("/osmand", params=flat("17", ozone=3, pm25=4))
        refused = client.post("/api/measurements", json=[fix])
    assert first.keys() == second.keys() == {"stored", "repeated", "skipped", "problems"}
    assert first["problems"][0].endswith("aren't kept: pm25.") and second["problems"] == []
    assert refused.status_code == 400 and "--measure" in refused.text
    with served(hamlet) as client:
        assert client.post("/api/positions", json=[fix]).json()["problems"] == []
    assert [line.split(": ")[-1] for line in caplog.messages if "numeric" in line] == [
        "pm25.",
        "ozone.",
    ]


@pytest.mark.parametrize("kind", ["csv", "json", "xml"])
def test_a_polled_feeds_measurements_are_stored(tmp_path, kind, caplog):
    fix = {"vehicle": "bus", "time": EPOCH, "lat": 30.1, "lon": -40.1, "ozone": 4, **VALUES}
    elements = "".join(f"<{name}>{value}</{name}>" for name, value in fix.items())
    body = {
        "csv": pl.DataFrame([fix]).write_csv(),
        "json": json.dumps({"data": {"vehicles": [fix]}}),
        "xml": f"<feed><record>{elements}</record></feed>",
    }[kind]
    path = tmp_path / "c.db"
    samples.small_campaign(path, ("well", 0, 50, 0, 30, 1), stint="5m", measure=list(VALUES))
    with (
        peer(lambda _: (200, {"content-type": f"text/{kind}"}, body.encode())) as site,
        served(path, feed=site.url) as client,
    ):
        client.path = path
        eventually(lambda: len(site.seen) > 2)
        assert stored(client, "bus") == BOTH
    assert caplog.text.count("aren't kept: ozone.") == 1


def test_a_vehicle_sends_only_its_own(client, user):
    headers, own = bearer(token_for(client.path, user)), {"time": EPOCH, "pm25": 1}
    both = [own, own | {"user": "other"}]
    assert client.post("/api/measurements", json=both, headers=headers).status_code == 403
    invalid = flat("other", valid="false", pm25=1)
    assert client.post("/osmand", params=invalid, headers=headers).status_code == 403
    assert stored(client, user) == stored(client, "other") == []
    assert client.post("/api/measurements", json=own, headers=headers).json()["stored"] == 1


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("", 200, '"stored":0'),
        ("user,pm25\na,1", 400, "no column for time"),
        (f"user,time,pm10\na,{EPOCH},1", 400, "line 2: it has no pm25 or no2. 1 numeric field"),
        (f"time,pm25\n{EPOCH},1", 400, "names no vehicle"),
        (f"user,time,pm25\na,{EPOCH + 10**6},1", 400, "in the future"),
        ("user,time,pm25,no2\n" + f"a,{EPOCH},1,2\n" * 6, 413, "10 measurements"),
        (json.dumps({"user": "a", "time": EPOCH, **dict.fromkeys(range(501))}), 413, "500 diff"),
    ],
    ids=range(7),
)
def test_a_batch_that_cannot_be_used_is_refused(client, monkeypatch, body, status, words):
    monkeypatch.setattr(measurements, "MAX_MEASUREMENTS", 10)
    response = client.post("/api/measurements", content=body)
    assert response.status_code == status and words in response.text
    assert stored(client, "a") == []


def test_a_requests_fixes_and_measurements_are_stored_together_or_not_at_all(
    client, user, monkeypatch
):
    monkeypatch.setattr(measurement_store, "MAX_VEHICLES", 0)
    assert client.post("/osmand", params=flat(user, pm25=1)).status_code == 400
    assert client.vehicle(user) is None


@given(st.text("0123456789.,-+e_'\u2212 ", max_size=6) | st.sampled_from(["NaN", "inf", "n/a"]))
def test_text_is_read_as_in_a_file(text):
    parser = MeasurementParser((Measure("pm25"),))
    parser.add("van", 0, {"pm25": text})
    assert parser.measurements[0][3] == parse_numbers(pl.Series([text]))[0]


@pytest.mark.parametrize("measure", [Measure("a"), Measure("a", 0, 5), Measure("a", high=5)])
def test_one_value_is_judged_like_many(measure):
    values = [-math.inf, -9999, -999, -998, 0, 5, 5.1, math.inf, math.nan]
    assert list(map(measure.holds, values)) == measure.in_range(np.array(values)).tolist()
