import gzip
import json

import pandas as pd
import polars as pl
import pytest

from mcs_hybrid import read_traces
from mcs_hybrid.live import fix_store
from mcs_hybrid.measurements.measure import parse_measures
from mcs_hybrid.service.protocols.batch import MAX_BATCH, parse_batch
from mcs_hybrid.service.protocols.validation import validate_fixes
from tests import sample_campaigns as samples
from tests.running_service import bearer, token_for

FRAME = samples.fixes(("Zoë", -3, 0), ("a,b", -2, 100)).with_columns(pl.col("lat").round(6))
PANDAS = pd.DataFrame(FRAME.to_dicts())
BODIES = {
    "polars CSV": FRAME.write_csv().encode(),
    "polars JSON": FRAME.write_json().encode(),
    "JSON lines": FRAME.write_ndjson().encode(),
    "pandas CSV, with its index": PANDAS.to_csv().encode(),
    "pandas JSON": PANDAS.to_json(orient="records", date_format="iso", indent=2).encode(),
    "a German spreadsheet": PANDAS.to_csv(
        sep=";", decimal=",", index=False, lineterminator="\r\n"
    ).encode("utf-8-sig"),
    "UTF-16 with tabs": PANDAS.to_csv(sep="\t", index=False).encode("utf-16"),
    "other names": FRAME.rename({"user": "Vehicle ID", "lon": "lng"}).write_csv().encode(),
    "other keys": FRAME.rename({"time": "timestamp", "lat": "latitude"}).write_json().encode(),
    "units": FRAME.rename({"time": "time_iso", "lat": "Lat_degN", "lon": "GPS_Longitude_ddeg"})
    .write_csv()
    .encode(),
    "UTC by its heading": FRAME.with_columns(pl.col("time").dt.replace_time_zone(None))
    .rename({"time": "time_utc"})
    .write_csv()
    .encode(),
}


@pytest.mark.parametrize("kind", BODIES)
def test_every_format_gives_the_same_fixes(kind):
    found = validate_fixes(parse_batch(BODIES[kind])[0], "Asia/Tokyo", 2**60)
    assert found.fixes == FRAME.with_columns(pl.col("time").to_physical()).rows()


def test_a_loggers_published_file_gives_what_the_file_reader_gives(real_data):
    file = real_data / "salt-lake-air" / "BUS03_2023_01.csv.gz"
    measure = "pm25=ES642_PM2.5_Concentration_ug/m3"
    body, measures = gzip.decompress(file.read_bytes()), parse_measures(measure)
    rows = parse_batch(body, None, measures, guess_id=True)[0]
    found = validate_fixes(rows, "America/Denver", 2**60, None, measures)
    traces = read_traces(file, tz="America/Denver", measure=measure)
    clean = traces.fixes.with_columns(pl.col("time").to_physical())["user", "time", "lat", "lon"]
    # A campaign, unlike a reader, drops outliers later, in its steps.
    assert set(clean.rows()) <= set(found.fixes) and len(found.fixes) < 1.01 * len(clean)
    expected = traces.measurements["user", "time", "measure", "value"]
    assert sorted(found.measured.measurements) == sorted(expected.rows())


@pytest.mark.parametrize(
    ("ids", "user"),
    [
        ({"Transit_ID": "t1", "route_id": "r1", "AQI": "Good"}, "t1"),
        ({"sensor_id": "s1", "Tram No": "t2"}, "t2"),
        ({"sensor_id": "s1", "device": "t3"}, "t3"),
        ({"sensor_id": "s1", "Transit_ID": "t4"}, None),
        ({"trip_id": "t5"}, None),
    ],
)
def test_an_unusual_heading_gives_the_vehicle_unless_there_is_doubt(shared, ids, user):
    row = {"time_s": 1704355000, "Latitude_ddeg": 30, "Longitude_ddeg": -40, **ids}
    answer = shared.post("/api/positions", content=pl.DataFrame([row]).write_csv())
    if user:
        assert shared.vehicle(user)["lat"] == 30
    else:
        assert answer.status_code == 400 and "names no vehicle" in answer.text


def test_a_vehicles_token_comes_before_an_unusual_heading(shared):
    row = {"sensor_id": "s2", "time": 1704355000, "lat": 31, "lon": -40}
    shared.post("/api/positions", json=[row], headers=bearer(token_for(shared.path, "own")))
    assert shared.vehicle("own")["lat"] == 31


def test_late_and_repeated_fixes_are_accepted(shared):
    assert shared.place(samples.fixes(("van", -2, 200)))["stored"] == 1
    receipt = shared.place(samples.fixes(("van", -2, 200), ("van", -9, 900), ("van", -9, 900)))
    assert receipt == {"stored": 1, "repeated": 2, "skipped": 0, "problems": []}
    assert shared.vehicle("van")["lat"] == samples.north(200)


def test_a_bad_row_is_reported_and_the_others_are_stored(shared):
    text = "user,time,lat,lon\n\nok,1704355000,30,-40\nx,noon,30,-40\ny,1704355000,30\n"
    receipt = shared.post("/api/positions", content=gzip.compress(text.encode())).json()
    assert (receipt["stored"], receipt["skipped"]) == (1, 2)
    assert receipt["problems"][0].startswith("line 4: 'noon' isn't")
    assert receipt["problems"][1] == "line 5: it has 3 values for 4 columns"


def test_a_named_encoding_is_used(shared):
    body = "user,time,lat,lon\nRené,1704355000,30,-40\n".encode("cp1252")
    assert "Name its encoding" in shared.post("/api/positions", content=body).json()["detail"]
    shared.post(
        "/api/positions", content=body, headers={"content-type": "text/csv; charset=cp1252"}
    )
    assert shared.vehicle("René")


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("", 200, '"stored":0'),
        ("[]", 200, '"stored":0'),
        ('[{"user": "a",\n "time": }]', 400, "line 2, column 10"),
        ("[1]", 400, "item 1: it isn't an object"),
        ("[" * 100_000, 400, "isn't JSON"),
        ("user,when,lat,lon\n", 400, "no column for time"),
        (json.dumps([0] * (MAX_BATCH + 1)), 413, "50,000 fixes"),
        (gzip.compress(b" " * (9 << 20), 1), 413, "8 MiB"),
        (gzip.compress(b"user,time,lat,lon")[:-9], 400, "damaged gzip"),
    ],
    ids=range(9),
)
def test_empty_malformed_and_oversized_batches(shared, body, status, words):
    answer = shared.post("/api/positions", content=body)
    assert answer.status_code == status and words in answer.text


def test_a_batch_past_the_limit_of_vehicles_is_refused_whole(shared, monkeypatch):
    monkeypatch.setattr(fix_store, "MAX_VEHICLES", len(shared.read("vehicles")) + 1)
    two = samples.fixes(("one", -1, 0), ("two", -1, 0))
    assert shared.post("/api/positions", content=two.write_csv()).status_code == 400
    assert shared.place(two.head(1))["stored"] == 1
